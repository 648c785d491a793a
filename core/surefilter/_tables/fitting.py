"""Fits a table's values to the sizes that they share: checks shapes, orients flat lists, fills defaults."""

from collections.abc import Iterator, Mapping
from types import MappingProxyType
from typing import Any

import attrs
import numpy as np

from surefilter._errors import InputError, shown, suggestion, under
from surefilter._tables.keys import Key
from surefilter._tables.sizes import Sizes
from surefilter._tables.values import frozen


@attrs.define
class Slot:
    """A place that holds one value."""

    name: str
    key: Key
    holder: Any
    index: Any

    @property
    def value(self) -> Any:
        return self.holder[self.index]

    def put(self, value: Any) -> None:
        self.holder[self.index] = frozen(value)


def fitted(
    keys: Mapping[str, Key], given: Mapping[str, Any], sizes: Sizes, plant_keys: Mapping[str, Key]
) -> dict[str, Any]:
    """The values in their final form. `sizes` learns what they tell."""
    values = dict(given)
    slots = list(_slots(keys, values, plant_keys))
    present = [slot for slot in slots if slot.value is not None]
    flat = [slot for slot in present if not _bind(slot, sizes)]
    while flat:
        undecided = [slot for slot in flat if not _bind(slot, sizes)]
        if len(undecided) == len(flat):
            raise InputError("this flat list could be a row or a column. Write it as a list of rows", flat[0].name)
        flat = undecided

    designing = not any(slot.key.designed for slot in present)
    absent = [s for s in slots if s.value is None and s.key.fill is not None and not (s.key.designed and designing)]
    for slot in sorted(absent, key=lambda slot: slot.key.fill != "identity"):
        _fill(slot, sizes)
    for slot in present:
        if slot.key.form == "formulas":
            _check_variables(slot, sizes)

    for name, key in keys.items():
        if values[name] is not None and (key.numbered or key.form == "tables"):
            values[name] = tuple(item if key.numbered else MappingProxyType(item) for item in values[name])
    return values


def _slots(keys: Mapping[str, Key], values: dict[str, Any], plant_keys: Mapping[str, Key]) -> Iterator[Slot]:
    for name, key in keys.items():
        if values[name] is not None and key.numbered:
            values[name] = list(values[name])
            yield from (Slot(f"{name}{i + 1}", key, values[name], i) for i in range(len(values[name])))
        elif values[name] is not None and key.form == "tables":
            inherited = {**(plant_keys if "plant" in key.inherits else {}), **(keys if "own" in key.inherits else {})}
            inner = {**{n: k for n, k in inherited.items() if k.form == "matrix"}, **key.inner}
            values[name] = [dict(row) for row in values[name]]
            for number, row in enumerate(values[name], 1):
                yield from _inner_slots(f"{name}[{number}]", row, inner, key)
        else:
            yield Slot(name, key, values, name)


def _inner_slots(where: str, row: dict[str, Any], inner: Mapping[str, Key], outer: Key) -> Iterator[Slot]:
    for name, key in outer.inner.items():
        if key.required and name not in row:
            raise InputError("this key is missing. Add it", f"{where}.{name}")
    for name in row:
        if name not in inner:
            raise InputError(f"there is no such key here. {suggestion(name, inner)}", f"{where}.{name}")
        with under(f"{where}.{name}"):
            row[name] = inner[name].convert(row[name])
        yield Slot(f"{where}.{name}", inner[name], row, name)


def _bind(slot: Slot, sizes: Sizes) -> bool:
    """False for a flat list whose orientation is still open."""
    key, value = slot.key, slot.value
    if key.form == "matrix":
        rows, columns = key.shape
        if value.ndim < 2:
            flat = np.atleast_1d(value)
            value = np.diag(flat) if key.flat_is_diagonal else sizes.oriented(rows, columns, flat, slot.name)
            if value is None:
                return False
            slot.put(value)
        sizes.bind_matrix(rows, columns, value.shape, slot.name)
    elif key.shape:
        sizes.bind(key.shape[0], len(value), "entries" if len(key.shape) == 1 else "rows", slot.name)
        for row in value if len(key.shape) == 2 else ():
            sizes.bind(key.shape[1] or len(value[0]), len(row), "columns", slot.name)
    return True


def _fill(slot: Slot, sizes: Sizes) -> None:
    shape = [sizes.get(size) for size in slot.key.shape]
    if slot.key.fill == "identity":
        slot.put(np.eye(shape[0] or shape[1] or 0))
    else:
        slot.put(np.full([count or 0 for count in shape], 0 if slot.key.fill == "zero" else slot.key.fill))
    _bind(slot, sizes)


def _check_variables(slot: Slot, sizes: Sizes) -> None:
    allowed = []
    for variable in slot.key.variables:
        stem, _, size = variable.partition(":")
        allowed += [f"{stem}{i + 1}" for i in range(sizes.get(size) or 0)] if size else [stem]
    for formula in np.array(slot.value, dtype=object).flat:
        for name in sorted(formula.variables.difference(allowed)):
            raise InputError(
                f"{shown(str(formula))} uses the variable '{name}'. {suggestion(name, allowed)}", slot.name
            )
