"""The proof by cells, for a given lti.full_order filter and constant plants. This is trusted code.

On a cell, a, b, c and d are q times the error system's matrices, and P and K are polynomials of the witness.

             continuous                discrete
    M11      q He(P a) + c' c          a' P a - q^2 P + c' c
    M12      q P b + c' d              a' P b + c' d
    M22      d' d - gamma^2 q^2 I      b' P b + d' d - gamma^2 q^2 I

    (1)  gamma > 0, P is symmetric, and P > 0 at t = 0
    (2)  h2     M11 < 0 and trace(b' P b + d' d) < gamma^2 q^2
         hinf   [I K; 0 I] [M11 M12; M12' M22] [I K; 0 I]' < 0
    (3)  continuous h2 and energy_to_peak: d = 0

Line (2) is checked on every coefficient, so it holds on the whole cell. With one output energy_to_peak is h2. With
more it has h2's lines for the transposed system, with gamma^2 q^2 I and no trace.

M11 < 0 forbids an eigenvalue on the boundary of stability. By (1) one corner is stable, and so by continuity all the
cell is. The rest is the Lyapunov or the bounded-real inequality of each plant. Any K is valid.

The witness has `level` (gamma, at most the bound), `splits`, for a polytope `placing`, a row of `degrees` of P for each
leaf, and the coefficients stacked in `P_cells` and `K_cells`, last index fastest. K's degrees are P's, capped at 2.
"""

from collections.abc import Iterator, Sequence
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from surefilter.lmi import Inequality, Unknowns, each_negative
from surefilter.lti import _cover
from surefilter.lti._polynomials import Polynomial, blocks, identity
from surefilter.plugin import Array, Parameters, Problem, Unverified

MOST_LINES = 10**6
DEGREE_OF_K = 2


class Loop(NamedTuple):
    """The error system of a cell, as q times its matrices. The theorem's P belongs to its state."""

    q: Polynomial
    a: Polynomial
    b: Polynomial
    c: Polynomial
    d: Polynomial


def by_cells(problem: Problem, unknown: Unknowns, bound: str, hidden: Any = None) -> Iterator[Inequality]:
    """The lines that prove the bound of this name. With `hidden`, A is A - A H + pole H, as the caller must justify."""
    if not _cover.is_covered(problem):
        raise Unverified("cells prove a bound only for a constant polytope or constant parameters")
    gamma = unknown.fixed("level")
    if gamma <= 0:
        raise Unverified("the level of the cells is not positive")
    placing = [] if isinstance(problem.uncertainty, Parameters) else _whole(unknown, "placing").ravel().tolist()
    leaves = list(_cover.leaves(_cover.cubes(problem, placing), _whole(unknown, "splits").ravel().tolist()))
    degrees = _whole(unknown, "degrees")
    if len(degrees) != len(leaves):
        raise Unverified(f"there are {len(leaves)} cells, and `degrees` has {len(degrees)} rows")

    order = problem.sizes["n"] + len(problem.filter.Af)
    P_cells = _unstacked(unknown, "P_cells", degrees, order, order)
    if not all(np.array_equal(P, P.swapaxes(-1, -2)) for P in P_cells):
        raise Unverified("a coefficient in `P_cells` is not exactly symmetric")
    loops = _loops(problem, leaves, degrees, hidden)
    K_cells: Sequence[Array | None] = [None] * len(leaves)
    if problem.certificate.measure == "hinf":
        K_cells = _unstacked(unknown, "K_cells", np.minimum(degrees, DEGREE_OF_K), *loops[0].b.shape)

    yield unknown.bound(bound) >= gamma
    for loop, P, K in zip(loops, P_cells, K_cells, strict=True):
        yield each_negative(_coefficients(problem, loop, gamma, P, K))


def is_transposed(problem: Problem) -> bool:
    return bool(problem.certificate.measure == "energy_to_peak" and problem.sizes["r"] > 1)


def error_system(problem: Problem, cell: _cover.Cell, hidden: Any = None) -> Loop:
    """With the state [x; xf], or transposed where the measure asks for that."""

    def weighted(name: str) -> Polynomial:
        stack = np.array([getattr(plant, name) for plant in cell.plants], dtype=object)
        return Polynomial.of(stack.reshape(*cell.q.shape, *stack.shape[1:]), cell.q).trimmed()

    q = Polynomial.of(cell.q[..., None, None]).trimmed()
    qA, qB, qC, qD, qL = map(weighted, "ABCDL")
    f = problem.filter
    Af, Bf, Cf, Df = (Polynomial.constant(M, cell.q.ndim) for M in (f.Af, f.Bf, f.Cf, f.Df))
    if hidden is not None:
        H = Polynomial.constant(hidden.H, cell.q.ndim)
        qA = qA - qA @ H + (q * H).times(Fraction(hidden.pole))
    a = blocks([[qA, None], [Bf @ qC, q * Af]]).trimmed()
    b = blocks([[qB], [Bf @ qD]]).trimmed()
    c = blocks([[qL - Df @ qC, -(q * Cf)]]).trimmed()
    d = -(Df @ qD).trimmed()
    return Loop(q, a.T, c.T, b.T, d.T) if is_transposed(problem) else Loop(q, a, b, c, d)


