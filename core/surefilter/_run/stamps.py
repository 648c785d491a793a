"""A recording's column of time. Stamps keep all their digits: a float would cut a count of nanoseconds short."""

import decimal
from collections.abc import Callable, Mapping
from typing import Any, NoReturn

import attrs
import numpy as np

from surefilter._files.cells import BadCell, Numbers, is_missing, is_number, text_of
from surefilter._files.dates import Dates, clock_nanoseconds, has_no_date, nanoseconds
from surefilter._files.tables import Digits, as_text
from surefilter._run.columns import Channel, Layout, Request
from surefilter._run.timing import NO_TIME
from surefilter._types import Array

Cells = Mapping[int, Any]  # for each place, an array or a sequence of cells

DAY = 86_400 * 10**9  # in nanoseconds
_EXACT = decimal.Context(prec=24, Emin=-308, Emax=308, traps=[])


@attrs.frozen(eq=False)
class Stamps:
    """The times of some rows.

    values   as numbers or dates, and `written` as text
    elapsed  since the first row of the file, in `unit`. That is None if neither the file nor the user gave one
    of_day   whether they are times of day, which start again at midnight
    """

    values: Array
    written: Digits
    elapsed: Array
    unit: str | None
    of_day: bool = False


@attrs.define
class StampReader:
    """The first rows that it reads decide whether the times are numbers, times of day or dates."""

    layout: Layout
    clock: Channel
    request: Request
    numbers: Mapping[int, Numbers]
    read: Callable[[Cells], Stamps] | None = None
    dates: Dates | None = None
    origin: Any = None

    def __call__(self, cells: Cells) -> Stamps:
        if self.read is None:
            self.read = self.chosen(cells)
            if self.read != self.as_numbers:
                self.request.warn_of_unused("the times are not plain numbers", "stamp_unit")
        for twin in self.layout.twins:
            differs = [text_of(a) != text_of(b) for a, b in zip(self.own(cells), cells[twin], strict=True)]
            if any(differs):
                cure = "Choose one by its number, as in --time c1"
                raise BadCell(f"column {twin + 1} is a time too, and differs. {cure}", differs.index(True))
        return self.read(cells)

    def own(self, cells: Cells) -> Any:
        return cells[min(self.clock.places.values())]

    def chosen(self, cells: Cells) -> Callable[[Cells], Stamps]:
        column, pattern = self.own(cells), self.request.date_format
        if not self.clock.is_column or isinstance(column, np.ndarray):
            self.request.warn_of_unused("the times are not read from dates in text", "date_format")
            is_dated = self.clock.is_column and column.dtype.kind in "Mm"
            return self.as_stored_times if is_dated else self.as_numbers
        filled = [cell for cell in column[:50] if not is_missing(cell)]
        if not filled or (not pattern and 2 * sum(map(is_number, filled)) >= len(filled)):
            return self.as_numbers
        if pattern and has_no_date(pattern):
            return self.as_clock
        if clock_nanoseconds(filled[-1]) is None:
            self.dates = Dates.judging_by(column, pattern)
            return self.as_dates
        if self.layout.date is not None:
            self.dates = _days(cells[self.layout.date], pattern)
        if self.dates:
            return self.as_day_and_clock
        self.request.warn_of_unused("the times have no date", "date_format")
        return self.as_clock

    def as_numbers(self, cells: Cells) -> Stamps:
        texts = {name: self.digits(cells[place], place) for name, place in self.clock.places.items()}
        with decimal.localcontext(_EXACT) as context:
            columns = {name: np.array(list(map(context.create_decimal, text))) for name, text in texts.items()}
            if self.clock.is_column:
                [exact], [written] = columns.values(), texts.values()
            else:
                exact = _evaluated(self.clock, columns)
                written = [f"{stamp.normalize():f}" for stamp in exact]
            self.origin = exact[0] if self.origin is None else self.origin
            values, elapsed = exact.astype(float), (exact - self.origin).astype(float)
        if not np.isfinite(values).all():
            raise BadCell(NO_TIME, int(np.isfinite(values).argmin()))
        return Stamps(values, Digits(written), elapsed, self.request.stamp_unit or self.layout.stamp_unit)

    def digits(self, column: Any, place: int) -> list[str]:
        if isinstance(column, np.ndarray):
            if column.dtype.kind not in "iuf":
                raise BadCell(f"values of type {column.dtype} are no times. Save numbers or dates")
            return list(map(str, column.tolist() if column.dtype == float else column))
        values, limits = self.numbers[place](column)
        if limits.any():
            raise BadCell("this is not a time. Correct it", int(limits.argmax()))
        if np.isnan(values).any():
            raise BadCell(NO_TIME, int(np.isnan(values).argmax()))
        return self.numbers[place].digits(column)

    def clock_times(self, cells: Cells) -> list[int]:
        pattern = self.request.date_format
        pattern = pattern if pattern and has_no_date(pattern) else None
        times = [clock_nanoseconds(cell, pattern) for cell in self.own(cells)]
        if None in times:
            raise BadCell(f"this is not a time of the form {pattern or '14:30:05'}. Correct it", times.index(None))
        return times  # type: ignore[return-value]

    def as_clock(self, cells: Cells) -> Stamps:
        times = self.clock_times(cells)
        self.origin = times[0] if self.origin is None else self.origin
        elapsed = np.array([(time - self.origin) / 1e9 for time in times])
        written = [as_text(text_of(cell)) for cell in self.own(cells)]
        of_day = max(times) < DAY and "d" not in written[0].lower()
        return Stamps(np.array([time / 1e9 for time in times]), Digits(written), elapsed, "s", of_day)

    def as_day_and_clock(self, cells: Cells) -> Stamps:
        assert self.dates and self.layout.date is not None
        microseconds, rest = np.array([divmod(time, 1000) for time in self.clock_times(cells)]).T
        days = self.dates(cells[self.layout.date]).astype("datetime64[D]")
        return self.dated(days + microseconds.astype("timedelta64[us]"), rest)

    def as_dates(self, cells: Cells) -> Stamps:
        assert self.dates
        return self.dated(self.dates(self.own(cells)), np.array([nanoseconds(cell) for cell in self.own(cells)]))

    def as_stored_times(self, cells: Cells) -> Stamps:
        """NumPy's dates and durations."""
        column = self.own(cells)
        if np.isnat(column).any():
            raise BadCell(NO_TIME, int(np.isnat(column).argmax()))
        if np.datetime_data(column.dtype)[0] in ("ps", "fs", "as", "generic") or column.dtype in ("m8[Y]", "m8[M]"):
            raise BadCell(f"times of type {column.dtype} cannot be read. Save them in seconds or nanoseconds")
        if column.dtype.kind == "m":
            return attrs.evolve(self.as_numbers(dict.fromkeys(cells, column / np.timedelta64(1, "s"))), unit="s")
        dates = column.astype("datetime64[us]")
        rest = (column - dates).astype(int) if column.dtype == "datetime64[ns]" else np.zeros(len(dates), int)
        return self.dated(dates, rest)

    def dated(self, dates: Array, nanoseconds: Array) -> Stamps:
        self.origin = dates[0] if self.origin is None else self.origin
        elapsed = (dates - self.origin) / np.timedelta64(1, "s") + nanoseconds / 1e9
        texts = zip(np.datetime_as_string(dates, "us").tolist(), nanoseconds.tolist(), strict=True)
        return Stamps(dates, Digits(f"{text}{rest:03}".rstrip("0").rstrip(".") for text, rest in texts), elapsed, "s")


def _days(column: Any, pattern: str | None) -> Dates | None:
    """The reader of the days beside times of day. One day alone need not be understood."""
    try:
        dates = Dates.judging_by(column, pattern)
        dates(column[:1])
    except BadCell:
        if pattern or len(set(map(text_of, column)) - {""}) > 1:
            raise
        return None
    return dates


class _NotExact(Exception):
    pass


def _evaluated(clock: Channel, columns: Mapping[str, Array]) -> Array:
    """In decimals, unless the formula calls a function."""

    def number(value: float) -> decimal.Decimal:
        return decimal.Decimal(repr(value))

    def call(*_: Any) -> NoReturn:
        raise _NotExact

    try:
        return np.asarray(clock.formula.interpret(columns, number, call))
    except _NotExact:
        return np.array([number(value) for value in clock.formula(**columns).tolist()])
