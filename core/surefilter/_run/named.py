"""Samples that come by name."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from surefilter._errors import InputError, suggestion
from surefilter._parts.runtime import TimeRuntime


def reading_names(runtime: TimeRuntime) -> Sequence[str]:
    return runtime.signal_names.readings or [f"y{i + 1}" for i in range(runtime.measurements)]


def input_names(runtime: TimeRuntime) -> Sequence[str]:
    return runtime.signal_names.inputs or [f"u{i + 1}" for i in range(runtime.inputs)]


def by_position(runtime: TimeRuntime, y: Any, t: Any, u: Any) -> tuple[Any, Any, Any]:
    """y, t and u with a column for each signal, in the filter's order. A dict `y` may hold all three."""
    if isinstance(y, Mapping):
        t = y.get("t") if t is None else t
        u = y if u is None and runtime.inputs else u
        y = _picked(y, reading_names(runtime), "y")
    if isinstance(u, Mapping):
        u = _picked(u, input_names(runtime), "u")
    return y, t, u


def _picked(table: Mapping[str, Any], names: Sequence[str], key: str) -> Any:
    for name in names:
        if name not in table:
            raise InputError(f"it has no '{name}'. {suggestion(name, map(str, table))}", key)
    try:
        return np.ma.column_stack([np.ma.asarray(table[name]) for name in names])
    except ValueError:
        raise InputError(f"{', '.join(names)} differ in length. Give each a value for every sample", key) from None
