"""The filter's three steps, operation by operation as the proof assumes them and as the C performs them.

A vector is a list. Its entries are numbers of the filter's precision, or arrays of them for many paths at once.
"""

import math
import operator
from bisect import bisect_right
from collections.abc import Callable, Mapping, Sequence
from fractions import Fraction
from itertools import pairwise
from typing import Any, TypeAlias

import numpy as np

from surefilter.equations._proof.columns import Matrices
from surefilter.equations._proof.formulas import Precision, interpreted, stored_exponent
from surefilter.equations._proof.system import System
from surefilter.plugin import Array, Expression

Vector: TypeAlias = list[Any]
Formula: TypeAlias = Callable[[Vector], Any]  # of the states, the inputs and the definitions so far

OPERATORS: dict[str, Callable[..., Any]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "neg": operator.neg,
    "abs": abs,
}


class Stepper:
    """With `many`, the entries of vectors are arrays."""

    def __init__(self, system: System, used: Matrices, L: Array, *, many: bool = False) -> None:
        self._system, self._many = system, many
        self._single = system.precision.name == "float32"
        self.number: Callable[[Any], Any] = np.float32 if self._single else np.float64 if many else float
        self._min: Callable[..., Any] = np.minimum if many else min
        self._max: Callable[..., Any] = np.maximum if many else max
        self._ranges = list(zip(self.vector(system.x_range.lo), self.vector(system.x_range.hi), strict=True))
        self._A, self._C, self._Gamma, self._Cz, self._L = (
            [self.vector(row) for row in M] for M in (used.A, used.C, used.Gamma, used.Cz, L)
        )
        self._f, self._h, self._g = map(self._compiled, (system.f, system.h, system.g))

    def vector(self, values: Array) -> Vector:
        """Rounded to the filter's precision."""
        return [self.number(value) for value in values]

    def innovations(self, xh: Vector, y: Vector, u: Vector) -> Vector:
        """y - h(z, u) - C (xh - z), which is NaN where y is."""
        return [reading - h - Cd for reading, h, Cd in zip(y, *self._extended(self._h, self._C, xh, u), strict=True)]

    def updated(self, xh: Vector, innovations: Vector) -> Vector:
        """An absent reading must come as an innovation of zero."""
        return list(map(operator.add, xh, _product(self._L, innovations)))

    def outputs(self, xh: Vector, u: Vector) -> Vector:
        return list(map(operator.add, *self._extended(self._g, self._Cz, xh, u))) if self._Cz else []

    def predicted(self, xh: Vector, u: Vector) -> Vector:
        f = list(map(operator.add, *self._extended(self._f, self._A, xh, u)))
        return f if self._system.sampled else list(map(operator.add, xh, _product(self._Gamma, f)))

    def _extended(
        self, formulas: Callable[[Vector], Vector], M: list[Vector], xh: Vector, u: Vector
    ) -> tuple[Vector, Vector]:
        """The formulas at z = clip(xh), and M (xh - z). Clipping xh itself would void the proof."""
        z = [self._min(self._max(x, low), high) for x, (low, high) in zip(xh, self._ranges, strict=True)]
        if not self._many and z == xh:
            return formulas(z + u), [0.0] * len(M)
        return formulas(z + u), _product(M, list(map(operator.sub, xh, z)))

    def _compiled(self, formulas: Mapping[str, Expression]) -> Callable[[Vector], Vector]:
        """A function of [z, u]. It is a tree of closures: no text of the user's is ever run."""
        system, names = self._system, self._system.names_in(formulas.values())
        known: dict[str, Formula] = {name: _constant(self.number(value)) for name, value in system.numbers.items()}
        places = [*system.states, *system.inputs, *(name for name in system.definitions if name in names)]
        known |= {name: operator.itemgetter(place) for place, name in enumerate(places)}
        definitions = [interpreted(f, known, self._node) for name, f in system.definitions.items() if name in names]
        results = [interpreted(formula, known, self._node) for formula in formulas.values()]

        def evaluate(values: Vector) -> Vector:
            try:
                for definition in definitions:
                    values.append(definition(values))
                return [result(values) for result in results]
            except (ArithmeticError, ValueError):  # only with an input outside its range, where C would get NaN
                return [math.nan] * len(results)

        return evaluate

    def _node(self, node: Expression, *args: Formula) -> Formula:
        if node.op in ("number", "pi"):
            return _constant(self.number(math.pi if node.op == "pi" else node.value))
        operation = self._operation(node)
        if len(args) == 1:
            (a,) = args
            return lambda values: operation(a(values))
        a, b = args
        return lambda values: operation(a(values), b(values))

    def _operation(self, node: Expression) -> Callable[..., Any]:
        if node.op in OPERATORS:
            return OPERATORS[node.op]
        if node.op in ("min", "max"):
            return self._min if node.op == "min" else self._max
        if node.op == "whole":
            one = self.number(1)
            return lambda a: math.prod([a] * node.value, start=one)
        if node.op == "power":
            b, power = stored_exponent(node, self._system.precision), self._library("pow")
            return lambda a: power(self._max(a, self.number(0)), b)
        if node.op == "table":
            return self._table(*stored_table(node, self._system.precision))
        return self._library(node.op)

    def _library(self, name: str) -> Callable[..., Any]:
        function = getattr(np if self._many else math, name)
        if not self._single:
            return function
        # Computed in double and rounded, it is within one unit in the last place.
        if self._many:
            return lambda a, *others: function(a.astype(float), *others).astype(np.float32)
        return lambda a, *others: np.float32(function(a, *others))

    def _table(self, *stored: Array) -> Callable[[Any], Any]:
        x, y, slopes = (
            values.astype(self._system.precision.name) if self._many else self.vector(values) for values in stored
        )
        corners = x[1:-1]

        def value(a: Any) -> Any:
            i = np.searchsorted(corners, a, side="right") if self._many else bisect_right(corners, a)
            return y[i] + slopes[i] * (a - x[i])

        return value


def stored_table(node: Expression, precision: Precision) -> tuple[Array, Array, Array]:
    """A table's x, y and slopes, each the nearest float to its exact value."""
    exact = [(Fraction(x), Fraction(y)) for x, y in node.value]
    slopes = [float((y1 - y0) / (x1 - x0)) for (x0, y0), (x1, y1) in pairwise(exact)]
    x, y = precision.nearest(np.array(node.value).T)
    return x, y, precision.nearest(np.array(slopes))


def _constant(value: Any) -> Formula:
    return lambda _: value


def _product(M: Sequence[Vector], vector: Vector) -> Vector:
    """Each row is summed by itself, before it is added to anything."""
    return [sum(map(operator.mul, row, vector)) for row in M]
