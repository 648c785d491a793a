"""Samples as programs hand them over: by name or by position, in dicts, data frames and masked arrays."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from surefilter._errors import InputError, suggestion
from surefilter._parts.runtime import TimeRuntime
from surefilter._run import headings
from surefilter._run.frames import Frame, frame_of, row_of
from surefilter._run.numbers import floats
from surefilter._run.timing import UNITS
from surefilter._types import Array

Columns = Sequence[tuple[str, Array]]

NEVER_READINGS = ("t", "time", "timestamp", "datetime")  # even in a frame that goes by position


def reading_names(runtime: TimeRuntime) -> Sequence[str]:
    return runtime.signal_names.readings or [f"y{i + 1}" for i in range(runtime.measurements)]


def input_names(runtime: TimeRuntime) -> Sequence[str]:
    return runtime.signal_names.inputs or [f"u{i + 1}" for i in range(runtime.inputs)]


def output_names(runtime: TimeRuntime) -> Sequence[str]:
    return runtime.signal_names.outputs or [f"z{i + 1}" for i in range(runtime.outputs)]


def as_one_row(sample: Any) -> Any:
    """One sample, as a recording of one row."""
    if sample is None:
        return None
    if isinstance(sample, Mapping):
        return {name: as_one_row(np.nan if value is None else value) for name, value in sample.items()}
    if np.ma.isMaskedArray(sample):
        return np.ma.atleast_1d(sample) if sample.ndim == 0 else sample[None]
    return row_of(sample) or [sample]


def by_position(runtime: TimeRuntime, y: Any, t: Any, u: Any, seconds: float) -> tuple[Any, Any, Any, list[str]]:
    """y, t and u with a column for each signal, in the filter's order. A dict or a frame `y` may hold all three.

    `seconds` is the length of the model's unit of time. The fourth result tells of columns in other units.
    """
    readings, inputs = reading_names(runtime), input_names(runtime)
    notes = []
    if isinstance(y, Mapping):
        t = y.get("t") if t is None else t
        u = y if u is None and runtime.inputs else u
        y = _picked(y, readings, "y")
    elif frame := frame_of(y):
        times, columns = _split(runtime, frame, seconds)
        t = times if t is None else t
        if u is None and _named(runtime, columns, inputs, "u"):
            u = frame
        y = _signals(runtime, columns, readings, "y")
        notes += _other_units(runtime, columns, readings, "y")
    if isinstance(u, Mapping):
        u = _picked(u, inputs, "u")
    elif frame := frame_of(u):
        _, columns = _split(runtime, frame, seconds)
        u = _signals(runtime, columns, inputs, "u")
        notes += _other_units(runtime, columns, inputs, "u")
    if (frame := frame_of(t)) and len(frame.columns) == 1:
        t = _in_model_units(*frame.columns[0], seconds)
    return y, floats(t, "t") if np.ma.is_masked(t) else t, u, notes


def _split(runtime: TimeRuntime, frame: Frame, seconds: float) -> tuple[Array | None, Columns]:
    """The frame's times if it has any, and its other columns."""
    columns, own = frame.columns, runtime.signal_names
    fits_by_position = len(columns) in (runtime.measurements, runtime.inputs)
    ranks = {}
    for i, (label, _) in enumerate(columns):
        name = headings.time_name_and_unit(label)[0]
        plainly_time = name != "T" and headings.folded(name) in NEVER_READINGS
        rank = headings.rank_as_time(label, "", first=i == 0)
        if rank is not None and name not in (*own.readings, *own.inputs) and (plainly_time or not fits_by_position):
            ranks[i] = rank
    dated = [i for i, (_, column) in enumerate(columns) if column.dtype.kind in "Mm"]
    place = min(ranks, key=ranks.__getitem__) if ranks else None
    if frame.index is not None and (place is None or columns[place][0] == "T"):
        label, index = frame.index
        # Whole numbers only count the rows, unless their name says otherwise.
        if index.dtype.kind in "Mmf" or headings.rank_as_time(label, "", first=True) is not None:
            return _in_model_units(label, index, seconds), columns
    if place is None and len(dated) == 1 and not fits_by_position:
        place = dated[0]
    if place is None:
        return None, columns
    return _in_model_units(*columns[place], seconds), [*columns[:place], *columns[place + 1 :]]


def _in_model_units(label: str, times: Array, seconds: float) -> Array:
    """A label such as `Time (ms)` gives the unit of plain numbers."""
    unit = headings.time_unit(headings.time_name_and_unit(label)[1])
    if unit is None or times.dtype.kind not in "iuf":
        return times
    return times * (UNITS[unit][1] / seconds)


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
    """As in a file, a unit may follow the name, and letter case does not count unless the filter tells V from v."""
    own = runtime.signal_names
    taken, wanted = {*own.readings, *own.inputs, *own.outputs} - {name}, own.units.get(name, "")
    labels = [label for label, _ in columns]
    parts = [headings.name_and_unit(label, wanted) for label in labels]
    alike = [i for i, (bare, _) in enumerate(parts) if headings.folded(bare) == headings.folded(name)]
    places = [i for i, label in enumerate(labels) if label == name] or [i for i in alike if parts[i][0] not in taken]
    if not places:
        return None
    if len(places) > 1:
        raise InputError(f"columns {places[0] + 1} and {places[1] + 1} are both called '{name}'. Rename one", key)
    if headings.is_multiple(parts[places[0]][1], wanted):
        raise InputError(f"the column '{labels[places[0]]}' is not in {wanted}. Convert it, and call it {name}", key)
    return places[0]


def _other_units(runtime: TimeRuntime, columns: Columns, names: Sequence[str], key: str) -> list[str]:
    notes = []
    for name in names:
        wanted = runtime.signal_names.units.get(name)
        if not wanted or (place := _place(runtime, columns, name, key)) is None:
            continue
        label = columns[place][0]
        unit = headings.name_and_unit(label, wanted)[1]
        if unit and not headings.is_same_unit(unit, wanted):
            notes.append(f"The {headings.mismatch(label, unit, name, wanted)}. {headings.TAKEN_AS_THEY_ARE}")
    return notes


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
