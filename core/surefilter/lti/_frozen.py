"""The constant plants of a problem's set, by their coordinates.

A *point* is t in [0, 1]^d for `parameters`, and otherwise holds a weight for each vertex. A nominal plant is a polytope
of one vertex. Every point gives a plant of the set, which a control point of `parameters` need not be.
"""

from abc import ABC, abstractmethod
from fractions import Fraction
from functools import cached_property
from itertools import combinations, product
from types import SimpleNamespace
from typing import Any

import numpy as np

from surefilter.lti import _triangulation
from surefilter.lti._hidden import harmless_modes
from surefilter.lti._precise import rounded
from surefilter.lti._standard import Standard, float_standard, is_widened, rational_standard
from surefilter.plugin import Array, Parameters, Problem, Unverified, to_fractions, unrounded

HIGHEST_DIMENSION = 4  # of a polytope that is triangulated
FARTHEST = 12  # vertices of one that is not, between which the edges are taken
GRID_POINTS, MOST_CORNERS, RANDOM_POINTS = 33, 128, 10  # of those that are spread over a box
MATRICES = ("A", "B", "C", "D", "L", "Bu", "Du", "G", "H")  # those that may differ within a set

Matrices = tuple[Array, Array, Array, Array, Array]  # A, B, C, D and L


class FrozenPlants(ABC):
    """The plants of one problem. Its filter plays no part, but for `input_size`."""

    size: int  # of a point
    dimension: int  # of the set
    is_exact: bool = True  # whether `exact_plant` is a member of the set; else the values of its calls are rounded

    def __init__(self, problem: Problem) -> None:
        self.problem, self._hidden = problem, harmless_modes(problem)

    @property
    @abstractmethod
    def centre(self) -> Array:
        """A point in the middle."""

    @property
    @abstractmethod
    def corners(self) -> Array:
        """The points at the corners, one in each row."""

    @abstractmethod
    def admissible(self, points: Array) -> Array:
        """Points of the set near the given ones, of the same shape (..., size)."""

    @abstractmethod
    def describe(self, point: Array) -> str:
        """Words that name the plant at a point, such as "k = 3.5, m = 1.2" or "vertex 2"."""

    @abstractmethod
    def exact_plant(self, point: Array) -> Any:
        """The plant, not widened, with Fractions in the matrices that vary. Raises Unverified outside the set."""

    @abstractmethod
    def _standard_matrices(self, points: Array) -> list[Array]: ...

    def matrices(self, points: Array) -> Matrices:
        """The standard form in floating point, each of the shape (points, rows, columns). Harmless modes decay."""
        A, B, C, D, L = self._standard_matrices(np.atleast_2d(points))
        if self._hidden is not None:
            A = self._hidden.tamed(A, rounded)
        return A, B, C, D, L

    def exact_matrices(self, point: Array) -> Standard:
        """The standard form of `exact_plant` in Fractions. Harmless modes are as they were given."""
        return rational_standard(self.problem, self.exact_plant(point))

    def _stacked(self, plants: Any) -> list[Array]:
        forms = [float_standard(self.problem, plant) for plant in plants]
        return [np.array([getattr(form, name) for form in forms]) for name in "ABCDL"]


class ParameterBox(FrozenPlants):
    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self.parameters: Parameters = problem.uncertainty
        self.size = self.dimension = len(self.parameters.names)
        self.is_exact = self.parameters.is_rational(problem.plant)

    @property
    def centre(self) -> Array:
        return np.full(self.size, 0.5)

    @property
    def corners(self) -> Array:
        return np.array(list(product([0.0, 1.0], repeat=self.size)))

    def spread(self, rng: np.random.Generator) -> Array:
        """Points all over the box: a grid that has the corners, the centre, and some drawn at random."""
        levels = np.linspace(0, 1, max(2, int(GRID_POINTS ** (1 / self.size))))
        grid = np.array(list(product(levels, repeat=self.size)))
        if len(grid) > MOST_CORNERS:
            grid = rng.choice(grid, MOST_CORNERS, replace=False)
        return np.vstack([grid, self.centre, rng.random((RANDOM_POINTS, self.size))])

    def admissible(self, points: Array) -> Array:
        return np.clip(points, 0, 1)

    def describe(self, point: Array) -> str:
        values = self.parameters.values(point)
        names = [name for name in self.parameters.range if name in self.parameters.names]
        return ", ".join(f"{name} = {float(values[name]):.4g}" for name in names)

    def exact_plant(self, point: Array) -> Any:
        return self.parameters.member(self.problem.plant, point)

    def _standard_matrices(self, points: Array) -> list[Array]:
        plant = self.problem.plant
        varying = self.parameters.matrices(plant, points)
        if is_widened(self.problem):
            own = {name: getattr(plant, name) for name in MATRICES}
            members = (own | {name: M[i] for name, M in varying.items()} for i in range(len(points)))
            return self._stacked(SimpleNamespace(**member) for member in members)
        return [varying.get(name, np.tile(getattr(plant, name), (len(points), 1, 1))) for name in "ABCDL"]


