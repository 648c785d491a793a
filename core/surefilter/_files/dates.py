"""Dates and times of day as people and loggers write them. What is ambiguous is refused, never guessed."""

import datetime
import re
from collections.abc import Iterable, Sequence
from contextlib import suppress
from typing import Any

import attrs
import numpy as np

from surefilter._errors import shown
from surefilter._files.cells import BadCell, is_number, text_of
from surefilter._host import own_warnings
from surefilter._types import Array

LONGEST = 100  # characters of a time

_DAY_AND_MONTH = re.compile(r"(?<![\d./:-])(\d{1,2})([./-])(\d{1,2})\2(\d{4}|\d{2})(?!\d)")
_YEAR_FIRST = re.compile(r"\d{4}([./-])\d{1,2}\1\d{1,2}")
_DOTTED_TIME = re.compile(r"(?<![\d:])\d{1,2}(:\d\d)?[.,]\d(?!\d{3}\b)")  # 14.30 may be half past two, or 14.3 hours
_NAMED_OFFSET = re.compile(r"\b(?:UTC|GMT) ?([+-])(\d{1,2}):?(\d\d)?\b( \([^()]*\))?")
_NANOSECONDS = re.compile(r":\d\d[.,]\d{6}(\d{1,3})")
_CLOCK = re.compile(
    r"(?:(?P<days>\d{1,5}) ?(?:d|days?),? +)?(?P<hours>\d{1,6}):(?P<minutes>[0-5]\d):(?P<seconds>[0-5]\d)"
    r"(?:[.,](?P<fraction>\d+))?(?: ?(?P<half>[AP])M)?",
    re.IGNORECASE | re.ASCII,
)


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
        matches = [match for cell in cells if (match := _DAY_AND_MONTH.search(text_of(cell)))]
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
        """To the microsecond. `nanoseconds` gives the rest."""
        moments = []
        for index, cell in enumerate(cells):
            try:
                moment = self.moment(cell)
                zoned = moment.tzinfo is not None
                moments.append(universal(moment))
            except BadCell as error:
                raise BadCell(error.message, index) from None
            except (ValueError, ArithmeticError, Warning, re.error):
                cure = "Write a number or a date such as 2024-01-31 14:30, or give --date-format"
                raise BadCell(f"{shown(text_of(cell))} is not a time. {cure}", index) from None
            if self.zoned not in (None, zoned):
                raise BadCell("times with and without a time zone are mixed. Write them all alike", index)
            self.zoned = zoned
        return np.array(moments, dtype="datetime64[us]")

    def moment(self, cell: Any) -> datetime.datetime:
        text = text_of(cell)
        if isinstance(cell, datetime.datetime):
            return cell
        if self.pattern:
            return datetime.datetime.strptime(text, self.pattern)
        if is_number(text) or len(text) > LONGEST:
            raise ValueError
        if _DOTTED_TIME.search(_DAY_AND_MONTH.sub(" ", _YEAR_FIRST.sub(" ", text), count=1)):
            raise BadCell(f"the time in {shown(text)} is ambiguous. Write 14:30:00, or give --date-format with %H.%M")
        with suppress(ValueError):
            return datetime.datetime.fromisoformat(text)
        match = _DAY_AND_MONTH.search(text)
        if match and self.day_first is None and int(match[1]) != int(match[3]):
            raise BadCell(
                f"{shown(text)} is ambiguous: day or month first? Write 2024-01-31, or give --date-format %d/%m/%Y"
            )
        if match and int(match[3 if self.day_first else 1]) > 12:
            raise BadCell(f"{shown(text)} has day and month in another order than other cells. Write them all alike")
        return _free_form(text, day_first=bool(match and self.day_first))


def _free_form(text: str, *, day_first: bool) -> datetime.datetime:
    from dateutil import parser

    # dateutil reads UTC+2 as POSIX does, two hours behind, while loggers and people mean two hours ahead.
    text = _NAMED_OFFSET.sub(lambda offset: f"{offset[1]}{offset[2]:0>2}:{offset[3] or '00'}", text)
    if re.search(r"\d ?(?!AM|PM)[A-Z]{1,5}[+-]\d", text):  # such as CET+1, which it would invert too
        raise ValueError
    with own_warnings("error"):  # a time zone that it does not know
        one, other = (
            parser.parse(text, default=datetime.datetime(y, y - 2000, y - 2000), dayfirst=day_first)
            for y in (2001, 2003)
        )
    if one != other:  # the year, the month or the day is absent
        raise ValueError
    moment: datetime.datetime = one
    return moment


def nanoseconds(cell: Any) -> int:
    """What a date has beyond its microseconds."""
    match = _NANOSECONDS.search(text_of(cell))
    return int(match[1].ljust(3, "0")) if match else 0


def has_no_date(pattern: str) -> bool:
    """Whether a --date-format is that of a time of day alone."""
    return not re.search("%[aAwdbBmyYjUWcxGuV]", pattern)


def clock_nanoseconds(cell: Any, pattern: str | None = None) -> int | None:
    """Of 14:30:05, 2:30:05 PM, 1d 02:30:05 or a spreadsheet's duration. None for anything else."""
    if pattern and not isinstance(cell, datetime.timedelta):
        try:
            cell = datetime.datetime.strptime(text_of(cell), pattern).time()
        except (ValueError, re.error):
            return None
    match = _CLOCK.fullmatch(text_of(cell))
    if not match:
        return None
    hours = int(match["hours"])
    if match["half"]:
        hours = hours % 12 + (12 if match["half"] in "Pp" else 0)
    seconds = ((24 * int(match["days"] or 0) + hours) * 60 + int(match["minutes"])) * 60 + int(match["seconds"])
    return seconds * 10**9 + int((match["fraction"] or "")[:9].ljust(9, "0"))
