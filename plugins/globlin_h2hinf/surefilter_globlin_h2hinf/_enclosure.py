"""From formulas on a box to exact vertices and channels. This is trusted code.

The plant is

    dx = (f + g v) dt + h dW,      dy = (q + k v) dt + j dW,

with n states x, l readings y, nv disturbances v and one Wiener process W. The formulas f, g, h, q, k and j depend on x
and on its delayed value xd. The plant's matrix takes z = [x; xd; v] to the rows [f + g v; q + k v; h; j], so its shape
is (2 (n + l), 2n + nv). The result here is an `Enclosure`: at every point of the box,

    the rows = M z + the sum of E w over the channels,

for some M in the convex hull of the vertices and some |w| <= |z[columns]|. A certificate for every such M and w
therefore holds for the formulas. The enclosure is sound by these steps:

1. Each formula is exactly a sum of coefficient * term (see `_terms`).
2. In f, q, h and j, a term is its value at the origin plus the sum of slope * z_c (see `_slopes`, and
   `_global_slopes` where that is infinite). The values at the origin are proved to add up to 0 (see `_origin`).
   In g and k, the term itself multiplies an entry z_c of v.
   Either way each z_c has a factor, which intervals enclose over the whole box as middle +- radius.
3. A factor is thus middle + radius * delta for some |delta| <= 1. It has one value at a point, so one parameter
   delta serves every row in which the term occurs.
4. The matrix is affine in the parameters, so it lies in the hull of its values at the corners delta = +-1. If that
   makes too many vertices, each parameter becomes a channel instead, with w = delta z_c.
5. An irrational coefficient, such as pi, is known only within an interval. What that leaves uncertain in an entry of
   the matrix always becomes an extra channel, however few the parameters are.

From step 3 on the arithmetic is in fractions, so nothing is rounded.
"""

import itertools
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from fractions import Fraction
from functools import cache, partial
from typing import NamedTuple

import attrs
import numpy as np

from surefilter.plugin import Array, Expression, InputError, Interval, OutOfDomain
from surefilter_globlin_h2hinf._cells import Box, cells
from surefilter_globlin_h2hinf._global_slopes import global_slopes
from surefilter_globlin_h2hinf._origin import Constant, vanishes_at_origin
from surefilter_globlin_h2hinf._ranges import enclosed_range
from surefilter_globlin_h2hinf._slopes import Sloped
from surefilter_globlin_h2hinf._terms import terms

MOST_PARAMETERS = 200  # as a channel, each adds a row and an unknown to the inequalities


@attrs.frozen
class Entry:
    """A formula and its place in the plant's matrix: a row of f, q, h or j, or with a `column` an entry of g or k."""

    key: str
    formula: Expression
    row: int
    column: int | None = None


@attrs.frozen(eq=False)
class Channel:
    """An addition E w to the plant's rows, where |w| <= |z[columns]|. E is (rows, entries of w)."""

    E: Array
    columns: slice


@attrs.frozen(eq=False)
class Enclosure:
    """The plant's rows are M z plus the channels, for some M in the hull of the exact vertices."""

    vertices: Sequence[Array]
    channels: Sequence[Channel] = ()


class Ball(NamedTuple):
    """The numbers middle +- radius."""

    middle: Fraction
    radius: Fraction

    @staticmethod
    def around(value: Constant) -> "Ball":
        """Exactly the value, or the hull of its intervals over the cells. An infinite end raises OverflowError."""
        if isinstance(value, Fraction):
            return Ball(value, Fraction(0))
        lo = Fraction(value.lo.min())
        hi = Fraction(value.hi.max())
        return Ball((hi + lo) / 2, (hi - lo) / 2)


def affine_matrix(entries: Sequence[Entry], box: Box, shape: tuple[int, int]) -> "AffineMatrix":
    """The plant's matrix on the box, or InputError. `box` lists x and then xd, in the order of z."""
    matrix = AffineMatrix(cache(partial(_box_factors, box)), shape)
    for entry in entries:
        _require_no_jump(entry)
        with _failures_explained(entry):
            for coefficient, term in terms(entry.formula):
                matrix.add(entry, coefficient, term)
                _require_few_parameters(matrix, entry)
            _require_no_offset(entry)
    return matrix


def factors(term: Expression, column: int | None, box: Box, on: dict[str, Interval]) -> dict[int, Interval]:
    """The term's factor for each entry of z, `on` each cell: its range in g or k, and otherwise its slopes."""
    if column is not None:
        return {column: term.enclose(**on)}
    slopes = Sloped.of(term, on).slopes
    return {place: slopes[name] for place, name in enumerate(box) if name in slopes}


def _box_factors(box: Box, term: Expression, column: int | None) -> dict[int, Ball]:
    """The term's factor for each entry of z, over the whole box."""
    to_cut = term.variables if term.args else ()  # a lone variable or number is exact without cutting
    on = cells(box, to_cut)
    on_cells = factors(term, column, box, on)
    if not all(np.isfinite(factor.magnitude).all() for factor in on_cells.values()):
        on_cells = _global_factors(term, column, box, on)
    return {place: Ball.around(factor) for place, factor in on_cells.items()}


def _global_factors(term: Expression, column: int | None, box: Box, on: dict[str, Interval]) -> dict[int, Interval]:
    """The same by slower rules, which see what cancels in an unbounded term. Witnesses rest on `factors` first."""
    if column is not None:
        return {column: enclosed_range(term, box)}
    slopes = global_slopes(term, box, on)
    return {place: slopes[name] for place, name in enumerate(box) if name in slopes}


