"""Samples as programs hand them over: by name or by position, in dicts, data frames and masked arrays."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from surefilter._errors import InputError, suggestion
from surefilter._parts.runtime import TimeRuntime
from surefilter._run.columns import folded
from surefilter._run.frames import Frame, frame_of, is_missing, row_of
from surefilter._types import Array

TIME_NAMES = ("t", "time", "time (s)", "time [s]", "timestamp")  # in order of preference


def reading_names(runtime: TimeRuntime) -> Sequence[str]:
    return runtime.signal_names.readings or [f"y{i + 1}" for i in range(runtime.measurements)]


def input_names(runtime: TimeRuntime) -> Sequence[str]:
    return runtime.signal_names.inputs or [f"u{i + 1}" for i in range(runtime.inputs)]


def as_one_row(sample: Any) -> Any:
    """One sample, as a recording of one row."""
    if sample is None:
        return None
    if isinstance(sample, Mapping):
        return {name: as_one_row(np.nan if value is None else value) for name, value in sample.items()}
    if np.ma.isMaskedArray(sample):
        return np.ma.atleast_1d(sample) if sample.ndim == 0 else sample[None]
    return row_of(sample) or [sample]


def by_position(runtime: TimeRuntime, y: Any, t: Any, u: Any) -> tuple[Any, Any, Any]:
    """y, t and u with a column for each signal, in the filter's order. A dict or a frame `y` may hold all three."""
    readings, inputs = reading_names(runtime), input_names(runtime)
    if isinstance(y, Mapping):
        t = y.get("t") if t is None else t
        u = y if u is None and runtime.inputs else u
        y = _picked(y, readings, "y")
    elif frame := frame_of(y):
        times, columns = _split(runtime, frame)
        t = times if t is None else t
        if u is None and _named(runtime, columns, inputs, "u"):
            u = frame
        y = _signals(runtime, columns, readings, "y")
    if isinstance(u, Mapping):
        u = _picked(u, inputs, "u")
    elif frame := frame_of(u):
        u = _signals(runtime, _split(runtime, frame)[1], inputs, "u")
    if (frame := frame_of(t)) and len(frame.columns) == 1:
        t = frame.columns[0][1]
    return y, floats(t, "t") if np.ma.is_masked(t) else t, u


def floats(values: Any, key: str) -> Array:
    """As an array of real numbers, with NaN for whatever is masked, None or pandas' NA."""
    try:
        if frame := frame_of(values):
            return np.column_stack([floats(column, key) for _, column in frame.columns])
        if isinstance(values, list | tuple) and any(map(_has_masks, values)):
            return np.array([floats(row, key) for row in values])
        array = np.asanyarray(values)
        if array.dtype == object:
            items = [np.nan if is_missing(item) else item for item in np.ma.filled(array, np.nan).flat]
            array = np.array(items).reshape(array.shape)
        if array.dtype.kind in "Mm":
            raise InputError("dates and durations are not readings. Give them as t", key)
        if array.dtype.kind == "c":
            raise TypeError
        return np.asarray(np.ma.filled(array.astype(float, copy=False), np.nan))
    except InputError:
        raise
    except (TypeError, ValueError, OverflowError):
        raise InputError("this is not an array of real numbers. Mark a missing one as NaN", key) from None


def _has_masks(item: Any) -> bool:
    if isinstance(item, list | tuple):
        return any(map(_has_masks, item))
    return isinstance(item, np.ma.MaskedArray)


Columns = Sequence[tuple[str, Array]]


def _split(runtime: TimeRuntime, frame: Frame) -> tuple[Array | None, Columns]:
    """The frame's times if it has any, and its other columns."""
    for name in TIME_NAMES:
        if (place := _place(runtime, frame.columns, name, "t")) is not None:
            return frame.columns[place][1], [*frame.columns[:place], *frame.columns[place + 1 :]]
    if frame.index is not None:
        name, index = frame.index
        # Whole numbers only count the rows, unless their name says otherwise.
        if index.dtype.kind in "Mmf" or folded(name) in TIME_NAMES:
            return index, frame.columns
    dated = [column for _, column in frame.columns if column.dtype.kind in "Mm"]
    if len(dated) == 1 and len(frame.columns) > 1:
        return dated[0], [(name, column) for name, column in frame.columns if column is not dated[0]]
    return None, frame.columns


def _signals(runtime: TimeRuntime, columns: Columns, names: Sequence[str], key: str) -> Array:
    """The columns of these names. If there is none of the filter's names at all, every column in its order."""
    if not columns:
        raise InputError("it holds only times. Give the filter's signals too", key)
    if named := _named(runtime, columns, names, key):
        return _picked({**dict(columns), **named}, names, key)
    others = input_names(runtime) if key == "y" else reading_names(runtime)
    if _named(runtime, columns, others, "u" if key == "y" else "y") and names:
        return _picked(dict(columns), names, key)
    if len(columns) != len(names) and names:
        found = ", ".join(name for name, _ in columns[:10])
        raise InputError(f"its columns are {found}. Name the right ones {', '.join(names)}, or give only those", key)
    return np.column_stack([floats(column, key) for _, column in columns])


def _named(runtime: TimeRuntime, columns: Columns, names: Sequence[str], key: str) -> dict[str, Array]:
    """Those of `names` that are among the columns. A lone y1 may also be called y."""
    places = {name: _place(runtime, columns, name, key) for name in names}
    if places == {f"{key}1": None}:
        places = {f"{key}1": _place(runtime, columns, key, key)}
    return {name: columns[place][1] for name, place in places.items() if place is not None}


def _place(runtime: TimeRuntime, columns: Columns, name: str, key: str) -> int | None:
    """As in a file, letter case does not count, unless the filter tells T from t."""
    own = runtime.signal_names
    taken = {"t", *own.readings, *own.inputs, *own.outputs} if own.readings else set()
    if key == "t" and name in (*own.readings, *own.inputs):
        return None
    places = [i for i, (label, _) in enumerate(columns) if label == name]
    places = places or [
        i for i, (label, _) in enumerate(columns) if folded(label) == folded(name) and label not in taken
    ]
    if len(places) > 1:
        raise InputError(f"columns {places[0] + 1} and {places[1] + 1} are both called '{name}'. Rename one", key)
    return places[0] if places else None


def _picked(table: Mapping[str, Any], names: Sequence[str], key: str) -> Array:
    if not names:
        raise InputError("this filter has 0 known inputs. Leave them out", key)
    for name in names:
        if name not in table:
            raise InputError(f"it has no '{name}'. {suggestion(name, map(str, table))}", key)
    columns = [floats(table[name], key) for name in names]
    try:
        return np.column_stack(columns)
    except ValueError:
        raise InputError(f"{', '.join(names)} differ in length. Give each a value for every sample", key) from None
