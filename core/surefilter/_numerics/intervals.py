"""Intervals with float64 ends, rounded outward, for whole arrays at once.

Arb supplies the elementary functions. Its balls cannot be half-infinite and are loose when wide, so the
ends are kept as floats. A result that is exact stays a point.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from fractions import Fraction
from functools import reduce, wraps
from typing import Any, TypeVar, cast

import numpy as np
from flint import arb

from surefilter._numerics.rounding import round_down, round_up
from surefilter._types import Array

Function = TypeVar("Function", bound=Callable[..., Any])

SPLITTER = 2.0**27 + 1  # cuts a float into two halves, whose products are exact


class OutOfDomain(ArithmeticError):
    """A divisor may be 0, or an argument may leave its function's domain."""


def _quiet(function: Function) -> Function:
    @wraps(function)
    def quiet(*arguments: Any) -> Any:
        with np.errstate(all="ignore"):
            return function(*arguments)

    return cast(Function, quiet)


class Interval:
    """[lo, hi], where the ends are numbers or arrays and may be infinite. Zero times infinity is zero."""

    __slots__ = ("hi", "lo")
    __array_ufunc__ = None

    def __init__(self, lo: Any, hi: Any = None) -> None:
        hi = lo if hi is None else hi
        self.lo: Array
        self.hi: Array
        self.lo, self.hi = np.broadcast_arrays(_floats(lo, round_down), _floats(hi, round_up))
        if not (self.lo <= self.hi).all():
            raise OutOfDomain("a value is not a number")

    def __repr__(self) -> str:
        return f"Interval({self.lo}, {self.hi})"

    def __getitem__(self, index: Any) -> Interval:
        return Interval(self.lo[index], self.hi[index])

    @staticmethod
    def pi() -> Interval:
        return Interval(math.pi, math.nextafter(math.pi, 4))

    @property
    def magnitude(self) -> Array:
        """The largest absolute value."""
        return np.maximum(np.abs(self.lo), np.abs(self.hi))

    def contains(self, value: Any) -> Array:
        return (self.lo <= value) & (value <= self.hi)

    def hull(self, other: Any) -> Interval:
        other = _interval(other)
        return Interval(np.minimum(self.lo, other.lo), np.maximum(self.hi, other.hi))

    def __neg__(self) -> Interval:
        return Interval(-self.hi, -self.lo)

    @_quiet
    def __add__(self, other: Any) -> Interval:
        other = _interval(other)
        return Interval(_sum(self.lo, other.lo)[0], _sum(self.hi, other.hi)[1])

    __radd__ = __add__

    def __sub__(self, other: Any) -> Interval:
        return self + -_interval(other)

    def __rsub__(self, other: Any) -> Interval:
        return -self + other

    @_quiet
    def __mul__(self, other: Any) -> Interval:
        other = _interval(other)
        return _widest([_product(a, b) for a in (self.lo, self.hi) for b in (other.lo, other.hi)])

    __rmul__ = __mul__

    @_quiet
    def __truediv__(self, other: Any) -> Interval:
        other = _interval(other)
        if other.contains(0).any():
            raise OutOfDomain("a divisor can be 0")
        return _widest([_quotient(a, b) for a in (self.lo, self.hi) for b in (other.lo, other.hi)])

    def __rtruediv__(self, other: Any) -> Interval:
        return _interval(other) / self

    def __pow__(self, exponent: Any) -> Interval:
        exponent = _interval(exponent)
        whole = float(exponent.lo.flat[0])
        if whole.is_integer() and (exponent.lo == whole).all() and (exponent.hi == whole).all():
            return self._whole_power(int(whole))
        if (self.lo < 0).any() or ((self.lo == 0) & (exponent.lo <= 0)).any():
            raise OutOfDomain("the base of a fractional power can be negative, or 0 under a negative one")
        return (exponent * self._increasing(arb.log, {0.0: -math.inf, math.inf: math.inf})).exp()

    def _whole_power(self, power: int) -> Interval:
        if power < 0:
            return 1 / self._whole_power(-power)
        base = self if power % 2 else abs(self)
        ends = Interval(np.stack([base.lo, base.hi]))
        result = Interval(np.ones_like(ends.lo))
        for bit in f"{power:b}":
            result = result * result * ends if bit == "1" else result * result
        return Interval(result.lo[0] if power % 2 else np.maximum(result.lo[0], 0), result.hi[1])

    def __abs__(self) -> Interval:
        return Interval(np.maximum(np.maximum(self.lo, -self.hi), 0), self.magnitude)

    def sign(self) -> Interval:
        return Interval(np.sign(self.lo), np.sign(self.hi))

    def min(self, other: Any) -> Interval:
        other = _interval(other)
        return Interval(np.minimum(self.lo, other.lo), np.minimum(self.hi, other.hi))

    def max(self, other: Any) -> Interval:
        return -(-self).min(-_interval(other))

    def exp(self) -> Interval:
        return self._increasing(arb.exp, {-math.inf: 0.0, math.inf: math.inf}).max(0)

    def log(self) -> Interval:
        if (self.lo <= 0).any():
            raise OutOfDomain("the argument of log can be 0 or negative")
        return self._increasing(arb.log, {math.inf: math.inf})

    def sqrt(self) -> Interval:
        if (self.lo < 0).any():
            raise OutOfDomain("the argument of sqrt can be negative")
        return self._increasing(arb.sqrt, {math.inf: math.inf}).max(0)

    def tanh(self) -> Interval:
        return self._increasing(arb.tanh, {-math.inf: -1.0, math.inf: 1.0}).max(-1).min(1)

    def atan(self) -> Interval:
        return self._increasing(arb.atan, {})  # Arb encloses its limits at infinity too

    def sin(self) -> Interval:
        return self._wave(arb.sin, crest=0.25)

    def cos(self) -> Interval:
        return self._wave(arb.cos, crest=0.0)

    def tan(self) -> Interval:
        if self.cos().contains(0).any():
            raise OutOfDomain("the argument of tan can reach a pole")
        return self._increasing(arb.tan, {})

    def _increasing(self, function: Callable[[arb], arb], limits: dict[float, float]) -> Interval:
        return Interval(_enclosed(function, self.lo, limits)[0], _enclosed(function, self.hi, limits)[1])

    def _wave(self, function: Callable[[arb], arb], crest: float) -> Interval:
        """`crest` is where the function is 1, in turns. An interval that may hold a crest or a trough gets +-1."""
        limits = {-math.inf: 0.0, math.inf: 0.0}
        ends = _widest([_enclosed(function, end, limits) for end in (self.lo, self.hi)])
        turns = self / (2 * Interval.pi()) - crest
        top, bottom = (np.floor(t.hi) >= np.ceil(t.lo) for t in (turns, turns - 0.5))
        return Interval(np.where(bottom, -1, ends.lo), np.where(top, 1, ends.hi)).max(-1).min(1)


