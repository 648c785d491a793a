"""CSV tables that spreadsheets open safely."""

import csv
import math
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from surefilter._errors import InputError
from surefilter._files.atomic import replacing
from surefilter._types import FilePath

Columns = Mapping[str, Any]

OTHER_FORMATS = (
    *(".xlsx", ".xls", ".tsv", ".json", ".parquet", ".gz", ".bz2", ".xz", ".zip"),
    *(".npy", ".npz", ".mat", ".h5", ".hdf5"),
    *(".png", ".jpg", ".jpeg", ".bmp", ".tif", ".tiff", ".gif", ".webp", ".pgm", ".ppm"),
)


class Digits(list[str]):
    """A column of numbers or times that are written just as they are."""


def as_text(cell: str) -> str:
    """A spreadsheet would run a cell that starts like a formula. An apostrophe keeps it text."""
    if not cell.lstrip().startswith(("=", "+", "-", "@")) and not cell.startswith(("\t", "\r")):
        return cell
    return cell if cell[0] == "-" and cell[1:].replace(".", "", 1).isdecimal() else "'" + cell


def _cells(column: Any) -> list[Any]:
    if isinstance(column, Digits):
        return column
    if isinstance(column, np.ndarray) and column.dtype.kind in "biuf" and not np.isnan(column).any():
        cells: list[Any] = (column.astype(int) if column.dtype == bool else column).tolist()
        return cells
    return [
        as_text(cell) if isinstance(cell, str) else "" if cell is None or math.isnan(cell) else cell
        for cell in (column.tolist() if isinstance(column, np.ndarray) else column)
    ]


def require_table(path: FilePath) -> None:
    if Path(path).suffix.lower() in OTHER_FORMATS:
        raise InputError("this table is written as CSV. End its name in .csv", file=str(path))


@contextmanager
def table_writer(path: FilePath) -> Iterator[Callable[[Columns], None]]:
    """Gives a function that appends rows, taken column by column. The first call also writes the header."""
    require_table(path)
    with replacing(path) as scratch, scratch.open("w", encoding="utf-8", errors="replace", newline="") as file:
        plain = csv.writer(file, lineterminator="\n")
        quoting = csv.writer(file, lineterminator="\n", quoting=csv.QUOTE_NONNUMERIC)

        def write(columns: list[list[Any]]) -> None:
            # Left to itself, the csv module would not quote a carriage return, and that would split the row.
            has_return = any(isinstance(cell, str) and "\r" in cell for column in columns for cell in column)
            (quoting if has_return else plain).writerows(zip(*columns, strict=True))

        def append(columns: Columns) -> None:
            if not file.tell():
                write([[as_text(name)] for name in columns])
            write([_cells(column) for column in columns.values()])

        yield append


def write_table(path: FilePath, columns: Columns) -> None:
    with table_writer(path) as append:
        append(columns)


def numbered(stem: str, values: Any) -> dict[str, Any]:
    """The columns stem1, stem2, ... of an array with one row for each sample."""
    return {f"{stem}{i + 1}": column for i, column in enumerate(np.transpose(values))}
