"""Cells as people and spreadsheets write them. What is ambiguous is refused, never guessed."""

import datetime
import math
import re
import warnings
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
_DAY_AND_MONTH = re.compile(r"(\d{1,2})([./-])(\d{1,2})\2(\d{4}|\d{2})(?!\d)")
_CLOCK = re.compile(r"(\d{1,6}):([0-5]\d):([0-5]\d(?:[.,]\d+)?)")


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
    """

    mark: str | None
    proved: bool

    def __call__(self, cells: Sequence[Any]) -> tuple[Array, Array]:
        """The values, NaN where missing, and which of them are detection limits such as <50."""
        if (
            self.mark == "."
            and set(map(type, cells)) == {str}
            and "_" not in (joined := "".join(cells))
            and joined.isascii()
        ):
            with suppress(ValueError):
                values = np.array(list(map(float, cells)))
                if not np.isinf(values).any():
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

    def number(self, cell: Any) -> float:
        if isinstance(cell, int | float) and not isinstance(cell, bool) and not abs(cell) > 1e308:
            return float(cell)
        if text_of(cell).lower() in MISSING:
            return math.nan
        text, mark = _bare(cell), self.mark or "."
        if _EITHER.fullmatch(text) and (self.mark is None or (mark not in text and not self.proved)):
            raise BadCell(f"{shown(text)} may be a fraction or a thousand. Give the decimal mark with --decimal")
        if not _FORMS[mark].fullmatch(text):
            if is_number(text):
                raise BadCell(
                    f"{shown(text)} lacks the decimal mark '{mark}' of other cells. Use one, or give --decimal"
                )
            raise BadCell(
                f"{shown(text_of(cell))} is not a number. Correct it, or leave it blank or NA if it is missing"
            )
        value = float(re.sub(rf"[^\d{mark}eE+-]", "", text).replace(",", "."))
        if math.isinf(value):
            raise BadCell(f"{shown(text)} is too large. Correct it")
        return value


def universal(moment: datetime.date) -> datetime.date:
    """A moment with a time zone, as UTC without one."""
    if isinstance(moment, datetime.datetime) and moment.tzinfo:
        return moment.astimezone(datetime.UTC).replace(tzinfo=None)
    return moment


@attrs.define
class Dates:
    """Reads a column of dates. `day_first` is None while nothing tells 01/02 from 02/01."""

    day_first: bool | None
    pattern: str | None = None
    zoned: bool | None = None

    @staticmethod
    def judging_by(cells: Iterable[Any], pattern: str | None) -> "Dates":
        matches = [match for cell in cells if (match := _DAY_AND_MONTH.match(text_of(cell)))]
        if matches and not pattern and len(matches[0][4]) == 2:
            firsts, lasts = ({match[group] for match in matches} for group in (1, 4))
            if matches[0][2] == "-" or len(lasts) > len(firsts):
                raise BadCell(
                    f"either end of {shown(matches[0][0])} may be the year. Write 2024-01-31, or give --date-format"
                )
        for match in matches:
            if int(match[3]) > 12 or int(match[1]) > 12 or match[2] == ".":
                return Dates(int(match[3]) <= 12, pattern)
        return Dates(None, pattern)

    def __call__(self, cells: Sequence[Any]) -> Array:
        moments = []
        for index, cell in enumerate(cells):
            try:
                moment = self.moment(cell)
                zoned = moment.tzinfo is not None
                moments.append(universal(moment))
            except BadCell as error:
                raise BadCell(error.message, index) from None
            except (ValueError, ArithmeticError, Warning):
                cure = "Write a number or a date such as 2024-01-31 14:30, or give --date-format"
                raise BadCell(f"{shown(text_of(cell))} is not a time. {cure}", index) from None
            if self.zoned not in (None, zoned):
                raise BadCell("times with and without a time zone are mixed. Write them all alike", index)
            self.zoned = zoned
        return np.array(moments, dtype="datetime64[us]")

    def moment(self, cell: Any) -> datetime.datetime:
        from dateutil import parser

        text = text_of(cell)
        if isinstance(cell, datetime.datetime):
            return cell
        if self.pattern:
            return datetime.datetime.strptime(text, self.pattern)
        if is_number(text) or len(text) > 60:
            raise ValueError
        with suppress(ValueError):
            return datetime.datetime.fromisoformat(text)
        match = _DAY_AND_MONTH.match(text)
        if match and self.day_first is None and int(match[1]) != int(match[3]):
            raise BadCell(
                f"{shown(text)} is ambiguous: day or month first? Write 2024-01-31, or give --date-format %d/%m/%Y"
            )
        if match and int(match[3 if self.day_first else 1]) > 12:
            raise BadCell(f"{shown(text)} has day and month in another order than other cells. Write them all alike")
        with warnings.catch_warnings():
            warnings.simplefilter("error")  # a time zone that it does not know
            day_first = bool(match and self.day_first)
            one, other = (
                parser.parse(text, default=datetime.datetime(y, y - 2000, y - 2000), dayfirst=day_first)
                for y in (2001, 2003)
            )
        if one != other:  # the year, the month or the day is absent
            raise ValueError
        moment: datetime.datetime = one
        return moment


def clock_seconds(cell: Any) -> float | None:
    """14:30:05, or a spreadsheet's duration, in seconds."""
    if isinstance(cell, datetime.timedelta):
        return cell.total_seconds()
    match = _CLOCK.fullmatch(text_of(cell))
    return match and 3600 * int(match[1]) + 60 * int(match[2]) + float(match[3].replace(",", "."))
