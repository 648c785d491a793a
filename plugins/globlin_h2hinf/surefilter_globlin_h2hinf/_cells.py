"""Cells that cover a box about the origin.

Interval arithmetic overestimates less on a small cell than on the whole box. Trusted code needs only one thing of
the cells, that they leave no gap. They leave none because neighbours share the same floating-point edge, and the
outermost edges are the box's own.
"""

import math
from collections.abc import Collection, Mapping
from typing import TypeAlias

import numpy as np

from surefilter.plugin import Array, Interval

MOST_CELLS = 4096  # for all variables together, to limit the time
OCTAVES = 30  # an unbounded variable has no scale, so it is cut geometrically between 2^-30 and 2^30

Box: TypeAlias = Mapping[str, tuple[float, float]]  # each variable's (lo, hi), where lo < 0 < hi may be infinite


def cells(box: Box, cut: Collection[str]) -> dict[str, Interval]:
    """Each variable's interval on each cell: of the shape (cells,) if it is cut, and otherwise its whole range.

    Of the variables in `cut`, only the bounded ones are cut, unless none is bounded. Each gets the same number of
    pieces on either side of 0.
    """
    bounded = [name for name in cut if np.isfinite(box[name]).all()]
    names = sorted(bounded or cut)
    intervals = {name: Interval(*ends) for name, ends in box.items()}
    if not names or 2 ** len(names) > MOST_CELLS:  # too many variables even for one cut each
        return intervals

    per_side = _pieces_per_side(len(names))
    # pieces[i, cell] says which piece of variable i belongs to the cell. Every combination occurs.
    pieces = np.indices([2 * per_side] * len(names)).reshape(len(names), -1)
    for name, piece in zip(names, pieces, strict=True):
        lo, hi = box[name]
        below_zero = -_edges(-lo, per_side)[1:]
        edges = np.concatenate([below_zero[::-1], _edges(hi, per_side)])
        intervals[name] = Interval(edges[piece], edges[piece + 1])
    return intervals


def _pieces_per_side(variables: int) -> int:
    """The most that keep the cells within their limit."""
    return max(count for count in range(1, MOST_CELLS // 2 + 1) if (2 * count) ** variables <= MOST_CELLS)


def _edges(end: float, count: int) -> Array:
    """The count + 1 rising edges of pieces from exactly 0 to exactly `end`."""
    if end < math.inf:
        return end * (np.arange(count + 1) / count)
    exponents = OCTAVES * (2 * np.arange(1, count) / count - 1)
    # About 2^exponents, but linear within an octave: unlike a power, that rounds alike on every machine.
    octave, share = np.divmod(exponents, 1)
    inner = np.ldexp(1 + share, octave.astype(int))
    return np.array([0, *inner, end])
