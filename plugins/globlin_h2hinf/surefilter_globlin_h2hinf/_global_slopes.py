"""Slopes of a term for which `Sloped` finds none that are finite. This is trusted code.

That happens where parts of the term grow without bound, as in x^2 / (1 + x^2) on the whole line, or have no slope
themselves, as the root in sqrt(x1^2 + x2^2). Each of three rules gives intervals for the s_u of

    a(u) = a(0) + sum over u of s_u u,

on the whole box. The narrowest are used. The caller has shown that the term is defined there, so it is continuous.
"""

from collections.abc import Iterator, Mapping

from surefilter.plugin import Expression, Interval
from surefilter_globlin_h2hinf._cells import Box
from surefilter_globlin_h2hinf._origin import ONE
from surefilter_globlin_h2hinf._ranges import enclosed_range, intersection, quotient
from surefilter_globlin_h2hinf._slopes import Sloped, Slopes

# The derivative of each function, in its argument a.
_DERIVATIVES = {
    "neg": "-1",
    "sin": "cos(a)",
    "cos": "-sin(a)",
    "tan": "1 + tan(a)**2",
    "tanh": "1 - tanh(a)**2",
    "atan": "1 / (1 + a**2)",
    "exp": "exp(a)",
    "log": "1 / a",
    "sqrt": "1 / (2 * sqrt(a))",
    "abs": "sign(a)",
}
# The partial derivatives of each operation, in its arguments a and b.
_PARTIALS = {
    "+": ("1", "1"),
    "-": ("1", "-1"),
    "*": ("b", "a"),
    "/": ("1 / b", "-a / b**2"),
    "**": ("b * a**(b - 1)", "a**b * log(a)"),
    "max": ("(1 + sign(a - b)) / 2", "(1 - sign(a - b)) / 2"),
    "min": ("(1 - sign(a - b)) / 2", "(1 + sign(a - b)) / 2"),
}


def global_slopes(term: Expression, box: Box, on: Mapping[str, Interval]) -> Slopes:
    """The narrowest slopes that a rule gives, which may still be infinite. `on` are cells that cover the box."""
    return min(_candidates(term, box, on), key=_width)


def _width(slopes: Slopes) -> float:
    return float(sum(slope.hi.max() - slope.lo.min() for slope in slopes.values()))


def _candidates(term: Expression, box: Box, on: Mapping[str, Interval]) -> Iterator[Slopes]:
    names = sorted(term.variables)

    # 1. The mean value theorem. But for a few surfaces, on which a part has a kink or the argument of a root meets
    # 0, the chain rule gives the gradient. A part that is 0 on a whole region has the derivative 0 there, whatever
    # multiplies it. Continuity carries the bound across those surfaces.
    gradient = {name: enclosed_range(_derivative(term, name), box) for name in names}
    yield gradient

    # 2. If the term is u times something, then that is its slope in u, and it needs no other.
    for name in names:
        if (cofactor := _divided(term, name)) is not None:
            yield {name: enclosed_range(cofactor, box)}

    # 3. In one variable the slope is (a - a(0)) / u, so all its enclosures may be intersected, cell by cell.
    if len(names) == 1:
        (name,), a = names, Sloped.of(term, on)
        rise = intersection(a.values, enclosed_range(term, box)) - a.at_origin
        yield {name: intersection(intersection(a.slopes[name], gradient[name]), quotient(rise, on[name]))}


def _derivative(formula: Expression, name: str) -> Expression:
    """The partial derivative, by the chain rule, of a formula in which the variable occurs."""
    if not formula.args:
        return ONE
    rules = _PARTIALS.get(formula.op) or [_DERIVATIVES[formula.op]]
    arguments = dict(zip("ab", formula.args, strict=False))
    products = [
        Expression("*", (_substituted(Expression.parse(rule), arguments), _derivative(argument, name)))
        for rule, argument in zip(rules, formula.args, strict=True)
        if name in argument.variables
    ]
    return products[0] if len(products) == 1 else Expression("+", tuple(products))


def _substituted(rule: Expression, arguments: Mapping[str, Expression]) -> Expression:
    if rule.op == "variable":
        return arguments[rule.value]
    return Expression(rule.op, tuple(_substituted(part, arguments) for part in rule.args), rule.value)


def _divided(formula: Expression, name: str) -> Expression | None:
    """A formula that gives this one when it is multiplied by the variable, if the variable is plainly a factor."""
    if formula.op == "variable":
        return ONE if formula.value == name else None
    if formula.op not in ("*", "/", "**"):
        return None
    left, right = formula.args
    if (rest := _divided(left, name)) is None:
        if formula.op == "*" and (rest := _divided(right, name)) is not None:
            return Expression("*", (left, rest))
        return None
    if formula.op != "**":
        return Expression(formula.op, (rest, right))
    if right.variables or right.enclose().lo < 1:
        return None
    return Expression("*", (rest, Expression("**", (left, Expression("-", (right, ONE))))))
