"""One arithmetic gives every bound on a formula: its slopes, the effect of its unknowns, and its rounding.

It carries three intervals: v holds a reference value, w another value, and d their difference w - v. Then

    d(a b) = da wb + va db        d(a / b) = (da - v db) / wb        d(f(a)) = f'(hull(va, wa)) da,

the last by the mean value theorem. At a kink, f' is the hull of the slopes that may apply.
"""

from __future__ import annotations

from collections.abc import Callable

import attrs
import numpy as np

from surefilter.equations._proof.formulas import Precision, stored_exponent
from surefilter.plugin import Array, Expression, Interval, OutOfDomain

ZERO = Interval(0.0)
LIBRARY_ERROR = 8  # times eps: a library function is assumed to be within 4 units in the last place


@attrs.frozen(eq=False)
class Change:
    v: Interval
    w: Interval
    d: Interval

    @staticmethod
    def none(value: Interval) -> Change:
        """A quantity that is the same in both cases."""
        return Change(value, value, ZERO)

    @property
    def hull(self) -> Interval:
        return self.v.hull(self.w)

    def __neg__(self) -> Change:
        return Change(-self.v, -self.w, -self.d)

    def __add__(self, b: Change) -> Change:
        return Change(self.v + b.v, self.w + b.w, self.d + b.d)

    def __mul__(self, b: Change) -> Change:
        return Change(self.v * b.v, self.w * b.w, self.d * b.w + self.v * b.d)

    def __truediv__(self, b: Change) -> Change:
        v = self.v / b.v
        return Change(v, self.w / b.w, (self.d - v * b.d) / b.w)

    def through(self, f: Callable[[Interval], Interval], slope: Callable[[Interval], Interval]) -> Change:
        return Change(f(self.v), f(self.w), slope(self.hull) * self.d)


def exactly(node: Expression, *args: Change) -> Change:
    """One operation on real numbers. It raises OutOfDomain unless its value and its slope are defined throughout."""
    match node.op, args:
        case "number", _:
            return Change.none(Interval(node.value))
        case "pi", _:
            return Change.none(Interval.pi())
        case "neg", (a,):
            return -a
        case "+", (a, b):
            return a + b
        case "-", (a, b):
            return a + -b
        case "*", (a, b):
            return a * b
        case "/", (a, b):
            return a / b
        case "min", (a, b):
            return _smaller(a, b)
        case "max", (a, b):
            return -_smaller(-a, -b)
        case "abs", (a,):
            return a.through(abs, _slope_of_abs)
        case "whole", (a,):
            n = node.value
            return a.through(lambda x: x**n, lambda x: n * x ** max(n - 1, 0))
        case "power", (a,):
            return _power(a, Interval(*node.value))
        case "table", (a,):
            line = BrokenLine(*np.array(node.value).T)
            return a.through(line.values, line.slopes)
        case name, (a,) if name in _SLOPES:
            return a.through(getattr(Interval, name), _SLOPES[name])
    raise OutOfDomain(f"there is no rule for the slope of {node.op}")


def in_floats(precision: Precision, node: Expression, *args: Change) -> Change:
    """One operation, where v is its real value and w what the filter computes. So d bounds the rounding so far."""
    eps, tiny = precision.eps, precision.tiny
    result = exactly(node, *args)
    if node.op == "table":
        line = BrokenLine(*np.array(node.value).T)
        m = Interval(line.segment_slopes.magnitude.max())
        r = Interval(np.abs(line.x).max()) + args[0].w.magnitude
        largest = Interval(np.abs(line.y).max()) + m * r
        _require_finite(largest + m + r, precision)
        return _widened(result, 8 * eps * largest + 8 * tiny * (1 + m + r), precision)
    if node.op == "power":
        result = _widened(result, _error_of_exponent(node, args[0].w, precision), precision)
    if node.op == "whole":
        return rounded(result, precision, LIBRARY_ERROR + node.value)
    return rounded(result, precision, LIBRARY_ERROR if node.op in (*_SLOPES, "power") else 1)


def rounded(a: Change, precision: Precision, times: int = 1) -> Change:
    """`a` with its w rounded so many times."""
    return _widened(a, times * (precision.eps * Interval(a.w.magnitude) + precision.tiny), precision)


