"""The rows of a text table or a workbook, streamed."""

import bz2
import csv
import gzip
import itertools
import lzma
import re
import zlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import IO, Any

import attrs

from surefilter._errors import InputError
from surefilter._files.cells import Numbers, decimal_marks, text_of
from surefilter._files.text import encoding_of, readable
from surefilter._files.workbooks import sheet_names, sheet_rows

Row = tuple[int, Sequence[Any]]  # its number as an editor shows it, and its cells
LONGEST_LINE = 2**22
HEAD = 500  # rows in which a header is looked for
HEAD_CELLS = 100_000  # or fewer, if they are wide

_UNPACKERS: dict[bytes, Callable[..., Any]] = {b"\x1f\x8b": gzip.open, b"BZh9": bz2.open, b"\xfd7zXZ\0": lzma.open}
_BINARY_LOGS = {
    b"ULog": "a PX4 log. Convert it with ulog2csv",
    b"#ROSBAG": "a ROS bag. Write one topic as CSV, with rostopic echo -p -b",
    b"\x89MCAP": "an MCAP recording. Export one topic as CSV",
    b"TDSm": "a TDMS file. Export it as .csv or .lvm",
    b"BIO-LOGIC MODULAR": "EC-Lab's binary file. Export it as text",
}


@attrs.frozen
class Sheet:
    """One way to read a file: a sheet of a workbook, or text under one separator."""

    rows: Callable[[], Iterator[Row]]
    separator: str = ""
    name: str = ""

    def head(self) -> list[Row]:
        """The first rows that are not empty."""
        rows: list[Row] = []
        count = 0
        # Under a wrong separator a failure means nothing, and under the right one it comes up again.
        with suppress(Unsplittable):
            for number, cells in itertools.islice(self.rows(), 10 * HEAD):
                count += len(cells)
                if not is_empty(cells):
                    rows.append((number, cells))
                if len(rows) == HEAD or (count > HEAD_CELLS and len(rows) > 4):
                    break
        return rows


class Unsplittable(InputError):
    pass


class Unfinished(list[str]):
    """The cells of a last line that has no line end, and so may have been cut."""


class CutShort(Unsplittable):
    """A compressed file ends before its end mark."""


def is_empty(cells: Sequence[Any]) -> bool:
    return not any(map(text_of, cells))


def sheets(path: Path, sheet: str | None = None, encoding: str | None = None) -> list[Sheet]:
    with _unpacked(path, "rb") as file:
        start = file.read1(4096)  # type: ignore[attr-defined]
    if start.startswith(b"PK\3\4") or path.suffix.lower() in (".xlsx", ".xlsm"):
        return [Sheet(partial(sheet_rows, path, name), name=name) for name in sheet_names(path, sheet)]
    for mark, what in _BINARY_LOGS.items():
        if start.startswith(mark):
            raise InputError(f"this is {what}", file=str(path))
    encoding = encoding or encoding_of(start.rstrip(b"\0") + b"\0")
    try:
        text = start.decode(encoding, "surefilter")
    except (LookupError, ValueError):
        raise InputError(
            f"'{encoding}' is not an encoding. Give one such as cp1251 or shift_jis", "--encoding"
        ) from None
    if "\0" in text.rstrip("\0") or start.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError("this is not a text table. Save it as .csv or .xlsx", file=str(path))
    return [Sheet(partial(_text_rows, path, encoding, separator), separator) for separator in "\t;,| "]


@contextmanager
def _unpacked(path: Path, mode: str, **options: Any) -> Iterator[IO[Any]]:
    """The file, or what it holds if it is compressed."""
    with readable(path):
        with path.open("rb") as file:
            start = file.read(8)
        opener = next((opener for mark, opener in _UNPACKERS.items() if start.startswith(mark)), open)
        try:
            with opener(path, mode, **options) as file:
                yield file
        except EOFError:
            raise CutShort("the compressed file is cut short. Copy it again", file=str(path)) from None
        except (zlib.error, lzma.LZMAError) as error:
            raise InputError(f"the compressed file is damaged ({error}). Copy it again", file=str(path)) from None


def _text_rows(path: Path, encoding: str, separator: str) -> Iterator[Row]:
    finished = True

    def lines(file: IO[str]) -> Iterator[str]:
        nonlocal finished
        while line := file.readline(LONGEST_LINE):
            if len(line) == LONGEST_LINE:
                raise InputError(f"a line is longer than {LONGEST_LINE:,} characters. Put each sample on its own")
            finished = line[-1] in "\r\n"
            line = line.rstrip("\x1a\0")  # DOS ends a file with the one, and a logger that lost power with the other
            yield line.strip() if separator == " " else line

    with _unpacked(path, "rt", encoding=encoding, errors="surefilter", newline="") as file:
        reader = csv.reader(lines(file), delimiter=separator, skipinitialspace=True)
        number, swallowed = 1, re.compile(rf"[\r\n][^\r\n]*(\d ?[{separator}]|[{separator}] ?[-+]?\d)")
        try:
            for cells in reader:
                if reader.line_num > number and any(swallowed.search(cell) for cell in cells):
                    raise csv.Error("a quoted cell runs on over what look like further rows")
                yield number, cells if finished else Unfinished(cells)
                number = reader.line_num + 1
        except (csv.Error, UnicodeError) as error:
            raise Unsplittable(f"row {number}: {error}. Check its quotation marks") from None


def column_readers(columns: Sequence[Sequence[Any]], separator: str, decimal: str | None) -> list[Numbers]:
    """How to read each column: by its own cells if they tell, else by the other columns, else by the separator."""
    own = [{decimal} if decimal else decimal_marks(column) for column in columns]
    others = set().union(*own)
    if not others and separator == ";":  # the sign of a decimal comma, unless only points appear
        others = set() if any("." in text_of(cell) for column in columns for cell in column) else {","}
    elif not others:
        others = {"."}
    return [Numbers(min(marks or others) if len(marks or others) == 1 else None, bool(marks)) for marks in own]
