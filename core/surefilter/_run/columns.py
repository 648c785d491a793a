"""Which columns of a recording are the time, the readings, the inputs and the subject."""

import logging
import re
from collections.abc import Sequence
from functools import lru_cache

import attrs
import numpy as np

from surefilter._errors import InputError, shown, suggestion
from surefilter._files.cells import text_of
from surefilter._parts.runtime import SignalNames
from surefilter._run import headings
from surefilter._run.headings import folded
from surefilter._tables.expressions import Expression
from surefilter._types import Array

log = logging.getLogger("surefilter")

_BY_NUMBER = re.compile(r"c([1-9]\d{0,6})", re.ASCII)
_QUOTED = re.compile(r"`((?:[^`]|``)+)`")


class NoSuchColumn(InputError):
    """The message is made when it is read, since most rows that are tried as the header are none."""

    def __init__(self, name: str, option: str, header: Sequence[str], remark: str = "") -> None:
        super().__init__(f"there is no column {shown(name)}; name the right one with {option}")
        self.name, self.option, self.header, self.remark = name, option, header, remark

    def explained(self) -> InputError:
        choices = suggestion(self.name, [name[:40] for name in self.header[:1000] if name])
        return InputError(f"{self.message}. {choices}{self.remark}")


@attrs.frozen
class Channel:
    """A column, or a formula of columns."""

    formula: Expression
    places: dict[str, int]

    @staticmethod
    def of_column(place: int, name: str) -> "Channel":
        return Channel(Expression("variable", value="x", text=name), {"x": place})

    @property
    def is_column(self) -> bool:
        return self.formula.op == "variable"

    def values(self, columns: dict[int, tuple[Array, Array]], rows: int) -> tuple[Array, Array, Array]:
        """Its values, which of them were under a detection limit, and which could not be computed.

        Such a reading counts as half the limit, after the formula has brought that to the model's units.
        """
        inputs = {name: columns[place][0] for name, place in self.places.items()}
        values = np.broadcast_to(self.formula(**inputs), rows)
        censored, missing = np.zeros(rows, bool), np.zeros(rows, bool)
        for place in self.places.values():
            censored, missing = censored | columns[place][1], missing | np.isnan(columns[place][0])
        failed = ~missing & (~np.isfinite(values) | (censored & (len(self.places) > 1)))
        return np.where(missing, np.nan, np.where(censored, values / 2, values)), censored & ~missing, failed


@attrs.frozen(kw_only=True)
class Layout:
    """Where everything is. Places count from 0.

    clock       the time, and `stamp_unit` its unit if the header gives one
    twins       further columns of the time, where each channel has its own
    date        the column of the day, beside a time of day
    notes       what a user must know of this choice
    """

    header: Sequence[str]
    y: Sequence[Channel]
    u: Sequence[Channel]
    group: int | None
    clock: Channel | None
    stamp_unit: str | None = None
    twins: Sequence[int] = ()
    date: int | None = None
    notes: Sequence[str] = ()

    @property
    def time(self) -> int | None:
        """The column of the time, or the first in its formula."""
        return None if self.clock is None else min(self.clock.places.values())

    @property
    def numeric(self) -> list[int]:
        return sorted({place for channel in (*self.y, *self.u) for place in channel.places.values()})

    @property
    def used(self) -> list[int]:
        others = (*(self.clock.places.values() if self.clock else ()), *self.twins, self.date, self.group)
        return sorted({*self.numeric, *(place for place in others if place is not None)})


@attrs.frozen(kw_only=True)
class Request:
    """What the filter needs, and what the user said of the file."""

    measurements: int
    inputs: int = 0
    needs_time: bool = False
    names: SignalNames = SignalNames()
    time: str | None = None
    y: Sequence[str] = ()
    u: Sequence[str] = ()
    group: str | None = None
    decimal: str | None = None
    date_format: str | None = None
    stamp_unit: str | None = None
    sheet: str | None = None
    encoding: str | None = None

    def __attrs_post_init__(self) -> None:
        for option, given, count in ("--y", self.y, self.measurements), ("--u", self.u, self.inputs):
            if given and len(given) != count:
                raise InputError(
                    f"it is given {len(given)} times, and this filter takes {count}. Give one for each", option
                )

    def layout(self, cells: Sequence[object]) -> Layout:
        """The meaning of the columns under this header."""
        try:
            return self.match(cells)
        except NoSuchColumn as absent:
            raise absent.explained() from None

    def match(self, cells: Sequence[object], units: Sequence[object] = (), *, by_number: bool = False) -> Layout:
        """As `layout`, with the row of units below it. `by_number` lets c1, c2, ... stand for the columns.

        Raises NoSuchColumn if this is not the header.
        """
        search = _Search(self, list(map(text_of, cells)), dict(enumerate(map(text_of, units))), by_number)
        y = search.channels("y", self.y, self.names.readings, self.measurements)
        u = search.channels("u", self.u, self.names.inputs, self.inputs)
        group = None if self.group is None else search.place("--group", self.group)
        layout = Layout(header=search.header, y=y, u=u, group=group, clock=None, notes=search.notes)
        return search.with_time(layout)

    def warn_of_unused(self, reason: str, *options: str) -> None:
        for option in options:
            if getattr(self, option):
                log.warning("--%s has no effect, since %s.", option.replace("_", "-"), reason)


