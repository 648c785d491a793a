"""The header and the samples of a text table or a workbook, among all else that instruments write."""

import itertools
import logging
import re
from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import attrs

from surefilter._errors import InputError, shown
from surefilter._files.cells import is_missing, is_number, is_reading, text_of
from surefilter._files.delimited import HEAD, CutShort, Row, Sheet, Unfinished, is_empty, sheets
from surefilter._run.columns import Channel, Layout, NoSuchColumn, Request
from surefilter._run.headings import folded, rank_as_time
from surefilter._tables.expressions import Expression

log = logging.getLogger("surefilter")

UNIT_ROWS = 3  # under a header: units, and in some loggers how each column was sampled
MOST_COLUMNS = 2**14  # as many as a spreadsheet has
EVEN_ROWS = 10  # rows written alike, which show how a last one should look

_COMMENT = re.compile(r"(#|%|//)(?!N/A$|NV$|[A-Z/0]+[!?]$)")  # but not a spreadsheet's #DIV/0!
_NAME = re.compile(r"`|\b(?!c\d+\b)[^\W\d]\w*\b(?!\()")  # in a formula: neither c1, c2, ... nor a function
_TIME = re.compile(r"""['<\N{MINUS SIGN}+.,-]{0,2}\d|[^#%/].{0,40}(\d[:/.-]\d|\d{4})""")


@attrs.frozen
class TextTable:
    """Its samples follow the row `start`. Without a header, that is the row above the first of them."""

    sheet: Sheet
    start: int
    layout: Layout
    has_header: bool = True


class Miss(NamedTuple):
    """Why a row is not the header, and how like one it is."""

    likeness: tuple[int, ...]
    error: InputError


def find_table(path: Path, request: Request) -> TextTable:
    """The header is the first row, under any separator, that has the wanted columns and samples below it."""
    choices = [sheet for sheet in sheets(path, request.sheet, request.encoding) if sheet.separator != request.decimal]
    heads = [(sheet, [row for row in sheet.head() if len(row[1]) <= MOST_COLUMNS]) for sheet in choices]
    misses: list[Miss] = []
    tables = [table for sheet, head in heads if (table := _under_header(sheet, head, request, misses))]
    tables = tables or [table for sheet, head in heads if (table := _by_number(sheet, head, request))]
    if len(tables) > 1 and tables[0].sheet.name:
        names = ", ".join(table.sheet.name for table in tables)
        raise InputError(f"several sheets have these columns ({names}). Choose one", "--sheet")
    if tables:
        return max(tables, key=lambda table: _merit(table, dict(heads)[table.sheet]))
    if not misses:
        raise InputError(
            "there is no header. Put the columns' names (such as t, y1) in a row above the numbers, "
            "or choose columns by their numbers, as in --time c1 --y c2"
        )
    miss = max(misses, key=lambda miss: miss.likeness).error
    raise miss.explained() if isinstance(miss, NoSuchColumn) else miss


def _merit(table: TextTable, head: list[Row]) -> tuple[Any, ...]:
    layout, separator = table.layout, table.sheet.separator
    count = sum(_is_whole(cells, layout) for number, cells in head if number > table.start)
    if not table.has_header:
        return len(layout.header) > 1, count
    return count > 0, layout.clock is not None, separator != " ", len(layout.header)


def _under_header(sheet: Sheet, head: list[Row], request: Request, misses: list[Miss]) -> TextTable | None:
    """A line of a preamble may name the columns too, but it has no samples below it, or no time among them."""
    best: tuple[tuple[bool, bool], TextTable] | None = None
    tried = set()
    for index, (number, cells) in enumerate(head):
        cells = _without_mark(cells, sheet)
        if not cells or tuple(cells) in tried or (index and _is_time(cells[0]) and any(map(is_number, cells))):
            continue
        tried.add(tuple(cells))
        below = _below(head, index)
        try:
            layout = _layout(request, cells, below)
        except InputError as error:
            if likeness := _likeness_to_header(cells, below, error):
                misses.append(Miss((*likeness, -index), error))
            continue
        merit = (any(_is_sample(row, layout) for row in below), layout.clock is not None)
        if best is None or merit > best[0]:
            best = merit, TextTable(sheet, number, layout)
        if all(merit):
            break
    return best[1] if best else None


