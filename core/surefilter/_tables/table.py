"""A table of the problem file, as a frozen class whose fields are its keys."""

from __future__ import annotations

import copy
import re
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any, ClassVar, Self, TypeVar

import attrs
import numpy as np

from surefilter._errors import InputError, suggestion
from surefilter._tables.fitting import fitted
from surefilter._tables.formula_matrices import FormulaMatrix
from surefilter._tables.keys import Key
from surefilter._tables.sizes import Sizes
from surefilter._tables.values import plain

Class = TypeVar("Class", bound=type)


def table(kind: str = "") -> Callable[[Class], Class]:
    """Class decorator for a part. `kind` is "<plugin>.<name>"; a shared base class has none."""

    def decorate(cls: Any) -> Any:
        cls.kind = kind
        cls = attrs.frozen(kw_only=True, eq=False, slots=False)(cls)
        for field in attrs.fields(cls):
            if Key not in field.metadata:
                raise TypeError(f"{cls.__name__}.{field.name} must be made by matrix(), number() or another key")
        cls._keys = {field.name: field.metadata[Key] for field in attrs.fields(cls)}
        return cls

    return decorate


@table()
class Table:
    """A frozen class of keys. Any plain name may be a key, so the core works on it by the functions below."""

    kind: ClassVar[str]
    _keys: ClassVar[dict[str, Key]]

    if TYPE_CHECKING:

        def __init__(self, **keys: Any) -> None: ...

        def __getattr__(self, name: str) -> Any: ...  # a Problem's parts have the keys of their kinds

    def replace(self, **keys: Any) -> Self:
        """A copy with these keys changed, and checked as on creation."""
        return type(self)(**{**values_of(self), **formulas_of(self), **keys})

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Table) and type(other) is type(self) and to_plain(other) == to_plain(self)

    def __hash__(self) -> int:
        return hash(self.kind)

    def __reduce__(self) -> tuple[Any, ...]:
        return from_plain, (type(self), to_plain(self))

    def __copy__(self) -> Self:
        twin = object.__new__(type(self))
        _assign(twin, values_of(self))
        return twin


AnyTable = TypeVar("AnyTable", bound=Table)


def keys_of(cls: type[Table]) -> dict[str, Key]:
    return cls._keys


def values_of(table: Table) -> dict[str, Any]:
    """The value of every key, None where it is absent."""
    return {name: getattr(table, name) for name in keys_of(type(table))}


def formulas_of(table: Table) -> Mapping[str, FormulaMatrix]:
    """Those of a plant's matrices that hold formulas. The attributes of these names are their nominal values."""
    formulas: Mapping[str, FormulaMatrix] = vars(table).get("_formulas", {})
    return formulas


def entries_of(table: Table) -> dict[str, Any]:
    """The values that are present, under the names that a file gives them."""
    keys = keys_of(type(table))
    entries: dict[str, Any] = {}
    for name, value in values_of(table).items():
        if value is None or (isinstance(value, np.ndarray) and value.size == 0):
            continue
        if name in formulas_of(table):
            entries[name] = formulas_of(table)[name].written()
        elif keys[name].numbered:
            entries |= {f"{name}{number}": item for number, item in enumerate(value, 1)}
        else:
            entries[name] = value
    return entries


def to_plain(table: Table) -> dict[str, Any]:
    """The table as strict JSON can hold it."""
    return {"kind": table.kind, **plain(entries_of(table))}


def from_plain(cls: type[AnyTable], entries: Mapping[str, Any]) -> AnyTable:
    """The table that a file's entries describe."""
    keys = keys_of(cls)
    values = {name: value for name, value in entries.items() if name != "kind"}
    for stem in (name for name, key in keys.items() if key.numbered):
        values[stem] = _take_numbered(stem, values)
    for name in values:
        if name not in keys:
            raise InputError(f"{cls.kind} has no such key. {suggestion(name, keys)}", name)
    for name, key in keys.items():
        if key.required and not key.designed and name not in values:
            raise InputError(f"this key is missing, and {cls.kind} needs it. Add it", name)
    return cls(**values)


def fit_in_place(table: Table, sizes: Sizes, plant: Table) -> None:
    """Finish a table that nobody else holds yet: bring its values to the shared `sizes`, which learn from it."""
    formulas = {name: M for name, M in values_of(table).items() if isinstance(M, FormulaMatrix)}
    given = values_of(table) | {name: M.values for name, M in formulas.items()}
    values = fitted(keys_of(type(table)), given, sizes, keys_of(type(plant)))
    if formulas:
        values["_formulas"] = {name: M.fitted(values[name]) for name, M in formulas.items()}
    _assign(table, values)


def fitted_copy(table: AnyTable, sizes: Sizes, plant: Table) -> AnyTable:
    twin = copy.copy(table)
    fit_in_place(twin, sizes, plant)
    return twin


def _assign(table: Table, values: Mapping[str, Any]) -> None:
    for name, value in values.items():
        object.__setattr__(table, name, value)


def _take_numbered(stem: str, values: dict[str, Any]) -> list[Any] | None:
    """Remove L1, L2, ... from `values`, and return them as a list."""
    if stem in values:
        raise InputError(f"number these matrices: {stem}1, {stem}2, ...", stem)
    count = sum(1 for name in values if re.fullmatch(rf"{stem}\d+", name))
    names = [f"{stem}{i + 1}" for i in range(count)]
    for name in names:
        if name not in values:
            raise InputError("this key is missing. Number the matrices from 1, without gaps", name)
    return [values.pop(name) for name in names] or None