def _floats(ends: Any, rounded: Callable[[Any], float]) -> Array:
    """Fractions and whole numbers are `rounded` to the safe side, alone or in arrays and lists."""
    if isinstance(ends, float) or (isinstance(ends, np.ndarray) and ends.dtype == float):
        return np.asarray(ends)
    entries = np.array(ends, dtype=object)
    exact = (int(entry) if isinstance(entry, np.integer) else entry for entry in entries.flat)
    floats = [rounded(entry) if isinstance(entry, Fraction | int) else entry for entry in exact]
    return np.array(floats, dtype=float).reshape(entries.shape)


def _interval(value: Any) -> Interval:
    return value if isinstance(value, Interval) else Interval(value)


def _widest(pairs: list[tuple[Array, Array]]) -> Interval:
    lows, highs = zip(*pairs, strict=True)
    return Interval(reduce(np.minimum, lows), reduce(np.maximum, highs))


def _outward(value: Array, error: Array) -> tuple[Array, Array]:
    """The floats on either side of value + error. An error that is NaN has no known sign."""
    error = np.where(np.isfinite(error), error, np.nan)
    lo = np.where(error >= 0, value, np.nextafter(value, -np.inf))
    return lo, np.where(error <= 0, value, np.nextafter(value, np.inf))


def _sum(a: Array, b: Array) -> tuple[Array, Array]:
    total = a + b
    part = total - a
    return _outward(total, (a - (total - part)) + (b - part))  # Knuth's exact error of a sum


def _product_error(a: Array, b: Array) -> Array:
    """a b less its rounded value, exactly (Dekker), or NaN near underflow and overflow."""
    a1, b1 = (x * SPLITTER - (x * SPLITTER - x) for x in (a, b))
    a2, b2 = a - a1, b - b1
    error = ((a1 * b1 - a * b) + a1 * b2 + a2 * b1) + a2 * b2
    safe = (np.abs(a * b) > 1e-250) & (np.minimum(np.abs(a), np.abs(b)) > 1e-290)
    return np.where(safe, error, np.nan)


def _product(a: Array, b: Array) -> tuple[Array, Array]:
    zero = (a == 0) | (b == 0)
    return _signed(a, b, *_outward(np.where(zero, 0.0, a * b), np.where(zero, 0.0, _product_error(a, b))))


def _quotient(a: Array, b: Array) -> tuple[Array, Array]:
    zero = (a == 0) | np.isinf(b)  # so inf / inf counts as 0, and the other corners give the extremes
    q = np.where(zero, 0.0, a / b)
    remainder = (a - q * b) - _product_error(q, b)
    return _signed(a, b, *_outward(q, np.where(zero, 0.0, remainder * np.sign(b))))


def _signed(a: Array, b: Array, lo: Array, hi: Array) -> tuple[Array, Array]:
    """Underflow does not change the sign of a product or a quotient."""
    positive = (a > 0) == (b > 0)
    return np.where(positive, np.maximum(lo, 0), lo), np.where(positive, hi, np.minimum(hi, 0))


def _enclosed(function: Callable[[arb], arb], x: Array, limits: dict[float, float]) -> tuple[Array, Array]:
    points, places = np.unique(x, return_inverse=True)
    ends = np.array([[limits[p]] * 2 if p in limits else _ends(function(arb(p))) for p in points.tolist()])
    return ends[places, 0].reshape(x.shape), ends[places, 1].reshape(x.shape)


def _ends(ball: arb) -> list[float]:
    if not ball.is_finite():
        return [-math.inf, math.inf]
    lo, hi = float(ball.lower()), float(ball.upper())
    if ball.is_exact() and arb(lo) == ball:
        return [lo, lo]
    return [math.nextafter(lo, -math.inf), math.nextafter(hi, math.inf)]