@lru_cache(maxsize=64)
def _parsed(text: str) -> tuple[Expression, dict[str, str]]:
    """A formula, and the column that each of its variables names. Backticks quote any name, and two stand for one."""
    quoted: dict[str, str] = {}
    stem = "column"
    while stem in folded(text):
        stem += "_"

    def variable(match: re.Match[str]) -> str:
        name = f"{stem}{len(quoted)}"
        quoted[name] = match[1].replace("``", "`")
        return f" {name} "

    plain = _QUOTED.sub(variable, text)
    try:
        formula = Expression.parse(plain)
    except InputError as error:
        raise InputError(error.message.replace(shown(plain), shown(text))) from None
    return attrs.evolve(formula, text=text), {name: quoted.get(name, name) for name in sorted(formula.variables)}


@attrs.define
class _Search:
    """For a request's columns, in one header."""

    request: Request
    header: list[str]
    units: dict[int, str]
    by_number: bool
    notes: list[str] = attrs.Factory(list)

    def places(self, option: str, *names: str) -> list[int]:
        """The columns of the first name that has any: spelt so, in another case, with a unit, or in a struct."""
        own = self.request.names
        # A model may tell T from t, and V from v, so a column that is one of its names stands for no other.
        taken = {"t", *own.readings, *own.inputs, *own.outputs} if own.readings else set()

        def named(name: str, candidates: Sequence[str]) -> list[int]:
            exact = [i for i, cell in enumerate(candidates) if cell == name]
            name = folded(name)
            return exact or [i for i, cell in enumerate(candidates) if folded(cell) == name and cell not in taken]

        for name in names:
            if found := named(name, self.header):
                return found
        for name in names:
            bare = [headings.name_and_unit(cell, own.units.get(name, ""))[0] for cell in self.header]
            if found := named(name, bare) or named(name, [re.sub(r"^.+\.(?=[^\W\d])", "", cell) for cell in bare]):
                return found
        number = _BY_NUMBER.fullmatch(names[0])
        if self.by_number and number and int(number[1]) <= len(self.header):
            return [int(number[1]) - 1]
        raise NoSuchColumn(names[0], option, self.header)

    def place(self, option: str, *names: str) -> int:
        first, *others = self.places(option, *names)
        if others:
            both = f"columns {first + 1} and {others[0] + 1} are both called '{names[0]}'"
            raise InputError(f"{both}. Give its whole heading or its number, as in c{first + 1}, or rename one", option)
        return first

    def channel(self, option: str, *names: str) -> Channel:
        try:
            return Channel.of_column(self.place(option, *names), names[0])
        except NoSuchColumn as absent:
            try:
                formula, columns = _parsed(names[0])
            except InputError as broken:
                absent.remark = f". Nor is it an expression: {broken}. Put a column's name in `backticks`"
                raise absent from None
            if not columns:
                raise
        return Channel(formula, {variable: self.place(option, name) for variable, name in columns.items()})

    def channels(self, stem: str, given: Sequence[str], names: Sequence[str], count: int) -> list[Channel]:
        option = f"--{stem}"
        if given or names:
            found = [self.channel(option, name) for name in given or names]
        elif count == 1:
            found = [self.channel(option, f"{stem}1", stem)]
        else:
            found = [self.channel(option, f"{stem}{i + 1}") for i in range(count)]
        for name, channel in zip(names, found, strict=False):
            if channel.is_column:
                self.compare_units(option, name, *channel.places.values(), chosen=bool(given))
        return found

    def compare_units(self, option: str, name: str, place: int, *, chosen: bool) -> None:
        heading, wanted = self.header[place], self.request.names.units.get(name, "")
        unit = headings.name_and_unit(heading, wanted)[1] or self.units.get(place, "").strip("()[] ")
        if not wanted or not unit or headings.is_same_unit(unit, wanted):
            return
        mismatch = headings.mismatch(heading, unit, name, wanted)
        if headings.is_multiple(unit, wanted) and not chosen:
            raise InputError(f"{mismatch}. Convert it, as in {option} '`{heading}` * FACTOR'", option)
        self.notes.append(f"The {mismatch}. {headings.TAKEN_AS_THEY_ARE}")

    def with_time(self, layout: Layout) -> Layout:
        given = self.request.time
        try:
            places = self.places("--time", given) if given else self.usual_times(layout)
        except NoSuchColumn:
            if not given:
                raise
            clock = self.channel("--time", given)
            if not clock.is_column:
                return attrs.evolve(layout, clock=clock)
            places = list(clock.places.values())
        if not places:
            return layout
        # Where each channel has its own column of time, that stands to its left.
        own = {max((i for i in places if i < place), default=places[0]) for place in layout.numeric}
        time, *twins = sorted(own) or places[:1]
        heading = self.header[time]
        unit = headings.time_name_and_unit(heading)[1] or self.units.get(time, "")
        dates = [i for i, cell in enumerate(self.header) if folded(cell) in ("date", "datum") and i != time]
        return attrs.evolve(
            layout,
            clock=Channel.of_column(time, heading),
            stamp_unit=headings.time_unit(unit),
            twins=twins,
            date=dates[0] if dates else None,
        )

    def usual_times(self, layout: Layout) -> list[int]:
        """The columns under the likeliest heading of the time."""
        own = self.request.names
        ranks = {}
        for place, cell in enumerate(self.header):
            is_free = place not in layout.used and cell not in (*own.readings, *own.inputs, *own.outputs)
            if is_free or cell in ("t", "time"):
                rank = headings.rank_as_time(cell, self.units.get(place, ""), first=place == 0)
                if cell == "X" and "Increment" in self.header:  # Rigol's count of samples
                    rank = 0
                if rank is not None:
                    ranks[place] = (rank, cell not in ("t", "time"))
        if not ranks and self.request.needs_time:
            raise NoSuchColumn("t", "--time", self.header)
        best = min(ranks.values(), default=None)
        return [place for place, rank in ranks.items() if rank == best]
