"""A plant's matrix whose entries are formulas in named parameters, such as "[0, 1; -k/m, -c/m]"."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping
from typing import Any

import attrs
import numpy as np

from surefilter import _limits
from surefilter._errors import InputError, shown
from surefilter._tables.expressions import Expression
from surefilter._tables.values import frozen, is_numeral, to_array
from surefilter._types import Array

CALLS = ("sin", "cos", "tan", "exp", "log", "sqrt")
HIGHEST_POWER = 64
_ARITHMETIC = ("number", "variable", "pi", "neg", "+", "-", "*", "/", "**")
_COMMAS = 'In a string with a formula, put commas between the entries, as in "[0, 1; -k/m, -c/m]"'


@attrs.frozen(eq=False)
class FormulaMatrix:
    """`formulas` holds an Expression where there is one, and else None. `values` holds the numbers.

    Where there is a formula, `values` has the nominal value, or NaN until a Problem has given the parameters' ranges.
    """

    formulas: Array
    values: Array

    @staticmethod
    def parse(value: Any) -> FormulaMatrix:
        """From a string, or from rows of numbers and strings."""
        rows = _rows(value) if isinstance(value, str) else value
        numbers = to_array(_mapped(rows, _number))
        formulas = np.array(_mapped(rows, _formula), dtype=object).reshape(numbers.shape)
        return FormulaMatrix(formulas, frozen(np.where(formulas.astype(bool), np.nan, numbers)))

    def entries(self) -> Iterator[tuple[tuple[int, ...], Expression]]:
        """Each formula, with its row and column."""
        return ((place, formula) for place, formula in np.ndenumerate(self.formulas) if formula is not None)

    def fitted(self, values: Array) -> FormulaMatrix:
        """In the shape of `values`: a flat list has become a row, a column or a diagonal."""
        if values.size == self.formulas.size:
            return FormulaMatrix(self.formulas.reshape(values.shape), values)
        formulas = np.full(values.shape, None)
        np.fill_diagonal(formulas, self.formulas)
        return FormulaMatrix(formulas, values)

    def at(self, parameters: Mapping[str, Any], batch: tuple[int, ...] = ()) -> Array:
        """The matrix in floating point. For parameters that are arrays of the shape `batch`, a stack of matrices."""
        M = np.tile(self.values, (*batch, 1, 1))
        for (i, j), formula in self.entries():
            M[..., i, j] = formula(**parameters)
        return M

    def written(self) -> list[Any]:
        """As a file holds it: rows of numbers and strings."""
        rows = self.values.astype(object)
        for place, formula in self.entries():
            rows[place] = str(formula)
        return list(rows.tolist())


def has_formula(value: Any, depth: int = 0) -> bool:
    """Whether this value of a matrix holds text that is not a number."""
    if isinstance(value, str):
        words = re.split(r"[\s,;\[\]]+", value.replace("\N{MINUS SIGN}", "-"))
        return not all(is_numeral(word) for word in words if word not in ("", "+", "-"))
    if isinstance(value, np.ndarray) and value.dtype.kind in "OU":
        return has_formula(value.tolist(), depth)
    return depth < 2 and isinstance(value, list | tuple) and any(has_formula(item, depth + 1) for item in value)


def exponent(power: Expression) -> int:
    """The whole number by which `power`, a node "**", raises its base."""
    literal, sign = power.args[1], 1
    if literal.op == "neg":
        literal, sign = literal.args[0], -1
    if literal.op != "number" or not literal.value.is_integer():
        raise InputError("a power must be a whole number, written out. Use sqrt(k), or exp(a * log(k)) for k^a")
    if literal.value > HIGHEST_POWER:
        raise InputError(f"a power may be at most {HIGHEST_POWER}. Use exp and log")
    return sign * int(literal.value)


def nodes(formula: Expression) -> Iterator[Expression]:
    """The formula and all its parts."""
    yield formula
    for argument in formula.args:
        yield from nodes(argument)


def _rows(text: str) -> Any:
    body = text.strip().rstrip(";").strip().replace("\N{MINUS SIGN}", "-")
    if body.startswith("[") and body.endswith("]"):
        body = body[1:-1]
        if "," not in body and re.search(r"[\w)][ \t]+[+-][\w(.]", body):  # "[1 -k]" is two entries to MATLAB
            raise InputError(f"{shown(text)} can be read in two ways. {_COMMAS}, and spaces on both sides of a sign")
    lines = [line.strip().rstrip(",") for line in re.split(r"[;\n]", body) if line.strip()]
    rows = [[entry.strip() for entry in line.split(",")] for line in lines]
    for entry in (entry for row in rows for entry in row):
        if re.search(r"[\w.)]\s+[\w.]", entry):
            raise InputError(f"{shown(entry)} is not a number or a formula. {_COMMAS}, and write every product with *")
    return rows[0][0] if [len(row) for row in rows] == [1] else rows


def _mapped(value: Any, convert: Any, depth: int = 0) -> Any:
    value = value.tolist() if isinstance(value, np.ndarray) else value
    if depth == 2 or not isinstance(value, list | tuple):
        return convert(value)
    return [_mapped(item, convert, depth + 1) for item in value[: _limits.ORDER + 1]]


def _number(entry: Any) -> Any:
    if not isinstance(entry, str):
        return entry
    return float(entry) if is_numeral(entry) else 0.0


def _formula(entry: Any) -> Expression | None:
    if not isinstance(entry, str) or is_numeral(entry):
        return None
    formula = Expression.parse(entry)
    for node in nodes(formula):
        if node.op not in (*_ARITHMETIC, *CALLS):
            raise InputError(f"{shown(entry)} calls {node.op}, which a matrix cannot. Use {', '.join(CALLS)}")
        if node.op == "**":
            try:
                exponent(node)
            except InputError as error:
                raise InputError(f"in {shown(entry)}, {error.message}") from None
    return formula
