"""A recording as a stream of chunks, whatever kind of file holds it."""

import itertools
import logging
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import attrs
import numpy as np

from surefilter._errors import InputError, shown
from surefilter._files import arrays
from surefilter._files.cells import BadCell, Numbers, overloaded, text_of
from surefilter._files.delimited import Sheet, column_readers
from surefilter._files.parquet import is_parquet, parquet_batches, parquet_header
from surefilter._run.array_tables import array_columns
from surefilter._run.columns import Channel, Layout, Request
from surefilter._run.header_search import find_table
from surefilter._run.headings import folded, suggests_time
from surefilter._run.stamps import Cells, StampReader, Stamps
from surefilter._run.text_tables import TextTable, samples
from surefilter._types import Array

log = logging.getLogger("surefilter")

CHUNK = 20_000  # rows held at once; the first chunk also decides decimal marks and the order of day and month
CHUNK_CELLS = 10**6  # or fewer rows, if very many columns are used

Batch = tuple[Sequence[int], Cells]  # the numbers of some rows in the file, and the columns that are used


@attrs.frozen(eq=False)
class Chunk:
    layout: Layout
    rows: Sequence[int]  # their numbers in the file
    stamps: Stamps | None
    y: Array
    u: Array
    censored: Array  # a column for each of y and then of u
    overloaded: Array
    groups: Sequence[str] | None

    @property
    def t(self) -> Array | None:
        return None if self.stamps is None else self.stamps.values


def read_recording(path: Path, request: Request) -> Iterator[Chunk]:
    if path.suffix.lower() in arrays.SUFFIXES:
        request.warn_of_unused("the file holds arrays", "decimal", "encoding", "sheet")
        return _chunks(*_array_batches(path, request), request, "")
    if is_parquet(path):
        request.warn_of_unused("the file is Parquet", "encoding", "sheet")
        return _chunks(*_parquet_batches(path, request), request, "")
    table = find_table(path, request)
    warn_of_unused_for(table.sheet, request)
    return read_table(table, request)


def warn_of_unused_for(sheet: Sheet, request: Request) -> None:
    if sheet.separator:
        request.warn_of_unused("the file is not a workbook", "sheet")
    else:
        request.warn_of_unused("a workbook states its own", "encoding")


