"""Formulas typed by users. They are parsed and interpreted, never run."""

from __future__ import annotations

import ast
import math
import operator
import re
from collections.abc import Callable, Mapping
from functools import cached_property, reduce
from typing import Any

import attrs
import numpy as np

from surefilter import _limits
from surefilter._errors import InputError, shown, suggestion
from surefilter._host import own_warnings
from surefilter._numerics.intervals import Interval

FUNCTIONS = ("sin", "cos", "tan", "exp", "log", "sqrt", "tanh", "atan", "abs", "sign", "min", "max")
_SYMBOLS = {ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.Div: "/", ast.Pow: "**"}
_OPERATORS: dict[str, Callable[..., Any]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "**": operator.pow,
    "neg": operator.neg,
}
_NUMPY_NAMES = {"min": "minimum", "max": "maximum", "atan": "arctan"}
_ALLOWED = f"Use numbers, + - * / ** ^, parentheses, pi and {' '.join(FUNCTIONS)}"


@attrs.frozen(slots=False, cache_hash=True)
class Expression:
    """A node of a formula. Equal formulas compare equal, however they were spaced.

    `op` is "number" or "variable" (see `value`), "pi", "neg", one of + - * / **, or a function's name.
    `min` and `max` always have two `args`.
    """

    op: str
    args: tuple[Expression, ...] = ()
    value: Any = None
    text: str = attrs.field(default="", eq=False, repr=False)

    @staticmethod
    def parse(text: str) -> Expression:
        if len(text) > _limits.EXPRESSION_LENGTH:
            raise InputError(f"an expression may have {_limits.EXPRESSION_LENGTH} characters; shorten it")
        source = " ".join(text.replace("^", "**").replace("\N{MINUS SIGN}", "-").split())
        if strange := re.search(r"[^\w\s.+\-*/(),]", source):
            raise InputError(f"{shown(text)} holds the character {strange[0]!r}. {_ALLOWED}")
        try:
            with own_warnings("ignore"):
                tree = ast.parse(source, mode="eval").body
        except (SyntaxError, ValueError, RecursionError, MemoryError):
            raise InputError(
                f"{shown(text)} is not a formula. Check its parentheses and their depth, and write every product with *"
            ) from None
        return attrs.evolve(_node(tree, text, 0), text=text)

    @cached_property
    def variables(self) -> frozenset[str]:
        if self.op == "variable":
            return frozenset([self.value])
        return frozenset().union(*(arg.variables for arg in self.args))

    def __str__(self) -> str:
        if self.text or not self.args:
            return self.text or str(self.op if self.value is None else self.value)
        if self.op in _OPERATORS:
            return f"(-{self.args[0]})" if self.op == "neg" else f"({self.args[0]} {self.op} {self.args[1]})"
        return f"{self.op}({', '.join(map(str, self.args))})"

    def interpret(self, variables: Mapping[str, Any], number: Callable[[float], Any], call: Callable[..., Any]) -> Any:
        """The value in any arithmetic that has Python's operators. `call(name, *arguments)` gives the rest, and pi."""
        if self.op in ("number", "variable"):
            return number(self.value) if self.op == "number" else variables[self.value]
        arguments = [arg.interpret(variables, number, call) for arg in self.args]
        return _OPERATORS[self.op](*arguments) if self.op in _OPERATORS else call(self.op, *arguments)

    def __call__(self, /, **variables: Any) -> Any:
        """The value in floating point, for numbers or arrays. Outside a function's domain it is NaN."""
        with np.errstate(all="ignore"):
            floats = {name: np.asarray(variables[name], dtype=float) for name in self.variables}
            return self.interpret(floats, np.float64, _numpy_call)

    def enclose(self, /, **variables: Interval) -> Interval:
        """An interval that holds every value. Raises OutOfDomain if it cannot show that all are defined."""
        result: Interval = self.interpret(variables, Interval, _interval_call)
        return result


def _numpy_call(name: str, *arguments: Any) -> Any:
    return math.pi if name == "pi" else getattr(np, _NUMPY_NAMES.get(name, name))(*arguments)


def _interval_call(name: str, *arguments: Interval) -> Any:
    return abs(arguments[0]) if name == "abs" else getattr(Interval, name)(*arguments)


def _node(tree: ast.expr, text: str, depth: int) -> Expression:
    if depth > _limits.EXPRESSION_DEPTH:
        raise InputError(f"an expression may be {_limits.EXPRESSION_DEPTH} operations deep; simplify it")

    def nodes(*children: ast.expr, deeper: int = 1) -> tuple[Expression, ...]:
        return tuple(_node(child, text, depth + deeper) for child in children)

    match tree:
        case ast.Constant(value=int() | float() as number) if not isinstance(number, bool):
            if abs(number) > 1.7e308:
                raise InputError(f"{shown(text)} holds a number too large for floating point")
            return Expression("number", value=float(number))
        case ast.Name(id=name):
            return Expression("pi") if name == "pi" else Expression("variable", value=name)
        case ast.UnaryOp(op=ast.UAdd() | ast.USub() as sign, operand=operand):
            return Expression("neg", nodes(operand)) if isinstance(sign, ast.USub) else nodes(operand)[0]
        case ast.BinOp(left=left, op=symbol, right=right) if type(symbol) in _SYMBOLS:
            return Expression(_SYMBOLS[type(symbol)], nodes(left, right))
        case ast.Call(func=ast.Name(id=name), args=args, keywords=[]):
            if name not in FUNCTIONS:
                raise InputError(f"{shown(text)} calls the unknown '{name}'. {suggestion(name, FUNCTIONS)}")
            if name in ("min", "max") and len(args) >= 2:
                return reduce(lambda a, b: Expression(name, (a, b)), nodes(*args, deeper=len(args) - 1))
            if name not in ("min", "max") and len(args) == 1:
                return Expression(name, nodes(*args))
            raise InputError(f"in {shown(text)}, min and max take two or more arguments, and other functions one")
    raise InputError(f"{shown(text)} is not a formula. {_ALLOWED}")
