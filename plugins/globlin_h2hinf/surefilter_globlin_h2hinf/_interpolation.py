"""The paper's model: matrices at some points, mixed by weights that fall with the squared distance."""

import math
from collections.abc import Sequence
from fractions import Fraction
from functools import reduce
from typing import Any

import numpy as np

from surefilter.plugin import Array, Interval
from surefilter_globlin_h2hinf._cells import Box, cells
from surefilter_globlin_h2hinf._enclosure import Entry, factors
from surefilter_globlin_h2hinf._slopes import reciprocal
from surefilter_globlin_h2hinf._terms import terms


def differing(points: Array) -> Array:
    """The coordinates that count in a distance."""
    return np.flatnonzero((points != points[0]).any(axis=0))


def weights(points: Array, x: Array) -> Array:
    """a_j in proportion to 1 / d_j, as (point, path). Taken as (least d) / d_j, they cannot overflow."""
    counted = differing(points)
    d = ((x[counted] - points[:, counted, None]) ** 2).sum(axis=1)
    least = d.min(axis=0)
    shares = np.divide(least, d, out=np.ones_like(d), where=d > least)
    return shares / shares.sum(axis=0)


def squared_residuals(
    entries: Sequence[Entry], box: Box, points: Array, matrices: Array, blocks: Sequence[tuple[slice, slice]]
) -> list[Fraction]:
    """Bounds on the squared norm of each block of the plant's matrix less sum a_i(x) matrices[i]."""
    split = [(entry, *pair) for entry in entries for pair in terms(entry.formula)]
    nonlinear = {u for _, _, term in split if term.args for u in term.variables}
    nonlinear |= {u for entry, _, term in split if entry.column is not None for u in term.variables}
    on = cells(box, nonlinear | {f"x{i + 1}" for i in differing(points)})
    true: dict[tuple[int, int], Any] = {}
    for entry, coefficient, term in split:
        for column, factor in factors(term, entry.column, box, on).items():
            true[entry.row, column] = factor * coefficient + true.get((entry.row, column), 0)

    a = _enclosed_weights(points, on)
    magnitudes = np.zeros((*matrices.shape[1:], max(cell.lo.size for cell in on.values())))
    for row, column in true.keys() | {(row, column) for row, column in np.argwhere(matrices.any(axis=0))}:
        gaps = [true.get((row, column), Interval(0)) - value for value in matrices[:, row, column]]
        mixed = reduce(Interval.__add__, map(Interval.__mul__, a, gaps))
        magnitudes[row, column] = np.minimum(mixed.magnitude, reduce(Interval.hull, gaps).magnitude)
    return [_squared_norm(magnitudes[block]) for block in blocks]


def _enclosed_weights(points: Array, on: dict[str, Interval]) -> list[Interval]:
    d = [sum(((on[f"x{i + 1}"] - point[i]) ** 2 for i in differing(points)), Interval(0)) for point in points]
    nearness = [reciprocal(distance) for distance in d]
    return [1 / (1 + d[i] * sum(nearness[:i] + nearness[i + 1 :])) for i in range(len(points))]


def _squared_norm(M: Array) -> Fraction:
    """Of the worst M[:, :, cell] >= 0. Any u > 0 gives the bound max (M' M u) / u, so u needs no trust."""
    if not M.any():
        return Fraction(0)
    M = M[M.any(axis=(1, 2))][:, M.any(axis=(0, 2))]
    u, unit = np.ones(M.shape[1:]), M / M.max()
    for _ in range(30):
        u = np.einsum("ijc,ic->jc", unit, np.einsum("ijc,jc->ic", unit, u)) + math.ulp(0)
        u = np.maximum(u / u.max(axis=0), 1e-6)
    Mu = sum((Interval(M[:, j]) * u[j] for j in range(len(u))), Interval(0))
    MMu = sum((Interval(M[i]) * Mu[i] for i in range(len(M))), Interval(0))
    return Fraction((MMu / u).hi.max())
