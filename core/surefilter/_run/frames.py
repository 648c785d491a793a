"""The data frames of pandas and polars. Neither is imported to read one: whoever has a frame has done that."""

import sys
from collections.abc import Mapping, Sequence
from importlib import import_module
from typing import Any

import attrs
import numpy as np

from surefilter._types import Array


@attrs.frozen(eq=False)
class Frame:
    """A table's columns with their names, and likewise its index if it has one. Dates with a zone are in UTC."""

    columns: Sequence[tuple[str, Array]]
    index: tuple[str, Array] | None = None


@attrs.frozen(eq=False)
class Origin:
    """The library that some samples came from, and their pandas index."""

    library: str = "pandas"
    index: Any = None

    @staticmethod
    def of(samples: Any) -> "Origin":
        if _is(samples, "pandas", "DataFrame", "Series"):
            return Origin("pandas", samples.index)
        return Origin("polars" if _is(samples, "polars", "DataFrame", "Series") else "pandas")

    def frame(self, table: Mapping[str, Array]) -> Any:
        """The table as a frame of this library, on this index."""
        try:
            library = import_module(self.library)
        except ImportError:
            raise ImportError("this needs pandas: pip install pandas") from None
        if self.library == "polars":
            return library.DataFrame(dict(table), nan_to_null=True)
        return library.DataFrame(dict(table), index=self.index)


def frame_of(table: Any) -> Frame | None:
    """A data frame, a series or a structured array as a Frame. Anything else gives None."""
    if table is None or isinstance(table, Frame):
        return table
    if isinstance(table, list):
        return None
    if isinstance(table, np.ndarray):
        return Frame([(name, table[name]) for name in table.dtype.names]) if table.dtype.names else None
    if _is(table, "pandas", "Series") or _is(table, "polars", "Series"):
        table = table.to_frame()
    if _is(table, "pandas", "DataFrame"):
        return Frame([(str(name), _of_pandas(column)) for name, column in table.items()], _index(table.index))
    if _is(table, "pandas", "Index") and table.nlevels == 1:
        return Frame([(str(table.name), _of_pandas(table))])
    if _is(table, "polars", "DataFrame"):
        return Frame([(column.name, column.to_numpy()) for column in table.get_columns()])
    return None


def row_of(sample: Any) -> Frame | None:
    """A frame of one row, from one row as the libraries give it. Anything else gives None."""
    if _is(sample, "pandas", "Series"):  # of iterrows or iloc, whose name is the row's index
        return _row(sample.items(), sample.name)
    if isinstance(sample, tuple) and hasattr(sample, "_asdict"):  # of itertuples
        cells = sample._asdict()
        label = cells.pop("Index", None)
        return _row(cells.items(), label)
    if isinstance(sample, np.void) and sample.dtype.names:
        return frame_of(np.atleast_1d(sample))
    if _is(sample, "pandas", "DataFrame") or _is(sample, "polars", "DataFrame"):
        return frame_of(sample) if len(sample) == 1 else None
    return None


def is_missing(value: Any) -> bool:
    return value is None or value is np.ma.masked or value is getattr(sys.modules.get("pandas"), "NA", None)


def _is(value: Any, library: str, *classes: str) -> bool:
    return any(isinstance(value, getattr(sys.modules.get(library), name, ())) for name in classes)


def _row(cells: Any, label: Any) -> Frame:
    index = None if label is None or isinstance(label, tuple) else ("", _cell(label))
    return Frame([(str(name), _cell(value)) for name, value in cells], index)


def _cell(value: Any) -> Array:
    if _is(value, "pandas", "Timestamp", "Timedelta", "Period"):
        return _of_pandas(sys.modules["pandas"].Index([value]))
    return np.array([np.nan if is_missing(value) else value])


def _index(index: Any) -> tuple[str, Array] | None:
    return (str(index.name), _of_pandas(index)) if index.nlevels == 1 else None


def _of_pandas(column: Any) -> Array:
    """Of a series or an index, whatever holds its values."""
    pandas = sys.modules["pandas"]
    values: Array
    if isinstance(column.dtype, pandas.PeriodDtype):
        column = pandas.PeriodIndex(column).to_timestamp()
    if column.dtype.kind == "M":
        dates = pandas.DatetimeIndex(column)
        values = (dates if dates.tz is None else dates.tz_convert(None)).to_numpy()
    elif column.dtype.kind == "m":
        values = pandas.TimedeltaIndex(column).to_numpy()
    elif column.dtype.kind in "biuf" and column.hasnans:
        values = column.to_numpy(dtype=float, na_value=np.nan)
    else:
        values = column.to_numpy()
    return values
