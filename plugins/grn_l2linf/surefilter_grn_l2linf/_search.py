"""A local search for the frozen network on which a filter does worst.

A `Case` holds Delta, the two delays and the slopes of the regulation constant. Its height is a quick estimate
of the largest E|e(0)|^2 that an input of unit energy causes, and the search climbs that height. No height is ever
reported, so a poor search can weaken the lower bound but cannot make it false.
"""

import itertools
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import attrs
import numpy as np
from scipy.linalg import block_diag

from surefilter.plugin import Array, Problem, seconds_left
from surefilter_grn_l2linf._coefficients import coefficients
from surefilter_grn_l2linf._moments import Loop
from surefilter_grn_l2linf._response import Response
from surefilter_grn_l2linf._uncertainty import orthogonal

COARSE = 0.8  # the spacing of log-frequencies, which need only be fine enough to rank cases
FEW_GENES = 4  # a height costs much more in a larger network, so fewer starts and delays are tried there
MOST_STARTS = 12
STARTS_FOR_MANY_GENES = 3
STEEPEST_STARTS = 2  # the first starts take the steepest regulation, which is the likeliest to be the worst
MOST_STEPS = 10  # of one climb
LEAST_RISE = 1e-3  # a step that raises the height by a smaller share ends the climb

DRIFT, DW1, DW2 = range(3)  # the three matrices of `Coefficients`
NOW, AFTER_TAU1, AFTER_TAU2 = range(3)  # the three matrices of `Loop.A`


@attrs.frozen(eq=False)
class Case:
    """One linear network: a constant Delta of norm 1, the regulation g_i(s) = gains_i s, and constant delays."""

    Delta: Array
    gains: Array
    tau1: float
    tau2: float


class Summit(NamedTuple):
    """Where a climb ends."""

    height: float
    case: Case


class Columns(NamedTuple):
    """The equations of network and filter, split by the signal that the columns multiply.

    Each is (3, 4n, entries of that signal), where the first index is DRIFT, DW1 or DW2.
    """

    xm: Array
    xp: Array
    delayed_xm: Array
    g: Array
    u: Array

    @staticmethod
    def of(equations: Array, n: int) -> "Columns":
        """Views, so that writing to one writes to `equations`."""
        return Columns(*np.split(equations, n * np.arange(1, 5), axis=2))


def distinct(cases: Iterable[Case]) -> list[Case]:
    """The cases without repeats. Deltas that agree to three decimals count as the same."""
    by_values = {(*case.Delta.round(3).flat, *case.gains, case.tau1, case.tau2): case for case in cases}
    return list(by_values.values())