def _below(head: list[Row], index: int) -> list[Sequence[Any]]:
    """Rows enough to reach the first sample, if this one is the header."""
    rest = (
        cells for _, cells in head[index + 1 :] if not _COMMENT.match(text_of(cells[0])) or any(map(is_number, cells))
    )
    return list(itertools.islice(rest, UNIT_ROWS + 1))


def _likeness_to_header(cells: Sequence[Any], below: Sequence[Sequence[Any]], error: InputError) -> tuple[int, ...]:
    """Of a row that lacks a wanted column, to choose whose names the refusal lists. Empty if it is a sample."""
    names_time = rank_as_time(text_of(cells[0]), "", first=True) is not None
    if re.match(r"[+-]?\.?\d", text_of(cells[0])) or (any(map(is_number, cells)) and not names_time):
        return ()
    numbers = [sum(map(is_number, row)) for row in below] or [0]
    has_the_columns = any(numbers) and not isinstance(error, NoSuchColumn)
    is_even = any(len(row) == len(cells) for row in below)
    return has_the_columns, max(numbers), names_time and len(cells) >= max(numbers), is_even, numbers[0]


def _without_mark(cells: Sequence[Any], sheet: Sheet) -> Sequence[Any]:
    """NumPy and gnuplot write a header as a comment."""
    return cells[1:] if sheet.separator == " " and cells and cells[0] in ("#", "%", "//") else cells


def _layout(request: Request, cells: Sequence[Any], below: Sequence[Sequence[Any]]) -> Layout:
    """Columns may go by number under a header too, as long as one of those given goes by name."""
    given = [text for text in (request.time, *request.y, *request.u, request.group) if text]
    has_default_names = request.measurements > 0 and not request.y
    by_number = has_default_names or any(map(_NAME.search, given))
    layout = request.match(cells, _unit_words(below), by_number=by_number)
    if layout.time is not None and below and not request.time and not request.needs_time:
        is_blank = all(len(row) > layout.time and not text_of(row[layout.time]) for row in below)
        if is_blank and layout.header[layout.time] == "X_Value":  # as LabVIEW leaves it when it saves no times
            return attrs.evolve(layout, clock=None, twins=(), date=None)
    return _with_increment(layout, below[0] if below else ())


def _unit_words(below: Sequence[Sequence[Any]]) -> list[Any]:
    """What the row under a header has in place of numbers and times."""
    if not below or _is_time(below[0][0]):
        return []
    return ["" if _is_time(cell) or is_reading(cell) else cell for cell in below[0]]


def _with_increment(layout: Layout, units: Sequence[Any]) -> Layout:
    """Rigol counts its samples, and gives their start and their spacing in the row of units."""
    entries = dict(zip(layout.header, map(text_of, units), strict=False))
    if layout.clock is None or not layout.clock.is_column or layout.header[layout.time or 0] != "X":
        return layout
    if not all(is_number(entries.get(name)) for name in ("Start", "Increment")):
        return layout
    start, increment = (entries[name].replace(",", ".") for name in ("Start", "Increment"))
    formula = Expression.parse(f"{start} + X * {increment}")
    return attrs.evolve(layout, clock=Channel(formula, {"X": layout.time or 0}), stamp_unit="s")