def inequalities(
    problem: Problem, loop: Loop, gamma: Fraction, P: Polynomial, K: Polynomial | None
) -> list[Polynomial]:
    """The matrices of line (2)."""
    q, a, b, c, d = loop
    discrete, level = problem.plant.discrete, (q * q).times(gamma**2)
    I = identity(b.shape[1], len(q.degrees))
    Pa, Pb = P @ a, P @ b
    M11 = (a.T @ Pa - q * q * P if discrete else q * (Pa + Pa.T)) + c.T @ c
    if K is None:
        variance = b.T @ Pb + d.T @ d
        return [M11, variance - level * I if is_transposed(problem) else variance.trace() - level]
    M12 = (a.T @ Pb if discrete else q * Pb) + c.T @ d
    M22 = (b.T @ Pb + d.T @ d if discrete else d.T @ d) - level * I
    KM22 = K @ M22
    X = (M12 + KM22.times(Fraction(1, 2))) @ K.T
    N11, N12 = M11 + X + X.T, M12 + KM22
    return [blocks([[N11, N12], [N12.T, M22]])]


def line_degrees(problem: Problem, loop: Loop, degrees: Sequence[int]) -> list[Polynomial]:
    """Polynomials without terms, of the degrees that `inequalities` gives for a P of these."""
    P = Polynomial({}, 1, tuple(degrees), loop.a.shape)
    K = Polynomial({}, 1, tuple(min(k, DEGREE_OF_K) for k in degrees), loop.b.shape)
    hollow = Loop(*(M.hollow() for M in loop))
    return inequalities(problem, hollow, Fraction(1), P, K if problem.certificate.measure == "hinf" else None)


def _coefficients(problem: Problem, loop: Loop, gamma: Fraction, P: Array, K: Array | None) -> Iterator[Any]:
    """All that must be negative definite on one cell. It is computed as the checker reads it, to save memory."""
    storage = Polynomial.of(P)
    yield from (-Polynomial.constant(P[(0,) * (P.ndim - 2)], 1)).coefficients()
    for M in inequalities(problem, loop, gamma, storage, None if K is None else Polynomial.of(K)):
        yield from M.coefficients()


def _loops(
    problem: Problem, leaves: Sequence[tuple[_cover.Cube, _cover.Box]], degrees: Array, hidden: Any
) -> list[Loop]:
    """The error system of each leaf, once line (3) holds and the lines are not too many."""
    loops, lines = [], 0
    for (cube, box), row in zip(leaves, degrees.tolist(), strict=True):
        loop = error_system(problem, cube.cell(box), hidden)
        if len(row) != len(loop.q.degrees):
            raise Unverified(f"`degrees` needs {len(loop.q.degrees)} columns")
        if problem.certificate.measure != "hinf" and not problem.plant.discrete and not loop.d.is_zero:
            raise Unverified("Df passes the disturbance straight to the error")
        lines += sum(M.count for M in line_degrees(problem, loop, row))
        if lines > MOST_LINES:
            raise Unverified(f"the cells have more than {MOST_LINES} lines")
        loops.append(loop)
    return loops


def _whole(unknown: Unknowns, name: str) -> Array:
    values = unknown.fixed_matrix(name)
    if not ((values >= 0) & (values <= MOST_LINES) & (values == np.round(values))).all():
        raise Unverified(f"`{name}` must hold whole numbers from 0 to {MOST_LINES}")
    return values.astype(int)


def _unstacked(unknown: Unknowns, name: str, degrees: Array, rows: int, columns: int) -> list[Array]:
    """For each leaf its coefficients, of the shape (k_1 + 1, ..., k_d + 1, rows, columns)."""
    counts = np.prod(degrees + 1, axis=1, dtype=object)
    if counts.sum() > MOST_LINES:
        raise Unverified(f"the cells have more than {MOST_LINES} lines")
    stack = unknown.fixed_matrix(name)
    if stack.shape != (counts.sum() * rows, columns):
        raise Unverified(f"`{name}` needs {counts.sum()} coefficients of size {rows} x {columns}, one for each degree")
    parts = np.split(stack, np.cumsum(counts[:-1]).astype(int) * rows)
    return [part.reshape(*(k + 1), rows, columns) for part, k in zip(parts, degrees, strict=True)]
