"""Cells that cover a box about the origin, or a piece of one.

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

Box: TypeAlias = Mapping[str, tuple[float, float]]  # each variable's (lo, hi). They may be infinite if lo < 0 < hi


def cells(box: Box, cut: Collection[str], most: int = MOST_CELLS) -> dict[str, Interval]:
    """Each variable's interval on each cell: of the shape (cells,) if it is cut, and otherwise its whole range.

    Of the variables in `cut`, only the bounded ones are cut, unless none is bounded. Each gets the same number of
    parts on either side of 0, or twice as many on its only side.
    """
    bounded = [name for name in cut if np.isfinite(box[name]).all()]
    names = sorted(bounded or cut)
    intervals = {name: Interval(*ends) for name, ends in box.items()}
    if not names or 2 ** len(names) > most:  # too many variables even for one cut each
        return intervals

    per_side = _parts_per_side(len(names), most)
    # parts[i, cell] says which part of variable i belongs to the cell. Every combination occurs.
    parts = np.indices([2 * per_side] * len(names)).reshape(len(names), -1)
    for name, part in zip(names, parts, strict=True):
        lo, hi = box[name]
        if lo < 0 < hi:
            below_zero = -_edges(-lo, per_side)[1:]
            edges = np.concatenate([below_zero[::-1], _edges(hi, per_side)])
        else:
            edges = np.array(even_edges(lo, hi, 2 * per_side))
        intervals[name] = Interval(edges[part], edges[part + 1])
    return intervals


def even_edges(lo: float, hi: float, count: int) -> list[float]:
    """The count + 1 rising edges of equal parts from exactly lo to exactly hi, which lie on one side of 0."""
    inner = [lo + (hi - lo) * (edge / count) for edge in range(1, count)]
    return [lo, *inner, hi]


def _parts_per_side(variables: int, most: int) -> int:
    """The most that keep the cells within their limit."""
    return max(count for count in range(1, most // 2 + 1) if (2 * count) ** variables <= most)


def _edges(end: float, count: int) -> Array:
    """The count + 1 rising edges of parts from exactly 0 to exactly `end`."""
    if end < math.inf:
        return end * (np.arange(count + 1) / count)
    exponents = OCTAVES * (2 * np.arange(1, count) / count - 1)
    # About 2^exponents, but linear within an octave: unlike a power, that rounds alike on every machine.
    octave, share = np.divmod(exponents, 1)
    inner = np.ldexp(1 + share, octave.astype(int))
    return np.array([0, *inner, end])
