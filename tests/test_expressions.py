import math
import operator
from fractions import Fraction

import numpy as np
import pytest
from flint import arb, ctx
from hypothesis import given, settings
from hypothesis import strategies as st

from surefilter.plugin import Expression, InputError, Interval, OutOfDomain

floats = st.floats(allow_nan=False, allow_infinity=False)


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("2^3^2", 512),
        ("-x**2", -4),
        ("2*x^2 + 1", 9),
        ("1/x", 0.5),
        ("max(1, x, -3) + min(x, 5)", 4),
        ("sign(-x) * abs(cos(pi))", -1),
        ("log(exp(x)) + sqrt(4) + tanh(0) + tan(0) + sin(0)", 4),
        ("4*atan(1)/pi", 1),
        (" 1e1 \n - .5 ", 9.5),
        ("9**9**9**9", math.inf),
    ],
)
def test_values(text, value):
    assert Expression.parse(text)(x=2) == pytest.approx(value)


@pytest.mark.parametrize(
    "text",
    [
        *(
            "",
            "2x",
            "x +",
            "(x",
            "x.real",
            "x[0]",
            "x if x else 1",
            "1j",
            "True",
            "sin(x, x)",
            "min(x)",
            "x // 2",
        ),
        *("__import__('os')", "lambda: 1", "x # note", "1e999", "max(*x)", "x, x", "not x"),
        *(
            "(" * 500 + "x" + ")" * 500,
            "-" * 5000 + "x",
            "x+" * 4000 + "x",
            "1" * 9000,
            "x" * 20_000,
            f"max({'x,' * 3000})",
        ),
    ],
    ids=lambda text: text[:20],
)
def test_anything_else_is_refused(text):
    with pytest.raises(InputError):
        Expression.parse(text)


@pytest.mark.slow
@settings(max_examples=500)
@given(
    st.lists(
        st.sampled_from([*"x12.e+-*/^(), ", "sin(", "max(", "pi", "**", "\0", "\N{GREEK SMALL LETTER ALPHA}"]),
        max_size=12,
    )
)
def test_damaged_text_is_refused_or_evaluates(pieces):
    try:
        formula = Expression.parse("".join(pieces))
    except InputError:
        return
    assert np.ndim(formula(**dict.fromkeys(formula.variables, 0.5))) == 0
    assert Expression.parse(str(formula)) == formula


@settings(max_examples=500)
@given(floats, floats, st.sampled_from([operator.add, operator.sub, operator.mul, operator.truediv]))
def test_interval_arithmetic_holds_the_exact_result(a, b, operation):
    if b or operation is not operator.truediv:
        result = operation(Interval(a), Interval(b))
        assert float(result.lo) <= operation(Fraction(a), Fraction(b)) <= float(result.hi)


@given(st.floats(-20, 20), st.floats(0, 3), st.floats(0, 1))
@pytest.mark.parametrize(
    "text",
    [
        "sin(x)",
        "cos(3*x)",
        "exp(x)*tanh(x)",
        "atan(3*x) - x*atan(1/3)",
        "x**3 - x**2",
        "sqrt(x*x + 500)",
        "log(1 + x**2)",
        "(2 + sin(x))**0.3",
        "tan(x/20)/pi",
    ],
)
def test_an_enclosure_holds_every_value(text, low, width, share):
    formula, high = Expression.parse(text), low + width
    enclosure, x = formula.enclose(x=Interval(low, high)), min(low + share * width, high)
    with ctx.workprec(3000):
        value = formula.interpret({"x": arb(x)}, arb, lambda name, *arguments: getattr(arb, name)(*arguments))
        assert not value < float(enclosure.lo)
        assert not value > float(enclosure.hi)


def test_exact_results_stay_points_and_infinite_ends_work():
    zero = Expression.parse("sin(x) + exp(x) - cos(x) + 0.5 * 4 - 2").enclose(x=Interval(0.0))
    assert zero.lo == zero.hi == 0
    squashed = Expression.parse("tanh(x) + 0 * x + 1 / (1 + x**2)").enclose(x=Interval(-math.inf, math.inf))
    assert (squashed.lo, squashed.hi) == (-1, 2)


@pytest.mark.parametrize("text", ["1/x", "log(x)", "sqrt(x)", "x**0.5", "x**-2", "tan(2*x)"])
def test_a_domain_that_may_be_left_is_refused(text):
    with pytest.raises(OutOfDomain):
        Expression.parse(text).enclose(x=Interval(-1.0, 1.0))
