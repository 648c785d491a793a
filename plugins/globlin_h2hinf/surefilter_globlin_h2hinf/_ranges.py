"""The range of a formula whose parts grow without bound, or vanish together. This is trusted code.

Intervals give x^2 / (1 + x^2) the range [0, inf], since they forget that both parts grow alike. So choose one part
of the formula as the leader, write it as +-r, and keep each value as

    coefficient * r^power,

with an interval for the coefficient and an exact power. Then x^2 / (1 + x^2) is r^2 / ((r^-2 + 1) r^2), and the
powers cancel. This is sound because

- every point of the box has the leader at 0, or in one of the pieces into which its range is cut;
- each operation on a `Scaled` is an identity for r > 0, and the coefficients are rounded outward;
- the other variables keep their whole ranges, which forgets what the leader says of them;
- every leader gives an enclosure of the same values, so they may be intersected.

Where a divisor is 0, the enclosure holds the formula's value for every real number in place of 1 / 0.
"""

from __future__ import annotations

import math
import operator
from collections.abc import Callable, Mapping
from contextlib import suppress
from fractions import Fraction
from typing import Any

import attrs
import numpy as np

from surefilter.plugin import Expression, Interval, OutOfDomain
from surefilter_globlin_h2hinf._cells import Box, cells
from surefilter_globlin_h2hinf._origin import constant_value
from surefilter_globlin_h2hinf._slopes import reciprocal

MOST_LEADERS = 12  # to limit the time. The simplest parts are tried
EVERYTHING = Interval(-math.inf, math.inf)
HALF = Fraction(1, 2)
_SUMS = {"+": operator.add, "-": operator.sub, "min": Interval.min, "max": Interval.max}


def enclosed_range(formula: Expression, box: Box) -> Interval:
    """An interval that holds the formula's values on the box. Its ends may be infinite."""
    whole = {name: Interval(*ends) for name, ends in box.items()}
    found = EVERYTHING
    with suppress(OutOfDomain):
        found = formula.enclose(**whole)
    depths: dict[Expression, int] = {}
    _record_depths(formula, depths)
    leaders = sorted((part for part in depths if part.variables), key=depths.__getitem__)
    for leader in leaders[:MOST_LEADERS]:
        with suppress(OutOfDomain):
            found = intersection(found, _led_by(leader, formula, whole))
    return found


def intersection(a: Interval, b: Interval) -> Interval:
    """Of two enclosures of the same number."""
    return Interval(np.maximum(a.lo, b.lo), np.minimum(a.hi, b.hi))


def quotient(a: Interval, b: Interval) -> Interval:
    """a / b, with any real number for 1 / b wherever b can be 0."""
    may_vanish = b.contains(0)
    inverse = 1 / Interval(np.where(may_vanish, 1, b.lo), np.where(may_vanish, 1, b.hi))
    return a * Interval(np.where(may_vanish, -math.inf, inverse.lo), np.where(may_vanish, math.inf, inverse.hi))


def _record_depths(formula: Expression, depths: dict[Expression, int]) -> int:
    """Enter each distinct subformula with the depth of its operations, and return that of the whole."""
    if formula not in depths:
        depths[formula] = 1 + max((_record_depths(argument, depths) for argument in formula.args), default=0)
    return depths[formula]


def _led_by(leader: Expression, formula: Expression, whole: Mapping[str, Interval]) -> Interval:
    reach = leader.enclose(**whole)
    if reach.lo == reach.hi:  # a constant has no pieces, and leads nothing
        return EVERYTHING
    pieces = cells({"leader": (-math.inf, math.inf)}, ["leader"])["leader"]  # 0 is an edge, so each has one sign
    pieces = pieces[(pieces.lo < reach.hi) & (reach.lo < pieces.hi)]
    sign = Interval(np.where(pieces.lo < 0, -1.0, 1.0))
    r = abs(intersection(pieces, reach))

    # A sum keeps its highest power where r is large, and its lowest where r is small. Either is right everywhere.
    far, near = (_Scaling(leader, sign, r, whole, kept).values(formula) for kept in (max, min))
    both = intersection(far, near)
    found = Interval(both.lo.min(), both.hi.max())
    if reach.contains(0):
        found = found.hull(_Scaling(leader, Interval(0), Interval(1), whole, max).values(formula))
    return found


@attrs.frozen(eq=False)
class Scaled:
    """The numbers coefficient * r^power, on each piece."""

    coefficient: Interval
    power: Fraction = Fraction(0)


@attrs.frozen(eq=False)
class _Scaling:
    """Evaluates formulas where the leader is sign * r, for r > 0."""

    leader: Expression
    sign: Interval
    r: Interval
    whole: Mapping[str, Interval]  # each variable's range
    kept: Callable[[Fraction, Fraction], Fraction]  # the power of a sum, from those of its two terms
    known: dict[Expression, Scaled] = attrs.field(factory=dict)  # a derivative repeats its parts

    def values(self, formula: Expression) -> Interval:
        return self.coefficient(self.scaled(formula), Fraction(0))

    def coefficient(self, a: Scaled, power: Fraction) -> Interval:
        """The c for which a is c r^power."""
        excess = a.power - power
        if excess == 0:
            return a.coefficient
        if excess < 0:
            return a.coefficient * reciprocal(self.r) ** Interval(-excess)
        return a.coefficient * self.r ** Interval(excess)

    def scaled(self, formula: Expression) -> Scaled:
        if formula not in self.known:
            self.known[formula] = self._scaled(formula)
        return self.known[formula]

    def _scaled(self, formula: Expression) -> Scaled:
        if formula == self.leader:
            return Scaled(self.sign, Fraction(1))
        if not formula.args:
            return Scaled(formula.enclose(**self.whole))

        op, arguments = formula.op, [self.scaled(argument) for argument in formula.args]
        a, b = arguments[0], arguments[-1]
        if op in _SUMS:
            power = self.kept(a.power, b.power)
            return Scaled(_SUMS[op](self.coefficient(a, power), self.coefficient(b, power)), power)
        if op == "*" and a is b:  # a square is not negative
            return Scaled(a.coefficient**2, 2 * a.power)
        if op == "*":
            return Scaled(a.coefficient * b.coefficient, a.power + b.power)
        if op == "/":
            return Scaled(quotient(a.coefficient, b.coefficient), a.power - b.power)
        if op == "neg":
            return Scaled(-a.coefficient, a.power)
        if op == "abs":
            return Scaled(abs(a.coefficient), a.power)
        if op == "sign":
            return Scaled(a.coefficient.sign())
        if op == "sqrt":
            return Scaled(a.coefficient.sqrt(), a.power * HALF)
        if op == "**" and isinstance(p := _exponent(formula), Fraction):
            raised = a.coefficient ** Interval(abs(p))
            return Scaled(raised if p >= 0 else quotient(Interval(1), raised), a.power * p)

        # No other operation respects powers, so it takes plain values.
        plain = {str(place): self.coefficient(argument, Fraction(0)) for place, argument in enumerate(arguments)}
        placeholders = tuple(Expression("variable", value=name) for name in plain)
        return Scaled(Expression(op, placeholders).enclose(**plain))


def _exponent(power: Expression) -> Any:
    """Its exponent's value, or None if that varies."""
    _, exponent = power.args
    return None if exponent.variables else constant_value(exponent)
