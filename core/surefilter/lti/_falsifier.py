"""A lower bound on a filter's worst error: the largest norm found over the plants that the uncertainty admits.

A plant and a filter together are one linear system from the disturbance w to the error. Two things are tried:

    frozen plants   The uncertainty is held at one point, and the system's norm is computed. The points are the
                    corners of the set, points between them, and then random steps from the worst so far.
    switching       If the plant is discrete and may vary, it also alternates between two corners. The norm is
                    that of the first STEPS steps from rest.

Every plant that is tried lies in the uncertainty set, and each value is the error that this plant makes under an
input which the measure allows. That is why the value is attained: the true worst case cannot be smaller, however
well or badly the search did. The arithmetic is floating point, and the seeds are fixed so that a result repeats.
"""

import itertools
from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import Any

import numpy as np

from surefilter.lti._filter import Observer
from surefilter.lti._plant import StateSpace
from surefilter.lti._system import System
from surefilter.lti._uncertainty import NormBounded
from surefilter.plugin import Array, Hull, Problem, WorstCase, spectral_radius

# Limits on the effort. Each point costs one norm, and each pair of corners nine, besides its switching.
RANDOM_MATRICES = 12  # F is drawn this many times, and taken with both signs
MOST_OPPOSITE_PAIRS = 4  # of the form (F, -F)
FEW_VERTICES = 5  # up to this many, every pair of vertices is tried
RANDOM_PAIRS = 12  # of vertices, if there are more
RANDOM_MIXTURES = 10  # of all the corners
SHARES_ALONG_AN_EDGE = np.arange(1, 10) / 10
STEP_SIZES = np.geomspace(0.3, 0.01, 16)  # of the random steps, which shrink to home in on a maximum
DWELLS = (1, 2, 3, 5)  # the steps for which a switching plant stays at each corner
STEPS = 60  # of a switching experiment: six of the longest periods

SATURATING = 1e9  # a random matrix times this has all its singular values above 1


def error_loop(plant: StateSpace, filter_: Any) -> System:
    """The system from w to the error, for the plant x+ = A x + B w, y = C x + D w, z = L x.

    x+ is the next state, or in continuous time the derivative. For an observer the state is x - xhat:

        (x - xhat)+ = (A - K C) (x - xhat) + (B - K D) w,       error = L (x - xhat).

    For any other filter it is (x, xf):

        xf+ = Af xf + Bf y,       error = z - Cf xf - Df y.
    """
    A, B, C, D, L = plant.A, plant.B, plant.C, plant.D, plant.L
    if isinstance(filter_, Observer):
        K = filter_.K
        no_feedthrough = np.zeros((len(L), B.shape[1]))
        return System(A - K @ C, B - K @ D, L, no_feedthrough, plant.discrete)
    Af, Bf, Cf, Df = filter_.Af, filter_.Bf, filter_.Cf, filter_.Df
    zero = np.zeros((len(A), len(Af)))
    return System(
        A=np.block([[A, zero], [Bf @ C, Af]]),
        B=np.vstack([B, Bf @ D]),
        C=np.hstack([L - Df @ C, -Cf]),
        D=-Df @ D,
        discrete=plant.discrete,
    )


class Family(ABC):
    """The admissible plants, as the points of a convex set."""

    name: str  # of a point, in a report
    corners: list[Array]  # extreme points of the set

    @abstractmethod
    def loop(self, point: Array) -> System:
        """The system from w to the error, for the plant at this point."""

    @abstractmethod
    def admissible(self, point: Array) -> Array:
        """A point of the set near the given one."""

    @abstractmethod
    def pairs(self, rng: np.random.Generator) -> list[tuple[Array, Array]]:
        """Pairs of corners, to mix and to switch between."""

    def points(self, rng: np.random.Generator) -> Iterator[Array]:
        """The corners and some mixtures of them, since the worst plant need not be a corner."""
        yield from self.corners
        for first, second in self.pairs(rng):
            for share in SHARES_ALONG_AN_EDGE:
                yield first + share * (second - first)
        if len(self.corners) > 2:
            weights = rng.dirichlet(np.ones(len(self.corners)), RANDOM_MIXTURES)
            yield from np.tensordot(weights, self.corners, 1)

    def describe(self, point: Array) -> str:
        """Words that place the point, to be appended to a phrase."""
        text = np.array2string(point, precision=3, separator=", ", threshold=12, suppress_small=True)
        one_line = " ".join(text.split())
        return f" at {self.name} = {one_line}"