def read_table(table: TextTable, request: Request) -> Iterator[Chunk]:
    def batches() -> Iterator[Batch]:
        used = table.layout.used
        rows = ((number, *[cells[place] for place in used]) for number, cells in samples(table))
        while batch := list(itertools.islice(rows, min(CHUNK, 1 + CHUNK_CELLS // len(used)))):
            numbers, *columns = zip(*batch, strict=True)
            yield numbers, dict(zip(used, columns, strict=True))

    return _chunks(table.layout, batches(), request, table.sheet.separator)


def _array_batches(path: Path, request: Request) -> tuple[Layout, Iterator[Batch]]:
    named = array_columns(path, request)
    layout, loaders = attrs.evolve(request.layout(list(named)), date=None), list(named.values())
    columns = {place: loaders[place]() for place in layout.used}
    lengths = {len(column) for column in columns.values()}
    if len(lengths) > 1:
        each = ", ".join(f"{layout.header[place]} has {len(column)}" for place, column in columns.items())
        raise InputError(f"the arrays differ in length: {each}. Give a row for each sample")

    def batches() -> Iterator[Batch]:
        numbers = range(1, max(lengths) + 1)
        for start in range(0, len(numbers), CHUNK):
            rows = slice(start, start + CHUNK)
            yield numbers[rows], {place: _cells(column[rows]) for place, column in columns.items()}

    return layout, batches()


def _cells(column: Array) -> Any:
    """Text is read as the cells of a table are."""
    if column.dtype.kind in "SO":
        return [cell.decode("utf-8", "replace") if isinstance(cell, bytes) else str(cell) for cell in column]
    return column.tolist() if column.dtype.kind == "U" else np.array(column)


def _parquet_batches(path: Path, request: Request) -> tuple[Layout, Iterator[Batch]]:
    layout = request.layout(header := parquet_header(path))

    def batches() -> Iterator[Batch]:
        count = 0
        for columns in parquet_batches(path, [header[place] for place in layout.used], CHUNK):
            start, count = count, count + len(columns[0])
            if count > start:
                yield range(start + 1, count + 1), dict(zip(layout.used, columns, strict=True))

    return layout, batches()


def _chunks(layout: Layout, batches: Iterator[Batch], request: Request, separator: str) -> Iterator[Chunk]:
    first = next(batches, None)
    if first is None:
        raise InputError("there are no samples under the header. Check the file")
    _tell_of(layout, request)
    timed = layout.clock.places.values() if layout.clock else ()
    texts = {
        place: first[1][place] for place in (*timed, *layout.numeric) if not isinstance(first[1][place], np.ndarray)
    }
    numbers = dict(zip(texts, column_readers(list(texts.values()), separator, request.decimal), strict=True))
    read_stamps = layout.clock and StampReader(layout, layout.clock, request, numbers)
    batches = itertools.chain([first], batches)
    del first, texts
    for rows, cells in batches:
        with _blaming(layout, rows, layout.time):
            stamps = read_stamps(cells) if read_stamps else None
        columns, marked = {}, np.zeros(len(rows), bool)
        for place in layout.numeric:
            with _blaming(layout, rows, place):
                values, limits = _readings(cells[place], numbers.get(place))
            marks = overloaded(values)
            columns[place], marked = (np.where(marks, np.nan, values), limits), marked | marks
        (y, censored), (u, limited) = evaluated(layout.y, columns, rows), evaluated(layout.u, columns, rows)
        with _blaming(layout, rows, layout.group):
            groups = None if layout.group is None else _subjects(cells[layout.group])
        yield Chunk(layout, rows, stamps, y, u, np.hstack([censored, limited]), marked, groups)


def _tell_of(layout: Layout, request: Request) -> None:
    for note in layout.notes:
        log.warning("%s", note)
    if layout.time is None:
        alike = [shown(name) for name in layout.header if suggests_time(name)]
        cure = f"If {' or '.join(alike[:3])} is one, name it" if alike else "Name one"
        log.warning("There is no time column, so the rows are taken as consecutive samples. %s with --time.", cure)
        request.warn_of_unused("there is no time column", "stamp_unit", "date_format")
        return
    heading = layout.header[layout.time]
    if not request.time and folded(heading) not in ("t", "time"):
        log.warning("The column %s is taken as the time. If it is not, name another with --time.", shown(heading))
    if request.stamp_unit and layout.stamp_unit not in (None, request.stamp_unit):
        log.warning("The header gives the time in %s, and --stamp-unit overrules it.", layout.stamp_unit)


@contextmanager
def _blaming(layout: Layout, rows: Sequence[int], place: Any) -> Iterator[None]:
    try:
        yield
    except BadCell as error:
        raise InputError(f"row {rows[error.index]}, column '{layout.header[place][:80]}': {error.message}") from None


def _readings(column: Any, numbers: Numbers | None) -> tuple[Array, Array]:
    if numbers is not None:
        return attrs.evolve(numbers, readings=True)(column)
    if column.dtype.kind not in "biuf":
        raise BadCell(f"it holds values of type {column.dtype}. Save real numbers")
    with np.errstate(all="ignore"):
        return column.astype(float), np.zeros(len(column), bool)


def _subjects(column: Any) -> list[str]:
    names = [text_of(cell) for cell in (column.tolist() if isinstance(column, np.ndarray) else column)]
    if "" in names:
        raise BadCell("the subject is blank. Fill it in on every row", names.index(""))
    return names


def evaluated(
    channels: Sequence[Channel], columns: dict[int, tuple[Array, Array]], rows: Sequence[int] | Array
) -> tuple[Array, Array]:
    """A column for each channel, and which of its entries were under a detection limit."""
    values = np.empty((len(rows), len(channels)))
    censored = np.zeros(values.shape, bool)
    for i, channel in enumerate(channels):
        values[:, i], limited, failed = channel.values(columns, len(rows))
        censored[:, i] = limited
        if failed.any():
            why = "mixes a detection limit with other columns" if limited[failed.argmax()] else "is not finite"
            raise InputError(
                f"row {rows[int(failed.argmax())]}: {shown(str(channel.formula))} {why}. Correct or blank the cell"
            )
    return values, censored
