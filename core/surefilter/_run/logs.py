"""Whole columns of a table, for a plugin's command."""

from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np

from surefilter._errors import InputError, in_file
from surefilter._run.columns import NoSuchColumn, Request
from surefilter._run.recordings import read_recording
from surefilter._types import Array, FilePath


def read_columns(
    path: FilePath, names: Sequence[str], *, optional: Sequence[str] = (), label: str | None = None
) -> dict[str, Array]:
    """Columns by their names, from any table that `surefilter run` reads, with NaN for a blank.

    `names` and `optional` are columns of numbers, and `label` is one of text. The first of `names` tells the rows of
    data from any others. The `optional` ones and `label` are left out if the table lacks them.
    """
    key = names[0]
    with in_file(path):
        header = _header(Path(path), key)
        present = [name for name in [*optional, label] if name and _has_column(header, name)]
        numeric = [*names, *(name for name in optional if name in present)]
        group = label if label in present else None
        request = Request(measurements=len(numeric), y=numeric, time=key, group=group)
        chunks = list(read_recording(Path(path), request))
    columns = dict(zip(numeric, np.concatenate([chunk.y for chunk in chunks]).T, strict=True))
    if group is not None:
        columns[group] = np.array([name for chunk in chunks for name in chunk.groups or ()])
    return columns


def _header(path: Path, key: str) -> Sequence[str]:
    try:
        return next(read_recording(path, Request(measurements=1, y=[key], time=key))).layout.header
    except InputError as error:  # the caller has none of the options of `run`
        raise InputError(error.message.replace("; name the right one with --y", ""), error.key) from None


def _has_column(header: Sequence[str], name: str) -> bool:
    with suppress(NoSuchColumn):
        Request(measurements=1, y=[name], time=name).match(header)
        return True
    return False
