"""Changing keys of a problem by name, as sweeps and published figures do."""

import re
from collections.abc import Mapping
from typing import Any

import attrs
import numpy as np

from surefilter._errors import InputError, suggestion, under
from surefilter._parts.problem import Problem, parts_of
from surefilter._tables.keys import Key
from surefilter._tables.table import entries_of, from_plain, keys_of, to_plain

_NAME = re.compile(r"(\w+)\.(\w+)((?:\[\d+(?:, ?\d+)?\]|\.\w+)*)")


def locate(problem: Problem, name: str) -> tuple[str, list[Any]]:
    """The table, and the way to the value within it. Indices count from 1, as in uncertainty.vertex[1].A[2,1]."""
    match, parts = _NAME.fullmatch(name), parts_of(problem)
    if not match:
        raise InputError("write TABLE.KEY, TABLE.KEY[ROW,COLUMN] for one entry, or TABLE.KEY.NAME.KEY", name)
    heading, key, rest = match.groups()
    if heading not in parts:
        raise InputError(f"this problem has no such table. {suggestion(heading, parts)}", name)
    known = [*keys_of(type(parts[heading])), *entries_of(parts[heading])]
    if key not in known:
        raise InputError(f"{parts[heading].kind} has no such key. {suggestion(key, dict.fromkeys(known))}", name)
    way: list[Any] = [key, *(int(word) - 1 if word.isdecimal() else word for word in re.findall(r"\w+", rest))]
    if rest:
        _require_entry(to_plain(parts[heading]), way, name)
    return heading, way


def _require_entry(value: Any, way: list[Any], name: str) -> None:
    for step in way:
        if isinstance(value, dict) and step not in value:
            raise InputError(f"there is no '{step}' here. {suggestion(step, value)}", name)
        is_index = isinstance(value, list) and isinstance(step, int) and 0 <= step < len(value)
        if not is_index and not isinstance(value, dict):
            raise InputError("there is no such entry. Rows and columns count from 1", name)
        value = value[step]


def value_at(problem: Problem, name: str) -> Any:
    heading, way = locate(problem, name)
    value: Any = to_plain(getattr(problem, heading))
    for step in way:
        value = value.get(step) if isinstance(value, dict) else value[step]
    return value


def with_settings(problem: Problem, settings: Mapping[str, Any]) -> Problem:
    """A number for a key that is a flat list sets all its entries."""
    tables: dict[str, Any] = {}
    for name, value in settings.items():
        heading, (*way, last) = locate(problem, name)
        holder = tables.setdefault(heading, to_plain(getattr(problem, heading)))
        for step in way:
            holder = holder[step]
        key = keys_of(type(getattr(problem, heading))).get(last) if not way else None
        holder[last] = _filled(key, holder.get(last), value) if key else value
    for heading, entries in tables.items():
        part = getattr(problem, heading)
        stale = [key for key in part.computed_keys if f"{heading}.{key}" not in settings]
        with under(heading):
            tables[heading] = from_plain(type(part), {key: value for key, value in entries.items() if key not in stale})
    return attrs.evolve(problem, **tables)


def _filled(key: Key, present: Any, value: Any) -> Any:
    if np.ndim(value) > 0 or present is None:
        return value
    if key.form == "vector":
        return [value] * len(present)
    if key.flat_is_diagonal:  # a flat list stands for the diagonal
        return (value * np.eye(len(present))).tolist()
    return value
