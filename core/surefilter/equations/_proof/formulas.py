"""Formulas in the operations that the filter performs, so that the proof, `run` and the C all read one tree.

Beside the core's operations, a node may be one of these, each with one argument a:

whole   a^n by repeated multiplication, where the node's value is n, from 0 to 1000
power   max(a, 0)^b, where the value is the two ends of an interval that holds the constant b, from 1 to 1000
table   the broken line through the points that are its value, whose end segments go on for ever
"""

from collections.abc import Callable, Mapping
from typing import TypeVar

import attrs
import numpy as np

from surefilter.plugin import Array, Expression, InputError, Interval

Value = TypeVar("Value")

HIGHEST_POWER = 1000


@attrs.frozen
class Precision:
    """The floats in which the filter computes."""

    name: str

    @property
    def eps(self) -> float:
        """The relative error of rounding to nearest: 2^-24 or 2^-53."""
        return float(np.finfo(self.name).eps) / 2

    @property
    def tiny(self) -> float:
        """The least normal number."""
        return float(np.finfo(self.name).tiny)

    @property
    def largest(self) -> float:
        return float(np.finfo(self.name).max)

    def nearest(self, values: Array | float) -> Array:
        with np.errstate(over="ignore"):
            return np.asarray(values, dtype=float).astype(self.name).astype(float)

    def outward(self, ranges: Interval) -> Interval:
        """The narrowest ranges around these whose ends it can hold."""
        with np.errstate(over="ignore"):
            lo, hi = ranges.lo.astype(self.name), ranges.hi.astype(self.name)
        lo = np.where(lo > ranges.lo, np.nextafter(lo, np.full_like(lo, -np.inf)), lo)
        hi = np.where(hi < ranges.hi, np.nextafter(hi, np.full_like(hi, np.inf)), hi)
        return Interval(lo, hi)


def middle(interval: Interval) -> Array:
    return np.clip(interval.lo / 2 + interval.hi / 2, interval.lo, interval.hi)


def lowered(formula: Expression, constant: Callable[[Expression], Interval | None]) -> Expression:
    """The formula with each power in one of its three forms. `constant` encloses a part that has no variable."""
    if formula.op == "sign":
        raise InputError("sign jumps at 0, so no slope bounds it. Use a steep tanh, as in tanh(100*v)")
    args = tuple(lowered(arg, constant) for arg in formula.args)
    if formula.op != "**":
        return Expression(formula.op, args, formula.value)

    base, exponent = args
    if (b := constant(exponent)) is not None:
        low, high = float(b.lo), float(b.hi)
        if low == high and low.is_integer() and abs(low) <= HIGHEST_POWER:
            whole = Expression("whole", (base,), int(abs(low)))
            return whole if low >= 0 else Expression("/", (Expression("number", value=1.0), whole))
        if 1 <= low and high <= HIGHEST_POWER:
            return Expression("power", (base,), (low, high))
    return Expression("exp", (Expression("*", (exponent, Expression("log", (base,)))),))


def stored_exponent(node: Expression, precision: Precision) -> float:
    """The b with which the filter computes a `power`."""
    return float(precision.nearest(node.value[0]))


def interpreted(formula: Expression, values: Mapping[str, Value], operate: Callable[..., Value]) -> Value:
    """The formula in any arithmetic. `operate(node, *arguments)` gives each node that is not a name."""
    if formula.op == "variable":
        return values[formula.value]
    return operate(formula, *[interpreted(arg, values, operate) for arg in formula.args])
