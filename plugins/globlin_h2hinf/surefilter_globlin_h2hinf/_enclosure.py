"""From formulas on a box to exact vertices and channels.

A plant's matrix takes z = [x; xd; v] to [f + g v; q + k v; h; j]. Its upper half is F and its lower half H.
"""

import itertools
import sys
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from fractions import Fraction
from typing import Any

import attrs
import numpy as np

from surefilter.plugin import Array, Expression, InputError, Interval, OutOfDomain
from surefilter_globlin_h2hinf._slopes import Box, Sloped, cells
from surefilter_globlin_h2hinf._terms import terms, vanishes_at_origin

MOST_PARAMETERS = 200


@attrs.frozen
class Entry:
    """A formula and its place: a row of f, q, h or j, or with a `column` one entry of g or k."""

    key: str
    formula: Expression
    row: int
    column: int | None = None


@attrs.frozen(eq=False)
class Channel:
    """An addition E w to the plant's rows, where |w| <= |z[columns]|."""

    E: Array
    columns: slice


@attrs.frozen(eq=False)
class Enclosure:
    """The plant's rows are M z plus the channels, for some M in the hull of the exact vertices."""

    vertices: Sequence[Array]
    channels: Sequence[Channel] = ()


def enclose(entries: Sequence[Entry], box: Box, shape: tuple[int, int], vertex_parameters: int) -> Enclosure:
    """`box` lists x and then xd, in the order of z."""
    centre, doubt = np.zeros(shape, dtype=object), np.zeros(shape, dtype=object)
    known: dict[tuple[Expression, int | None], dict[int, tuple[Fraction, Fraction]]] = {}
    # Each (term, column) is one parameter, mid +- rad. Its effect is rad times its coefficient in each row.
    effects: dict[tuple[Expression, int], Array] = defaultdict(lambda: np.zeros(shape[0], dtype=object))
    for entry in entries:
        with _explained(entry):
            for coefficient, term in terms(entry.formula):
                if (term, entry.column) not in known:
                    found = factors(term, entry.column, box, cells(box, term.variables if term.args else ()))
                    known[term, entry.column] = {c: _ball(factor) for c, factor in found.items()}
                weight, error = _ball(coefficient)
                for column, (mid, rad) in known[term, entry.column].items():
                    centre[entry.row, column] += weight * mid
                    doubt[entry.row, column] += error * (abs(mid) + rad)
                    if abs(centre[entry.row, column]) + abs(weight * rad) > sys.float_info.max:
                        raise OverflowError
                    if rad:
                        effects[term, column][entry.row] += weight * rad
                if len(effects) > MOST_PARAMETERS:
                    raise InputError(
                        f"over {MOST_PARAMETERS} slopes and ranges vary. Use fewer nonlinear terms",
                        entry.key,
                    )
            if entry.column is None and not vanishes_at_origin(entry.formula):
                raise InputError(
                    f"'{entry.formula}' is not provably 0 at the origin, and an offset has no finite gain. "
                    "Move the equilibrium to 0 and subtract the value there, as in sin(x1 + 1) - sin(1)",
                    entry.key,
                )

    parameters = [(c, effect) for (_, c), effect in effects.items() if effect.any()]
    cornered, channelled = (parameters, []) if len(parameters) <= vertex_parameters else ([], parameters)
    swings = [np.outer(effect, _unit(shape[1], c)) for c, effect in cornered]
    vertices = [sum(corner, centre) for corner in itertools.product(*((-swing, swing) for swing in swings))]
    # What is left of a coefficient such as pi, beyond its rational midpoint, is a channel too.
    channelled += [(int(c), doubt[row, c] * _unit(shape[0], row)) for row, c in np.argwhere(doubt)]
    return Enclosure(vertices, [Channel(effect[:, None], slice(c, c + 1)) for c, effect in channelled])


def factors(term: Expression, column: int | None, box: Box, on: dict[str, Interval]) -> dict[int, Interval]:
    """The term's factor for each entry of z, on each cell: its range in g or k, and otherwise its slopes."""
    if column is not None:
        return {column: term.enclose(**on)}
    slopes = Sloped.of(term, on).S
    return {c: slopes[u] for c, u in enumerate(box) if u in slopes}


def _ball(value: Any) -> tuple[Fraction, Fraction]:
    """The exact midpoint and radius of a constant, or of the hull over the cells."""
    if isinstance(value, Fraction):
        return value, Fraction(0)
    lo, hi = Fraction(value.lo.min()), Fraction(value.hi.max())
    return (hi + lo) / 2, (hi - lo) / 2


def _unit(size: int, place: int) -> Array:
    return np.eye(size, dtype=int)[place].astype(object)


@contextmanager
def _explained(entry: Entry) -> Iterator[None]:
    if any(node.op == "sign" for node in _nodes(entry.formula)):
        raise InputError(f"'{entry.formula}' jumps. Replace sign by a steep tanh", entry.key)
    try:
        yield
    except OutOfDomain as reason:
        raise InputError(
            f"'{entry.formula}' may be undefined on the box: {reason}. Give a smaller box", entry.key
        ) from None
    except OverflowError:  # no Fraction is infinite
        what = "slope" if entry.column is None else "range"
        raise InputError(
            f"no finite {what} of '{entry.formula}' is found on the box. Bound its variables with `box`, or rewrite it",
            entry.key,
        ) from None


def _nodes(formula: Expression) -> Iterator[Expression]:
    yield formula
    for argument in formula.args:
        yield from _nodes(argument)
