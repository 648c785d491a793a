"""How large the terms, the formulas and their rounding can be, anywhere in the ranges.

The inputs' ranges are cut into cells, since an input is known and keeps to one cell for a whole period. Within a cell
the states' ranges are cut into boxes, only so that the intervals stay narrow. Arrays in here are (cell, box).
"""

import itertools
from collections.abc import Callable, Mapping, Sequence
from functools import lru_cache, partial

import attrs
import numpy as np

from surefilter.equations._proof.arithmetic import Change, exactly, in_floats, rounded
from surefilter.equations._proof.balls import up
from surefilter.equations._proof.formulas import interpreted
from surefilter.equations._proof.system import System
from surefilter.equations._proof.terms import ONE, Term, split
from surefilter.plugin import Array, Expression, Interval, OutOfDomain

BOXES_FOR_A_TERM = 2048
BOXES_FOR_A_FORMULA = 256  # which only sizes the motion and the rounding
FEWEST_BOXES = 16


@attrs.frozen(eq=False)
class Computed:
    """For each formula of a group, as the filter computes it: its largest rounding error, and its largest size."""

    slip: Array
    size: Array


@attrs.frozen(eq=False)
class Tables:
    """
    slopes  (cell, term, state): encloses the term's gradient, with the unknowns at their middles q0
    d       (cell, term): bounds |term(x, u, q) - term(x, u, q0)|
    V       (cell, state): bounds the state's formula, and so its rate
    Y       bounds each reading
    """

    slopes: Interval
    d: Array
    V: Array
    Y: Array
    f: Computed
    h: Computed
    g: Computed


@lru_cache(maxsize=8)
def tables_of(system: System, parts: tuple[int, ...]) -> Tables:
    """The tables, when the range of each input is cut into so many equal parts."""
    cells, groups = _cells(system, parts), split(system)
    count, n = len(cells.lo), len(system.states)
    lo, hi = np.zeros((2, count, len(groups.terms), n))
    d = np.zeros((count, len(groups.terms)))
    for j, term in enumerate(groups.terms):
        gradient = slopes_of(system, term, cells)
        lo[:, j], hi[:, j] = gradient.lo, gradient.hi
        d[:, j] = _largest(_with_unknowns(system, term, cells, BOXES_FOR_A_TERM).d)

    def sizes(heading: str, formulas: Mapping[str, Expression], G: Interval) -> Array:
        largest = np.zeros((count, len(formulas)))
        for i, whole in enumerate(_wholes(heading, formulas)):
            largest[:, i] = _largest(_with_unknowns(system, whole, cells, BOXES_FOR_A_FORMULA).w)
        return up(largest + G.magnitude.sum(axis=1))

    return Tables(
        slopes=Interval(lo, hi),
        d=d,
        V=sizes("states", system.f, groups.f.G),
        Y=sizes("sensors", system.readings, groups.h.G).max(axis=0),
        f=_computed(system, _wholes("states", system.f), cells),
        h=_computed(system, _wholes("sensors", system.h), cells),
        g=_computed(system, _wholes("outputs", system.g), cells),
    )


def _grid(ranges: Interval, parts: Sequence[int]) -> Interval:
    """Boxes that cover the ranges, as (box, entry). The last entry's part changes fastest."""
    places = np.array(list(itertools.product(*map(range, parts))), dtype=int)
    lo, hi = np.zeros((2, *places.shape))
    for i, count in enumerate(parts):
        edges = np.sort(np.clip(np.linspace(ranges.lo[i], ranges.hi[i], count + 1), ranges.lo[i], ranges.hi[i]))
        lo[:, i], hi[:, i] = edges[places[:, i]], edges[places[:, i] + 1]
    return Interval(lo, hi)


def _cells(system: System, parts: Sequence[int]) -> Interval:
    """They overlap a little, since the running filter finds its cell from an input that is rounded."""
    ranges, cells = system.u_range, _grid(system.u_range, parts)
    overlap = 8 * system.precision.eps * ranges.magnitude + system.precision.tiny
    return (cells + Interval(-overlap, overlap)).max(ranges.lo).min(ranges.hi)