@attrs.frozen(eq=False)
class BrokenLine:
    x: Array
    y: Array

    @property
    def segment_slopes(self) -> Interval:
        return (Interval(self.y[1:]) - self.y[:-1]) / (Interval(self.x[1:]) - self.x[:-1])

    def values(self, a: Interval) -> Interval:
        """The hull of the values at both ends of `a`, and at the corners between them."""
        ends = self._at(a.lo).hull(self._at(a.hi))
        inside = (a.lo[..., None] <= self.x) & (self.x <= a.hi[..., None])
        lowest = np.where(inside, self.y, np.inf).min(axis=-1)
        highest = np.where(inside, self.y, -np.inf).max(axis=-1)
        return Interval(np.minimum(ends.lo, lowest), np.maximum(ends.hi, highest))

    def slopes(self, a: Interval) -> Interval:
        """The hull of the slopes of the segments that `a` runs along."""
        first = np.searchsorted(self.x[1:-1], a.lo, side="right")
        last = np.maximum(np.searchsorted(self.x[1:-1], a.hi, side="left"), first)
        segments, slopes = np.arange(len(self.x) - 1), self.segment_slopes
        met = (first[..., None] <= segments) & (segments <= last[..., None])
        return Interval(np.where(met, slopes.lo, np.inf).min(axis=-1), np.where(met, slopes.hi, -np.inf).max(axis=-1))

    def _at(self, a: Array) -> Interval:
        i = np.searchsorted(self.x[1:-1], a, side="right")
        return self.segment_slopes[i] * (Interval(a) - self.x[i]) + self.y[i]


def _slope_of_sqrt(a: Interval) -> Interval:
    if (a.lo <= 0).any():
        raise OutOfDomain("the argument of sqrt can reach 0, where it has no finite slope")
    return 0.5 / a.sqrt()


def _slope_of_abs(a: Interval) -> Interval:
    lowest = np.where(a.lo >= 0, 1.0, -1.0)
    return Interval(lowest, np.where(a.hi > 0, 1.0, lowest))


_SLOPES: dict[str, Callable[[Interval], Interval]] = {  # of the library's functions
    "sin": Interval.cos,
    "cos": lambda a: -a.sin(),
    "tan": lambda a: 1 + a.tan() ** 2,
    "atan": lambda a: 1 / (1 + a**2),
    "exp": Interval.exp,
    "log": lambda a: 1 / a,
    "sqrt": _slope_of_sqrt,
    "tanh": lambda a: 1 - a.tanh() ** 2,
}


def _smaller(a: Change, b: Change) -> Change:
    """min(a, b), whose difference lies between those of the arguments that may be the smaller."""
    always_a, always_b = a.hull.hi <= b.hull.lo, b.hull.hi <= a.hull.lo
    either = a.d.hull(b.d)
    lo = np.where(always_a, a.d.lo, np.where(always_b, b.d.lo, either.lo))
    hi = np.where(always_a, a.d.hi, np.where(always_b, b.d.hi, either.hi))
    return Change(a.v.min(b.v), a.w.min(b.w), Interval(lo, hi))


def _power(a: Change, b: Interval) -> Change:
    """max(a, 0)^b for b >= 1. Its slope is b max(a, 0)^(b - 1), which rises with a."""
    if (a.hull.hi < 0).any():
        raise OutOfDomain("the base of a fractional power is negative")

    def slope(x: Interval) -> Interval:
        positive = b * x.max(np.finfo(float).tiny) ** (b - 1)
        return Interval(np.where(x.lo < np.finfo(float).tiny, 0.0, positive.lo), positive.hi)

    return a.through(lambda x: x.max(0) ** b, slope)


def _error_of_exponent(node: Expression, base: Interval, precision: Precision) -> Interval:
    """The most that a power changes because the filter's exponent is a float near b.

    The derivative of a^b in b is a^b log a. For 0 <= a <= top and b >= 1, its size is at most top^b (|log top| + 1).
    """
    b = Interval(*node.value).hull(stored_exponent(node, precision))
    top = Interval(np.maximum(base.hi, precision.tiny))
    return (Interval(b.hi) - b.lo) * top**b * (abs(top.log()) + 1)


def _widened(a: Change, error: Interval, precision: Precision) -> Change:
    either_way = Interval(-error.hi, error.hi)
    w = a.w + either_way
    _require_finite(w, precision)
    return Change(a.v, w, a.d + either_way)


def _require_finite(value: Interval, precision: Precision) -> None:
    if not (value.magnitude < precision.largest).all():
        raise OutOfDomain(f"a value can overflow {precision.name}")
