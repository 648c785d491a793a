"""Lower bounds. With Delta, the delays and the regulation's slopes frozen, network and filter are linear.

The error under a sum of rising exponentials then follows from linear equations. A local search on a coarse
grid picks what to freeze, and two fine grids give the value and its accuracy.
"""

import itertools
import math
from collections.abc import Iterable, Iterator
from typing import Any

import attrs
import numpy as np
from scipy.linalg import block_diag

from surefilter.plugin import Array, Problem, WorstCase, mode_text, spectral_radius, unstable_root
from surefilter_grn_l2linf._coefficients import coefficients
from surefilter_grn_l2linf._moments import Loop, Moments, Response
from surefilter_grn_l2linf._uncertainty import orthogonal

COARSE, FINE, FINER = 0.8, 0.3, 0.15  # spacings of the grids of log-frequencies
ROUNDING = 1e-6
SMALL = 4  # genes up to which the search is wide


@attrs.frozen(eq=False)
class Case:
    Delta: Array
    gains: Array
    tau1: float
    tau2: float

    def attains(self, square: float, cause: str, **details: Any) -> WorstCase:
        slopes = ", ".join(f"{k:.4g}" for k in self.gains)
        frozen = f"the delays {self.tau1:.4g} and {self.tau2:.4g}, the regulation's slopes ({slopes})"
        return WorstCase(
            math.sqrt(max(square, 0) * (1 - ROUNDING)),
            f"{cause}, with {frozen}" + " and a constant Delta" * bool(self.Delta.size),
            attrs.asdict(self) | details,
        )


def worst_case(problem: Problem) -> WorstCase:
    search = Search(problem)
    starts = distinct(search.starts())
    tops = [search.climb(case) for case in starts]
    best = max(tops, key=lambda top: top[0])[1]
    best = search.climb(max(search.other_delays(best), key=lambda case: search.height(case)[0]))[1]
    found = [exponentials(best, search.loop(best), search.rates())]
    for case in distinct([best, *(case for _, case in tops), *starts]):
        loop = search.loop(case)
        found += [pulse(case, loop), matched(case, loop)]
    for case in (best, starts[0]):
        found += instability(case, search.loop(case))
    return max(found, key=lambda worst: np.nan_to_num(worst.value, posinf=math.inf))


def distinct(cases: Iterable[Case]) -> list[Case]:
    return list({(*case.Delta.round(3).flat, *case.gains, case.tau1, case.tau2): case for case in cases}.values())