def slopes_of(system: System, term: Term, cells: Interval) -> Interval:
    """The term's gradient, as (cell, state). Each state in turn gets d = 1, along a further first axis."""
    values = _boxes(system, term, cells, BOXES_FOR_A_TERM)
    moved = [i for i, name in enumerate(system.states) if name in values]
    lo, hi = np.zeros((2, len(cells.lo), len(system.states)))
    for i, seed in zip(moved, np.eye(len(moved)), strict=True):
        values[system.states[i]] = attrs.evolve(values[system.states[i]], d=Interval(seed[:, None, None]))
    if moved:
        d = _evaluated(system, term, values).d + np.zeros((len(moved), len(cells.lo), 1))
        lo[:, moved], hi[:, moved] = d.lo.min(axis=2).T, d.hi.max(axis=2).T
    return Interval(lo, hi)


def _with_unknowns(system: System, term: Term, cells: Interval, boxes: int) -> Change:
    """The term at the truth: v with the unknowns at their middles, and w with them anywhere in their ranges."""
    values = _boxes(system, term, cells, boxes)
    for name in system.unknowns.keys() & values.keys():
        q0, q = values[name].v, system.unknowns[name]
        values[name] = Change(q0, q, q - q0)
    return _evaluated(system, term, values, at_the_truth=True)


def _computed(system: System, wholes: Sequence[Term], cells: Interval) -> Computed:
    """The filter's clipped states are exact floats. Its inputs and its constants are rounded."""
    slip, size = np.zeros((2, len(wholes)))
    for i, whole in enumerate(wholes):
        values = _boxes(system, whole, cells, BOXES_FOR_A_FORMULA)
        with system.blaming(whole.key, whole.formulas):
            values |= {name: rounded(values[name], system.precision) for name in values.keys() - set(system.states)}
        result = _evaluated(system, whole, values, partial(in_floats, system.precision))
        slip[i], size[i] = result.d.magnitude.max(), result.w.magnitude.max()
    return Computed(slip, size)


def _wholes(heading: str, formulas: Mapping[str, Expression]) -> list[Term]:
    return [Term(name, f"{heading}.{name}", [(ONE, formula)]) for name, formula in formulas.items()]


def _boxes(system: System, term: Term, cells: Interval, most: int) -> dict[str, Change]:
    """Each name that the term uses, unchanged: a state in its boxes, an input in its cells, the rest at q0."""
    names = system.names_in(term.formulas)
    if not names.isdisjoint(system.inputs):
        most = max(most // len(cells.lo), FEWEST_BOXES)
    used = [i for i, name in enumerate(system.states) if name in names]
    parts = int(most ** (1 / max(len(used), 1)) + 1e-9)
    boxes = _grid(system.x_range[used], [parts] * len(used))

    values = {name: Interval(value) for name, value in system.numbers.items() if name in names}
    values |= {name: cells[:, i, None] for i, name in enumerate(system.inputs) if name in names}
    values |= {system.states[i]: boxes[None, :, column] for column, i in enumerate(used)}
    return {name: Change.none(value) for name, value in values.items()}


def _evaluated(
    system: System,
    term: Term,
    values: Mapping[str, Change],
    operate: Callable[..., Change] = exactly,
    *,
    at_the_truth: bool = False,
) -> Change:
    """Only the truth keeps the ranges of definitions. The estimate, and the way to it, need not."""
    values, names = dict(values), system.names_in(term.formulas)
    for name, formula in system.definitions.items():
        if name in names:
            with system.blaming(f"define.{name}", [formula]):
                values[name] = interpreted(formula, values, operate)
            if at_the_truth and name in system.assumed:
                values[name] = _within_its_range(system, name, values[name])
    with system.blaming(term.key, term.formulas):
        first, *others = [Change.none(c) * interpreted(formula, values, operate) for c, formula in term.parts]
        total = sum(others, first)
        if not np.isfinite(total.w.magnitude + total.d.magnitude).all():
            raise OutOfDomain("a value or a slope can overflow")
    return total


def _within_its_range(system: System, name: str, value: Change) -> Change:
    """w is the definition at the truth, so it keeps the range. So does v if it is the same, for want of an unknown.

    A box in which the definition is wholly out of its range cannot occur, so any value will do there.
    """
    assumed = system.assumed[name]
    w = value.w.max(assumed.lo).min(assumed.hi)
    has_unknown = not system.names_in([system.definitions[name]]).isdisjoint(system.unknowns)
    return Change(value.v if has_unknown else w, w, value.d)


def _largest(values: Interval) -> Array:
    """The largest magnitude in each cell, or in all of them alike."""
    largest: Array = np.atleast_2d(values.magnitude).max(axis=1)
    return largest
