"""Slopes of a formula about the origin, in interval arithmetic. This is trusted code.

Slopes write a function of the variables u exactly as

    a(u) = a(0) + sum over u of s_u u,

where each s_u depends on the point. For example -2 x^3 = (-2 x^2) x. The Jacobian, -6 x^2, would do as well by the
mean value theorem, but spans three times the range.

`Sloped` encloses a(0), a(u) and the s_u on each cell of a box. It is sound by induction over the formula. A
variable or a number is enclosed trivially. Each operation then follows an identity, given in its docstring, which
writes the result's rise from the origin as a combination of its operands' rises. The weights of that combination
are enclosed by intervals that are rounded outward. Whatever may be undefined on a cell raises OutOfDomain.

In the docstrings, a0 stands for a(0).
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from typing import TypeAlias

import attrs
import numpy as np

from surefilter.plugin import Expression, Interval

HIGHEST_SUMMED_POWER = 8  # the sum in `_whole_power` has a term for each degree, so higher powers use the chain rule

Function: TypeAlias = Callable[[Interval], Interval]
Slopes: TypeAlias = Mapping[str, Interval]  # by variable. One that is missing has the slope 0


def reciprocal(a: Interval) -> Interval:
    """1 / a for a >= 0, where 1 / [0, d] is [1 / d, inf]. The least positive float stands in for 0, and overflows."""
    return 1 / a.max(math.ulp(0))


@attrs.frozen(eq=False)
class Sloped:
    """A function a of the variables u, enclosed on each cell.

    a(0) lies in `at_origin`. At each point of a cell a lies in `values`, and equals a(0) + the sum of s_u u for
    some s_u in `slopes[u]`. Those intervals have the shape (cells,), or are scalars that hold on every cell.
    """

    at_origin: Interval
    values: Interval
    slopes: Slopes

    @staticmethod
    def of(formula: Expression, on: Mapping[str, Interval]) -> Sloped:
        """Enclose a formula `on` the cells. Raises OutOfDomain unless it is shown to be defined on all of them."""
        variables = {name: Sloped(Interval(0), on[name], {name: Interval(1)}) for name in formula.variables}
        result: Sloped = formula.interpret(variables, _number, _call)
        return result

    def __neg__(self) -> Sloped:
        slopes = {name: -slope for name, slope in self.slopes.items()}
        return Sloped(-self.at_origin, -self.values, slopes)

    def __add__(self, b: Sloped) -> Sloped:
        slopes = _combined_slopes((1, self), (1, b))
        return Sloped(self.at_origin + b.at_origin, self.values + b.values, slopes)

    def __sub__(self, b: Sloped) -> Sloped:
        return self + -b

    def __mul__(self, b: Sloped) -> Sloped:
        """Either order of the factors gives valid slopes, and one order must serve all the variables.

        Never intersect the two results: for x1 x2 they are (x2, 0) and (0, x1), and (0, 0) is no slope of it.
        """
        # A first factor that is 0 at the origin removes the second one's slopes from the result.
        first, second = self, b
        if b.at_origin.contains(0) and not self.at_origin.contains(0):
            first, second = b, self
        slopes = _product_slopes(first, second)
        if not all(np.isfinite(slope.magnitude).all() for slope in slopes.values()):
            slopes = _product_slopes(second, first)
        return Sloped(self.at_origin * b.at_origin, self.values * b.values, slopes)

    def __truediv__(self, b: Sloped) -> Sloped:
        """a / b - a0 / b0 = ((a - a0) - (a0 / b0) (b - b0)) / b."""
        at_origin = self.at_origin / b.at_origin
        values = self.values / b.values
        numerators = _combined_slopes((1, self), (-at_origin, b))
        slopes = {name: numerator / b.values for name, numerator in numerators.items()}
        return Sloped(at_origin, values, slopes)

    def __pow__(self, exponent: Sloped) -> Sloped:
        if exponent.slopes:  # the exponent varies: a^b = exp(b log a)
            return _call("exp", exponent * _call("log", self))
        p = exponent.at_origin
        if p.lo == p.hi and float(p.lo) in range(HIGHEST_SUMMED_POWER + 1):
            return self._whole_power(p)
        if p.lo > 0 and p.hi < 1:  # a root is defined at 0, where its derivative is infinite
            return self.through(lambda a: a**p, lambda a: p * reciprocal(a ** (1 - p)))
        return self.through(lambda a: a**p, lambda a: p * a ** (p - 1))

    def _whole_power(self, p: Interval) -> Sloped:
        """a^p - a0^p = (a - a0) times the sum over i < p of a^i a0^(p - 1 - i), for a whole number p >= 0."""
        degree = int(p.lo)
        factor = sum(self.values**i * self.at_origin ** (degree - 1 - i) for i in range(degree))
        return Sloped(self.at_origin**p, self.values**p, _combined_slopes((factor, self)))

    def through(self, phi: Function, derivative: Function) -> Sloped:
        """The chain rule: phi(a) - phi(a0) = (a - a0) times the slope of phi's secant from a0 to a."""
        at_origin = phi(self.at_origin)
        values = phi(self.values)
        if not self.slopes:  # a constant needs no derivative, and may have none
            return Sloped(at_origin, values, {})
        secant = self.secant(values - at_origin, derivative)
        return Sloped(at_origin, values, _combined_slopes((secant, self)))

    def secant(self, rise: Interval, derivative: Function) -> Interval:
        """Enclose (phi(a) - phi(a0)) / (a - a0), given phi's derivative and the numerator `rise`.

        By the mean value theorem it is a derivative somewhere between a0 and a. On a cell where a cannot equal
        a0, plain division encloses it too. Both enclose the same number, so they may be intersected.
        """
        by_derivative = derivative(self.values.hull(self.at_origin))
        run = self.values - self.at_origin
        may_vanish = run.contains(0)
        # Where the run may vanish, divide by 1 and discard the result.
        divisor = Interval(np.where(may_vanish, 1, run.lo), np.where(may_vanish, 1, run.hi))
        by_division = rise / divisor
        lo = np.where(may_vanish, by_derivative.lo, np.maximum(by_derivative.lo, by_division.lo))
        hi = np.where(may_vanish, by_derivative.hi, np.minimum(by_derivative.hi, by_division.hi))
        return Interval(lo, hi)