class VertexWeights(FrozenPlants):
    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self.size = len(problem.vertices)
        self._positions = _triangulation.positions(problem)
        self.dimension = len(self._positions[0]) - 1
        self._vertices = self._stacked(problem.vertices)

    @cached_property
    def placing(self) -> list[int]:
        """The vertices from the farthest to the nearest to their mean. So few of those inside become corners."""
        entries = _triangulation.entries(self.problem).astype(float)
        spread = np.ptp(entries, axis=0)
        distances = np.linalg.norm((entries - entries.mean(axis=0)) / np.where(spread > 0, spread, 1), axis=1)
        return [int(i) for i in np.argsort(-distances, kind="stable")]

    @cached_property
    def simplices(self) -> list[_triangulation.Simplex]:
        return _triangulation.triangulation(self._positions, self.placing)

    @property
    def centre(self) -> Array:
        return np.asarray(self.corners.mean(axis=0))

    @property
    def corners(self) -> Array:
        """The triangulation's vertices or, above HIGHEST_DIMENSION, all."""
        if self.dimension > HIGHEST_DIMENSION:
            return np.eye(self.size)
        return np.eye(self.size)[np.unique(self.simplices)]

    @property
    def edges(self) -> list[tuple[int, int]]:
        """Pairs of vertex numbers from 0: the triangulation's edges or, above HIGHEST_DIMENSION, some pairs."""
        if self.dimension > HIGHEST_DIMENSION:
            return list(combinations(sorted(self.placing[:FARTHEST]), 2))
        return _triangulation.edges(self.simplices)

    def admissible(self, points: Array) -> Array:
        weights = np.maximum(points, 0)
        weights = np.where(weights.any(axis=-1, keepdims=True), weights, 1.0)
        return np.asarray(weights / weights.sum(axis=-1, keepdims=True))

    def describe(self, point: Array) -> str:
        used = np.flatnonzero(point > 0)
        if len(used) == 1:
            return "the nominal plant" if self.problem.uncertainty is None else f"vertex {used[0] + 1}"
        return " + ".join(f"{point[i] / point.sum():.3g} of vertex {i + 1}" for i in used)

    def exact_plant(self, point: Array) -> Any:
        """The weights are divided by their sum."""
        if np.shape(point) != (self.size,) or min(point) < 0 or not any(point):
            raise Unverified("these are no weights of the vertices")
        plant, vertices = self.problem.plant, self.problem.vertices
        weights = {i: Fraction(weight) for i, weight in enumerate(point) if weight}
        total, mixed = sum(weights.values()), {}
        for name in (name for name in MATRICES if getattr(plant, name) is not None):
            terms = [weight / total * to_fractions(getattr(vertices[i], name)) for i, weight in weights.items()]
            mixed[name] = np.sum(terms, axis=0)
        return unrounded(plant, **mixed)

    def _standard_matrices(self, points: Array) -> list[Array]:
        weights = points / points.sum(axis=1, keepdims=True)
        return [np.tensordot(weights, stack, 1) for stack in self._vertices]


def frozen_plants(problem: Problem) -> FrozenPlants:
    """For a problem with `parameters`, a polytope or no uncertainty."""
    return ParameterBox(problem) if isinstance(problem.uncertainty, Parameters) else VertexWeights(problem)