def _by_number(sheet: Sheet, head: list[Row], request: Request) -> TextTable | None:
    """The table of the columns c1, c2, ..., which starts at the first row that is like those after it."""
    if not head or not (request.y or request.time):
        return None
    width = max(len(cells) for _, cells in head[len(head) // 2 :])
    try:
        layout = request.match([f"c{i + 1}" for i in range(width)])
    except InputError:
        return _numbered_under_header(sheet, head, request)
    middle = head[len(head) // 2][1]
    for index, (number, cells) in enumerate(head):
        is_like = layout.clock is not None or _is_time(cells[0]) == _is_time(middle[0]) or is_reading(cells[0])
        if is_like and len(cells) > max(layout.used) and _is_sample(cells, layout):
            above = [row for _, row in head[max(index - 2, 0) : index]]
            layout = _with_headings(layout, above, request)
            if above and _has_numbers(above[-1], layout):
                note = f"The samples are taken to start at row {number}, and the numbers above it as a preamble."
                layout = attrs.evolve(layout, notes=[*layout.notes, note])
            return TextTable(sheet, number - 1, layout, has_header=False)
    return None


def _numbered_under_header(sheet: Sheet, head: list[Row], request: Request) -> TextTable | None:
    """The readings go by number, and the time by its usual name."""
    for index, (number, cells) in enumerate(head):
        if not any(map(is_number, cells)):
            with suppress(InputError):
                below = _below(head, index)
                layout = request.match(cells, _unit_words(below), by_number=True)
                if any(_is_whole(row, layout) for row in below):
                    return TextTable(sheet, number, layout)
    return None


def _with_headings(layout: Layout, above: Sequence[Sequence[Any]], request: Request) -> Layout:
    """Columns that go by number may still stand under headings, which tell the time and its unit."""
    for index, cells in enumerate(above):
        if len(cells) > max(layout.used) and not any(map(is_number, cells)):
            with suppress(InputError):
                found = request.match(cells, *above[index + 1 :], by_number=True)
                return attrs.evolve(found, header=[*found.header, *layout.header[len(cells) :]])
    return layout


def _is_time(cell: Any) -> bool:
    return bool(_TIME.match(text_of(cell)))


def _is_sample(cells: Sequence[Any], layout: Layout) -> bool:
    """Whether the row is meant as one, however faulty it is."""
    if layout.time is None:
        readings = [cells[place] for place in layout.numeric if place < len(cells)]
        filled = [cell for cell in readings if text_of(cell)]
        return any(map(is_reading, filled)) if filled else bool(readings)
    time = cells[layout.time] if layout.time < len(cells) else None
    return _is_time(time) or (is_missing(time) and _has_numbers(cells, layout))


def _has_numbers(cells: Sequence[Any], layout: Layout) -> bool:
    return any(is_number(cells[place]) for place in layout.numeric if place < len(cells))


def _is_whole(cells: Sequence[Any], layout: Layout) -> bool:
    return (
        len(cells) > max(layout.used)
        and _is_sample(cells, layout)
        and all(is_reading(cells[i]) for i in layout.numeric)
    )


def _is_comment(cells: Sequence[Any], layout: Layout) -> bool:
    """A line after #, % or //, unless it is a sample whose first cell is a label, such as #7."""
    first = text_of(cells[0])
    return bool(_COMMENT.match(first)) and not (len(first.strip("#%/")) > 0 and _is_whole(cells, layout))


def samples(table: TextTable) -> Iterator[Row]:
    """The rows of samples, each with all the cells that are used."""
    layout, separator = table.layout, table.sheet.separator
    needed = max(layout.used) + 1
    named = max(needed, *(i for i, name in enumerate(layout.header, 1) if name))
    usual = None
    for number, cells in _without_cut_line(_meant_as_samples(table), layout, needed if separator else 0):
        usual = usual or len(cells)
        if len(cells) != named and separator:
            # Where spaces separate, a blank leaves no trace, and the cells after it would change columns.
            is_short = len(cells) < (min(max(usual, needed), named) if separator == " " else needed)
            is_long = any(map(text_of, cells[len(layout.header) :]))
            if is_short or is_long:
                cure = "Complete it" if is_short else "Write decimal points, or quote cells that hold the separator"
                others = "the header has" if table.has_header else "others have"
                raise InputError(f"row {number} has {len(cells)} cells, and {others} {named}. {cure}")
        yield number, cells if len(cells) >= needed else [*cells, *[None] * (needed - len(cells))]


def _meant_as_samples(table: TextTable) -> Iterator[Row]:
    """Leaves out comments, units, a footer, and the preambles and headers of files that were joined end to end."""
    layout = table.layout
    names = [name for name in map(folded, layout.header) if name]
    key = layout.numeric[0] if layout.time is None else layout.time
    strays: list[Row] = []  # rows of words, until it shows what they are
    blank, begun, unit_rows = None, False, UNIT_ROWS if table.has_header else 0
    for number, cells in _rows_until_cut(table):
        is_plain = len(cells) > key and isinstance(cells[key], str) and cells[key][:1].isdigit()
        if not is_plain or str(cells[0])[:1] in ("#", "%", "/") or unit_rows:
            if is_empty(cells):
                blank = blank or (number if begun else None)
                continue
            if [name for name in map(folded, _without_mark(cells, table.sheet)) if name] == names:
                strays, unit_rows = [], UNIT_ROWS
                continue
            if _is_comment(cells, layout):
                continue
            if not _is_sample(cells, layout):
                if unit_rows and not _has_numbers(cells, layout):
                    unit_rows -= 1
                    if layout.time is None:
                        log.warning("Row %d is taken as units, and not as a sample.", number)
                    continue
                if len(strays) < HEAD:
                    strays.append((number, cells))
                    continue
        if blank and layout.time is None:
            raise InputError(
                f"row {blank} is empty, and without times it may be a missing sample. Write NA in it, or delete it"
            )
        if strays:
            yield from strays  # which their cells' readers refuse, with the cause
            strays = []
        begun, unit_rows = True, 0
        yield number, cells
    if strays:
        number, cells = strays[0]
        log.warning("From row %d on (%s) there are no samples, so that is left out.", number, shown(text_of(cells[0])))


def _rows_until_cut(table: TextTable) -> Iterator[Row]:
    try:
        yield from itertools.dropwhile(lambda row: row[0] <= table.start, table.sheet.rows())
    except CutShort:
        log.warning("The compressed file is cut short, so its last rows are lost.")


def _without_cut_line(rows: Iterator[Row], layout: Layout, needed: int) -> Iterator[Row]:
    """A logger that is stopped leaves its last line unfinished."""
    recent: deque[Row] = deque(maxlen=EVEN_ROWS + 1)
    for row in rows:
        if recent:
            yield recent[-1]
        recent.append(row)
    if not recent:
        return
    number, cells = recent.pop()
    if recent and (len(cells) < needed or _looks_cut(cells, [row for _, row in recent], layout)):
        log.warning("The last line, row %d, is cut short, so it is left out.", number)
    else:
        yield number, cells


def _looks_cut(cells: Sequence[Any], before: Sequence[Sequence[Any]], layout: Layout) -> bool:
    """Whether the line ends within a cell that is used: too early, or in less of a number than others have."""
    place = len(cells) - 1
    if not isinstance(cells, Unfinished) or place not in layout.used:
        return False
    if all(len(row) > len(cells) for row in before):
        return True
    if place in layout.numeric and not is_reading(cells[place]):
        return bool(re.fullmatch(r"[\d.,eE+-]+", cells[place]))
    decimals = {_after_mark(row[place]) for row in before if len(row) > place}
    return (
        len(before) == EVEN_ROWS
        and len(decimals) == 1
        and not is_missing(cells[place])
        and _after_mark(cells[place]) < min(decimals)
    )


def _after_mark(cell: str) -> int:
    """The length of a number from its decimal mark on."""
    return len(cell.strip().lstrip("+-0123456789"))