class NormBall(Family):
    """A norm-bounded uncertainty. A point is a matrix F with no singular value above 1."""

    name = "F"

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        shape = (problem.uncertainty.H1.shape[1], len(problem.uncertainty.E1))
        # The extreme points, whose singular values are all 1, cannot be listed. So some are drawn, in the order
        # F, -F, and repeats are dropped: a scalar F has only 1 and -1.
        distinct = {}
        for draw in np.random.default_rng(0).standard_normal((RANDOM_MATRICES, *shape)):
            for scale in (SATURATING, -SATURATING):
                F = self.admissible(scale * draw)
                distinct[F.round(9).tobytes()] = F
        self.corners = list(distinct.values())

    def loop(self, point: Array) -> System:
        plant = self.problem.uncertainty.perturbed(self.problem.plant, point)
        return error_loop(plant, self.problem.filter)

    def admissible(self, point: Array) -> Array:
        U, singular_values, Vt = np.linalg.svd(point, full_matrices=False)
        return np.asarray(U * np.minimum(singular_values, 1) @ Vt)

    def pairs(self, rng: np.random.Generator) -> list[tuple[Array, Array]]:
        without_opposites = self.corners[::2]
        return [(F, -F) for F in without_opposites[:MOST_OPPOSITE_PAIRS]]


class Mixtures(Family):
    """A hull of plants, or the one plant if nothing is uncertain. A point holds the weights of the vertices."""

    name = "weights"

    def __init__(self, problem: Problem) -> None:
        plant, uncertainty = problem.plant, problem.uncertainty
        vertices = uncertainty.vertices(plant) if isinstance(uncertainty, Hull) else [plant]
        loops = [error_loop(vertex, problem.filter) for vertex in vertices]
        self.corners = list(np.eye(len(loops)))
        self.discrete = plant.discrete
        # A, B, C and D of the loops, each as (vertices, rows, columns)
        self.stacks = [np.array([getattr(loop, letter) for loop in loops]) for letter in "ABCD"]

    def loop(self, point: Array) -> System:
        """The loop is affine in the plant's matrices, so to mix the loops is to mix the plants."""
        A, B, C, D = (np.tensordot(point, stack, 1) for stack in self.stacks)
        return System(A, B, C, D, self.discrete)

    def admissible(self, point: Array) -> Array:
        weights = np.maximum(point, 0)
        if not weights.any():
            return np.full(len(weights), 1 / len(weights))
        return weights / weights.sum()

    def pairs(self, rng: np.random.Generator) -> list[tuple[Array, Array]]:
        if len(self.corners) <= FEW_VERTICES:
            return list(itertools.combinations(self.corners, 2))
        drawn = rng.integers(len(self.corners), size=(RANDOM_PAIRS, 2))
        return [(self.corners[i], self.corners[j]) for i, j in drawn]

    def describe(self, point: Array) -> str:
        if point.max() != 1:
            return super().describe(point)
        if len(point) == 1:  # there is only one plant
            return ""
        return f" at vertex {point.argmax() + 1}"


def worst_case(problem: Problem, measure: str) -> WorstCase:
    """The largest value of "hinf", "h2" or "energy_to_peak" that is found, with the plant that attains it."""
    family = NormBall(problem) if isinstance(problem.uncertainty, NormBounded) else Mixtures(problem)
    rng = np.random.default_rng(0)
    found = [_worst_frozen(problem, family, measure, rng)]
    if problem.plant.discrete and getattr(problem.uncertainty, "varying", False):
        found.extend(_switching_cases(family, measure, rng))
    return max(found, key=lambda case: case.value)