class AffineMatrix:
    """The plant's matrix as it is built up, in fractions:

        centre + the sum over the parameters of delta * (its effect, in its column) + a remainder,

    where each |delta| <= 1, and no entry of the remainder is larger in size than that of `remainder_bound`.
    `factors(term, column)` encloses a term's factor for each entry of z, on the box or on a piece of it.
    """

    def __init__(self, factors: Callable[[Expression, int | None], dict[int, Ball]], shape: tuple[int, int]) -> None:
        self.factors = factors
        self.rows, self.columns = shape
        self.centre = np.zeros(shape, dtype=object)
        self.remainder_bound = np.zeros(shape, dtype=object)
        # A parameter is a (term, column), and its effect is (rows,). Slopes lie in the columns of x and xd, and
        # ranges in those of v, so a term's slope never shares a parameter with its range.
        self.effects: dict[tuple[Expression, int], Array] = {}

    def add(self, entry: Entry, coefficient: Constant, term: Expression) -> None:
        """Add coefficient * term to the entry's row.

        For the coefficient a + error and the factor b + radius * delta, the product is

            a b  +  a radius delta  +  error (b + radius delta).

        These go to the centre, the effect and the remainder. Only an irrational coefficient has an error.
        """
        row = entry.row
        term_factors = self.factors(term, entry.column)
        weight = Ball.around(coefficient)
        for column, factor in term_factors.items():
            effect = weight.middle * factor.radius
            self.centre[row, column] += weight.middle * factor.middle
            self.remainder_bound[row, column] += weight.radius * (abs(factor.middle) + factor.radius)
            if abs(self.centre[row, column]) + abs(effect) > sys.float_info.max:  # the solver needs floats
                raise OverflowError
            if factor.radius:
                effects = self.effects.setdefault((term, column), np.zeros(self.rows, dtype=object))
                effects[row] += effect

    def varying_terms(self) -> list[Expression]:
        """The term of each parameter."""
        return [term for (term, _), effect in self.effects.items() if effect.any()]

    def enclosure(self, vertex_parameters: int) -> Enclosure:
        """Up to `vertex_parameters` parameters make vertices. If there are more, all become channels."""
        # An effect is zero where a term cancels, as in x1^2 - x1^2.
        parameters = [(column, effect) for (_, column), effect in self.effects.items() if effect.any()]
        if len(parameters) <= vertex_parameters:
            vertices = self._corners(parameters)
            channels = []
        else:
            vertices = [self.centre]
            channels = [_scalar_channel(column, effect) for column, effect in parameters]
        for row, column in np.argwhere(self.remainder_bound):
            effect = self.remainder_bound[row, column] * _unit_vector(self.rows, row)
            channels.append(_scalar_channel(int(column), effect))
        return Enclosure(vertices, channels)

    def _corners(self, parameters: Sequence[tuple[int, Array]]) -> list[Array]:
        """The matrix for every choice of delta = -1 or 1, given each parameter's (column, effect)."""
        swings = [np.outer(effect, _unit_vector(self.columns, column)) for column, effect in parameters]
        extremes = [(-swing, swing) for swing in swings]
        return [sum(choice, self.centre) for choice in itertools.product(*extremes)]


def _scalar_channel(column: int, effect: Array) -> Channel:
    """The addition effect * w, where |w| <= |z[column]|."""
    return Channel(effect[:, None], slice(column, column + 1))


def _unit_vector(size: int, place: int) -> Array:
    """Of Python integers, so that a product with fractions stays exact."""
    return np.eye(size, dtype=int)[place].astype(object)


def _require_no_jump(entry: Entry) -> None:
    if _uses_sign(entry.formula):
        raise InputError(f"'{entry.formula}' jumps. Replace sign by a steep tanh", entry.key)


def _uses_sign(formula: Expression) -> bool:
    return formula.op == "sign" or any(_uses_sign(argument) for argument in formula.args)


def _require_few_parameters(matrix: AffineMatrix, entry: Entry) -> None:
    if len(matrix.effects) > MOST_PARAMETERS:
        raise InputError(f"over {MOST_PARAMETERS} slopes and ranges vary. Use fewer nonlinear terms", entry.key)


def _require_no_offset(entry: Entry) -> None:
    """Slopes leave out the value at the origin, so in f, q, h and j it has to be 0."""
    if entry.column is None and not vanishes_at_origin(entry.formula):
        raise InputError(
            f"'{entry.formula}' is not provably 0 at the origin, and an offset has no finite gain. "
            "Move the equilibrium to 0 and subtract the value there, as in sin(x1 + 1) - sin(1)",
            entry.key,
        )


@contextmanager
def _failures_explained(entry: Entry) -> Iterator[None]:
    """Turn a failure of the arithmetic into a message that names the formula."""
    try:
        yield
    except OutOfDomain as reason:
        raise InputError(
            f"'{entry.formula}' may be undefined on the box: {reason}. Give a smaller box", entry.key
        ) from None
    except OverflowError:
        what = "slope" if entry.column is None else "range"
        raise InputError(
            f"no finite {what} of '{entry.formula}' is found on the box. Bound its variables with `box`, or rewrite it",
            entry.key,
        ) from None
