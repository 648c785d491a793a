"""What a user calls the readings, the known inputs and the outputs, and their units. They are labels only."""

import re
from collections.abc import Mapping
from typing import Any

from surefilter.plugin import InputError, SignalNames, suggestion

_NAME = re.compile(r"[A-Za-z][A-Za-z0-9_]*")  # which a column's heading and C can both hold
_NUMBERED = re.compile(r"(y|u|z|zhat)\d+")
_TAKEN = re.compile(r"t|covered|bound(_\w*)?|\w+_estimate")  # by the other columns of `run` and `simulate`


def to_names(value: Any) -> tuple[str, ...]:
    names = [value] if isinstance(value, str) else value
    if not isinstance(names, list | tuple) or not names or not all(isinstance(name, str) for name in names):
        raise InputError('this must be a list of names, such as ["position", "speed"]. Their units go in `units`')
    for name in names:
        if not _NAME.fullmatch(name):
            raise InputError(f"{name!r} cannot be a name. Use the letters A to z, digits and _, with a letter first")
        if _TAKEN.fullmatch(name):
            raise InputError(
                f"'{name}' is taken, as t, covered, bound, bound_... and ..._estimate are columns that are written. "
                "Choose another name"
            )
    return tuple(names)


def to_units(value: Any) -> dict[str, str]:
    if not isinstance(value, Mapping) or not all(isinstance(unit, str) for unit in value.values()):
        raise InputError('this must be a table of names and their units in quotes, such as { speed = "m/s" }')
    return {str(name): unit for name, unit in value.items()}


def check_names(names: SignalNames, sizes: Mapping[str, int]) -> None:
    """Refuse names that do not fit the plant's sizes, or that could be taken for one another."""
    groups = [
        ("readings", names.readings, "y", sizes["p"], "row of C"),
        ("inputs", names.inputs, "u", sizes["nu"], "column of Bu"),
        ("outputs", names.outputs, "z", sizes["r"], "row of L"),
    ]
    seen: list[str] = []
    for key, group, letter, count, source in groups:
        if group and len(group) != count:
            raise InputError(f"this needs one name for each {source}, so {count} and not {len(group)}", key)
        for number, name in enumerate(group, 1):
            if name in seen:
                raise InputError(f"'{name}' names two signals. Give each a name of its own", key)
            if _NUMBERED.fullmatch(name) and name != f"{letter}{number}":
                raise InputError(f"this is {letter}{number}, so '{name}' would mislead. Choose another name", key)
            seen.append(name)
    for name in names.units:
        if name not in seen:
            cure = suggestion(name, seen) if seen else "Name the signals first, in readings, inputs and outputs"
            raise InputError(f"no signal has this name. {cure}", f"units.{name}")
