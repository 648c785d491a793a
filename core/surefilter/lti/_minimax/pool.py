"""The frozen plants against which a filter is tuned, in units in which time, states and readings have the size 1."""

import itertools
import math

import numpy as np

from surefilter.lti._frozen import FrozenPlants, ParameterBox, VertexWeights
from surefilter.lti._minimax.frequencies import Grid, Table, continuous_poles
from surefilter.lti._minimax.plants import Member
from surefilter.lti._reasons import refuse_unstable_member
from surefilter.lti._system import System
from surefilter.plugin import Array, Unverified, seconds_left, unstable_mode

LEVELS = (1, 17, 7, 4, 3)  # of the grid, by the set's dimension. Above these, only its corners
MOST_CORNERS = 256  # of more, so many are drawn
RANDOM_POINTS = 8  # for each dimension, if there are over 3
FEW_VERTICES = 4  # up to so many, a polytope gets a grid
MOST_DIRECTIONS = 12  # corners towards which a polytope's plant climbs
FREQUENCIES, FREQUENCIES_PER_STATE = 60, 20
FINER, MOST_REFINEMENTS = 1.5, 5
SPEED_LIMIT, DISCRETE_SPEED_LIMIT = 100, 10  # times the fastest pole in s
TIME_SHARE = 0.5  # of the time that is left. The rest is for the proof


class Pool:
    """`plants` begins with the centre, and grows. An unstable plant raises Infeasible.

    A scaled plant has A / rate and B / rate, the states x / states, the readings y / readings and z / output.
    """

    def __init__(self, frozen: FrozenPlants, measure: str) -> None:
        self.frozen, self.measure, self.discrete = frozen, measure, frozen.problem.plant.discrete
        self._reserved = (1 - TIME_SHARE) * seconds_left() if math.isfinite(seconds_left()) else 0.0
        points = _first_points(frozen)
        A, B, C, D, L = matrices = frozen.matrices(points)
        for point, dynamics in zip(points, A, strict=True):
            self._require_stable(point, dynamics)
        # A gain may vanish at the centre, so the sizes of B, C and D are taken over all the plants.
        self.rate, self.states = System(A[0], np.hstack(list(B)) / len(B) ** 0.5, C[0], D[0], self.discrete).scales()
        readings = np.sqrt(np.mean(np.sum((C * self.states) ** 2, axis=2) + np.sum(D**2, axis=2), axis=0))
        self.readings = np.where(readings > 0, readings, 1.0)
        self.output = float(np.linalg.norm(L * self.states, axis=2).max()) or 1.0

        self.plants = self._members(points, matrices)
        self.centre = self.plants[0]
        rates = np.abs(self._poles())
        self.slowest, self.fastest = float(rates.min()), float(rates.max())
        self.speed_limit = 0.0
        self.allow_for(np.zeros((0, 0)))
        self._refinements = 0

    def has_time(self) -> bool:
        return seconds_left() > self._reserved

    def allow_for(self, A: Array) -> None:
        """Set the speed limit by the plants' poles and by those of this matrix."""
        fastest = np.abs(continuous_poles(np.linalg.eigvals(A), self.discrete)).max(initial=self.fastest)
        self.speed_limit = DISCRETE_SPEED_LIMIT * max(fastest, 1) if self.discrete else SPEED_LIMIT * fastest

    def add(self, plant: Member) -> None:
        if not any(np.array_equal(plant.point, known.point) for known in self.plants):
            self.plants.append(plant)

    def neighbours(self, plant: Member, step: float) -> list[Member]:
        """The plants a step away: along each parameter, or towards and away from a polytope's corners."""
        if isinstance(self.frozen, ParameterBox):
            directions = np.eye(self.frozen.size)
        else:
            directions = self.frozen.corners - plant.point
            directions = directions[np.argsort(-plant.point @ self.frozen.corners.T)[:MOST_DIRECTIONS]]
        points = self.frozen.admissible(plant.point + step * np.vstack([directions, -directions]))
        points = np.unique(points[~np.isclose(points, plant.point).all(axis=1)], axis=0)
        return self.members(points) if len(points) else []

    def members(self, points: Array) -> list[Member]:
        matrices = self.frozen.matrices(points)
        for point, dynamics in zip(points, matrices[0], strict=True):
            self._require_stable(point, dynamics)
        return self._members(points, matrices)

    def table(self, f: System) -> Table:
        """Of all the plants, on a grid for their poles and for those of the filter f."""
        own, of_plants = continuous_poles(np.linalg.eigvals(f.A).astype(complex), self.discrete), self._poles()
        count = round((FREQUENCIES + FREQUENCIES_PER_STATE * len(self.centre.A)) * FINER**self._refinements)
        return Table.of(self.plants, Grid.around(of_plants, own, self.speed_limit, count, self.discrete))

    def refine(self) -> bool:
        """Take more frequencies from here on, unless there are too many already."""
        if self._refinements == MOST_REFINEMENTS:
            return False
        self._refinements += 1
        return True

    def worst(self, f: System) -> tuple[float, Member]:
        """The largest true norm of the filter's error, and the plant that has it."""
        errors = [plant.error_under(f).norm(self.measure) for plant in self.plants]
        return float(max(errors)), self.plants[int(np.argmax(errors))]

    def own_error(self, error: float) -> float:
        """An error in the problem's own units."""
        return error * self.output * (1.0 if self.measure == "hinf" else math.sqrt(self.rate))

    def own_filter(self, f: System, sizes: Array | None = None) -> dict[str, Array]:
        """The filter's matrices in the problem's own units, with its states multiplied by `sizes`."""
        sizes = np.ones(len(f.A)) if sizes is None else sizes
        return {
            "Af": self.rate * sizes[:, None] * f.A / sizes,
            "Bf": self.rate * sizes[:, None] * f.B / self.readings,
            "Cf": self.output * f.C / sizes,
            "Df": self.output * f.D / self.readings,
        }

    def scaled_filter(self, Af: Array, Bf: Array, Cf: Array, Df: Array) -> System:
        """The way back from `own_filter`."""
        Bf, Df = Bf * self.readings / self.rate, Df * self.readings / self.output
        return System(Af / self.rate, Bf, Cf / self.output, Df, self.discrete)

    def _poles(self) -> Array:
        return continuous_poles(np.concatenate([plant.modes[0] for plant in self.plants]), self.discrete)

    def _members(self, points: Array, matrices: tuple[Array, ...]) -> list[Member]:
        A, B, C, D, L = matrices
        rows, readings = self.states[:, None] * self.rate, self.readings[:, None]
        scaled = (
            A * self.states / rows,
            B / rows,
            C * self.states / readings,
            D / readings,
            L * self.states / self.output,
        )
        return [Member(*parts, self.discrete) for parts in zip(points, *scaled, strict=True)]  # type: ignore[call-arg]

    def _require_stable(self, point: Array, A: Array) -> None:
        if unstable_mode(A, discrete=self.discrete) is None:
            return
        refuse_unstable_member(self.frozen.problem, self.frozen, point)
        raise Unverified(f"the plant at {self.frozen.describe(point)} is too near instability for floating point")


