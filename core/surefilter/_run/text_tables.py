"""The samples of a text table or a workbook, among all else that instruments write."""

import itertools
import logging
import re
from collections import deque
from collections.abc import Iterator, Sequence
from typing import Any

import attrs

from surefilter._errors import InputError, shown
from surefilter._files.cells import is_missing, is_number, is_reading, text_of
from surefilter._files.delimited import HEAD, CutShort, Row, Sheet, Unfinished, is_empty
from surefilter._run.columns import Layout
from surefilter._run.headings import folded

log = logging.getLogger("surefilter")

UNIT_ROWS = 3  # under a header: units, and in some loggers how each column was sampled
EVEN_ROWS = 10  # rows written alike, which show how a last one should look

COMMENT = re.compile(r"(#|%|//)(?!N/A$|NV$|[A-Z/0]+[!?]$)")  # but not a spreadsheet's #DIV/0!
_TIME = re.compile(r"""['<\N{MINUS SIGN}+.,-]{0,2}\d|[^#%/].{0,40}(\d[:/.-]\d|\d{4})""")


@attrs.frozen
class TextTable:
    """Its samples follow the row `start`. Without a header, that is the row above the first of them."""

    sheet: Sheet
    start: int
    layout: Layout
    has_header: bool = True


def without_mark(cells: Sequence[Any], sheet: Sheet) -> Sequence[Any]:
    """NumPy and gnuplot write a header as a comment."""
    return cells[1:] if sheet.separator == " " and cells and cells[0] in ("#", "%", "//") else cells


def is_time(cell: Any) -> bool:
    """Whether it starts as a number does, or has the digits of a date."""
    return bool(_TIME.match(text_of(cell)))


def is_sample(cells: Sequence[Any], layout: Layout) -> bool:
    """Whether the row is meant as one, however faulty it is."""
    if layout.time is None:
        readings = [cells[place] for place in layout.numeric if place < len(cells)]
        filled = [cell for cell in readings if text_of(cell)]
        return any(map(is_reading, filled)) if filled else bool(readings)
    time = cells[layout.time] if layout.time < len(cells) else None
    return is_time(time) or (is_missing(time) and has_numbers(cells, layout))


def has_numbers(cells: Sequence[Any], layout: Layout) -> bool:
    return any(is_number(cells[place]) for place in layout.numeric if place < len(cells))


def is_whole(cells: Sequence[Any], layout: Layout) -> bool:
    """A sample with nothing amiss in its readings."""
    return (
        len(cells) > max(layout.used) and is_sample(cells, layout) and all(is_reading(cells[i]) for i in layout.numeric)
    )


def _is_comment(cells: Sequence[Any], layout: Layout) -> bool:
    """A line after #, % or //, unless it is a sample whose first cell is a label, such as #7."""
    first = text_of(cells[0])
    return bool(COMMENT.match(first)) and not (len(first.strip("#%/")) > 0 and is_whole(cells, layout))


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
            if [name for name in map(folded, without_mark(cells, table.sheet)) if name] == names:
                strays, unit_rows = [], UNIT_ROWS
                continue
            if _is_comment(cells, layout):
                continue
            if not is_sample(cells, layout):
                if unit_rows and not has_numbers(cells, layout):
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
    if not begun:
        yield from strays
    elif strays:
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