def _worst_frozen(problem: Problem, family: Family, measure: str, rng: np.random.Generator) -> WorstCase:
    """The largest norm that is found for a constant plant."""
    # Norms are computed with time and states scaled to about 1, for accuracy. Scaling time leaves the
    # H-infinity norm as it is, and divides the other two by sqrt(rate).
    rate, state_sizes = family.loop(family.corners[0]).scales()
    unscaling = 1 if measure == "hinf" else np.sqrt(rate)

    def scaled_loop(point: Array) -> System:
        return family.loop(point).scaled(rate, state_sizes)

    def norm(point: Array) -> float:
        return unscaling * scaled_loop(point).norm(measure)

    tried = [(norm(point), point) for point in family.points(rng)]
    value, worst = max(tried, key=lambda pair: pair[0])

    details: dict[str, Any] = {}
    if problem.uncertainty is not None:
        for step_size in STEP_SIZES:
            nearby = family.admissible(worst + step_size * rng.standard_normal(worst.shape))
            nearby_value = norm(nearby)
            if nearby_value > value:
                value, worst = nearby_value, nearby
        details[family.name] = worst

    if measure == "hinf" and value < np.inf:
        _, scaled_frequency = scaled_loop(worst).peak_gain()
        details["frequency"] = rate * scaled_frequency
        time_unit = "step" if problem.plant.discrete else "unit of time"
        cause = f"a sinusoid of {details['frequency']:.4g} rad per {time_unit}"
    elif measure == "h2":
        cause = "unit white noise"
    else:
        cause = "the time-reversed impulse response of the error"
    return WorstCase(value, cause + family.describe(worst), details)


def _switching_cases(family: Family, measure: str, rng: np.random.Generator) -> Iterator[WorstCase]:
    """The plant stays at one corner for `dwell` steps, then at another for as long, and so on."""
    for first, second in family.pairs(rng):
        for dwell in DWELLS:
            period = [family.loop(first)] * dwell + [family.loop(second)] * dwell
            description = (
                f"the plant switching with period {2 * dwell}, "
                f"first{family.describe(first)}, then{family.describe(second)}"
            )
            details = {family.name: [first, second], "dwell": dwell}
            yield WorstCase(_switched_norm(period, measure), description, details)


def _switched_norm(period: list[System], measure: str) -> float:
    """The measure over STEPS steps from rest, for a loop that runs through `period` again and again.

    Let T_k take the whole disturbance (w_0, w_1, ...) to the error at step k. Then

        hinf             is the largest singular value of all the T_k, stacked,
        h2               is the Frobenius norm of T_k: the root-mean-square error at step k under unit white noise,
        energy_to_peak   is the largest singular value of T_k.

    The last two are taken at the worst step of the last period, by which the error has had longest to build up.
    """
    over_one_period = np.linalg.multi_dot([loop.A for loop in reversed(period)])
    if spectral_radius(over_one_period) > 1:
        return np.inf
    T = _error_maps(period)
    if measure == "hinf":
        return float(np.linalg.norm(np.vstack(T), 2))
    last_period = T[-len(period) :]
    if measure == "h2":
        return float(max(np.linalg.norm(T_k, "fro") for T_k in last_period))
    return float(max(np.linalg.norm(T_k, 2) for T_k in last_period))


def _error_maps(period: list[System]) -> list[Array]:
    """T_k for each step k. With m entries in w, each is (errors, STEPS * m)."""
    order, m = period[0].B.shape
    state = np.zeros((order, STEPS * m))  # like T_k and w_k, a map from the whole disturbance
    maps = []
    for k in range(STEPS):
        loop = period[k % len(period)]
        w_k = np.eye(m, STEPS * m, k * m)
        maps.append(loop.C @ state + loop.D @ w_k)
        state = loop.A @ state + loop.B @ w_k
    return maps