def _first_points(frozen: FrozenPlants) -> Array:
    """The centre, and then points spread over the set."""
    rng, d = np.random.default_rng(0), frozen.dimension
    if isinstance(frozen, VertexWeights) and len(frozen.corners) > FEW_VERTICES:
        ends = np.eye(frozen.size)[np.array(frozen.edges)]
        points = np.vstack([frozen.corners, ends.mean(axis=1)])
    elif isinstance(frozen, VertexWeights):
        # Each t takes its share of what the ones before it have left.
        t = _cube(len(frozen.corners) - 1, rng)
        left = np.cumprod(np.pad(1 - t, ((0, 0), (1, 0)), constant_values=1), axis=1)
        points = left * np.pad(t, ((0, 0), (0, 1)), constant_values=1) @ frozen.corners
    else:
        points = _cube(d, rng)
    points = np.unique(points, axis=0)
    return np.vstack([frozen.centre, points[~np.isclose(points, frozen.centre).all(axis=1)]])


def _cube(d: int, rng: np.random.Generator) -> Array:
    """Points of [0, 1]^d."""
    levels = np.linspace(0, 1, LEVELS[d] if d < len(LEVELS) else 2)
    points = np.array(list(itertools.product(levels, repeat=d)))
    if len(points) > MOST_CORNERS:
        points = rng.choice(points, MOST_CORNERS, replace=False)
    return np.vstack([points, rng.random((RANDOM_POINTS * d, d))]) if d > 3 else points
