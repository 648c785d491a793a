"""The exact value of a formula at the origin. This is trusted code.

A plant's f, h, q and j must be exactly 0 there, since any offset makes the gain infinite. Intervals cannot show
that for sin(x1 + 1) - sin(1): they give a small interval about 0. So a value is kept as a `Combination`,

    the sum of weight * atom,

with rational weights. An atom is ONE, or names a value that has no exact form, such as sin(1), by its operation
and the Combinations of its arguments. This is sound because equal atoms are the same real number, so cancelling
them is exact. Different atoms may be equal too, unnoticed. Then a good formula is refused, but no bad one passes.
"""

from fractions import Fraction
from typing import Any, TypeAlias

from surefilter.plugin import Expression, Interval

ONE = Expression("number", value=1.0)
MOST_BITS = 10_000  # of an exact power, since powers of powers would fill the memory

Constant: TypeAlias = Fraction | Interval  # an enclosure where it is not known to be rational
Combination: TypeAlias = dict[Any, Fraction]  # each atom's weight. No weight is 0, so the number 0 is {}


def vanishes_at_origin(formula: Expression) -> bool:
    """Whether the formula is proved to be 0 where all its variables are."""
    return _at_origin(formula) == {}


def constant_value(formula: Expression) -> Constant:
    """The value of a formula that has no variables."""
    value = _as_rational(_at_origin(formula))
    if value is None:
        return formula.enclose()
    return value


def _at_origin(formula: Expression) -> Combination:
    if formula.op == "number":
        return _from_rational(Fraction(formula.value))
    if formula.op == "variable":
        return {}

    arguments = [_at_origin(argument) for argument in formula.args]
    value = _by_exact_arithmetic(formula.op, arguments)
    if value is not None:
        return value

    enclosure = _enclosed_at_origin(formula, arguments)
    if enclosure.lo == enclosure.hi:  # as for cos(0)
        return _from_rational(Fraction(float(enclosure.lo)))

    atom = (formula.op, *(frozenset(argument.items()) for argument in arguments))
    return {atom: Fraction(1)}


def _by_exact_arithmetic(op: str, arguments: list[Combination]) -> Combination | None:
    """The result of an operation that needs no new atom, and otherwise None."""
    if op == "neg":
        return _weighted_sum((-1, arguments[0]))
    if op not in ("+", "-", "*", "/", "**"):
        return None

    left, right = arguments
    if op == "+":
        return _weighted_sum((1, left), (1, right))
    if op == "-":
        return _weighted_sum((1, left), (-1, right))

    left_rational, right_rational = _as_rational(left), _as_rational(right)
    if op == "*" and left_rational is not None:
        return _weighted_sum((left_rational, right))
    if op == "*" and right_rational is not None:
        return _weighted_sum((right_rational, left))
    if op == "/" and right_rational is not None and right_rational != 0:
        return _weighted_sum((1 / right_rational, left))
    if op == "**" and left_rational is not None and right_rational is not None:
        return _exact_power(left_rational, right_rational)
    return None


def _exact_power(base: Fraction, exponent: Fraction) -> Combination | None:
    """A positive power of 0, or a whole power of another number unless it is too long. Otherwise None."""
    if base == 0:
        return {} if exponent > 0 else None
    base_bits = base.numerator.bit_length() + base.denominator.bit_length()
    if exponent.denominator == 1 and base_bits * abs(exponent) < MOST_BITS:
        return _from_rational(base**exponent.numerator)
    return None


def _enclosed_at_origin(formula: Expression, arguments: list[Combination]) -> Interval:
    """Enclose the formula's last operation. A rational argument enters as such, so tanh(1/3 - 1/3) is a point."""
    origin = dict.fromkeys(formula.variables, Interval(0))
    enclosures = {}
    for place, (argument, value) in enumerate(zip(formula.args, arguments, strict=True)):
        rational = _as_rational(value)
        if rational is None:
            enclosures[str(place)] = argument.enclose(**origin)
        else:
            enclosures[str(place)] = Interval(rational)
    placeholders = tuple(Expression("variable", value=name) for name in enclosures)
    return Expression(formula.op, placeholders).enclose(**enclosures)


def _from_rational(number: Fraction) -> Combination:
    return {ONE: number} if number != 0 else {}


def _as_rational(value: Combination) -> Fraction | None:
    """The value as a fraction, or None if it has an atom other than ONE."""
    if value.keys() <= {ONE}:
        return value.get(ONE, Fraction(0))
    return None


def _weighted_sum(*parts: tuple[Fraction | int, Combination]) -> Combination:
    """The sum of factor * value over the pairs (factor, value), without the atoms that cancel."""
    total: Combination = {}
    for factor, value in parts:
        for atom, weight in value.items():
            total[atom] = total.get(atom, 0) + factor * weight
    return {atom: weight for atom, weight in total.items() if weight != 0}
