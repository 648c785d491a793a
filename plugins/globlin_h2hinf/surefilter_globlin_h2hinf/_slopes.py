"""Slopes about the origin, rounded outward: -2 x^3 is (-2 x^2) x, where the Jacobian is -6 x^2."""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Mapping
from typing import Any, TypeAlias

import attrs
import numpy as np

from surefilter.plugin import Array, Expression, Interval

CELLS = 4096
OCTAVES = 30  # an unbounded variable is cut between 2^-30 and 2^30
SUMMED_POWER = 8  # higher powers go by their derivative

Box: TypeAlias = Mapping[str, tuple[float, float]]


def cells(box: Box, cut: Collection[str]) -> dict[str, Interval]:
    """Cells that cover the box. Of the variables to `cut`, the bounded ones are cut, or else all."""
    names = sorted(name for name in cut if np.isfinite(box[name]).all()) or sorted(cut)
    found = {name: Interval(*ends) for name, ends in box.items()}
    if not names or 2 ** len(names) > CELLS:
        return found
    count = max(c for c in range(1, CELLS // 2 + 1) if (2 * c) ** len(names) <= CELLS)
    places = np.indices([2 * count] * len(names)).reshape(len(names), -1)
    for name, place in zip(names, places, strict=True):
        lo, hi = box[name]
        edges = np.concatenate([-_edges(-lo, count)[:0:-1], _edges(hi, count)])
        found[name] = Interval(edges[place], edges[place + 1])
    return found


def _edges(end: float, count: int) -> Array:
    if end < math.inf:
        return end * (np.arange(count + 1) / count)
    octave, share = np.divmod(OCTAVES * (2 * np.arange(1, count) / count - 1), 1)
    return np.array([0, *np.ldexp(1 + share, octave.astype(int)), end])


def reciprocal(a: Interval) -> Interval:
    """1 / a for a >= 0, where 1 / [0, d] is [1 / d, inf]."""
    return 1 / a.max(math.ulp(0))


@attrs.frozen(eq=False)
class Sloped:
    """On each cell a function lies in `R`, and equals `c` + the sum of s_u u for some s_u in `S[u]`."""

    c: Interval
    R: Interval
    S: Mapping[str, Interval]

    @staticmethod
    def of(formula: Expression, on: Mapping[str, Interval]) -> Sloped:
        """Raises OutOfDomain unless the formula is shown to be defined on every cell."""
        variables = {u: Sloped(Interval(0), on[u], {u: Interval(1)}) for u in formula.variables}
        found: Sloped = formula.interpret(variables, lambda number: _fixed(Interval(number)), _call)
        return found

    def __neg__(self) -> Sloped:
        return Sloped(-self.c, -self.R, {u: -s for u, s in self.S.items()})

    def __add__(self, b: Sloped) -> Sloped:
        return Sloped(self.c + b.c, self.R + b.R, _weighted((1, self), (1, b)))

    def __sub__(self, b: Sloped) -> Sloped:
        return self + -b

    def __mul__(self, b: Sloped) -> Sloped:
        """One rule serves all variables. Never intersect the two: for x1 x2 they give (x2, 0) and (0, x1)."""
        first, second = (b, self) if b.c.contains(0) and not self.c.contains(0) else (self, b)
        S = _weighted((second.R, first), (first.c, second))
        if not all(np.isfinite(s.magnitude).all() for s in S.values()):
            S = _weighted((first.R, second), (second.c, first))
        return Sloped(self.c * b.c, self.R * b.R, S)

    def __truediv__(self, b: Sloped) -> Sloped:
        c = self.c / b.c
        return Sloped(c, self.R / b.R, {u: s / b.R for u, s in _weighted((1, self), (-c, b)).items()})

    def __pow__(self, exponent: Sloped) -> Sloped:
        if exponent.S:
            return _call("exp", exponent * _call("log", self))
        p = exponent.c
        if p.lo == p.hi and float(p.lo) in range(SUMMED_POWER + 1):
            whole = int(p.lo)
            factor = sum(self.R**i * self.c ** (whole - 1 - i) for i in range(whole))
            return Sloped(self.c**p, self.R**p, _weighted((factor, self)))
        if p.lo > 0 and p.hi < 1:
            return self.through(lambda a: a**p, lambda a: p * reciprocal(a ** (1 - p)))
        return self.through(lambda a: a**p, lambda a: p * a ** (p - 1))

    def through(self, phi: Callable[[Interval], Interval], derivative: Callable[[Interval], Interval]) -> Sloped:
        c, R = phi(self.c), phi(self.R)
        return Sloped(c, R, _weighted((self.secant(R - c, derivative), self)) if self.S else {})

    def secant(self, rise: Interval, derivative: Callable[[Interval], Interval]) -> Interval:
        """(phi(a) - phi(c)) / (a - c): by the mean value theorem, and away from c by dividing as well."""
        mean, run = derivative(self.R.hull(self.c)), self.R - self.c
        near = run.contains(0)
        divided = rise / Interval(np.where(near, 1, run.lo), np.where(near, 1, run.hi))
        return Interval(
            np.where(near, mean.lo, np.maximum(mean.lo, divided.lo)),
            np.where(near, mean.hi, np.minimum(mean.hi, divided.hi)),
        )


def _fixed(value: Interval) -> Sloped:
    return Sloped(value, value, {})


def _weighted(*parts: tuple[Any, Sloped]) -> dict[str, Interval]:
    total: dict[str, Interval] = {}
    for weight, part in parts:
        for u, s in part.S.items():
            total[u] = total[u] + s * weight if u in total else s * weight
    return total


def _maximum(a: Sloped, b: Sloped) -> Sloped:
    """max(a, b) = b + max(a - b, 0), so its slope is a mixture of theirs."""
    d = a - b
    share = d.secant(d.R.max(0) - d.c.max(0), lambda d: (1 + d.sign()) / 2)
    return Sloped(a.c.max(b.c), a.R.max(b.R), _weighted((share, a), (1 - share, b)))


_DERIVATIVES: dict[str, Callable[[Interval], Interval]] = {
    "sin": Interval.cos,
    "cos": lambda a: -a.sin(),
    "tan": lambda a: 1 + a.tan() ** 2,
    "tanh": lambda a: 1 - a.tanh() ** 2,
    "exp": Interval.exp,
    "log": lambda a: 1 / a,
    "sqrt": lambda a: reciprocal(2 * a.sqrt()),
    "abs": Interval.sign,
}


def _call(name: str, *arguments: Sloped) -> Sloped:
    if name == "pi":
        return _fixed(Interval.pi())
    if name in ("max", "min"):
        a, b = arguments
        return _maximum(a, b) if name == "max" else -_maximum(-a, -b)
    return arguments[0].through(abs if name == "abs" else getattr(Interval, name), _DERIVATIVES[name])
