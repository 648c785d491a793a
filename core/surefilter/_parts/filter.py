"""[filter]: the filter's form, and its matrices."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any, ClassVar, Self

from surefilter._errors import InputError
from surefilter._parts.part import Part
from surefilter._parts.plant import Plant
from surefilter._tables.table import entries_of, keys_of, table
from surefilter._types import Array

if TYPE_CHECKING:
    from surefilter._parts.problem import Problem


@table()
class FilterStructure(Part, ABC):
    """[filter]: the filter's form. It also reads as a mapping from names to its matrices."""

    plants: ClassVar[tuple[type[Plant], ...]] = (Plant,)

    def __attrs_post_init__(self) -> None:
        needed = needed_names(self)
        missing = [name for name in needed if getattr(self, name) is None]
        if missing and self.given:
            cure = f"Give all of {', '.join(needed)} to certify a filter, or no matrix to design one"
            raise InputError(f"this matrix is missing. {cure}", missing[0])

    @property
    def given(self) -> bool:
        """Whether its matrices are fixed, rather than still to be designed."""
        return any(getattr(self, name) is not None for name in matrix_names(self))

    def completed(self, plant: Any) -> Self:
        """This filter with the defaults that come from the plant filled in."""
        return self

    def zero(self, problem: Problem) -> FilterStructure | None:
        """The filter whose estimate is always zero, if this family has one."""
        return None

    @abstractmethod
    def runtime(self, problem: Problem) -> Any:
        """How it steps on data: a Runtime or one of its siblings. The simulator, `run` and `export` go by it."""

    def keys(self) -> list[str]:
        return [name for name, _ in self.items()]

    def values(self) -> list[Array]:
        return [value for _, value in self.items()]

    def items(self) -> list[tuple[str, Array]]:
        """Its matrices, less those that are zero by default and in fact."""
        keys = keys_of(type(self))
        found = [(keys.get(name) or keys[name.rstrip("0123456789")], name, M) for name, M in entries_of(self).items()]
        return [(name, M) for key, name, M in found if key.designed and (key.fill != "zero" or M.any())]

    def __getitem__(self, name: str) -> Array:
        return dict(self.items())[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self.keys())

    def __len__(self) -> int:
        return len(self.keys())


Mapping.register(FilterStructure)  # type: ignore[type-abstract]


def matrix_names(structure: FilterStructure) -> list[str]:
    """The keys that a design fills."""
    return [name for name, key in keys_of(type(structure)).items() if key.designed]


def needed_names(structure: FilterStructure) -> list[str]:
    """Those of them that have no default."""
    return [name for name, key in keys_of(type(structure)).items() if key.designed and key.required]
