"""A table of numbers alone: a matrix of a problem, or a grid of readings."""

import itertools
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import attrs
import numpy as np

from surefilter import _limits
from surefilter._errors import InputError, in_file
from surefilter._files.cells import BadCell, Numbers, is_number, is_reading, text_of
from surefilter._files.delimited import Row, Sheet, column_readers, is_empty, sheets
from surefilter._files.stored import require_modest_shape
from surefilter._files.text import readable
from surefilter._types import Array

CELLS_AT_ONCE = 10**6  # as text; the first of them also decide the decimal marks


def read_matrix(path: Path) -> Array:
    """A matrix of a problem file, with NaN for a missing number."""
    with in_file(path), readable(path, _limits.PROBLEM_BYTES):
        sheet = best_for_numbers(sheets(path))
        return _numbers(_within_order(_rows(sheet)), sheet, None, readings=False)


def read_readings(sheet: Sheet, decimal: str | None) -> Array:
    """A grid, with NaN for a missing reading. It may stand under a row of names."""
    rows = _rows(sheet)
    first = list(itertools.islice(rows, 1))
    if first and not any(is_reading(cell) for cell in first[0][1] if text_of(cell)):
        first = []
    return _numbers(itertools.chain(first, rows), sheet, decimal, readings=True)


def best_for_numbers(choices: Sequence[Sheet]) -> Sheet:
    return max(choices, key=_merit_as_matrix)


def _rows(sheet: Sheet) -> Iterator[Row]:
    """From the first that holds anything to the last."""
    begun = False
    blanks: list[Row] = []
    for number, cells in sheet.rows():
        if not cells or not _is_matrix_row(cells):
            continue
        if not is_empty(cells):
            yield from blanks
            yield number, cells
            begun, blanks = True, []
        elif begun:
            blanks.append((number, cells))
            if len(blanks) * len(cells) > CELLS_AT_ONCE:
                raise InputError(f"rows {blanks[0][0]} to {number} hold only separators. Delete them")


def _width(cells: Sequence[Any]) -> int:
    return next((place for place in range(len(cells), 0, -1) if text_of(cells[place - 1])), 0)


def _within_order(rows: Iterator[Row]) -> Iterator[Row]:
    for count, (number, cells) in enumerate(rows, 1):
        if max(count, _width(cells)) > _limits.ORDER:
            raise InputError(f"row {number}: the limit is {_limits.ORDER} rows or columns. Reduce the model")
        yield number, cells


def _numbers(rows: Iterator[Row], sheet: Sheet, decimal: str | None, *, readings: bool) -> Array:
    blocks: list[Array] = []
    readers: list[Numbers] = []
    width, shortest = 0, (np.inf, 0)
    for batch in _batches(rows):
        width = max(width, *(_width(cells) for _, cells in batch))
        shortest = min(shortest, *((len(cells), number) for number, cells in batch))
        if shortest[0] < width and sheet.separator:
            raise InputError(f"row {shortest[1]} has {shortest[0]} cells, and others have {width}. Give even rows")
        require_modest_shape((sum(map(len, blocks)) + len(batch), width))
        columns = list(itertools.zip_longest(*(cells[:width] for _, cells in batch)))
        if len(readers) < len(columns):
            readers += column_readers(columns, sheet.separator, decimal)[len(readers) :]
        block = np.full((len(batch), width), np.nan)
        for place, (column, read) in enumerate(zip(columns, readers, strict=False)):
            try:
                block[:, place], limits = attrs.evolve(read, readings=readings)(column)
                if limits.any():
                    raise BadCell("a detection limit is not a number. Give one", int(limits.argmax()))
            except BadCell as error:
                raise InputError(f"row {batch[error.index][0]}, column {place + 1}: {error.message}") from None
        blocks.append(block)
    if not blocks:
        raise InputError("it holds no numbers. Fill it")
    return np.vstack([np.pad(block, ((0, 0), (0, width - block.shape[1])), constant_values=np.nan) for block in blocks])


def _batches(rows: Iterator[Row]) -> Iterator[list[Row]]:
    batch, count = [], 0
    for row in rows:
        batch.append(row)
        count += len(row[1]) + 10  # a row itself weighs as much as some cells
        if count > CELLS_AT_ONCE:
            yield batch
            batch, count = [], 0
    if batch:
        yield batch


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
