"""Exact algebra on formulas: their terms, and their value at the origin."""

from fractions import Fraction
from typing import Any, TypeAlias

from surefilter.plugin import Expression, Interval, OutOfDomain

ONE = Expression("number", value=1.0)
LONGEST_NUMBER = 10_000  # bits, which powers of powers would pass

Constant: TypeAlias = Fraction | Interval  # an enclosure where it is not known to be rational
Combination: TypeAlias = dict[Any, Fraction]  # the weights of ONE and of values that have no exact form


def terms(formula: Expression) -> list[tuple[Any, Expression]]:
    """The formula as a sum of Constant * term. A constant alone has the term ONE."""
    if not formula.variables:
        return [(_constant(formula), ONE)]
    if formula.op not in ("+", "-", "neg", "*", "/"):
        return [(Fraction(1), formula)]
    a, b = formula.args[0], formula.args[-1]
    if formula.op in ("+", "-", "neg"):
        last = terms(b) if formula.op == "+" else [(-c, term) for c, term in terms(b)]
        return last if formula.op == "neg" else terms(a) + last
    if not b.variables:
        factor = _constant(b) if formula.op == "*" else _inverse(_constant(b))
        return [(c * factor, term) for c, term in terms(a)]
    if not a.variables and formula.op == "*":
        factor = _constant(a)
        return [(c * factor, term) for c, term in terms(b)]
    (ca, a), (cb, b) = _one_term(a), _one_term(b)
    return [(ca * (cb if formula.op == "*" else _inverse(cb)), Expression(formula.op, (a, b)))]


def vanishes_at_origin(formula: Expression) -> bool:
    """True only on proof. Equal values cancel, as in sin(x1 + 1) - sin(1)."""
    return not _at_origin(formula)


def _one_term(formula: Expression) -> tuple[Any, Expression]:
    found = terms(formula)
    return found[0] if len(found) == 1 else (Fraction(1), formula)


def _inverse(constant: Constant) -> Constant:
    if constant == 0:
        raise OutOfDomain("a divisor is 0")
    return 1 / constant


def _constant(formula: Expression) -> Constant:
    value = _rational(_at_origin(formula))
    return formula.enclose() if value is None else value


def _rational(value: Combination) -> Fraction | None:
    return value.get(ONE, Fraction(0)) if value.keys() <= {ONE} else None


def _sum(*parts: tuple[Fraction | int, Combination]) -> Combination:
    total: Combination = {}
    for factor, value in parts:
        for atom, weight in value.items():
            total[atom] = total.get(atom, 0) + factor * weight
    return {atom: weight for atom, weight in total.items() if weight}


def _at_origin(formula: Expression) -> Combination:
    values, unit = [_at_origin(argument) for argument in formula.args], {ONE: Fraction(1)}
    match formula.op, *map(_rational, values):
        case ("number",):
            return _sum((Fraction(formula.value), unit))
        case ("variable",):
            return {}
        case "neg", _:
            return _sum((-1, values[0]))
        case "+" | "-", _, _:
            return _sum((1, values[0]), (1 if formula.op == "+" else -1, values[1]))
        case "*", Fraction() as a, _:
            return _sum((a, values[1]))
        case "*", _, Fraction() as b:
            return _sum((b, values[0]))
        case "/", _, Fraction() as b if b:
            return _sum((1 / b, values[0]))
        case "**", 0, Fraction() as b if b > 0:
            return {}
        case "**", Fraction() as a, Fraction() as b if a and b.denominator == 1 and _bits(a) * abs(b) < LONGEST_NUMBER:
            return _sum((a**b.numerator, unit))
    # Exact arguments go in as such, so that tanh(1/3 - 1/3) is a point.
    known = [_rational(value) for value in values]
    origin = dict.fromkeys(formula.variables, Interval(0))
    arguments = {
        str(i): argument.enclose(**origin) if value is None else Interval(value)
        for i, (argument, value) in enumerate(zip(formula.args, known, strict=True))
    }
    node = Expression(formula.op, tuple(Expression("variable", value=name) for name in arguments))
    enclosure = node.enclose(**arguments)
    if enclosure.lo == enclosure.hi:
        return _sum((Fraction(float(enclosure.lo)), unit))
    return {(formula.op, *(frozenset(value.items()) for value in values)): Fraction(1)}


def _bits(number: Fraction) -> int:
    return number.numerator.bit_length() + number.denominator.bit_length()