class Search:
    """Gradient ascent over the cases of one problem, whose filter is given."""

    def __init__(self, problem: Problem) -> None:
        plant = problem.plant
        Af, Bf, Hf = problem.filter.joined()
        self.problem = problem
        self.n = problem.sizes["n"]
        self.equations = coefficients(problem)
        self.Af = Af
        self.into_loop = block_diag(np.eye(2 * self.n), Bf)  # from (dxm, dxp, dym, dyp) to the loop's dx
        self.H = np.hstack([plant.estimated(), -Hf])

        self.network_slowest, self.network_fastest = plant.rates()
        filter_rates = np.abs(np.linalg.eigvals(Af))
        self.loop_slowest = filter_rates[filter_rates > 0].min(initial=self.network_slowest)
        self.loop_fastest = filter_rates.max(initial=self.network_fastest)

    def loop(self, case: Case) -> Loop:
        """The case's network and the filter, as one linear equation in x = (xm, xp, the filter's state)."""
        n = self.n
        columns = self._columns(case)
        A = np.zeros((3, 4 * n, 4 * n))
        A[NOW, :, :n] = columns.xm[DRIFT]
        A[NOW, :, n : 2 * n] = columns.xp[DRIFT]
        A[NOW, 2 * n :, 2 * n :] = self.Af
        A[AFTER_TAU1, :, n : 2 * n] = columns.g[DRIFT] * case.gains
        A[AFTER_TAU2, :, :n] = columns.delayed_xm[DRIFT]
        return Loop(
            A=A,
            tau=np.array([0, case.tau1, case.tau2]),
            B=columns.u[DRIFT],
            E=np.array([columns.xm[DW1], columns.xp[DW2]]),
            Ev=columns.u[DW1:],
            H=self.H,
            slowest=self.loop_slowest,
            fastest=self.loop_fastest,
        )

    def _columns(self, case: Case) -> Columns:
        return Columns.of(self.into_loop @ self.equations.at(case.Delta), self.n)

    def height(self, case: Case) -> tuple[float, Response]:
        """The largest E|e(0)|^2 under only three exponentials on a coarse grid, and the response that gives it."""
        rates = np.geomspace(0.7 * self.network_slowest, 12 * self.network_fastest, 3)
        response = Response(self.loop(case), rates, COARSE)
        return response.square(response.worst), response

    def gradients(self, case: Case, response: Response) -> tuple[Array, Array]:
        """Half the gradients of the height, with respect to Delta and the gains. This is `loop` in reverse."""
        n = self.n
        by_loop = response.gradients()
        by_regulation = by_loop.A[AFTER_TAU1, :, n : 2 * n]

        by_equations = np.zeros((3, 4 * n, self.equations.nominal.shape[2]))
        by_columns = Columns.of(by_equations, n)
        by_columns.xm[DRIFT] = by_loop.A[NOW, :, :n]
        by_columns.xp[DRIFT] = by_loop.A[NOW, :, n : 2 * n]
        by_columns.g[DRIFT] = by_regulation * case.gains
        by_columns.delayed_xm[DRIFT] = by_loop.A[AFTER_TAU2, :, :n]
        by_columns.u[DRIFT] = by_loop.B
        by_columns.xm[DW1] = by_loop.E[0]
        by_columns.xp[DW2] = by_loop.E[1]
        by_columns.u[DW1:] = by_loop.Ev

        by_Delta = self.equations.pulled_back(self.into_loop.T @ by_equations)
        by_gains = (by_regulation * self._columns(case).g[DRIFT]).sum(axis=0)
        return by_Delta, by_gains

    def starts(self) -> Iterator[Case]:
        """The steepest regulation and the longest delays first, then other corners. Each has a random Delta."""
        plant = self.problem.plant
        rng = np.random.default_rng(0)
        lower, upper = plant.gains()
        upper_is_steeper = np.abs(upper) >= np.abs(lower)
        delays = itertools.cycle([(plant.tau1, plant.tau2), (0, 0), (plant.tau1, 0), (0, plant.tau2)])
        count = min(4 + 2 * self.n, MOST_STARTS) if self.n <= FEW_GENES else STARTS_FOR_MANY_GENES
        for start in range(count):
            tau1, tau2 = next(delays)
            takes_upper = upper_is_steeper if start < STEEPEST_STARTS else rng.random(self.n) < 0.5
            Delta = self.problem.uncertainty.sample(plant, rng)
            yield Case(Delta, np.where(takes_upper, upper, lower), tau1, tau2)

    def with_worst_delays(self, case: Case) -> Case:
        """The highest case on a grid of the two delays, which a climb leaves as they are."""
        if not seconds_left():
            return case
        plant = self.problem.plant
        shares = (1, 0.5, 0.2, 0) if self.n <= FEW_GENES else (1, 0)
        grid = [(first * plant.tau1, second * plant.tau2) for first in shares for second in shares]
        trials = [attrs.evolve(case, tau1=tau1, tau2=tau2) for tau1, tau2 in dict.fromkeys(grid)]
        return max(trials, key=lambda trial: self.height(trial)[0])

    def climb(self, case: Case) -> Summit:
        """Change Delta and the gains for as long as that raises the height."""
        height, response = self.height(case)
        lower, upper = self.problem.plant.gains()
        if not case.Delta.size and not (lower < upper).any():  # nothing is free to change
            return Summit(height, case)
        for _ in range(MOST_STEPS):
            if not seconds_left():
                break
            before = height
            for trial in self._uphill(case, response):
                trial_height, trial_response = self.height(trial)
                if trial_height > height:
                    case, height, response = trial, trial_height, trial_response
                    break
            if height <= before * (1 + LEAST_RISE):
                break
        return Summit(height, case)

    def _uphill(self, case: Case, response: Response) -> Iterator[Case]:
        """The corner that the gradient points at. Then, in case that overshoots, a shorter move of Delta alone."""
        lower, upper = self.problem.plant.gains()
        by_Delta, by_gains = self.gradients(case, response)
        yield attrs.evolve(case, Delta=orthogonal(by_Delta), gains=np.where(by_gains > 0, upper, lower))
        if case.Delta.size:
            inertia = np.linalg.norm(by_Delta) * case.Delta
            yield attrs.evolve(case, Delta=orthogonal(by_Delta + inertia))

    def final_rates(self) -> Array:
        """The rates of the reported input: eight around the network's own, and more if the filter is far from them."""
        rates = np.geomspace(0.15 * self.network_slowest, 60 * self.network_fastest, 8)
        slower = rates[0] / np.array([64, 8])
        faster = rates[-1] * np.array([8, 64])
        # An extra rate helps only within about one step, a factor of 8, of the loop's own.
        slower = slower[slower > self.loop_slowest / 8]
        faster = faster[faster < 8 * self.loop_fastest]
        return np.concatenate([slower, rates, faster])
