"""A lower bound on a filter's worst error: the largest norm found over the plants that the uncertainty admits.

A plant and a filter together are one linear system from the disturbance w to the error. Two things are tried:

    frozen plants   The uncertainty is held at one point, and the system's norm is computed. The points are the
                    corners of the set, points between them, and then random steps from the worst so far.
    switching       If the plant is discrete and may vary, it also alternates between two corners. Taken a
                    period at a time, that is a time-invariant system too.

Every plant that is tried lies in the uncertainty set, and each value is the error that this plant makes under an
input which the measure allows. That is why the value is attained: the true worst case cannot be smaller, however
well or badly the search did. The search is in float64. The value that it reports is computed again, in high precision
where rounding could have raised it. The seeds are fixed, so that a result repeats.
"""

import itertools
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np

from surefilter.lti._error_loop import error_loop
from surefilter.lti._frozen import ParameterBox
from surefilter.lti._hidden import harmless_modes
from surefilter.lti._precise import precision, widened
from surefilter.lti._standard import Standard, float_standard, standard, standard_ball
from surefilter.lti._system import System
from surefilter.lti._uncertainty import NormBounded
from surefilter.plugin import Array, Hull, Parameters, Problem, WorstCase, in_time, seconds_left

# Limits on the effort. Each point costs one norm, and each pair of corners nine, besides its switching.
RANDOM_MATRICES = 12  # F is drawn this many times, and taken with both signs
MOST_OPPOSITE_PAIRS = 4  # of the form (F, -F)
FEW_VERTICES = 5  # up to this many, every pair of vertices is tried
RANDOM_PAIRS = 12  # of vertices, if there are more
RANDOM_MIXTURES = 10  # of all the corners
SHARES_ALONG_AN_EDGE = np.arange(1, 10) / 10
STEP_SIZES = np.geomspace(0.3, 0.01, 16)  # of the random steps, which shrink to home in on a maximum
DWELLS = (1, 2, 3, 5)  # the steps for which a switching plant stays at each corner

SATURATING = 1e9  # a random matrix times this has all its singular values above 1
INSIDE = 1 - 1e-14  # and one whose largest is 1 but for rounding, times this, has none above


class Family(ABC):
    """The admissible plants, as the points of a convex set."""

    name: str  # of a point, in a report
    corners: list[Array]  # extreme points of the set

    @abstractmethod
    def loop(self, point: Array) -> System:
        """The system from w to the error, for the plant at this point."""

    @abstractmethod
    def precise_loop(self, point: Array) -> System:
        """The same in high precision, and for a plant that rounding has not taken out of the set."""

    @abstractmethod
    def admissible(self, point: Array) -> Array:
        """A point of the set near the given one."""

    def pairs(self, rng: np.random.Generator) -> list[tuple[Array, Array]]:
        """Pairs of corners, to mix and to switch between."""
        if len(self.corners) <= FEW_VERTICES:
            return list(itertools.combinations(self.corners, 2))
        drawn = rng.integers(len(self.corners), size=(RANDOM_PAIRS, 2))
        return [(self.corners[i], self.corners[j]) for i, j in drawn]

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
        self.problem, self.hidden = problem, harmless_modes(problem)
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
        return error_loop(float_standard(self.problem, plant), self.problem.filter, self.hidden)

    def precise_loop(self, point: Array) -> System:
        plant, ball, F = float_standard(self.problem), standard_ball(self.problem), widened(INSIDE * point)
        perturbed = SimpleNamespace(
            A=plant.A + ball.H1 @ F @ ball.E1,
            B=plant.B + ball.H1 @ F @ ball.E2,
            C=plant.C + ball.H2 @ F @ ball.E1,
            D=plant.D + ball.H2 @ F @ ball.E2,
            L=plant.L,
            discrete=plant.discrete,
        )
        return error_loop(perturbed, self.problem.filter, self.hidden, widened)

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
        self.vertices = [standard(problem, vertex) for vertex in vertices]
        self.filter, self.hidden = problem.filter, harmless_modes(problem)
        loops = [error_loop(vertex, self.filter, self.hidden) for vertex in self.vertices]
        self.corners = list(np.eye(len(loops)))
        self.discrete = plant.discrete
        # A, B, C and D of the loops, each as (vertices, rows, columns)
        self.stacks = [np.array([getattr(loop, letter) for loop in loops]) for letter in "ABCD"]

    def loop(self, point: Array) -> System:
        """The loop is affine in the plant's matrices, so to mix the loops is to mix the plants."""
        A, B, C, D = (np.tensordot(point, stack, 1) for stack in self.stacks)
        return System(A, B, C, D, self.discrete)

    def precise_loop(self, point: Array) -> System:
        used = np.flatnonzero(point > 0)
        weights = widened(point[used])
        loops = [error_loop(self.vertices[i], self.filter, self.hidden, widened) for i in used.tolist()]
        stacks = (np.array([getattr(loop, letter) for loop in loops]) for letter in "ABCD")
        A, B, C, D = (np.tensordot(weights / weights.sum(), stack, 1) for stack in stacks)
        return System(A, B, C, D, self.discrete)

    def admissible(self, point: Array) -> Array:
        weights = np.maximum(point, 0)
        if not weights.any():
            return np.full(len(weights), 1 / len(weights))
        return weights / weights.sum()

    def describe(self, point: Array) -> str:
        if point.max() != 1:
            return super().describe(point)
        if len(point) == 1:  # there is only one plant
            return ""
        return f" at vertex {point.argmax() + 1}"


