"""The one door through which numbers and matrices enter."""

import math
import numbers
import re
from typing import Any

import numpy as np

from surefilter import _limits
from surefilter._errors import InputError, shown
from surefilter._types import Array

_NUMBER = re.compile(r"[+-]?((\d+\.?\d*|\.\d+)(e[+-]?\d+)?|inf|nan)", re.IGNORECASE | re.ASCII)
EMPTY = "this is empty. Fill it"
_HOW = 'Write a list of rows such as [[0, 1], [-4, -0.4]], or a string such as "[0 1; -4 -0.4]"'


def to_number(value: Any, *, infinite: bool = False) -> float:
    """A finite float, or an infinite one where that is allowed."""
    if isinstance(value, np.ndarray) and value.size == 1:
        value = value.item()
    if isinstance(value, str) and value in ("inf", "-inf"):  # as JSON has to spell them
        value = float(value)
    if isinstance(value, bool | np.bool_) or not isinstance(value, numbers.Real):
        cure = "Leave out the quotes, and use a decimal point" if isinstance(value, str) else "Give one"
        raise InputError(f"{shown(value)} is not a number. {cure}")
    try:
        number = float(value)
    except OverflowError:
        raise InputError("a number is too large for floating point; choose other units") from None
    if math.isnan(number) or (math.isinf(number) and not infinite):
        raise InputError(f"{number} is not allowed. Give a finite number")
    return number


def is_numeral(word: str) -> bool:
    return bool(_NUMBER.fullmatch(word))


def to_array(value: Any, *, infinite: bool = False) -> Array:
    """A read-only float64 array, with as many dimensions as the user gave it (at most two)."""
    if isinstance(value, str):
        value = _matlab_rows(value)
    if hasattr(value, "toarray"):
        _require_modest(value.shape)
        value = value.toarray()
    if isinstance(value, np.ndarray) and value.dtype.kind in "iuf":
        _require_modest(value.shape)
        array = np.array(value, dtype=float)
    else:
        array = _nested(value.tolist() if isinstance(value, np.ndarray) else value, infinite)
    if array.ndim > 2:
        raise InputError(f"this has {array.ndim} dimensions, and a matrix has two. {_HOW}")
    if array.size == 0:
        raise InputError(EMPTY)
    bad = np.isnan(array) if infinite else ~np.isfinite(array)
    if bad.any():
        place = ", ".join(str(i + 1) for i in np.argwhere(np.atleast_1d(bad))[0])
        raise InputError(f"entry ({place}) is {array[bad].flat[0]}. Give a finite number")
    return frozen(array)


def frozen(array: Array) -> Array:
    """A copy that cannot be written to, which is also how a proof knows data from rounded results."""
    copy = np.array(array, dtype=float, order="C")
    copy.flags.writeable = False
    return copy


def plain(value: Any) -> Any:
    """The value as strict JSON can hold it."""
    if isinstance(value, np.ndarray | np.generic):
        finite = value.dtype.kind in "iuf" and np.isfinite(value).all()
        return value.tolist() if finite else plain(value.tolist())
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if hasattr(value, "items"):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, float) and not math.isfinite(value):
        return str(value)
    return value if value is None or isinstance(value, str | int | float) else str(value)


def _require_modest(shape: tuple[int, ...]) -> None:
    if max(shape, default=0) > _limits.ORDER:
        raise InputError(f"this has {max(shape)} rows or columns, and the limit is {_limits.ORDER}. Reduce the model")


def _nested(value: Any, infinite: bool) -> Array:
    def is_list(item: Any) -> bool:
        return isinstance(item, list | tuple | np.ndarray)

    def row(items: Any, name: str) -> list[float]:
        _require_modest((len(items),))
        try:
            return [to_number(item, infinite=infinite) for item in items]
        except InputError as error:
            raise InputError(f"{name}{error.message}") from None

    if hasattr(value, "items"):
        raise InputError(f'this is a table. {_HOW}, or {{ file = "model.mat", name = "A" }}')
    if not is_list(value):
        return np.array(to_number(value, infinite=infinite))
    if not any(map(is_list, value)):
        return np.array(row(value, ""))
    _require_modest((len(value),))
    for number, items in enumerate(value, 1):
        if not is_list(items) or np.ndim(items if isinstance(items, np.ndarray) else [0]) != 1:
            raise InputError(f"row {number} is not a list. {_HOW}")
        if len(items) != len(value[0]):
            raise InputError(f"row {number} has {len(items)} entries, but row 1 has {len(value[0])}. Make them equal")
    return np.array([row(items, f"in row {number}, ") for number, items in enumerate(value, 1)])


def _matlab_rows(text: str) -> Any:
    body = text.strip().rstrip(";").strip().replace("\N{MINUS SIGN}", "-")
    if body.startswith("[") and body.endswith("]"):
        body = body[1:-1]
    rows = []
    for line in re.split(r"[;\n]", body):
        if re.search(r"\d,\d", line) and re.search(r"\d\s+[+\-\d]", line):
            raise InputError(f"{shown(line.strip())} seems to have decimal commas. Use decimal points")
        words = re.split(r"\s*,\s*|\s+", line.strip().rstrip(",").strip()) if line.strip() else []
        for word in words:
            if not is_numeral(word):
                raise InputError(f"{shown(word)} is not a number. {_HOW}")
        rows += [[float(word) for word in words]] if words else []
    return rows[0][0] if [len(row) for row in rows] == [1] else rows
