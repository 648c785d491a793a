"""A local search for the frozen loop on which a filter does worst.

It varies the plant's weights, the filter's weights, the delay and the residuals, one at a time, and tries only
admissible values. Its rough estimates are never reported, so a poor search can weaken the lower bound but cannot
make it false.
"""

import math
from collections.abc import Iterable
from itertools import combinations, islice, product
from typing import Any

import attrs
import numpy as np

from surefilter.plugin import Array, Problem, in_time, seconds_left
from surefilter_globlin_h2hinf._frozen import ROUGH_NODES, Case, Family

# Limits on the effort. Each case costs a frequency response.
MOST_TRIED = 64  # vertices, or pairs of a plant's vertex and a filter's
MOST_MIDPOINTS = 6
LEADERS = 3  # starts that get their residuals before one is chosen, since residuals can change the ranking
EVEN_DELAYS = 5
RESIDUAL_STEPS = 4


def trial_weights(count: int) -> list[Array]:
    """Weights of `count` vertices: the vertices themselves, then midpoints and the centre, which can be worse."""
    stride = math.ceil(count / MOST_TRIED)
    corners = [np.eye(1, count, vertex)[0] for vertex in range(0, count, stride)]
    midpoints = [(a + b) / 2 for a, b in islice(combinations(corners, 2), MOST_MIDPOINTS)]
    weights = corners + midpoints
    if count > 2:  # the centre of two is their midpoint
        weights.append(np.full(count, 1 / count))
    return weights


def search(family: Family, measure: str) -> Case:
    """The case with the largest rough estimate that is found."""
    longest = longest_delay(family.problem, measure)
    ranked = sorted(in_time(_starts(family, measure, longest)), key=_score)
    case = _worst(_with_worst_residuals(leader) for leader in ranked[-LEADERS:])

    case = _worst_variant(case, "delay", _trial_delays(case, longest))
    case = _worst_variant(case, "mixture", family.mixtures)
    case = _worst_variant(case, "schedule", family.schedules)
    return _with_worst_residuals(case)


def first_case(family: Family, measure: str) -> Case:
    """Where the search starts: the first vertex, with its worst residuals."""
    return _with_worst_residuals(_starts(family, measure, longest_delay(family.problem, measure))[0])


def _score(case: Case) -> float:
    return case.rough.value


def _worst(cases: Iterable[Case]) -> Case:
    """Of equally bad cases, the first."""
    return max(in_time(cases), key=_score)


def _worst_variant(case: Case, field: str, values: Iterable[Any]) -> Case:
    """The worst of the case itself and its copies with other values in one field."""
    variants = [attrs.evolve(case, **{field: value}) for value in values]
    return _worst([case, *variants])


def longest_delay(problem: Problem, measure: str) -> float:
    """The longest delay that may be held constant.

    A delay starts at tau0 or below. If it may grow, it can reach tau_max while v waits. The cost cannot wait,
    since it comes from the initial state.
    """
    plant = problem.plant
    if plant.tau_rate and measure == "hinf":
        return plant.tau_max
    return plant.first_delay


def _starts(family: Family, measure: str, delay: float) -> list[Case]:
    """Pairs of a plant's vertex and a filter's, without residuals."""
    count = len(family.vertices)
    mixtures = family.mixtures[:count]
    schedules = family.schedules[: count + 1]  # the filter's weights at the origin come before its vertices
    no_residual = np.zeros(family.problem.plant.shape)
    pairs = islice(product(mixtures, schedules), MOST_TRIED)
    return [Case(family, measure, mixture, schedule, delay, no_residual) for mixture, schedule in pairs]


def _trial_delays(case: Case, longest: float) -> list[float]:
    """Evenly spaced delays, and those that lag by one, two and three quarters of a turn at the peak's frequency."""
    delays = set(np.linspace(0, longest, EVEN_DELAYS))
    frequency = case.rough.frequencies[0]
    if frequency:
        delays.update(np.arange(1, 4) * np.pi / 2 / frequency)
    return [delay for delay in delays if delay <= longest]


def _with_worst_residuals(case: Case) -> Case:
    """The worst case along a few steps of ascent in the residuals. A step may overshoot, so all are compared."""
    if case.family.problem.uncertainty is None:
        return case
    steps = [case]
    while len(steps) <= RESIDUAL_STEPS and seconds_left():
        steps.append(_residual_step(steps[-1]))
    return _worst(steps)


def _residual_step(case: Case) -> Case:
    """Put each block of the residual at its bound, in the direction that raises the energy most to first order.

    If the block's gradient has the singular value decomposition U S V', that direction is U V'.
    """
    problem = case.family.problem
    gradient = _energy_gradient(case)
    residual = np.zeros_like(case.residual)
    for name, norm in problem.uncertainty.norms().items():
        block = problem.plant.blocks[name]
        U, _, Vt = np.linalg.svd(gradient[block], full_matrices=False)
        residual[block] = norm * U @ Vt
    return attrs.evolve(case, residual=residual)


def _energy_gradient(case: Case) -> Array:
    """Half the gradient of the error's energy with respect to the plant's matrix [F; H], with W held fixed."""
    loop = case.loop
    _, W, w = case.rough
    xi, z = case.means(w)
    if case.measure == "hinf":  # one input at one frequency
        inputs = case.strongest_input(w, W)
        weights = np.ones(1)
    else:  # all inputs, integrated over the frequencies
        inputs = np.eye(xi.shape[2])
        _, weights = case.quadrature(ROUGH_NODES)
    xi = xi @ inputs
    z = z @ inputs

    # The energy is |C xi|^2 + u* W u. H acts on it through u = H z, and F through xi = R Lb (F z + ...).
    by_u = W @ loop.H @ z
    by_xi = loop.C.T @ loop.C @ xi + case.Hw(w).conj().mT @ by_u
    by_drift = loop.Lb.T @ case.R(w).conj().mT @ by_xi
    by_rows = np.concatenate([by_drift, by_u], axis=1)
    return np.tensordot(weights, by_rows @ z.conj().mT, 1).real
