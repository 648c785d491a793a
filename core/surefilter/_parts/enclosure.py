"""Formulas on a box of parameters, as ratios of exact polynomials. This is trusted code.

The box is mapped to t in [0, 1]^d. Each call f(g) that depends on a range adds a coordinate u in [0, 1], and for every
t there is a u at which the ratio is exactly the formula's value.

The *coefficients* of a polynomial at the degrees k are those of the products of t_i^a_i (1 - t_i)^(k_i - a_i). These
products are nonnegative and never all 0. So coefficients of one strict sign give the polynomial that sign, and a ratio
whose denominator has such coefficients is a weighted mean of the ratios of the coefficients.
"""

import math
from collections.abc import Iterable, Mapping, Sequence
from fractions import Fraction
from functools import reduce
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from flint import arb, arb_series, fmpq, fmpq_mpoly, fmpq_mpoly_ctx

from surefilter import _limits
from surefilter._errors import InputError
from surefilter._numerics.precision import arb_precision
from surefilter._tables.expressions import Expression
from surefilter._tables.formula_matrices import CALLS, exponent, nodes
from surefilter._types import Array

BITS = 256  # of Arb's balls
PIECES = 16  # of an interval, on each of which a fourth derivative is bounded: one wide ball would overstate it
LOOSE = Fraction(1, 50)  # a remainder above this share of a call's variation widens the hull noticeably
LONGEST_NUMBER = 100_000  # bits


class NotShown(Exception):
    """A sign, a domain or a finite remainder could not be shown on this box. It may be on a smaller one."""

    def __init__(self, reason: str, formula: Expression | None = None) -> None:
        super().__init__(reason)
        self.formula = formula


class Ratio(NamedTuple):
    """The denominator has no zero on the box."""

    numerator: fmpq_mpoly
    denominator: fmpq_mpoly


class Enclosure:
    """The `formulas` on one box. `sides` has the ends of each range, and `constants` the other names' values.

    A side without width is a point, and a call that depends only on such sides is rounded as a constant call is.
    """

    def __init__(
        self,
        formulas: Iterable[Expression],
        sides: Mapping[str, tuple[Fraction, Fraction]],
        constants: Mapping[str, float],
    ) -> None:
        formulas = list(dict.fromkeys(formulas))
        moving = {name for name, (low, high) in sides.items() if low != high}
        calls = [node for f in formulas for node in nodes(f) if node.op in CALLS and node.variables & moving]
        calls = list(dict.fromkeys(calls))  # only the same function of the same argument shares its u
        self._ring = fmpq_mpoly_ctx.get(("t", len(sides) + len(calls)), "lex")
        t = self._ring.gens()
        self._u = dict(zip(calls, t[len(sides) :], strict=True))
        self._variables = {name: self._constant(value) for name, value in constants.items()}
        for t_i, (name, (low, high)) in zip(t, sides.items(), strict=False):
            self._variables[name] = self._reduced(_fmpq(low) + _fmpq(high - low) * t_i, self._ring.constant(1))
        self.loose_calls: list[Expression] = []  # they are enclosed too, but a smaller box would do so far better
        self._known: dict[Expression, Ratio] = {}
        self.ratios: dict[Expression, Ratio] = {}
        for formula in formulas:
            try:
                self.ratios[formula] = self._ratio(formula)
            except NotShown as failure:
                raise NotShown(str(failure), formula) from None

    def control_points(self) -> tuple[Array, dict[Expression, Array]]:
        """The coefficients q[a] > 0 of the least common denominator q, and (q f)[a] / q[a] for each formula f.

        All are arrays of Fractions at the same degrees, with an axis for each t and then for each u. q(0) is 1.
        """
        denominators = [ratio.denominator for ratio in self.ratios.values()]
        q = reduce(lambda a, b: _modest(a * (b / a.gcd(b))), denominators, self._ring.constant(1))
        numerators = {formula: top * (q / bottom) for formula, (top, bottom) in self.ratios.items()}
        degrees = _degrees(q, *numerators.values())
        weights = _coefficients(q, degrees)
        if not _one_sign(weights):
            raise NotShown("a divisor may be zero", max(self.ratios, key=lambda f: len(self.ratios[f].denominator)))
        points = {formula: _fractions(_coefficients(top, degrees) / weights) for formula, top in numerators.items()}
        return _fractions(weights / weights.flat[0]), points

    def _ratio(self, node: Expression) -> Ratio:
        if node not in self._known:
            self._known[node] = self._evaluated(node)
        return self._known[node]

    def _evaluated(self, node: Expression) -> Ratio:
        if node.op == "variable":
            return self._variables[node.value]
        if node.op in ("number", "pi"):
            return self._constant(math.pi if node.op == "pi" else node.value)
        x = self._ratio(node.args[0])
        if node.op in CALLS:
            return self._call(node, x)
        if node.op == "neg":
            return Ratio(-x.numerator, x.denominator)
        if node.op == "**":
            power = exponent(node)
            return reduce(
                self._product, [x if power > 0 else _reciprocal(x) for _ in range(abs(power))], self._constant(1)
            )
        y = self._ratio(node.args[1])
        if node.op in ("+", "-"):
            return self._sum(x, y if node.op == "+" else Ratio(-y.numerator, y.denominator))
        return self._product(x, y if node.op == "*" else _reciprocal(y))

    def _call(self, node: Expression, g: Ratio) -> Ratio:
        """f(g), as the cubic Taylor polynomial in g - mid, plus rho (2 u - 1)."""
        low, high = _extremes(g)
        if node not in self._u:
            return self._constant(_nearest_value(node.op, low))
        mid = Fraction(float((low + high) / 2))
        h = max(high - mid, mid - low)
        taylor, rho = _taylor(node.op, mid, h)
        if rho > LOOSE * sum(abs(Fraction(c)) * h**power for power, c in enumerate(taylor) if power) > 0:
            self.loose_calls.append(node)
        offset, total = self._sum(g, self._constant(-mid)), self._constant(0)
        for coefficient in reversed(taylor):
            total = self._sum(self._product(total, offset), self._constant(coefficient))
        return self._sum(total, Ratio(_fmpq(rho) * (2 * self._u[node] - 1), self._ring.constant(1)))

    def _constant(self, value: float | Fraction) -> Ratio:
        return Ratio(self._ring.constant(_fmpq(value)), self._ring.constant(1))

    def _sum(self, x: Ratio, y: Ratio) -> Ratio:
        return self._reduced(x.numerator * y.denominator + y.numerator * x.denominator, x.denominator * y.denominator)

    def _product(self, x: Ratio, y: Ratio) -> Ratio:
        return self._reduced(x.numerator * y.numerator, x.denominator * y.denominator)

    def _reduced(self, numerator: fmpq_mpoly, denominator: fmpq_mpoly) -> Ratio:
        common = numerator.gcd(denominator) * denominator.leading_coefficient()
        return Ratio(_modest(numerator / common), _modest(denominator / common))


