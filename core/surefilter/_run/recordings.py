"""A recording as a stream of chunks, whatever kind of file holds it."""

import itertools
import logging
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import attrs
import numpy as np

from surefilter._errors import InputError, shown
from surefilter._files import arrays
from surefilter._files.cells import MISSING, BadCell, Dates, clock_seconds, is_number, text_of
from surefilter._files.delimited import Row, Sheet, column_readers, is_comment, is_empty, sheets
from surefilter._run.columns import Channel, Layout, NoSuchColumn, Request, folded
from surefilter._types import Array

log = logging.getLogger("surefilter")

CHUNK = 20_000  # rows held at once; the first chunk also decides decimal marks and the order of day and month


@attrs.frozen(eq=False)
class Chunk:
    layout: Layout
    rows: Sequence[int]  # their numbers in the file
    t: Array | None
    y: Array
    u: Array
    censored: Array
    groups: Sequence[str] | None


def read_recording(path: Path, request: Request) -> Iterator[Chunk]:
    found = _array_chunks(path, request) if path.suffix.lower() in arrays.SUFFIXES else _table_chunks(path, request)
    first = next(found, None)
    if first is None:
        raise InputError("there are no samples under the header. Check the file")
    if first.t is None:
        log.warning("There is no time column, so the rows are taken as consecutive samples. Name one with --time.")
    yield first
    yield from found


def _chunk(
    layout: Layout,
    rows: Sequence[int],
    t: Array | None,
    columns: dict[int, tuple[Array, Array]],
    groups: Sequence[Any] | None,
) -> Chunk:
    def evaluated(channels: Sequence[Channel]) -> tuple[Array, Array]:
        values, censored = np.empty((len(rows), len(channels))), np.zeros(len(rows), bool)
        for i, channel in enumerate(channels):
            values[:, i], limited, failed = channel.values(columns, len(rows))
            censored |= limited
            if failed.any():
                why = "mixes a detection limit with other columns" if limited[failed.argmax()] else "is not finite"
                raise InputError(
                    f"row {rows[int(failed.argmax())]}: {shown(str(channel.formula))} {why}. Correct or blank the cell"
                )
        return values, censored

    (y, censored), (u, limited_input) = evaluated(layout.y), evaluated(layout.u)
    names = None if groups is None else [text_of(cell) for cell in groups]
    if names is not None and "" in names:
        raise _at(layout, rows, layout.group, BadCell("the subject is blank. Fill it in on every row", names.index("")))
    return Chunk(layout, rows, t, y, u, censored | limited_input, names)


def _at(layout: Layout, rows: Sequence[int], place: Any, error: BadCell) -> InputError:
    return InputError(f"row {rows[error.index]}, column '{layout.header[place]}': {error.message}")


def _header(path: Path, request: Request) -> tuple[Sheet, int, Layout]:
    """The header is the first row, under any separator, that has the wanted columns."""
    matches, misses = [], []
    for sheet in sheets(path, request.sheet, request.encoding):
        head = sheet.head()
        for index, (number, cells) in enumerate(head):
            if is_comment(cells):  # as NumPy writes a header
                cells = cells[1:] if cells[0] == "#" else [text_of(cells[0])[1:], *cells[1:]]
            try:
                matches.append((sheet, number, request.layout(cells)))
                break
            except NoSuchColumn as miss:
                below = head[index + 1][1] if index + 1 < len(head) else ()
                if not any(map(is_number, cells)):
                    misses.append((sum(map(is_number, below)), len(cells) == len(below), -index, str(miss)))
    if len(matches) > 1 and matches[0][0].name:
        names = ", ".join(sheet.name for sheet, _, _ in matches)
        raise InputError(f"several sheets have these columns ({names}). Choose one", "--sheet")
    if matches:
        return max(
            matches, key=lambda match: (match[2].time is not None, match[0].separator != " ", len(match[2].header))
        )
    if not misses:
        raise InputError("there is no header. Put the columns' names (such as t, y1) in a row above the numbers")
    raise InputError(max(misses)[-1])


def _samples(sheet: Sheet, start: int, layout: Layout) -> Iterator[Row]:
    """The rows under the header, each as wide as it."""
    width, names, blank = len(layout.header), [folded(name) for name in layout.header], None
    named = max(i for i, name in enumerate(names, 1) if name)
    begun = False
    for number, cells in sheet.rows():
        if number <= start:
            continue
        if not (cells and isinstance(cells[0], str) and cells[0][:1].isdigit()):
            if is_comment(cells):
                continue
            if is_empty(cells):
                blank = blank or (number if begun else None)
                continue
            if folded(cells[0]) == names[0] and list(map(folded, cells)) == names:  # files joined end to end
                continue
        if blank and layout.time is None:
            raise InputError(
                f"row {blank} is empty, and without times it may be a missing sample. Write NA in it, or delete it"
            )
        begun = True
        if len(cells) != named:
            if sheet.separator and (len(cells) < named or any(map(text_of, cells[width:]))):
                cure = (
                    "Write decimal points, or quote cells that hold the separator"
                    if len(cells) > width
                    else "Complete it"
                )
                raise InputError(f"row {number} has {len(cells)} cells, and the header has {named}. {cure}")
            cells = [*cells, *[None] * named][:named]
        yield number, cells


