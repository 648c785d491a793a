import numpy as np
import pytest

from surefilter._language.reading import declared, entry_count, line_of
from surefilter._prove.rationals import Evaluator, rational_matrix
from surefilter._solve.program import lowered, unpacked
from surefilter._solve.scaling import equilibrated
from surefilter._solve.schur import Block, ByEntries, ByMatrices, ByTerms
from surefilter.lmi import He, Unknowns, block, blockdiag, diag, eye, inv, signals, sq, stack, trace

rng = np.random.default_rng(0)
A, B = rng.standard_normal((3, 3)), rng.standard_normal((3, 2))


def every_construct(unknown):
    x, w, nothing = signals(x=3, w=2, nothing=0)
    P, T, Y = unknown.symmetric("P", 3), unknown.diagonal("T", 2), unknown.symmetric("Y", 2)
    W, g, S = unknown.full("W", 2, 3), unknown.scalar("g"), unknown.symmetric("S", 2)
    F = He(x.T @ P @ (A @ x + B @ w)) + sq(w, T) - g * sq(w) + S[0, 1] * He(w.T @ B.T @ x) + sq(nothing, eye(0))
    F += (
        trace(S @ B.T @ B) * sq(x)
        + sq(stack(w, x), block([[T], [W.T, P]]))
        + sq(stack(x, w), blockdiag(P, diag([2, 3])))
    )
    return F + 0.5 * sq(W @ x, inv(Y)) + sq(W @ A @ x - w) < 0


def test_the_solver_and_the_checker_see_the_same_matrix():
    unknown = Unknowns()
    line = every_construct(unknown)
    program, x = lowered([line], unknown), rng.standard_normal(entry_count(unknown))
    values = {u.name: rational_matrix(np.where(u.places >= 0, x[u.places], 0.0)) for u in declared(unknown)}
    exactly = [
        [int(entry.p) / int(entry.q) for entry in row] for row in Evaluator(values)(line_of(line).matrix).tolist()
    ]
    np.testing.assert_allclose(unpacked(program.F + program.G @ x, 9), exactly, atol=1e-12)


@pytest.mark.parametrize("way", [ByMatrices, ByEntries, ByTerms])
def test_each_way_to_the_schur_matrix_meets_its_definition(way):
    unknown = Unknowns()
    program = equilibrated(lowered([every_construct(unknown)], unknown))
    program = program.with_unknown(program.diagonal)
    root, H = rng.standard_normal((9, 9)), np.zeros((len(program.c),) * 2)
    way(Block(program, 0)).add_to(H, root)
    GV = unpacked(program.G.toarray().T, 9) @ root @ root.T
    np.testing.assert_allclose(np.triu(H), np.triu(np.einsum("kij,lji->kl", GV, GV)), atol=1e-9)


def test_blocks_are_laid_out_as_written():
    np.testing.assert_array_equal(block([[A, B], [0, eye(2)]]).rounded(), np.block([[A, B], [0 * B.T, np.eye(2)]]))
    np.testing.assert_array_equal(
        block([[eye(3)], [B.T, 0]]).rounded(), np.block([[np.eye(3), B], [B.T, np.zeros((2, 2))]])
    )
    np.testing.assert_array_equal(blockdiag(B, A).rounded()[3:, 2:], A)


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda P: A @ P < 0, "symmetric by construction"),
        (lambda P: P @ P, "two unknowns"),
        (lambda P: A * P, "the matrix product is `@`"),
        (lambda P: P - 1, "cannot add"),
        (lambda P: P @ B.T, "cannot multiply"),
        (lambda P: P >= 0, "strict"),
        (lambda P: sq(P) > 0, "smaller side"),
        (lambda P: He(sq(P)), "only be added"),
        (lambda P: 0 < P < eye(3), "do not chain"),
        (lambda P: sq(eye(3), A), "must be symmetric"),
        (lambda P: np.vstack([P, P]), "use stack"),
        (lambda P: P >> 0, "with `<` and `>`"),
        (lambda P: sq(A) / trace(P), "inv"),
    ],
)
def test_mistakes_are_refused_as_they_are_written(mistake, message):
    with pytest.raises((TypeError, ValueError), match=message):
        mistake(Unknowns().symmetric("P", 3))
