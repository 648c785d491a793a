"""The witness of one cell in floating point: a strict storage P at each node, and the polynomial through them.

Polynomials are held by their Bernstein coefficients, which are those of the proof divided by their binomials. An array
of them has an axis for each coordinate, and then the rows and the columns.
"""

import math
from collections.abc import Sequence
from functools import cache, reduce

import attrs
import numpy as np

from surefilter.lti._doubling import Systems, T, symmetric
from surefilter.plugin import Array

SPENT = 0.8  # of the room below the level, on making P strict. The rest is for the interpolation of the variance
ON_THE_DIAGONAL = 0.01  # of the Gramian, so that states which move together keep a margin between them
UNDRIVEN = 1e-6  # of the level's square: what the margin of a state that nothing drives may cost
UNSEEN = 1e-9  # of the largest on P0's diagonal: below this an entry may be rounding


class Unfit(Exception):
    """Some nodes have no storage. `nodes` lists their numbers, the likeliest to be worst first."""

    def __init__(self, nodes: Array) -> None:
        self.nodes = nodes


@attrs.frozen(eq=False)
class Storage:
    """P at each node, whose inequality holds with about the margin eps W^-1."""

    P: Array
    eps: Array
    W: Array


def variance_storage(systems: Systems, gamma: float, limit: float, *, is_trace: bool) -> Storage:
    """P0 + eps P1, where P0 is the observability Gramian. No node's norm may be above `limit`."""
    B, D = systems.B, systems.D
    P0 = _solved(systems.observability(T(systems.C) @ systems.C))
    S = _variance(T(B) @ P0 @ B + T(D) @ D, is_trace)
    largest = np.linalg.eigvalsh(S)[:, -1]
    if largest.max() > limit**2:
        raise Unfit(np.argsort(-largest)[: np.count_nonzero(largest > limit**2)])
    W = _metric(systems, P0, gamma**2 / (systems.rate or 1))
    P1 = _solved(systems.observability(np.linalg.inv(W)))
    room = gamma**2 * np.eye(S.shape[-1]) - S
    eps = _margin(systems, W, SPENT, room, _variance(T(B) @ P1 @ B, is_trace), gamma)
    return Storage(P0 + eps[:, None, None] * P1, eps, W)


def gain_storage(systems: Systems, gamma: float) -> Storage:
    """P0 + eps P1, where P0 solves the Riccati equation at the level gamma, and P1 is for its closed loop."""
    B, P0 = systems.B, _solved(systems.riccati(gamma))
    _, M12, M22 = supply_blocks(systems, np.ones((len(B), 1, 1)), P0, gamma)
    if (is_indefinite := np.linalg.eigvalsh(M22)[:, -1] >= 0).any():
        raise Unfit(np.flatnonzero(is_indefinite))
    closed = attrs.evolve(systems, A=systems.A - B @ np.linalg.solve(M22, T(M12)))
    W = _metric(closed, P0, gamma**2)
    P1 = _solved(closed.observability(np.linalg.inv(W)))
    U = P1 @ B if systems.rate else T(closed.A) @ P1 @ B
    curvature = T(U) @ W @ U if systems.rate else T(U) @ W @ U + T(B) @ P1 @ B
    eps = _margin(systems, W, 0.5, -M22, curvature, gamma)
    return Storage(P0 + eps[:, None, None] * P1, eps, W)


def supply_blocks(systems: Systems, q: Array, P: Array, gamma: float) -> tuple[Array, Array, Array]:
    """M11, M12 and M22 of the proof, for systems whose matrices have been multiplied by q."""
    a, b, c, d = systems.A, systems.B, systems.C, systems.D
    Pa, Pb = P @ a, P @ b
    M22 = T(d) @ d - gamma**2 * q**2 * np.eye(b.shape[-1])
    if systems.rate:
        return q * (Pa + T(Pa)) + T(c) @ c, q * Pb + T(c) @ d, M22
    return T(a) @ Pa - q**2 * P + T(c) @ c, T(a) @ Pb + T(c) @ d, T(b) @ Pb + M22


