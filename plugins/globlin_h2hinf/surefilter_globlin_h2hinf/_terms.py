"""Split a formula into a sum of constant * term. This is trusted code.

For example, 2 (x1^3 - x1 / 3) has the terms x1^3 and x1, with the constants 2 and -2/3. A term that occurs in
several formulas can then be enclosed once, so that the enclosure knows that its occurrences move together.

The split is sound because it only distributes and collects constant factors. These are exact fractions, or else
intervals that are rounded outward. Products of sums are not multiplied out.
"""

from fractions import Fraction
from typing import Any, TypeAlias

from surefilter.plugin import Expression, OutOfDomain
from surefilter_globlin_h2hinf._origin import ONE, Constant, constant_value

Term: TypeAlias = tuple[Any, Expression]  # a Constant, and what it multiplies


def terms(formula: Expression) -> list[Term]:
    """The pairs (constant, term) whose products add up to the formula. A constant alone has the term ONE."""
    if not formula.variables:
        return [(constant_value(formula), ONE)]
    if formula.op == "neg":
        return _negated(terms(formula.args[0]))
    if formula.op in ("+", "-"):
        return _sum_terms(formula)
    if formula.op == "*":
        return _product_terms(*formula.args)
    if formula.op == "/":
        return _quotient_terms(*formula.args)
    return [(Fraction(1), formula)]


def _sum_terms(formula: Expression) -> list[Term]:
    left, right = formula.args
    right_terms = terms(right)
    if formula.op == "-":
        right_terms = _negated(right_terms)
    return terms(left) + right_terms


def _product_terms(left: Expression, right: Expression) -> list[Term]:
    if not right.variables:
        return _scaled(constant_value(right), terms(left))
    if not left.variables:
        return _scaled(constant_value(left), terms(right))
    left_constant, left_term = _as_one_term(left)
    right_constant, right_term = _as_one_term(right)
    return [(left_constant * right_constant, Expression("*", (left_term, right_term)))]


def _quotient_terms(dividend: Expression, divisor: Expression) -> list[Term]:
    if not divisor.variables:
        return _scaled(_inverse(constant_value(divisor)), terms(dividend))
    upper_constant, upper_term = _as_one_term(dividend)
    lower_constant, lower_term = _as_one_term(divisor)
    return [(upper_constant * _inverse(lower_constant), Expression("/", (upper_term, lower_term)))]


def _as_one_term(formula: Expression) -> Term:
    """The formula with its constant factor taken out. A sum stays whole."""
    found = terms(formula)
    if len(found) == 1:
        return found[0]
    return Fraction(1), formula


def _negated(summands: list[Term]) -> list[Term]:
    return [(-constant, term) for constant, term in summands]


def _scaled(factor: Constant, summands: list[Term]) -> list[Term]:
    return [(constant * factor, term) for constant, term in summands]


def _inverse(constant: Constant) -> Constant:
    if constant == 0:  # an Interval that holds 0 raises the same error when it divides
        raise OutOfDomain("a divisor is 0")
    return 1 / constant
