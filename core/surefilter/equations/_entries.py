"""The tables of a model as typed. Each reader returns a read-only dict in one spelling, and accepts its own result."""

import keyword
import unicodedata
from collections.abc import Callable, Mapping
from types import MappingProxyType
from typing import Any, TypeAlias

import numpy as np

from surefilter.plugin import Expression, InputError, suggestion, to_array, to_number, under

Entry: TypeAlias = Mapping[str, Any]
Range: TypeAlias = tuple[float, float]
Reader: TypeAlias = Callable[[Any], Any]

LARGEST = 1e150  # so that the square of any number in a model is finite


def named(read: Reader, most: int) -> Reader:
    """The reader of a table in which `read` reads the value of each name."""

    def read_table(table: Any) -> Mapping[str, Any]:
        if not isinstance(table, Mapping):
            raise InputError("this must be a table with an entry for each name; in Python, a dict")
        if len(table) > most:
            raise InputError(f"there are {len(table)}, and the limit is {most}. Reduce the model")
        entries = {}
        for name, value in table.items():
            with under(str(name)):
                _require_usable(name)
                entries[name] = read(value)
        return MappingProxyType(entries)

    return read_table


def state(value: Any) -> Entry:
    if not isinstance(value, Mapping):
        raise InputError('a state is a table, such as { rate = "v", range = [-1, 1] }. Write it so')
    entry = _entry(value, rate=_formula, next=_formula, range=_range, start=_start, unit=_unit)
    if ("rate" in entry) == ("next" in entry):
        raise InputError("give either `rate`, its derivative, or `next`, its value at the next sample")
    if "range" in entry and entry["range"][0] == entry["range"][1]:
        raise InputError("this range is a single point. Widen it, or make the state a parameter", "range")
    return entry


def known_input(value: Any) -> Entry:
    if isinstance(value, Mapping):
        return _entry(value, range=_range, unit=_unit)
    return MappingProxyType({"range": _range(value)})


def parameter(value: Any) -> float | Range:
    if isinstance(value, Mapping):
        raise InputError("a parameter is a number, or a range [low, high]. Write it so")
    if isinstance(value, list | tuple) or np.ndim(value):
        return _range(value)
    if isinstance(value, str) and any(character in value for character in "+*/^("):
        raise InputError("a parameter is a number, or a range [low, high]. Put a formula under `define`")
    return _number(value)


def disturbance(value: Any) -> Entry:
    entry = _entry(value, peak=_size, sigma=_size, unit=_unit) if isinstance(value, Mapping) else {}
    if ("peak" in entry) == ("sigma" in entry):
        raise InputError("give either { peak = ... }, its largest size, or { sigma = ... } for white noise")
    return entry


def definition(value: Any) -> Entry:
    if isinstance(value, Mapping) and ("of" in value or "table" in value):
        return _entry(value, ("of", "table"), of=_formula, table=_points, range=_range)
    return _with_formula(value, range=_range)


def sensor(value: Any) -> Entry:
    return _with_formula(value, peak=_size, sigma=_size, every=_count, unit=_unit)


def output(value: Any) -> Entry:
    return _with_formula(value, unit=_unit)


def _require_usable(name: Any) -> None:
    # The parser of formulas would read a name that is not in normal form as another one.
    if not isinstance(name, str) or not name.isidentifier() or unicodedata.normalize("NFKC", name) != name:
        raise InputError("a formula cannot hold this name. Use letters, digits and _, with a letter first")
    if keyword.iskeyword(name) or name == "pi":
        raise InputError(f"'{name}' has a meaning of its own in formulas. Choose another name, such as '{name}_'")
    if name in ("t", "covered") or name.startswith("bound_"):
        raise InputError("`run` writes the columns t, covered and bound_..., so these are taken. Choose another name")


def _with_formula(value: Any, **readers: Reader) -> Entry:
    """A formula alone is short for { is = formula }."""
    if isinstance(value, Mapping):
        return _entry(value, ("is",), **{"is": _formula}, **readers)
    return MappingProxyType({"is": _formula(value)})


def _entry(value: Entry, required: tuple[str, ...] = (), /, **readers: Reader) -> Entry:
    entry = {}
    for key, item in value.items():
        with under(str(key)):
            if key not in readers:
                raise InputError(f"there is no such key here. {suggestion(key, readers)}")
            entry[key] = readers[key](item)
    for key in required:
        if key not in entry:
            raise InputError("this key is missing. Add it", key)
    return MappingProxyType(entry)


def _formula(value: Any) -> Expression:
    if isinstance(value, Expression):
        value = str(value)
    if isinstance(value, Mapping | list | tuple):
        raise InputError('this must be a formula, such as "-k*x". Put one in quotes')
    return Expression.parse(value if isinstance(value, str) else repr(_number(value)))


def _number(value: Any) -> float:
    number = to_number(value)
    if abs(number) > LARGEST:
        raise InputError(f"{number:g} is too large. Choose units that bring it nearer 1")
    return number


def _range(value: Any) -> Range:
    is_list = isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.ndim == 1)
    if not is_list or len(value) != 2:
        raise InputError("a range is two numbers. Write it as [low, high]")
    low, high = map(_number, value)
    if low > high:
        raise InputError(f"this range is reversed. Write [{high:g}, {low:g}]")
    return low, high


def _start(value: Any) -> Range:
    """A number is a start that is known exactly."""
    return _range(value if isinstance(value, list | tuple | np.ndarray) else [value, value])


def _size(value: Any) -> float:
    if _number(value) < 0:
        raise InputError(f"a size cannot be negative. Write {-value:g}")
    return _number(value)


def _count(value: Any) -> int:
    if not _number(value).is_integer() or _number(value) < 1:
        raise InputError("this counts the periods between readings. Give a whole number, 1 or more")
    return int(_number(value))


def _unit(value: Any) -> str:
    if not isinstance(value, str):
        raise InputError('a unit is a label. Put it in quotes, as in "m/s"')
    return value


def _points(value: Any) -> tuple[Range, ...]:
    points = to_array(value)
    if points.ndim != 2 or points.shape[1] != 2 or len(points) < 2:
        raise InputError("give two or more points, as in [[0, 3.5], [1, 4.2]]")
    for number, rise in enumerate(np.diff(points[:, 0]), 2):
        if rise <= 0:
            raise InputError(f"x does not rise at point {number}. Sort the points by x, and give each x once")
    return tuple((_number(x), _number(y)) for x, y in points)