def variance_excess(systems: Systems, q: Array, P: Array, gamma: float, *, is_trace: bool) -> Array:
    S = _variance(T(systems.B) @ P @ systems.B + T(systems.D) @ systems.D, is_trace)
    return np.asarray(S - gamma**2 * q**2 * np.eye(S.shape[-1]))


def nodes(degrees: Sequence[int]) -> Array:
    """The tensor Chebyshev-Lobatto nodes of the unit cube, one in each row, with the last index fastest."""
    return np.stack(np.meshgrid(*map(_lobatto, degrees), indexing="ij"), axis=-1).reshape(-1, len(degrees))


def fitted(values: Array, at: Sequence[int], degrees: Sequence[int]) -> Array:
    """The polynomial of these degrees that is nearest to the values at the `nodes` of the degrees `at`."""
    grid = values.reshape(*(k + 1 for k in at), *values.shape[1:])
    return _along_axes([_fitting(*pair) for pair in zip(at, degrees, strict=True)], grid)


def evaluated(coefficients: Array, at: Sequence[int]) -> Array:
    """The values at the `nodes` of the degrees `at`."""
    bases = [_basis(k, count - 1) for k, count in zip(at, coefficients.shape, strict=False)]
    return _along_axes(bases, coefficients).reshape(-1, *coefficients.shape[-2:])


def binomials(shape: Sequence[int]) -> Array:
    """What the Bernstein coefficients of this shape are multiplied by, to give those of the proof."""
    rows = [np.array([math.comb(count - 1, a) for a in range(count)], dtype=float) for count in shape[:-2]]
    return np.asarray(reduce(np.multiply.outer, rows))[..., None, None]


def _solved(P: Array) -> Array:
    if not (is_finite := np.isfinite(P).all(axis=(1, 2))).all():
        raise Unfit(np.flatnonzero(~is_finite))
    return P


def _variance(S: Array, is_trace: bool) -> Array:
    return np.trace(S, axis1=1, axis2=2)[:, None, None] if is_trace else S


def _metric(systems: Systems, P0: Array, scale: float) -> Array:
    """W: the mean controllability Gramian, made definite. `scale` is the size of W P0."""
    W, seen = _solved(systems.controllability()).mean(axis=0), P0.mean(axis=0).diagonal()
    undriven = UNDRIVEN * scale / (np.abs(seen) + UNSEEN * seen.max()) if seen.max() > 0 else 1
    return symmetric(W + np.diag(ON_THE_DIAGONAL * W.diagonal() + undriven))


def _margin(systems: Systems, W: Array, share: float, room: Array, use: Array, gamma: float) -> Array:
    """eps at each node, where eps `use` takes about this share of the room.

    Where the noise vanishes a margin is free, and no polynomial could follow it. So it levels off at the size of the
    inequality's own term C' C.
    """
    cost = np.trace(np.linalg.solve(room, use), axis1=1, axis2=2)
    own = np.trace(systems.C @ W @ T(systems.C), axis1=1, axis2=2).mean() or gamma**2
    return np.asarray(1 / (cost / share + 1 / own))


def _lobatto(degree: int) -> Array:
    return (1 - np.cos(np.pi * np.arange(degree + 1) / degree)) / 2 if degree else np.array([0.5])


@cache
def _basis(at: int, degree: int) -> Array:
    """The Bernstein polynomials of this degree, with a row for each node."""
    t, a = _lobatto(at)[:, None], np.arange(degree + 1)
    return np.asarray(np.array([math.comb(degree, i) for i in a], dtype=float) * t**a * (1 - t) ** (degree - a))


@cache
def _fitting(at: int, degree: int) -> Array:
    return np.linalg.pinv(_basis(at, degree))


def _along_axes(matrices: Sequence[Array], grid: Array) -> Array:
    shape = list(grid.shape)
    for axis, M in enumerate(matrices):
        grid = M @ grid.reshape(math.prod(shape[:axis]), shape[axis], -1)
        shape[axis] = len(M)
    return grid.reshape(shape)