class Search:
    """Gradient ascent over the cases."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.n, self.equations = problem, problem.sizes["n"], coefficients(problem)
        plant, (self.Af, Bf, Hf) = problem.plant, problem.filter.joined()
        self.into_loop = block_diag(np.eye(2 * self.n), Bf)
        self.H = np.hstack([block_diag(plant.Hm, plant.Hp), -Hf])
        self.slow, self.fast = plant.rates()
        modes = np.abs(np.linalg.eigvals(self.Af))
        self.slowest, self.fastest = modes[modes > 0].min(initial=self.slow), modes.max(initial=self.fast)

    def loop(self, case: Case) -> Loop:
        n = self.n
        xm, xp, dm, g, u = self._columns(case)
        A = np.zeros((3, 4 * n, 4 * n))
        A[0, :, :n], A[0, :, n : 2 * n], A[0, 2 * n :, 2 * n :] = xm[0], xp[0], self.Af
        A[1, :, n : 2 * n], A[2, :, :n] = g[0] * case.gains, dm[0]
        tau = np.array([0, case.tau1, case.tau2])
        return Loop(A, tau, u[0], np.array([xm[1], xp[2]]), u[1:], self.H, self.slowest, self.fastest)

    def _columns(self, case: Case) -> list[Array]:
        return np.split(self.into_loop @ self.equations.at(case.Delta), self.n * np.arange(1, 5), axis=2)

    def height(self, case: Case) -> tuple[float, Response]:
        rates = np.geomspace(0.7 * self.slow, 12 * self.fast, 3)
        response = Response(self.loop(case), rates, COARSE)
        return response.square(response.worst), response

    def gradients(self, case: Case, response: Response) -> tuple[Array, Array]:
        """Of the height, with respect to Delta and the gains."""
        n, (dA, dB, dE, dEv) = self.n, response.gradients()
        gradient = np.zeros((3, 4 * n, self.equations.nominal.shape[2]))
        xm, xp, dm, g, u = np.split(gradient, n * np.arange(1, 5), axis=2)
        xm[0], xp[0], dm[0], u[0] = dA[0, :, :n], dA[0, :, n : 2 * n], dA[2, :, :n], dB
        g[0], xm[1], xp[2], u[1:] = dA[1, :, n : 2 * n] * case.gains, dE[0], dE[1], dEv
        by_gains = (dA[1, :, n : 2 * n] * self._columns(case)[3][0]).sum(axis=0)
        return self.equations.pulled_back(self.into_loop.T @ gradient), by_gains

    def starts(self) -> Iterator[Case]:
        """The steepest regulation and the longest delays first, then other corners."""
        plant, rng = self.problem.plant, np.random.default_rng(0)
        lower, upper = plant.gains()
        delays = itertools.cycle([(plant.tau1, plant.tau2), (0, 0), (plant.tau1, 0), (0, plant.tau2)])
        count = min(4 + 2 * self.n, 12) if self.n <= SMALL else 3
        for i, (tau1, tau2) in enumerate(itertools.islice(delays, count)):
            steep = np.abs(upper) >= np.abs(lower) if i < 2 else rng.random(self.n) < 0.5
            Delta = self.problem.uncertainty.sample(plant, rng)
            yield Case(Delta, np.where(steep, upper, lower), tau1, tau2)

    def other_delays(self, case: Case) -> list[Case]:
        plant, shares = self.problem.plant, (1, 0.5, 0.2, 0) if self.n <= SMALL else (1, 0)
        pairs = dict.fromkeys((a * plant.tau1, b * plant.tau2) for a in shares for b in shares)
        return [attrs.evolve(case, tau1=tau1, tau2=tau2) for tau1, tau2 in pairs]

    def climb(self, case: Case) -> tuple[float, Case]:
        """Move to the corner that the gradient points at, or failing that part of the way."""
        lower, upper = self.problem.plant.gains()
        height, response = self.height(case)
        for _ in range(10 if case.Delta.size or (lower < upper).any() else 0):
            by_Delta, by_gains = self.gradients(case, response)
            gains = np.where(by_gains > 0, upper, lower)
            inertia = np.linalg.norm(by_Delta) * case.Delta
            moves = [(by_Delta, gains), (by_Delta + inertia, case.gains)]
            before = height
            for direction, slopes in moves if case.Delta.size else moves[:1]:
                trial = attrs.evolve(case, Delta=orthogonal(direction), gains=slopes)
                if (reached := self.height(trial))[0] > height:
                    case, (height, response) = trial, reached
                    break
            if height <= before * (1 + 1e-3):
                break
        return height, case

    def rates(self) -> Array:
        """Eight around the network's own, and more where the filter is far slower or faster."""
        rates = np.geomspace(0.15 * self.slow, 60 * self.fast, 8)
        slower, faster = rates[0] / np.array([64, 8]), rates[-1] * np.array([8, 64])
        return np.concatenate([slower[slower > self.slowest / 8], rates, faster[faster < 8 * self.fastest]])


def surely(fine: float, finer: float) -> float:
    """A value that the true integral is not below, from its values on two grids."""
    return finer - 10 * abs(finer - fine)


def exponentials(case: Case, loop: Loop, rates: Array) -> WorstCase:
    fine, finer = Response(loop, rates, FINE), Response(loop, rates, FINER)
    c = finer.worst
    cause = f"an input that is a sum of {len(rates)} rising exponentials"
    return case.attains(surely(fine.square(c), finer.square(c)), cause, rates=rates, coefficients=c)


def pulse(case: Case, loop: Loop) -> WorstCase:
    """A short pulse has no time to move the mean, and reaches the error through Ev alone."""
    _, sizes, directions = np.linalg.svd(np.concatenate(loop.H @ loop.Ev), full_matrices=False)
    return case.attains(sizes[0] ** 2, "an ever shorter pulse", input_direction=directions[0])


def matched(case: Case, loop: Loop) -> WorstCase:
    """The mean error under the reversed impulse response, which suits a network that rings."""
    gramians = []
    for spacing in (FINE / 2, FINER / 2):
        moments = Moments(loop, 0, spacing)
        gramians.append(moments.integral((loop.H @ moments.rule[2] @ loop.B).conj().mT))
    v = np.linalg.eigh(gramians[1])[1][:, -1]
    cause = "the impulse response of one direction of the error, played backwards as the input"
    return case.attains(surely(*(v @ gramian @ v for gramian in gramians)), cause, error_direction=v)


def instability(case: Case, loop: Loop) -> Iterator[WorstCase]:
    """No certificate should survive this: it is here to watch the theorem."""
    n = len(loop.A[0]) // 2
    network, filter_ = [(A[:n, :n], tau) for A, tau in loop.delayed], loop.A[0, n:, n:]
    for mode in (unstable_root(loop.A[0, :n, :n], network), unstable_root(filter_, [])):
        if mode is not None:
            yield case.attains(math.inf, f"the growing mode {mode_text(mode)}")
    if surely(*(spectral_radius(Moments(loop, 0, spacing).feedback) for spacing in (FINE, FINER))) > 1:
        yield case.attains(math.inf, "noise that makes the second moment grow")
