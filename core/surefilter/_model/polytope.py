"""The uncertainty that fits any plant made of matrices."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from surefilter._errors import InputError, under
from surefilter._model.keys import flag, tables
from surefilter._model.parts import Uncertainty
from surefilter._model.problem import Problem
from surefilter._model.table import keys_of, table
from surefilter._types import Array


@table()
class Hull(Uncertainty):
    """The convex hull of some plants. Subclass it to give vertices in a way of your own.

    The plant is unknown but constant, or with `varying` it moves within the hull at any speed.
    """

    varying: bool = flag(False)

    @abstractmethod
    def vertices(self, plant: Any) -> Sequence[Any]:
        """The plants at the corners."""

    def mixture(self, plant: Any, weights: Sequence[float] | Array) -> Any:
        """The plant at these weights of the vertices, in floating point."""
        vertices = self.vertices(plant)
        mixed = {
            name: np.tensordot(weights, [getattr(vertex, name) for vertex in vertices], 1)
            for name, key in keys_of(type(plant)).items()
            if key.form == "matrix" and getattr(plant, name) is not None
        }
        return plant.replace(**mixed)

    def sample(self, plant: Any, rng: np.random.Generator) -> Any:
        return self.mixture(plant, rng.dirichlet(np.ones(len(self.vertices(plant)))))


@table("polytope")
class Polytope(Hull):
    """The convex hull of the `vertex` tables, whose matrices replace the plant's."""

    vertex: Sequence[Mapping[str, Array]] = tables(plant_matrices=True)

    def vertices(self, plant: Any) -> Sequence[Any]:
        known = vars(self).get("_vertices")
        if known is None or known[0] is not plant:
            known = vars(self)["_vertices"] = plant, tuple(plant.replace(**row) for row in self.vertex)
        return known[1]

    def check(self, problem: Problem) -> None:
        if not any(self.vertex):
            raise InputError("no vertex gives a matrix. Give those that differ from the plant's", "vertex")
        with under("vertex"):
            self.vertices(problem.plant)