class Formulas(Family):
    """The plants that `parameters` gives, and never its control points. A point holds their coordinates in [0, 1]."""

    name = "coordinates"

    def __init__(self, problem: Problem) -> None:
        self.plants, self.filter, self.hidden = ParameterBox(problem), problem.filter, harmless_modes(problem)
        self.discrete, self.corners = problem.plant.discrete, list(self.plants.corners)

    def loop(self, point: Array) -> System:
        A, B, C, D, L = (M[0] for M in self.plants.matrices(point))
        return error_loop(Standard(A, B, C, D, L, self.discrete), self.filter)

    def precise_loop(self, point: Array) -> System:
        return error_loop(self.plants.exact_matrices(point), self.filter, self.hidden, widened)

    def admissible(self, point: Array) -> Array:
        return self.plants.admissible(point)

    def points(self, rng: np.random.Generator) -> Iterator[Array]:
        yield from self.plants.spread(rng)

    def describe(self, point: Array) -> str:
        return f" at {self.plants.describe(point)}"


def _family(problem: Problem) -> Family:
    if isinstance(problem.uncertainty, NormBounded):
        return NormBall(problem)
    return Formulas(problem) if isinstance(problem.uncertainty, Parameters) else Mixtures(problem)


def worst_case(problem: Problem, measure: str) -> WorstCase:
    """The largest value of "hinf", "h2" or "energy_to_peak" that is found, with the plant that attains it."""
    family = _family(problem)
    rng = np.random.default_rng(0)
    with precision():
        found = [_worst_frozen(problem, family, measure, rng)]
        can_switch = getattr(problem.uncertainty, "varying", False) and len(family.corners) > 1
        if problem.plant.discrete and can_switch and seconds_left():
            found.append(_worst_switching(family, measure, rng))
    return max(found, key=lambda case: case.value)


