"""Cells as people and spreadsheets write them. What is ambiguous is refused, never guessed."""

import math
import re
from collections.abc import Iterable, Sequence
from contextlib import suppress
from typing import Any

import attrs
import numpy as np

from surefilter._errors import shown
from surefilter._types import Array

MISSING = {"", "na", "n/a", "n.a.", "nan", "null", "none", "#n/a", "#nv", "<na>", "-", "--", "\N{EM DASH}", "?", "."}
_SPACES = " \N{NO-BREAK SPACE}\N{NARROW NO-BREAK SPACE}\N{THIN SPACE}'\N{RIGHT SINGLE QUOTATION MARK}"
_EITHER = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")  # a fraction, or a thousand
_FORMS = {
    mark: re.compile(
        rf"[+-]?(?:(?:\d+|[1-9]\d{{0,2}}(?:[{other}{_SPACES}]\d{{3}})+)(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][+-]?\d+)?",
        re.ASCII,
    )
    for mark, other in (".,", ",.")
}

OVERLOAD = 9.9e37  # what an instrument writes for a reading beyond its range
_OVERLOAD_WORD = re.compile(
    r"[+-]?(o\.?l\.?|ovld|ovf|over|over ?(load|flow|range)|infinity|\N{INFINITY})", re.IGNORECASE
)


class BadCell(Exception):
    def __init__(self, message: str, index: int = 0) -> None:
        self.message, self.index = message, index


def text_of(cell: Any) -> str:
    if isinstance(cell, float) and cell.is_integer():
        return str(int(cell))
    return "" if cell is None else str(cell).strip().strip("\ufeff\u200b")


def _bare(cell: str) -> str:
    return text_of(cell).lstrip("'<").strip().replace("\N{MINUS SIGN}", "-")


def is_number(cell: Any) -> bool:
    return any(form.fullmatch(_bare(cell)) for form in _FORMS.values())


def is_missing(cell: Any) -> bool:
    return text_of(cell).lower() in MISSING


def is_reading(cell: Any) -> bool:
    """A number, or a mark in place of one."""
    return is_number(cell) or is_missing(cell) or bool(_OVERLOAD_WORD.fullmatch(text_of(cell)))


def overloaded(values: Array) -> Array:
    """Where they are overload marks: 9.9E+37, 9.91E+37 and the like, up to the largest float32."""
    size = np.abs(values)
    marked: Array = (size > 0.999 * OVERLOAD) & (size < 3.41e38)
    return marked


def decimal_marks(cells: Iterable[Any]) -> set[str]:
    """The decimal marks that these cells prove: only one reading of such a cell is a number."""
    for cell in (cell for cell in cells if isinstance(cell, str)):
        fitting = [mark for mark, form in _FORMS.items() if form.fullmatch(_bare(cell))]
        if len(fitting) == 1:
            return set(fitting)
    return set()


@attrs.frozen
class Numbers:
    """Reads a column. `mark` is its decimal mark, or None if nothing tells.

    1,234 counts as a thousand only if `proved`: the column itself, or the user, gave the mark as a point.
    In a column of `readings`, a word such as OVLD is the number OVERLOAD.
    """

    mark: str | None
    proved: bool
    readings: bool = False

    def __call__(self, cells: Sequence[Any]) -> tuple[Array, Array]:
        """The values, NaN where missing, and which of them are detection limits such as <50."""
        if (values := self._plain_floats(cells)) is not None:
            return values, np.zeros(len(cells), bool)
        values = np.empty(len(cells))
        for index, cell in enumerate(cells):
            try:
                values[index] = self.number(cell)
            except BadCell as error:
                raise BadCell(error.message, index) from None
        return values, np.array(
            [isinstance(c, str) and text_of(c).lstrip("'").startswith("<") for c in cells]
        ) & ~np.isnan(values)

    def digits(self, cells: Sequence[Any]) -> list[str]:
        """Numbers as they were written, to all their digits, but with a decimal point and no thousands' marks."""
        if self._plain_floats(cells) is not None:
            return [cell.strip() for cell in cells]
        return [self._digits(cell) if isinstance(cell, str) else str(cell) for cell in cells]

    def _plain_floats(self, cells: Sequence[Any]) -> Array | None:
        """The quick way, for cells that Python reads as we would."""
        if self.mark != "." or set(map(type, cells)) != {str}:
            return None
        joined = "".join(cells)
        if "_" not in joined and joined.isascii():
            with suppress(ValueError):
                values = np.array(list(map(float, cells)))
                if not np.isinf(values).any():
                    return values
        return None

    def _digits(self, cell: Any) -> str:
        return re.sub(rf"[^\d{self.mark or '.'}eE+-]", "", _bare(cell)).replace(",", ".")

    def number(self, cell: Any) -> float:
        if isinstance(cell, int | float) and not isinstance(cell, bool) and not abs(cell) > 1e308:
            return float(cell)
        if is_missing(cell):
            return math.nan
        text, mark = _bare(cell), self.mark or "."
        if _EITHER.fullmatch(text) and (self.mark is None or (mark not in text and not self.proved)):
            raise BadCell(f"{shown(text)} may be a fraction or a thousand. Give the decimal mark with --decimal")
        if not _FORMS[mark].fullmatch(text):
            if self.readings and _OVERLOAD_WORD.fullmatch(text):
                return OVERLOAD
            if is_number(text):
                raise BadCell(
                    f"{shown(text)} lacks the decimal mark '{mark}' of other cells. Use one, or give --decimal"
                )
            raise BadCell(
                f"{shown(text_of(cell))} is not a number. Correct it, or leave it blank or NA if it is missing"
            )
        value = float(self._digits(cell))
        if math.isinf(value):
            raise BadCell(f"{shown(text)} is too large. Correct it")
        return value