def _table_chunks(path: Path, request: Request) -> Iterator[Chunk]:
    sheet, start, layout = _header(path, request)
    samples, readers, read_time = _samples(sheet, start, layout), None, None
    places = [place for place in (layout.time, *layout.numeric) if place is not None]
    while batch := list(itertools.islice(samples, CHUNK)):
        rows = [number for number, _ in batch]
        cells = list(zip(*(row for _, row in batch), strict=True))
        if readers is None:
            readers = dict(
                zip(places, column_readers([cells[i] for i in places], sheet.separator, request.decimal), strict=True)
            )
        place, t, columns = layout.time, None, {}
        try:
            if place is not None:
                read_time = read_time or _time_reader(cells[place], readers[place], request.date_format)
                t = read_time(cells[place])
            for place in layout.numeric:
                columns[place] = readers[place](cells[place])
        except BadCell as error:
            raise _at(layout, rows, place, error) from None
        yield _chunk(layout, rows, t, columns, None if layout.group is None else cells[layout.group])


def _time_reader(sample: Sequence[Any], numbers: Any, pattern: str | None) -> Any:
    def as_numbers(cells: Sequence[Any]) -> Array:
        values, limits = numbers(cells)
        if limits.any():
            raise BadCell("this is not a time. Correct it", int(limits.argmax()))
        return np.asarray(values)

    def as_clock(cells: Sequence[Any]) -> Array:
        seconds = [clock_seconds(cell) for cell in cells]
        if None in seconds:
            raise BadCell("this is not a time of the form 14:30:05, as others are. Correct it", seconds.index(None))
        return np.rint(np.array(seconds) * 1e6).astype("timedelta64[us]")

    filled = [cell for cell in sample[:50] if text_of(cell).lower() not in MISSING]
    if not pattern and 2 * sum(map(is_number, filled)) >= len(filled):
        return as_numbers
    return as_clock if not pattern and clock_seconds(filled[-1]) is not None else Dates.judging_by(sample, pattern)


def _array_chunks(path: Path, request: Request) -> Iterator[Chunk]:
    named = _array_columns(path, request)
    layout, columns = request.layout(list(named)), list(named.values())
    used = [place for place in (*layout.numeric, layout.time, layout.group) if place is not None]
    if len({len(columns[place]) for place in used}) > 1:
        lengths = ", ".join(f"{layout.header[place]} has {len(columns[place])}" for place in used)
        raise InputError(f"the arrays differ in length: {lengths}. Give a row for each sample")
    for start in range(0, len(columns[used[0]]), CHUNK):
        part = {place: np.array(columns[place][start : start + CHUNK]) for place in used}
        count = len(part[used[0]])
        numbers = {
            place: (arrays.real(part[place], path).astype(float), np.zeros(count, bool)) for place in layout.numeric
        }
        groups = None if layout.group is None else part[layout.group].tolist()
        yield _chunk(layout, range(start + 1, start + count + 1), part.get(layout.time), numbers, groups)  # type: ignore[arg-type]


def _array_columns(path: Path, request: Request) -> dict[str, Array]:
    """A vector is the column of its name, and a matrix y the columns y1, y2, ...

    A lone matrix has the columns c1, c2, ..., which by default are the time (if there is room), y and u.
    """
    found = arrays.read_arrays(path)
    columns: dict[str, Array] = {}
    for name, array in found.items():
        lone = len(found) == 1 and folded(name) not in ("y", "y1")
        if array.dtype.names and array.ndim == 1:
            columns |= {field: array[field] for field in array.dtype.names if array[field].ndim == 1}
        elif array.ndim in (1, 2) and array.size:
            # MATLAB has no flat arrays, so a single row is a signal over time, unless it can be one whole sample.
            one_sample = (lone or folded(name) == "y") and request.measurements > 1 and array.ndim == 2
            array = array.reshape(-1, 1) if array.size == max(array.shape) and not one_sample else array
            wanted = {"y": request.measurements * (not request.y), "u": request.inputs * (not request.u)}.get(
                folded(name)
            )
            if wanted and array.shape[1] != wanted:
                raise InputError(
                    f"'{name}' is {array.shape[0]} x {array.shape[1]}, and the filter takes {wanted} in each row. "
                    f"Transpose it, or choose columns as in --{folded(name)} {name}2"
                )
            if array.shape[1] > 1000:
                raise InputError(
                    f"'{name or path.name}' has {array.shape[1]} columns. Give a row for each sample: transpose it"
                )
            columns |= {f"{name}{i + 1}": column for i, column in enumerate(array.T)} if name else {}
            columns |= {name: array[:, 0]} if name and array.shape[1] == 1 else {}
            columns |= _by_position(array, request) if lone else {}
    return columns


def _by_position(array: Array, request: Request) -> dict[str, Array]:
    if request.y:
        return {f"c{i + 1}": column for i, column in enumerate(array.T)}
    names = [
        *(request.names.readings or (f"y{i + 1}" for i in range(request.measurements))),
        *(request.names.inputs or (f"u{i + 1}" for i in range(request.inputs))),
    ]
    if array.shape[1] not in (len(names) + 1, len(names) + request.needs_time):
        raise InputError(
            f"the array has {array.shape[1]} columns, and this filter takes {', '.join(['t', *names])}. "
            "Give a row for each sample, or choose columns as in --time c1 --y c3"
        )
    return dict(zip(["t", *names][-array.shape[1] :], array.T, strict=True))
