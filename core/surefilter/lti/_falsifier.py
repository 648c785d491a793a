"""Lower bounds: the largest norm over frozen plants, and over switching where the plant may vary."""

import itertools
from collections.abc import Callable, Iterator
from typing import Any

import attrs
import numpy as np

from surefilter.lti._filter import Observer
from surefilter.lti._plant import StateSpace
from surefilter.lti._system import System
from surefilter.lti._uncertainty import NormBounded
from surefilter.plugin import Array, Hull, Problem, WorstCase, spectral_radius

STEPS = 60  # of a switching experiment
MOST_PAIRS = 12


def error_loop(plant: StateSpace, f: Any) -> System:
    """From w to the error."""
    A, B, C, D, L = plant.A, plant.B, plant.C, plant.D, plant.L
    if isinstance(f, Observer):
        return System(A - f.K @ C, B - f.K @ D, L, np.zeros((len(L), B.shape[1])), plant.discrete)
    joint = np.block([[A, np.zeros((len(A), len(f.Af)))], [f.Bf @ C, f.Af]])
    return System(joint, np.vstack([B, f.Bf @ D]), np.hstack([L - f.Df @ C, -f.Cf]), -f.Df @ D, plant.discrete)


def worst_case(problem: Problem, measure: str) -> WorstCase:
    family, rng = Family.of(problem), np.random.default_rng(0)
    c, states = family.loop(family.corners[0]).scales()
    time_factor = 1 if measure == "hinf" else np.sqrt(c)

    def norm(point: Array) -> float:
        return time_factor * family.loop(point).scaled(c, states).norm(measure)

    value, point = max(((norm(point), point) for point in family.points(rng)), key=lambda pair: pair[0])
    for reach in np.geomspace(0.3, 0.01, 16) if problem.uncertainty else ():
        nearby = family.admissible(point + reach * rng.standard_normal(point.shape))
        value, point = max((value, point), (norm(nearby), nearby), key=lambda pair: pair[0])

    details: dict[str, Any] = {family.name: point} if problem.uncertainty else {}
    if measure == "hinf" and value < np.inf:
        details["frequency"] = c * family.loop(point).scaled(c, states).peak_gain()[1]
        cause = (
            f"a sinusoid of {details['frequency']:.4g} rad per {'step' if problem.plant.discrete else 'unit of time'}"
        )
    else:
        cause = "unit white noise" if measure == "h2" else "the time-reversed impulse response of the error"
    found = [WorstCase(value, cause + family.describe(point), details)]

    if problem.plant.discrete and getattr(problem.uncertainty, "varying", False):
        for (a, b), dwell in itertools.product(family.pairs(rng), (1, 2, 3, 5)):
            value = _switched_norm([family.loop(a)] * dwell + [family.loop(b)] * dwell, measure)
            description = (
                f"the plant switching with period {2 * dwell}, first{family.describe(a)}, then{family.describe(b)}"
            )
            found.append(WorstCase(value, description, {family.name: [a, b], "dwell": dwell}))
    return max(found, key=lambda case: case.value)


@attrs.frozen
class Family:
    """The uncertainty set as points: weights of vertices, or matrices F."""

    name: str
    loop: Callable[[Array], System]
    corners: list[Array]
    admissible: Callable[[Array], Array]

    @staticmethod
    def of(problem: Problem) -> "Family":
        plant, uncertainty, f = problem.plant, problem.uncertainty, problem.filter
        if isinstance(uncertainty, NormBounded):
            draws = np.random.default_rng(0).standard_normal((12, uncertainty.H1.shape[1], len(uncertainty.E1)))
            extreme = {F.round(9).tobytes(): F for G in draws for F in (_clipped(1e9 * G), _clipped(-1e9 * G))}
            return Family(
                "F", lambda F: error_loop(uncertainty.perturbed(plant, F), f), list(extreme.values()), _clipped
            )
        loops = [
            error_loop(vertex, f)
            for vertex in (uncertainty.vertices(plant) if isinstance(uncertainty, Hull) else [plant])
        ]
        stacks = [np.array([getattr(loop, name) for loop in loops]) for name in "ABCD"]

        def mixed(weights: Array) -> System:
            A, B, C, D = (np.tensordot(weights, stack, 1) for stack in stacks)
            return System(A, B, C, D, plant.discrete)

        return Family("weights", mixed, list(np.eye(len(loops))), _normalised)

    def pairs(self, rng: np.random.Generator) -> list[tuple[Array, Array]]:
        if self.name == "F":
            return [(F, -F) for F in self.corners[::2][:4]]
        if len(self.corners) <= 5:
            return list(itertools.combinations(self.corners, 2))
        return [(self.corners[i], self.corners[j]) for i, j in rng.integers(len(self.corners), size=(MOST_PAIRS, 2))]

    def points(self, rng: np.random.Generator) -> Iterator[Array]:
        """The worst plant need not be a corner."""
        yield from self.corners
        for a, b in self.pairs(rng):
            yield from (a + share * (b - a) for share in np.arange(1, 10) / 10)
        if len(self.corners) > 2:
            yield from np.tensordot(rng.dirichlet(np.ones(len(self.corners)), 10), self.corners, 1)

    def describe(self, point: Array) -> str:
        if self.name == "weights" and point.max() == 1:
            return f" at vertex {point.argmax() + 1}" * (len(point) > 1)
        text = np.array2string(point, precision=3, separator=", ", threshold=12, suppress_small=True)
        return f" at {self.name} = {' '.join(text.split())}"


def _clipped(F: Array) -> Array:
    U, singular_values, V = np.linalg.svd(F, full_matrices=False)
    return np.asarray(U * np.minimum(singular_values, 1) @ V)


def _normalised(weights: Array) -> Array:
    weights = np.maximum(weights, 0)
    return weights / weights.sum() if weights.any() else np.full(len(weights), 1 / len(weights))


def _switched_norm(period: list[System], measure: str) -> float:
    order, m = period[0].B.shape
    if spectral_radius(np.linalg.multi_dot([loop.A for loop in period[::-1]])) > 1:
        return np.inf
    state, rows = np.zeros((order, STEPS * m)), []  # maps from the whole of w
    for k, loop in zip(range(STEPS), itertools.cycle(period)):
        w = np.eye(m, STEPS * m, k * m)
        rows.append(loop.C @ state + loop.D @ w)
        state = loop.A @ state + loop.B @ w
    if measure == "hinf":
        return float(np.linalg.norm(np.vstack(rows), 2))
    return float(max(np.linalg.norm(row, "fro" if measure == "h2" else 2) for row in rows[-len(period) :]))
