"""Real numbers from whatever a program holds them in, with NaN for each way to mark a missing one."""

from typing import Any

import numpy as np

from surefilter._errors import InputError
from surefilter._run.frames import frame_of, is_missing
from surefilter._types import Array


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
