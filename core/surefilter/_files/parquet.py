"""The columns of a Parquet file, streamed."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from surefilter._files.stored import from_extra, parsed_by_library
from surefilter._files.text import readable

_CURE = "Save it again as .parquet or .csv"


def is_parquet(path: Path) -> bool:
    with readable(path), path.open("rb") as file:
        return file.read(4) == b"PAR1" or path.suffix.lower() == ".parquet"


def parquet_header(path: Path) -> list[str]:
    """The fields of a struct are columns such as `pose.x`."""
    with parsed_by_library(path, _CURE), _opened(path) as file:
        return list(_flat(file.schema_arrow.empty_table()).column_names)


def parquet_batches(path: Path, names: Sequence[str], rows: int) -> Iterator[list[Any]]:
    """The named columns, each as an array of numbers or dates, or else as a list of cells."""
    with parsed_by_library(path, _CURE), _opened(path) as file:
        import pyarrow

        for batch in file.iter_batches(rows, columns=list(names), use_threads=False):
            table = _flat(pyarrow.Table.from_batches([batch]))
            yield [_cells(table[name]) for name in names]


def _opened(path: Path) -> Any:
    return from_extra("pyarrow.parquet", "parquet", "Parquet").ParquetFile(path, buffer_size=2**16, pre_buffer=False)


def _flat(table: Any) -> Any:
    flatter = table.flatten()
    return table if flatter.schema == table.schema else _flat(flatter)


def _cells(column: Any) -> Any:
    from pyarrow import types

    kinds = (types.is_integer, types.is_floating, types.is_timestamp, types.is_date, types.is_duration)
    if any(is_kind(column.type) for is_kind in kinds):
        return np.asarray(column.to_numpy())
    return [int(cell) if isinstance(cell, bool) else cell for cell in column.to_pylist()]
