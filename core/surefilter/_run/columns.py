"""Which columns of a recording are the time, the readings, the inputs and the subject."""

import unicodedata
from collections.abc import Sequence
from contextlib import suppress

import attrs
import numpy as np

from surefilter._errors import InputError, shown, suggestion
from surefilter._files.cells import text_of
from surefilter._parts.runtime import SignalNames
from surefilter._tables.expressions import Expression
from surefilter._types import Array


def folded(name: object) -> str:
    return " ".join(unicodedata.normalize("NFKC", text_of(name)).casefold().split())


class NoSuchColumn(InputError):
    pass


@attrs.frozen
class Channel:
    """A column, or a formula of columns."""

    formula: Expression
    places: dict[str, int]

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


@attrs.frozen
class Layout:
    header: Sequence[str]
    time: int | None
    y: Sequence[Channel]
    u: Sequence[Channel]
    group: int | None

    @property
    def numeric(self) -> list[int]:
        return sorted({place for channel in (*self.y, *self.u) for place in channel.places.values()})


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
    sheet: str | None = None
    encoding: str | None = None

    def __attrs_post_init__(self) -> None:
        for option, given, count in ("--y", self.y, self.measurements), ("--u", self.u, self.inputs):
            if given and len(given) != count:
                raise InputError(
                    f"it is given {len(given)} times, and this filter takes {count}. Give one for each", option
                )

    def layout(self, cells: Sequence[object]) -> Layout:
        """The meaning of the columns under this header. Raises NoSuchColumn if it is not the header."""
        header = [text_of(cell) for cell in cells]
        # A model may tell T from t, and V from v, so a column that is one of its names stands for no other.
        taken = {"t", *self.names.readings, *self.names.inputs, *self.names.outputs} if self.names.readings else set()

        def place(option: str, *names: str) -> int:
            for name in names:
                places = [i for i, cell in enumerate(header) if cell == name]
                places = places or [
                    i for i, cell in enumerate(header) if folded(cell) == folded(name) and cell not in taken
                ]
                if len(places) > 1:
                    raise InputError(
                        f"columns {places[0] + 1} and {places[1] + 1} are both called '{name}'. Rename one", option
                    )
                if places:
                    return places[0]
            cure = suggestion(names[0], [name[:40] for name in header if name])
            raise NoSuchColumn(f"there is no column {shown(names[0])}; name the right one with {option}. {cure}")

        def channel(option: str, *names: str) -> Channel:
            try:
                return Channel(Expression("variable", value="x", text=names[0]), {"x": place(option, *names)})
            except NoSuchColumn as absent:
                try:
                    formula = Expression.parse(names[0])
                except InputError as broken:
                    raise NoSuchColumn(f"{absent}. Nor is it an expression: {broken}") from None
                if not formula.variables:
                    raise
            return Channel(formula, {name: place(option, name) for name in sorted(formula.variables)})

        def channels(stem: str, given: Sequence[str], count: int) -> list[Channel]:
            if given:
                return [channel(f"--{stem}", name) for name in given]
            if count == 1:
                return [channel(f"--{stem}", f"{stem}1", stem)]
            return [channel(f"--{stem}", f"{stem}{i + 1}") for i in range(count)]

        y = channels("y", self.y or self.names.readings, self.measurements)
        u = channels("u", self.u or self.names.inputs, self.inputs)
        time = None
        with suppress(*[] if self.time or self.needs_time else [NoSuchColumn]):
            time = place("--time", self.time) if self.time else place("--time", "t", "time")
        return Layout(header, time, y, u, None if self.group is None else place("--group", self.group))
