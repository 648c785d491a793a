"""[uncertainty]: the set of plants that a bound covers, and the polytope, which fits any plant made of matrices."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from surefilter._errors import InputError, under
from surefilter._parts.part import Part
from surefilter._parts.plant import Plant
from surefilter._tables.keys import flag, tables
from surefilter._tables.table import keys_of, table
from surefilter._types import Array

if TYPE_CHECKING:
    from surefilter._parts.problem import Problem


@table()
class Uncertainty(Part, ABC):
    """[uncertainty]: the set of plants that the bound covers."""

    plants: ClassVar[tuple[type[Plant], ...]] = (Plant,)

    @abstractmethod
    def sample(self, plant: Any, rng: np.random.Generator) -> Any:
        """A random member of the set, frozen in time, in the form that the family's simulator takes."""


@table()
class Hull(Uncertainty):
    """The convex hull of some plants. Subclass it to give vertices in a way of your own.

    The plant is unknown but constant, or with `varying` it moves within the hull at any speed.
    """

    varying: bool = flag(False)

    @abstractmethod
    def vertices(self, plant: Any) -> Sequence[Any]:
        """The plants at the corners. Compute them without rounding: `plant.replace(C=gain * exact(plant.C))`."""

    def mixture(self, plant: Any, weights: Sequence[float] | Array) -> Any:
        """The plant at these weights of the vertices, in floating point."""
        vertices, mixed = self.vertices(plant), {}
        for name, key in keys_of(type(plant)).items():
            if key.form == "matrix" and getattr(plant, name) is not None:
                corners = np.array([getattr(vertex, name) for vertex in vertices])
                is_certain = (corners == corners[0]).all()
                mixed[name] = corners[0] if is_certain else np.tensordot(weights, corners, 1)
        return plant.replace(**mixed)

    def sample(self, plant: Any, rng: np.random.Generator) -> Any:
        return self.mixture(plant, rng.dirichlet(np.ones(len(self.vertices(plant)))))


@table("polytope")
class Polytope(Hull):
    """The convex hull of the `vertex` tables, whose matrices replace the plant's."""

    vertex: Sequence[Mapping[str, Array]] = tables(plant_matrices=True)

    def vertices(self, plant: Any) -> Sequence[Any]:
        if self._latest.get("plant") is not plant:
            self._latest.update(plant=plant, vertices=tuple(self._each_vertex(plant)))
        vertices: Sequence[Any] = self._latest["vertices"]
        return vertices

    def _each_vertex(self, plant: Any) -> Iterator[Any]:
        for number, row in enumerate(self.vertex, 1):
            with under(f"vertex[{number}]"):
                changed = plant.replace(**row)
            yield changed

    @cached_property
    def _latest(self) -> dict[str, Any]:
        """The plant last asked about, and its vertices, which are slow to build."""
        return {}

    def check(self, problem: Problem) -> None:
        if not any(self.vertex):
            raise InputError("no vertex gives a matrix. Give those that differ from the plant's", "vertex")
        self.vertices(problem.plant)
