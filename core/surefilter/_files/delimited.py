"""The rows of a text table or a workbook, streamed."""

import csv
import itertools
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import attrs
import numpy as np

from surefilter import _limits
from surefilter._errors import InputError, in_file, suggestion
from surefilter._files.arrays import parsed_by_library, require_modest_archive
from surefilter._files.cells import BadCell, Numbers, decimal_marks, is_number, text_of
from surefilter._files.text import encoding_of, readable
from surefilter._types import Array

Row = tuple[int, Sequence[Any]]  # its number as an editor shows it, and its cells
LONGEST_LINE = 2**22
HEAD = 200  # rows in which a header is looked for


@attrs.frozen
class Sheet:
    """One way to read a file: a sheet of a workbook, or text under one separator."""

    rows: Callable[[], Iterator[Row]]
    separator: str = ""
    name: str = ""

    def head(self) -> list[Row]:
        rows: list[Row] = []
        # Under a wrong separator a failure means nothing, and under the right one it comes up again.
        with suppress(Unsplittable):
            rows.extend(itertools.islice((row for row in self.rows() if not is_empty(row[1])), HEAD))
        return rows


class Unsplittable(InputError):
    pass


def is_empty(cells: Sequence[Any]) -> bool:
    return not any(map(text_of, cells))


def is_comment(cells: Sequence[Any]) -> bool:
    """A line after #, unless it holds numbers as a sample does."""
    return bool(cells) and text_of(cells[0]).partition(" ")[0] == "#" and not any(map(is_number, cells[1:]))


def sheets(path: Path, sheet: str | None = None, encoding: str | None = None) -> list[Sheet]:
    with readable(path), path.open("rb") as file:
        start = file.read(4096)
    if start.startswith(b"PK\3\4") or path.suffix.lower() in (".xlsx", ".xlsm"):
        return _workbook(path, sheet)
    encoding = encoding or encoding_of(start)
    try:
        text = start.decode(encoding, "surefilter")
    except (LookupError, UnicodeError):
        raise InputError(
            f"'{encoding}' is not an encoding. Give one such as cp1251 or shift_jis", "--encoding"
        ) from None
    if "\0" in text or start.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError("this is not a text table. Save it as .csv or .xlsx", file=str(path))
    return [Sheet(partial(_text_rows, path, encoding, separator), separator) for separator in "\t;,| "]


def _text_rows(path: Path, encoding: str, separator: str) -> Iterator[Row]:
    with readable(path), path.open(encoding=encoding, errors="surefilter", newline="") as file:

        def lines() -> Iterator[str]:
            while line := file.readline(LONGEST_LINE):
                if len(line) == LONGEST_LINE:
                    raise InputError(f"a line is longer than {LONGEST_LINE:,} characters. Put each sample on its own")
                yield line.strip() if separator == " " else line.rstrip("\x1a")

        reader = csv.reader(lines(), delimiter=separator, skipinitialspace=True)
        number, swallowed = 1, re.compile(rf"[\r\n][^\r\n]*(\d ?[{separator}]|[{separator}] ?[-+]?\d)")
        try:
            for cells in reader:
                if reader.line_num > number and any(swallowed.search(cell) for cell in cells):
                    raise csv.Error("a quoted cell runs on over what look like further rows")
                yield number, cells
                number = reader.line_num + 1
        except (csv.Error, UnicodeError) as error:
            raise Unsplittable(f"row {number}: {error}. Check its quotation marks") from None


def _workbook(path: Path, wanted: str | None) -> list[Sheet]:
    import openpyxl

    cure = "Save it again as .xlsx or .csv"

    def rows(name: str) -> Iterator[Row]:
        with parsed_by_library(path, cure), path.open("rb") as file:
            sheet = openpyxl.load_workbook(file, read_only=True, data_only=True)[name]
            sheet.reset_dimensions()  # some writers state them wrongly
            yield from enumerate(sheet.iter_rows(values_only=True), 1)

    with parsed_by_library(path, cure), path.open("rb") as file:
        require_modest_archive(path)
        names = [sheet.title for sheet in openpyxl.load_workbook(file, read_only=True).worksheets]
    if wanted is not None and wanted not in names:
        raise InputError(f"there is no sheet '{wanted}'. {suggestion(wanted, names)}", "--sheet")
    return [Sheet(partial(rows, name), name=name) for name in names if wanted in (None, name)]


def column_readers(columns: Sequence[Sequence[Any]], separator: str, decimal: str | None) -> list[Numbers]:
    """How to read each column: by its own cells if they tell, else by the other columns, else by the separator."""
    own = [{decimal} if decimal else decimal_marks(column) for column in columns]
    others = set().union(*own)
    if not others and separator == ";":  # the sign of a decimal comma, unless only points appear
        others = set() if any("." in text_of(cell) for column in columns for cell in column) else {","}
    elif not others:
        others = {"."}
    return [Numbers(min(marks or others) if len(marks or others) == 1 else None, bool(marks)) for marks in own]


def read_matrix(path: Path, *, decimal: str | None = None, limit: int = _limits.PROBLEM_BYTES) -> Array:
    """A table of numbers alone, with NaN for a missing one."""
    with in_file(path), readable(path, limit):
        sheet = max(sheets(path), key=_merit_as_matrix)
        rows = [row for row in sheet.rows() if _is_matrix_row(row[1])]
        filled = [index for index, (_, cells) in enumerate(rows) if not is_empty(cells)]
        if not filled:
            raise InputError("it holds no numbers. Fill it")
        rows = rows[filled[0] : filled[-1] + 1]
        width = max(place for _, cells in rows for place, cell in enumerate(cells, 1) if text_of(cell))
        for number, cells in rows:
            if len(cells) < width and sheet.separator:
                raise InputError(f"row {number} has {len(cells)} cells, and others have {width}. Give even rows")
        columns = list(itertools.zip_longest(*(cells[:width] for _, cells in rows)))
        readers, values = column_readers(columns, sheet.separator, decimal), []
        for place, (column, read) in enumerate(zip(columns, readers, strict=True), 1):
            try:
                numbers, limits = read(column)
                if limits.any():
                    raise BadCell("a detection limit is not a number. Give one", int(limits.argmax()))
            except BadCell as error:
                raise InputError(f"row {rows[error.index][0]}, column {place}: {error.message}") from None
            values.append(numbers)
        return np.column_stack(values)


def _is_matrix_row(cells: Sequence[Any]) -> bool:
    """An empty line is none, but a line of separators is a row of missing numbers."""
    if len(cells) < 2 and is_empty(cells):
        return False
    return not text_of(cells[0]).lower().startswith(("sep=", "# ")) and text_of(cells[0]) != "#"


def _merit_as_matrix(sheet: Sheet) -> tuple[bool, bool, float]:
    rows = [cells for _, cells in sheet.head() if _is_matrix_row(cells)]
    splits = any(len(cells) > 1 for cells in rows)
    numeric = float(np.mean([is_number(cell) or not text_of(cell) for cells in rows for cell in cells] or [False]))
    return splits and numeric > 0.5, splits and sheet.separator in "\t;", numeric