def _constant(value: Interval) -> Sloped:
    return Sloped(value, value, {})


def _number(value: float) -> Sloped:
    return _constant(Interval(value))


def _combined_slopes(*parts: tuple[Interval | int, Sloped]) -> Slopes:
    """The slopes of the sum of weight * (a - a0), over the pairs (weight, a)."""
    total: dict[str, Interval] = {}
    for weight, part in parts:
        for name, slope in part.slopes.items():
            if name in total:
                total[name] = total[name] + slope * weight
            else:
                total[name] = slope * weight
    return total


def _product_slopes(a: Sloped, b: Sloped) -> Slopes:
    """a b - a0 b0 = b (a - a0) + a0 (b - b0)."""
    return _combined_slopes((b.values, a), (a.at_origin, b))


def _maximum(a: Sloped, b: Sloped) -> Sloped:
    """max(a, b) = b + ramp(a - b), where ramp(d) = max(d, 0).

    If `share` is the slope of the ramp's secant, the maximum rises by share (a - a0) + (1 - share) (b - b0).
    """
    difference = a - b
    ramp_rise = difference.values.max(0) - difference.at_origin.max(0)
    share = difference.secant(ramp_rise, _ramp_derivative)
    slopes = _combined_slopes((share, a), (1 - share, b))
    return Sloped(a.at_origin.max(b.at_origin), a.values.max(b.values), slopes)


def _ramp_derivative(d: Interval) -> Interval:
    return (1 + d.sign()) / 2


# Each function with its derivative. Across the kink of abs, sign gives [-1, 1], which holds every secant's slope.
_FUNCTIONS: dict[str, tuple[Function, Function]] = {
    "sin": (Interval.sin, Interval.cos),
    "cos": (Interval.cos, lambda a: -a.sin()),
    "tan": (Interval.tan, lambda a: 1 + a.tan() ** 2),
    "tanh": (Interval.tanh, lambda a: 1 - a.tanh() ** 2),
    "atan": (Interval.atan, lambda a: 1 / (1 + a**2)),
    "exp": (Interval.exp, Interval.exp),
    "log": (Interval.log, lambda a: 1 / a),
    "sqrt": (Interval.sqrt, lambda a: reciprocal(2 * a.sqrt())),
    "abs": (abs, Interval.sign),
}


def _call(name: str, *arguments: Sloped) -> Sloped:
    """A formula's function, or pi."""
    if name == "pi":
        return _constant(Interval.pi())
    if name == "max":
        a, b = arguments
        return _maximum(a, b)
    if name == "min":
        a, b = arguments
        return -_maximum(-a, -b)
    phi, derivative = _FUNCTIONS[name]
    return arguments[0].through(phi, derivative)
