from fractions import Fraction

import attrs
import numpy as np
import pytest
from flint import fmpq, fmpq_mat
from hypothesis import given
from hypothesis import strategies as st

import surefilter as sf
from surefilter._design.result import delivered_problem
from surefilter._errors import Unverified
from surefilter._numerics.rounding import printed, round_down, round_up, sqrt_up
from surefilter._parts.proof import check
from surefilter._prove.checker import check_theorem
from surefilter._prove.definite import is_positive_definite
from surefilter._prove.rationals import rational_matrix
from surefilter.lmi import He, diag, exact, eye, inv, sq, vanishes
from surefilter.lti import H2, Observer, StateSpace
from surefilter.plugin import Proof, table


def by_sylvester(M):
    rows = M.tolist()
    return all(fmpq_mat([row[:k] for row in rows[:k]]).det() > 0 for k in range(1, len(rows) + 1))


def holds(theorem, **witness):
    try:
        check_theorem(theorem, {}, {name: np.array(value, dtype=float, ndmin=2) for name, value in witness.items()})
    except Unverified:
        return False
    return True


def test_matrices_that_floating_point_takes_for_definite_are_refused():
    rng, fooled = np.random.default_rng(0), 0
    for _ in range(300):
        R = rng.standard_normal((2, 3))
        M = R.T @ R  # of rank 2, but for rounding
        truth = by_sylvester(rational_matrix(M))
        fooled += (np.linalg.eigvalsh(M)[0] > 0) != truth
        assert is_positive_definite(rational_matrix(M)) == truth
    assert fooled > 20


def test_the_hilbert_matrix_is_proved_although_cholesky_fails_on_it():
    hilbert = fmpq_mat.hilbert(20, 20)
    with pytest.raises(np.linalg.LinAlgError):
        np.linalg.cholesky(1 / (1 + np.add.outer(np.arange(20), np.arange(20))))
    assert is_positive_definite(hilbert)
    hilbert[19, 19] -= 1 / hilbert.inv()[19, 19]  # now exactly singular
    assert not is_positive_definite(hilbert)


@pytest.mark.parametrize(("nudge", "definite"), [(1, True), (0, False), (-1, False)])
def test_a_difference_far_below_rounding_decides(nudge, definite):
    assert is_positive_definite(fmpq_mat([[1, 1], [1, 1 + fmpq(nudge, 10**40)]])) == definite


def test_extreme_units_do_not_matter():
    scale = np.array([2.0**-500, 1, 2.0**500])
    assert is_positive_definite(rational_matrix((np.eye(3) + 5) * np.outer(scale, scale)))


def test_an_unsymmetric_matrix_is_refused():
    assert not is_positive_definite(fmpq_mat([[2, 1], [0, 2]]))


@given(
    st.integers(1, 4).flatmap(lambda n: st.lists(st.lists(st.integers(-3, 3), min_size=n, max_size=n), min_size=1)),
    st.integers(-1, 1),
)
def test_it_agrees_with_sylvesters_criterion(rows, shift):
    R = np.array(rows)
    M = rational_matrix(R.T @ R + shift * np.eye(R.shape[1], dtype=int))
    assert is_positive_definite(M) == by_sylvester(M)


def test_cancellation_is_exact():
    def theorem(unknown):
        yield (exact(1e20) * eye(1) + unknown.scalar("x")) - exact(1e20) > 0

    assert holds(theorem, x=1e-20)
    assert not holds(theorem, x=0)


def test_relations_are_what_they_say():
    assert holds(lambda unknown: [unknown.scalar("x") >= 0], x=0)
    assert not holds(lambda unknown: [unknown.scalar("x") >= 0], x=-5e-324)
    tiny = exact(np.array([[1e-200]]))
    assert not holds(lambda unknown: [vanishes(tiny @ tiny)])


def test_a_schur_complement_demands_a_positive_weight():
    def theorem(unknown):
        yield sq(unknown.scalar("r"), inv(unknown.scalar("y"))) < 1

    assert holds(theorem, r=1, y=2)
    assert not holds(theorem, r=1, y=1)
    assert not holds(theorem, r=1, y=-2)


def test_the_structure_of_a_witness_is_checked():
    assert not holds(lambda unknown: [unknown.symmetric("P", 2) > 0], P=[[1, 1e-300], [0, 1]])
    assert not holds(lambda unknown: [unknown.diagonal("P", 2) > 0], P=[[1, 0.1], [0.1, 1]])
    assert not holds(lambda unknown: [unknown.symmetric("P", 2) > 0], P=[[1]])


@pytest.mark.parametrize(
    "rounded",
    [
        lambda A: A @ A,
        lambda A: 0.1 * exact(A),
        lambda A: np.sqrt(A),
        lambda A: diag(np.diag(A @ A)),
        lambda A: np.broadcast_to(A @ A, (1, 1)).T,
    ],
)
def test_a_rounded_intermediate_cannot_enter_a_proof(rounded):
    A = StateSpace(A=0.1, B=1, C=1).A
    assert holds(lambda unknown: [unknown.scalar("x") @ A @ A > 0], x=1)
    with pytest.raises(TypeError, match="rounded number enters the proof at test_checker"):
        holds(lambda unknown: [unknown.scalar("x") @ rounded(A) > 0], x=1)


def test_a_transpose_keeps_its_squares():
    def theorem(unknown):
        M = exact([[-1, 0.5], [0, -1]]) + sq(10 * eye(2), inv(unknown.symmetric("Y", 2)))
        yield He(M.T) < 0  # false, but true without the square

    with pytest.raises(TypeError, match="square of unknowns"):
        holds(theorem, Y=np.eye(2))


def test_a_claim_without_a_filter_is_not_certified(designed):
    claim = attrs.evolve(designed("lti/kalman"), filter=None, bounds={"h2": 0.0})
    assert sf.verify(claim).status == "unverified"


def test_an_inequality_that_is_not_yielded_is_noticed():
    def forgetful(unknown):
        unknown.scalar("x") > 0  # noqa: B015
        yield unknown.scalar("x") < 1

    with pytest.raises(TypeError, match=r"test_checker.py, line \d+ is never yielded"):
        holds(forgetful, x=0.5)


def test_a_bound_that_no_inequality_speaks_of_is_refused(designed):
    design = designed("lti/kalman")
    with pytest.raises(Unverified, match="hinf"):
        check(delivered_problem(design), {**design.bounds, "hinf": 0.0}, design.witness)


@pytest.mark.parametrize("cheat", ["forged", "other plant"])
def test_a_plugin_cannot_say_certified(cheat):
    @table("test.cheat")
    class Cheat(H2):
        def search(self, problem, solver):
            if cheat == "forged":
                return Proof(attrs.evolve(problem, filter=Observer(K=1)), {"h2": 1e-9}, {})
            return super().search(attrs.evolve(problem, plant=problem.plant.replace(B=1e-3)), solver)

    with pytest.raises(TypeError, match="must return a proof"):
        sf.design(sf.Problem(StateSpace(A=-1, B=1, C=1, D=1), certificate=Cheat()))


@given(st.fractions(0, 10**9))
def test_rounding_goes_to_the_safe_side(value):
    assert round_down(value) <= value <= round_up(value)
    assert Fraction(sqrt_up(value)) ** 2 >= value
    assert float(printed(float(value), up=False)) <= float(value) <= float(printed(float(value)))
