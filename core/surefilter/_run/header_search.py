"""Which row of a text table or a workbook is the header, and under which separator."""

import itertools
import re
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import attrs

from surefilter._errors import InputError
from surefilter._files.cells import is_number, is_reading, text_of
from surefilter._files.delimited import Row, Sheet, sheets
from surefilter._run.columns import Channel, Layout, NoSuchColumn, Request
from surefilter._run.headings import rank_as_time
from surefilter._run.text_tables import (
    COMMENT,
    UNIT_ROWS,
    TextTable,
    has_numbers,
    is_sample,
    is_time,
    is_whole,
    without_mark,
)
from surefilter._tables.expressions import Expression

MOST_COLUMNS = 2**14  # as many as a spreadsheet has
_NAME = re.compile(r"`|\b(?!c\d+\b)[^\W\d]\w*\b(?!\()")  # in a formula: neither c1, c2, ... nor a function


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
    count = sum(is_whole(cells, layout) for number, cells in head if number > table.start)
    if not table.has_header:
        return len(layout.header) > 1, count
    return count > 0, layout.clock is not None, separator != " ", len(layout.header)


def _under_header(sheet: Sheet, head: list[Row], request: Request, misses: list[Miss]) -> TextTable | None:
    """A line of a preamble may name the columns too, but it has no samples below it, or no time among them."""
    best: tuple[tuple[bool, bool], TextTable] | None = None
    tried = set()
    for index, (number, cells) in enumerate(head):
        cells = without_mark(cells, sheet)
        if not cells or tuple(cells) in tried or (index and is_time(cells[0]) and any(map(is_number, cells))):
            continue
        tried.add(tuple(cells))
        below = _below(head, index)
        try:
            layout = _layout(request, cells, below)
        except InputError as error:
            if likeness := _likeness_to_header(cells, below, error):
                misses.append(Miss((*likeness, -index), error))
            continue
        merit = (any(is_sample(row, layout) for row in below), layout.clock is not None)
        if best is None or merit > best[0]:
            best = merit, TextTable(sheet, number, layout)
        if all(merit):
            break
    return best[1] if best else None


def _below(head: list[Row], index: int) -> list[Sequence[Any]]:
    """Rows enough to reach the first sample, if this one is the header."""
    rest = (
        cells for _, cells in head[index + 1 :] if not COMMENT.match(text_of(cells[0])) or any(map(is_number, cells))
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
    if not below or is_time(below[0][0]):
        return []
    return ["" if is_time(cell) or is_reading(cell) else cell for cell in below[0]]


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
        is_like = layout.clock is not None or is_time(cells[0]) == is_time(middle[0]) or is_reading(cells[0])
        if is_like and len(cells) > max(layout.used) and is_sample(cells, layout):
            above = [row for _, row in head[max(index - 2, 0) : index]]
            layout = _with_headings(layout, above, request)
            if above and has_numbers(above[-1], layout):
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
                if any(is_whole(row, layout) for row in below):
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
