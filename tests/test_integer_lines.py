"""`each_negative`: many integer matrices, which the checker decides in batches."""

import numpy as np
import pytest
from flint import fmpz_mat

from surefilter._prove.checker import check_theorem
from surefilter._prove.definite import are_positive_definite
from surefilter.lmi import each_negative
from surefilter.plugin import Unverified


@pytest.mark.parametrize("size", [2, 3, 8, 20])
@pytest.mark.parametrize("bits", [3, 12, 25, 40, 60])
def test_the_sign_of_one_small_pivot_decides(size, bits):
    """N = T diag(large, ..., pivot) T' has the signs of that diagonal, however its rows are scaled."""
    rng = np.random.default_rng(size + bits)
    for _ in range(5):
        T = rng.integers(-9, 10, (size, size)) + 40 * np.eye(size, dtype=int)
        T = fmpz_mat(
            [
                [entry << int(shift) for entry in row]
                for row, shift in zip(T.tolist(), rng.integers(300, size=size), strict=True)
            ]
        )
        definite, singular, indefinite = (
            T * fmpz_mat(np.diag([2**bits] * (size - 1) + [pivot]).tolist()) * T.transpose() for pivot in (1, 0, -1)
        )
        assert are_positive_definite([definite, definite])
        assert not are_positive_definite([definite, singular])
        assert not are_positive_definite([indefinite, definite])


@pytest.mark.parametrize(
    "rows",
    [
        [[0]],
        [[-1]],
        [[4, 1], [0, 4]],
        [[1, 7], [7, 1]],
        [[1, -8], [-8, 1]],
        [[1, 2**70], [2**70, 1]],
        [[-5, 0], [0, 5]],
    ],
)
def test_what_is_not_symmetric_and_definite_is_refused(rows):
    assert not are_positive_definite([fmpz_mat(rows)])


def test_every_matrix_counts_whatever_its_size_or_place(monkeypatch):
    monkeypatch.setattr("surefilter._prove.checker.BATCH", 4)
    good = [fmpz_mat([[-1]])] * 7 + [fmpz_mat([[-2, 1], [1, -2]])] * 5 + [fmpz_mat([[-3]])]
    check_theorem(lambda _: [each_negative(iter(good))], {}, {})
    for place in range(len(good)):
        spoilt = [*good[:place], -good[place], *good[place + 1 :]]
        with pytest.raises(Unverified, match="does not hold"):
            check_theorem(lambda _, spoilt=spoilt: [each_negative(iter(spoilt))], {}, {})


@pytest.mark.parametrize("matrices", [[], [np.array([[-1.0]])], [fmpz_mat([[-1, 0]])]])
def test_a_line_without_square_integer_matrices_is_a_mistake(matrices):
    with pytest.raises(TypeError, match="each_negative"):
        check_theorem(lambda _: [each_negative(matrices)], {}, {})
