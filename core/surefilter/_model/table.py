"""A table of the problem file, as a frozen class whose fields are its keys."""

from __future__ import annotations

import copy
import re
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any, ClassVar, Self, TypeVar

import attrs
import numpy as np

from surefilter._errors import InputError, suggestion
from surefilter._model.fitting import fitted
from surefilter._model.keys import Key
from surefilter._model.sizes import Sizes
from surefilter._model.values import plain

if TYPE_CHECKING:
    from surefilter._model.problem import Problem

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


def keys_of(cls: type[Table]) -> dict[str, Key]:
    return cls._keys


@table()
class Table:
    """The base of all five parts."""

    kind: ClassVar[str]
    _heading: ClassVar[str]
    _keys: ClassVar[dict[str, Key]]

    if TYPE_CHECKING:

        def __init__(self, **keys: Any) -> None: ...

        def __getattr__(self, name: str) -> Any: ...  # a Problem's parts have the keys of their kinds

    def replace(self, **keys: Any) -> Self:
        """A copy with these keys changed, and checked as on creation."""
        return type(self)(**self._values() | keys)

    def check(self, problem: Problem) -> None:
        """Raise InputError if this part is wrong in a way that its keys alone cannot tell."""

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Table) and type(other) is type(self) and other._plain() == self._plain()

    def __hash__(self) -> int:
        return hash(self.kind)

    def __reduce__(self) -> tuple[Any, ...]:
        return self._from_plain, (self._plain(),)

    def __copy__(self) -> Self:
        twin = object.__new__(type(self))
        vars(twin).update(self._values())
        return twin

    def _values(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in keys_of(type(self))}

    def _fitted(self, sizes: Sizes, plant: Table) -> Self:
        twin = copy.copy(self)
        vars(twin).update(fitted(keys_of(type(self)), self._values(), sizes, keys_of(type(plant))))
        return twin

    def _spelt(self) -> dict[str, Any]:
        """The values that are present, under the names that a file gives them."""
        spelt: dict[str, Any] = {}
        for name, value in self._values().items():
            if value is not None and keys_of(type(self))[name].numbered:
                spelt |= {f"{name}{number}": item for number, item in enumerate(value, 1)}
            elif value is not None and not (isinstance(value, np.ndarray) and value.size == 0):
                spelt[name] = value
        return spelt

    def _plain(self) -> dict[str, Any]:
        return {"kind": self.kind, **plain(self._spelt())}

    @classmethod
    def _from_plain(cls, entries: Mapping[str, Any]) -> Self:
        keys = keys_of(cls)
        values = {name: value for name, value in entries.items() if name != "kind"}
        for stem in (name for name, key in keys.items() if key.numbered):
            if stem in values:
                raise InputError(f"number these matrices: {stem}1, {stem}2, ...", stem)
            names = [f"{stem}{i + 1}" for i in range(sum(bool(re.fullmatch(rf"{stem}\d+", n)) for n in values))]
            for name in (name for name in names if name not in values):
                raise InputError("this key is missing. Number the matrices from 1, without gaps", name)
            values[stem] = [values.pop(name) for name in names] or None
        for name in (name for name in values if name not in keys):
            raise InputError(f"{cls.kind} has no such key. {suggestion(name, keys)}", name)
        for name in (name for name, key in keys.items() if key.required and not key.designed):
            if name not in values:
                raise InputError(f"this key is missing, and {cls.kind} needs it. Add it", name)
        return cls(**values)
