"""The sheets of an .xlsx file."""

import datetime
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from surefilter._errors import InputError, suggestion
from surefilter._files.stored import parsed_by_library, require_modest_archive

_CURE = "Save it again as .xlsx or .csv"
_DAY = 86_400 * 10**6  # in microseconds
_MOST_ROWS = 2**20  # that a sheet can have


def sheet_names(path: Path, wanted: str | None) -> list[str]:
    import openpyxl

    with parsed_by_library(path, _CURE), path.open("rb") as file:
        require_modest_archive(path)
        with zipfile.ZipFile(path) as archive:
            if "[Content_Types].xml" not in archive.namelist():
                raise InputError("this is a zip archive, and no workbook. Unpack it, and name the table inside")
        names = [sheet.title for sheet in openpyxl.load_workbook(file, read_only=True).worksheets]
        if not names:
            raise InputError(f"it has no sheet. {_CURE}")
    if wanted is not None and wanted not in names:
        raise InputError(f"there is no sheet '{wanted}'. {suggestion(wanted, names)}", "--sheet")
    return [name for name in names if wanted in (None, name)]


def sheet_rows(path: Path, name: str) -> Iterator[tuple[int, list[Any]]]:
    import openpyxl

    with parsed_by_library(path, _CURE), path.open("rb") as file:
        book = openpyxl.load_workbook(file, read_only=True, data_only=True)
        book._date_formats = set()  # openpyxl would round times to milliseconds, and has no public way to stop it
        sheet = book[name]
        sheet.reset_dimensions()  # some writers state them wrongly
        for number, cells in enumerate(sheet.iter_rows(), 1):
            if number > _MOST_ROWS:
                raise ValueError("a row's number is too high")
            yield number, [_value(cell, book.epoch) for cell in cells]


def _value(cell: Any, epoch: datetime.datetime) -> Any:
    """A time is stored as a number of days, and only its format tells."""
    from openpyxl.styles.numbers import is_timedelta_format
    from openpyxl.utils.datetime import from_excel

    if cell.data_type != "n" or cell.value is None or not cell.is_date or not 0 <= cell.value < 2e6:
        return cell.value
    days, fraction = divmod(cell.value, 1)
    microseconds = fraction * _DAY
    # A writer keeps 15 or 16 digits. Of the times that they cannot tell apart, the roundest is meant.
    blur = cell.value * _DAY * 3e-16
    wide_blur = 7 * blur if float(f"{cell.value:.15g}") == cell.value else blur
    for digits, tolerance in (-3, wide_blur), (-1, blur):
        if abs(round(microseconds, digits) - microseconds) <= tolerance:
            microseconds = round(microseconds, digits)
            break
    time = datetime.timedelta(microseconds=microseconds)
    if is_timedelta_format(cell.number_format):
        return datetime.timedelta(days) + time
    return from_excel(days, epoch) + time if days else time