def _reciprocal(x: Ratio) -> Ratio:
    if not all(_one_sign(_coefficients(part, _degrees(part))) for part in x):
        raise NotShown("a divisor may be zero")
    return Ratio(x.denominator, x.numerator)


def _extremes(x: Ratio) -> tuple[Fraction, Fraction]:
    """Two numbers between which the ratio stays."""
    top, bottom = (_coefficients(part, _degrees(*x)) for part in x)
    if not _one_sign(bottom):
        raise NotShown("a divisor may be zero")
    ratios = _fractions(top / bottom)
    return ratios.min(), ratios.max()


def _nearest_value(function: str, x: Fraction) -> float:
    with arb_precision(BITS + max(x.numerator.bit_length(), x.denominator.bit_length())):
        return _nearest(getattr(arb(_fmpq(x)), function)(), function)


def _taylor(function: str, mid: Fraction, h: Fraction) -> tuple[list[float], Fraction]:
    """c_0 .. c_3 and rho, with |f(mid + e) - sum c_i e^i| <= rho wherever |e| <= h."""
    with arb_precision(BITS):
        radius = arb(_fmpq(h))
        ends = [arb(_fmpq(mid - h + 2 * h * Fraction(i, PIECES))) for i in range(PIECES + 1)]
        pieces = [left.union(right) for left, right in pairwise(ends)]
        fourth = max(_series(function, piece)[4].abs_upper() for piece in pieces)  # of f'''' / 24
        exact = _series(function, arb(_fmpq(mid)))[:4]
        rounded = [_nearest(c, function) for c in exact]
        rho = fourth * radius**4
        for power, (c, nearest) in enumerate(zip(exact, rounded, strict=True)):
            rho += abs(c - arb(nearest)) * radius**power
        return rounded, Fraction(math.nextafter(_nearest(rho.abs_upper(), function), math.inf))


def _series(function: str, x: arb) -> list[arb]:
    """Balls that hold f, f', f''/2, f'''/6 and f''''/24 at every point of the ball x."""
    if function in ("log", "sqrt") and not x > 0:
        raise NotShown(f"the argument of {function} may not be positive")
    series = getattr(arb_series([x, 1], prec=5), function)()
    terms = [series[i] for i in range(5)]
    if series.prec < 5 or not all(term.is_finite() for term in terms):
        raise NotShown(f"{function} may not be finite")
    return terms


def _nearest(x: arb, function: str) -> float:
    """The float64 that is nearest to the ball's centre."""
    if not x.is_finite() or not abs(x) < 1e308:
        raise NotShown(f"{function} has no finite value")
    if abs(x) < arb(2) ** -1100:  # and its exponent may be too long to write out
        return 0.0
    mantissa, power = x.mid().man_exp()
    return float(int(mantissa) * Fraction(2) ** int(power))


def _degrees(*polynomials: fmpq_mpoly) -> list[int]:
    degrees = [max(0, *map(int, column)) for column in zip(*(p.degrees() for p in polynomials), strict=True)]
    if math.prod(k + 1 for k in degrees) > _limits.VERTICES:
        raise InputError(
            f"the formulas need more than {_limits.VERTICES} control points. Use fewer ranges, calls or powers"
        )
    return degrees


def _modest(polynomial: fmpq_mpoly) -> fmpq_mpoly:
    _degrees(polynomial)
    if any(c.height_bits() > LONGEST_NUMBER for c in polynomial.coeffs()):
        raise InputError("a formula's numbers are too long to hold exactly. Use lower powers")
    return polynomial


def _coefficients(polynomial: fmpq_mpoly, degrees: Sequence[int]) -> Array:
    """They follow from t^j = t^j (t + (1 - t))^(k - j) along each axis."""
    c = np.full([k + 1 for k in degrees], fmpq(0), dtype=object)
    for powers, coefficient in polynomial.terms():
        c[tuple(map(int, powers))] = coefficient
    for axis, k in enumerate(degrees):
        along = np.moveaxis(c, axis, 0)
        for top in range(1, k + 1):  # Horner's rule in t + (1 - t)
            along[1 : top + 1] = along[1 : top + 1] + along[:top]
    return c


def _one_sign(coefficients: Array) -> bool:
    return all(c > 0 for c in coefficients.flat) or all(c < 0 for c in coefficients.flat)


def _fmpq(x: float | Fraction) -> fmpq:
    return fmpq(*x.as_integer_ratio())


def _fractions(array: Any) -> Array:
    return np.array([Fraction(int(x.p), int(x.q)) for x in array.flat], dtype=object).reshape(array.shape)