def _worst_frozen(problem: Problem, family: Family, measure: str, rng: np.random.Generator) -> WorstCase:
    """The largest norm that is found for a constant plant."""
    worst = family.corners[0]
    details: dict[str, Any] = {}
    if problem.uncertainty is not None:
        worst = details[family.name] = _worst_point(family, measure, rng)
    loop = family.precise_loop(worst)
    value, frequency = loop.accurate_norm(measure)

    if value == np.inf:
        # An unstable mode need not show in the error, but the guarantee claims stability too.
        unstable = "an unstable mode, which refutes the stability that the guarantee claims"
        cause = "noise that passes straight to the error" if loop.stable else unstable
    elif measure == "hinf":
        details["frequency"] = frequency
        time_unit = "step" if problem.plant.discrete else "unit of time"
        cause = f"a sinusoid of {frequency:.4g} rad per {time_unit}"
    elif measure == "h2":
        cause = "unit white noise"
    else:
        cause = "the time-reversed impulse response of the error"
    return WorstCase(value, cause + family.describe(worst), details)


def _worst_point(family: Family, measure: str, rng: np.random.Generator) -> Array:
    """Where the norm is largest, among the family's points and then some random steps from the worst so far."""
    rate, state_sizes = family.loop(family.corners[0]).scales()  # norms are more accurate in these

    def norm(point: Array) -> float:
        return family.loop(point).scaled(rate, state_sizes).norm(measure)

    value, worst = -np.inf, family.corners[0]
    for point in family.points(rng):
        if (there := norm(point)) > value:
            value, worst = there, point
        if not seconds_left():
            return worst
    for step_size in STEP_SIZES:
        nearby = family.admissible(worst + step_size * rng.standard_normal(worst.shape))
        if seconds_left() and (there := norm(nearby)) > value:
            value, worst = there, nearby
    return worst


class Switching(NamedTuple):
    """The plant stays at one corner for `dwell` steps, then at another for as long, and so on.

    `steps` are those of a period at which the error counts.
    """

    first: Array
    second: Array
    dwell: int
    steps: range

    def over_a_period(self, loop_at: Callable[[Array], System]) -> System:
        """The time-invariant system whose one step is a whole period, with its disturbances and errors stacked."""
        period = [loop_at(self.first)] * self.dwell + [loop_at(self.second)] * self.dwell
        order, m = period[0].B.shape
        known = np.eye(order + len(period) * m)  # each signal is a map from the first state and all the disturbances
        state, disturbances = np.vsplit(widened(known) if period[0].is_precise else known, [order])
        errors = []
        for loop, w in zip(period, np.vsplit(disturbances, len(period)), strict=True):
            errors.append(loop.C @ state + loop.D @ w)
            state = loop.A @ state + loop.B @ w
        A, B = np.hsplit(state, [order])
        C, D = np.hsplit(np.vstack([errors[step] for step in self.steps]), [order])
        return System(A, B, C, D, discrete=True)


def _switchings(family: Family, measure: str, rng: np.random.Generator) -> Iterator[Switching]:
    """`hinf` adds up the errors of all steps. The other measures bound the error at any one."""
    for (first, second), dwell in itertools.product(family.pairs(rng), DWELLS):
        if measure == "hinf":
            yield Switching(first, second, dwell, range(2 * dwell))
        else:
            yield from (Switching(first, second, dwell, range(step, step + 1)) for step in range(2 * dwell))


def _worst_switching(family: Family, measure: str, rng: np.random.Generator) -> WorstCase:
    """The largest norm that is found for a plant that switches, of which there must be two corners."""
    _, state_sizes = family.loop(family.corners[0]).scales()

    def norm(switching: Switching) -> float:
        return switching.over_a_period(family.loop).scaled(1, state_sizes).norm(measure)

    worst = max(in_time(_switchings(family, measure, rng)), key=norm)
    value, _ = worst.over_a_period(family.precise_loop).accurate_norm(measure)
    description = (
        f"the plant switching with period {2 * worst.dwell}, "
        f"first{family.describe(worst.first)}, then{family.describe(worst.second)}"
    )
    if value == np.inf:
        description = f"an error that grows without bound, with {description}"
    return WorstCase(value, description, {family.name: [worst.first, worst.second], "dwell": worst.dwell})
