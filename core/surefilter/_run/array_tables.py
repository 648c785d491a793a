"""The columns of a file of arrays."""

import math
from collections.abc import Callable
from functools import partial
from pathlib import Path

from surefilter import _limits
from surefilter._errors import InputError
from surefilter._files.arrays import read_arrays
from surefilter._files.stored import Stored
from surefilter._run.columns import Request
from surefilter._run.headings import folded
from surefilter._types import Array

Column = Callable[[], Array]  # which loads it


def array_columns(path: Path, request: Request) -> dict[str, Column]:
    """A vector is the column of its name, and a matrix y the columns y1, y2, ...

    A lone matrix has the columns c1, c2, ..., which by default are the time (if there is room), y and u.
    """
    found = read_arrays(path)
    numbered: dict[str, Column] = {}
    named: dict[str, Column] = {}
    for name, stored in found.items():
        if len(stored.shape) == 1 and path.suffix.lower() in (".npy", ".npz") and (fields := _fields(stored)):
            named |= fields
            continue
        signal = folded(name).rpartition(".")[2]
        lone = len(found) == 1 and signal not in ("y", "y1")
        shape = _as_table(stored.shape, may_be_one_sample=(lone or signal == "y") and request.measurements > 1)
        if shape is None:
            continue
        wanted = {"y": 0 if request.y else request.measurements, "u": 0 if request.u else request.inputs}.get(signal)
        if wanted and shape[1] != wanted and not request.names.readings:
            raise InputError(
                f"'{name}' is {shape[0]} x {shape[1]}, and the filter takes {wanted} in each row. "
                f"Transpose it, or choose columns as in --{signal} {name}2"
            )
        if shape[1] > _limits.ORDER:
            if lone or any(name in text for text in (*request.y, *request.u)):
                raise InputError(
                    f"'{name or path.name}' has {shape[1]} columns. Give a row for each sample: transpose it"
                )
            continue
        columns: list[Column] = [partial(_column, stored, shape, i) for i in range(shape[1])]
        if name and len(columns) == 1:
            named[name] = columns[0]
        if name and len(numbered) < 100 * _limits.ORDER:
            numbered |= {f"{name}{i + 1}": column for i, column in enumerate(columns)}
        if lone:
            named |= _by_position(columns, request)
    return named | {name: column for name, column in numbered.items() if name not in named}


def _fields(stored: Stored) -> dict[str, Column]:
    """Those of a structured array."""
    array = stored.load()
    return {field: partial(array.__getitem__, field) for field in array.dtype.names or () if array[field].ndim == 1}


def _as_table(shape: tuple[int, ...], *, may_be_one_sample: bool) -> tuple[int, int] | None:
    """MATLAB has no flat arrays, so a single row is a signal over time, unless it can be one whole sample."""
    size = math.prod(shape)
    if not shape or not size:
        return None
    if size == max(shape) and not (may_be_one_sample and len(shape) == 2):
        return size, 1
    return (shape[0], shape[1]) if len(shape) == 2 else None


def _column(stored: Stored, shape: tuple[int, int], index: int) -> Array:
    return stored.load().reshape(shape)[:, index]


def _by_position(columns: list[Column], request: Request) -> dict[str, Column]:
    if request.y:
        return {f"c{i + 1}": column for i, column in enumerate(columns)}
    names = [
        *(request.names.readings or (f"y{i + 1}" for i in range(request.measurements))),
        *(request.names.inputs or (f"u{i + 1}" for i in range(request.inputs))),
    ]
    if len(columns) not in (len(names) + 1, len(names) + request.needs_time):
        raise InputError(
            f"the array has {len(columns)} columns, and this filter takes {', '.join(['t', *names])}. "
            "Give a row for each sample, or choose columns as in --time c1 --y c3"
        )
    return dict(zip(["t", *names][-len(columns) :], columns, strict=True))
