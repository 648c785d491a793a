"""The search for the gain L: from Kalman gains to the narrowest bands, and then to a calmer gain.

The cost is the mean of log b over the names to minimise, which no choice of units affects. The search is local.
"""

import logging
import math
from collections.abc import Callable, Sequence
from contextlib import suppress

import numpy as np
from scipy import optimize

from surefilter.equations._search.estimate import Estimator, Responses
from surefilter.equations._search.kalman import KalmanGains
from surefilter.plugin import Array, seconds_left

log = logging.getLogger("surefilter")

NO_BAND, UNSTABLE = 1000.0, 1100.0  # costs above that of any band, to which the log of the distance from one is added
OTHER_NAMES = 0.01  # the weight of a name that is not minimised
SLOWNESS = 10.0  # the cost of each factor e by which the time constant is over the allowed one
STEEP = 1000.0  # likewise for a band that the calmer gain widens too much
SLACK_SPENT = 0.95  # the rest is for the difference between the estimate and the proof
SLOWEST_CYCLES = 10_000
STARTS = ((1e-3, 1e-7), (3e-2, 1e-7), (1e-3, 1e-2))  # errors as a share of the widths, and each state's own drift
POLISHES = 4
FEW_ENTRIES = 4  # of a gain for which a second start is affordable
WORK = 5e6  # steps times the entries of M, for one run of an optimiser. So large models get fewer steps
FEWEST_STEPS = 60


class _Stop(Exception):
    """An optimiser has used its steps, or the time is up."""


class GainSearch:
    def __init__(self, estimator: Estimator, minimised: Sequence[str], time_constant: float | None) -> None:
        system = estimator.system
        self._estimator, self._n = estimator, len(system.states)
        self._shape = (self._n, len(system.h))
        self._minimised = np.array([name in minimised for name in system.quantities])
        self._weights = np.where(self._minimised, 1, OTHER_NAMES) / self._minimised.sum()
        self._slowest = SLOWEST_CYCLES if time_constant is None else time_constant / system.period / estimator.samples
        self._natural, self._has_terms = np.ones(self._shape), len(estimator.columns.model.K) > 0
        rows = len(estimator.phases) * (self._n + len(self._weights))
        scalars = estimator.samples * estimator.columns.count
        self._most_steps = max(int(WORK / (rows * scalars)), FEWEST_STEPS)

    def cost(self, L: Array) -> float:
        found = self._estimator.responses(L)
        if not found.radius < 1:
            return UNSTABLE + math.log(min(found.radius, 1e300))
        solution = self._estimator.solution(L, found)
        if solution.b is None:
            return NO_BAND + math.log(min(solution.loop_gain, 1e40))
        return float(self._weights @ np.log(solution.b[self._n :])) + self._slowness(found)

    def narrowest(self) -> Array:
        L, slower = self._kalman_gains()
        starts = [min([L, np.zeros(self._shape)], key=self.cost)]
        if self._has_terms and L.size <= FEW_ENTRIES:
            starts.append(slower)  # a deadbeat gain is often a local minimum, but not always the best
        return self._without_idle_entries(min(map(self._polished_to_the_end, starts), key=self.cost))

    def calmed(self, L: Array, slack: float) -> Array:
        """The gain with the least typical error, among those near L whose bands are at most `slack` wider."""
        narrowest = self._estimator.solution(L, self._estimator.responses(L)).b
        if narrowest is None or slack == 0 or not self._estimator.columns.model.d.any():
            return L
        log.info("calming the gain")
        widest, used = (1 + SLACK_SPENT * slack) * narrowest[self._n :], L != 0

        def gain(log_factors: Array) -> Array:
            factors = np.ones(self._shape)
            factors[used] = np.exp(log_factors)
            return L * factors

        def cost(log_factors: Array) -> float:
            found = self._estimator.responses(gain(log_factors))
            b = self._estimator.solution(gain(log_factors), found).b if found.radius < 1 else None
            if b is None:
                return math.inf
            typical = (self._estimator.typical(found) + b / 1000)[self._n :]
            excess = np.maximum(np.log(b[self._n :] / widest), 0).sum()
            return float(np.log(typical[self._minimised]).mean() + self._slowness(found) + STEEP * excess)

        log_factors = np.zeros(used.sum())
        for step in (-0.5, -0.2, 0.05) if used.any() else ():
            log_factors = self._minimum(cost, log_factors, step, steps=80 * len(log_factors))
        return gain(log_factors)

    def _slowness(self, found: Responses) -> float:
        return SLOWNESS * math.log(max(found.cycles / self._slowest, 1))

    def _kalman_gains(self) -> tuple[Array, Array]:
        """Scan one factor on all that moves the states, then tune each variance. The best gain, and a slower one."""
        log.info("trying Kalman gains")

        def gain(gains: KalmanGains, log_factors: Array) -> Array:
            L = gains.gain(log_factors)
            return np.zeros(self._shape) if L is None else L

        families = [KalmanGains(self._estimator.columns, share, drift) for share, drift in STARTS]
        scan = [(gains, power * gains.moving) for gains in families for power in sorted(range(-12, 13, 2), key=abs)]
        gains, scanned = min(scan, key=lambda start: self.cost(gain(*start)) if seconds_left() else math.inf)
        tuned = self._minimum(lambda x: self.cost(gain(gains, x)), scanned.astype(float), 2, steps=25 * gains.count)
        self._natural = gains.natural
        return gain(gains, tuned), gain(gains, np.minimum(scanned, 0) - 2 * gains.moving)

    def _polished_to_the_end(self, L: Array) -> Array:
        # Without terms the bound is the RMS error, for which a Kalman gain is nearly the best.
        for polish in range(POLISHES if self._has_terms else 1):
            log.info("polishing the gain, round %d", polish + 1)
            before, L = self.cost(L), self._polished(L)
            if before - self.cost(L) < 1e-4:
                break
        return L

    def _polished(self, L: Array) -> Array:
        """BFGS, and then Nelder-Mead for the corners, on the entries of L in units of their sizes."""
        scale = np.abs(L) + 0.01 * self._sizes_of_entries(L)

        def cost(x: Array) -> float:
            return self.cost(L + scale * x.reshape(self._shape))

        x = self._minimum(cost, np.zeros(L.size), None, steps=25 * (L.size + 1))
        x = self._minimum(cost, x, 0.1, steps=80 * L.size)
        polished: Array = L + scale * x.reshape(self._shape)
        return polished

    def _sizes_of_entries(self, L: Array) -> Array:
        """The gain that would move each state by its band, for the largest innovation."""
        found = self._estimator.responses(L)
        b = self._estimator.solution(L, found).b if found.radius < 1 else None
        if b is None:
            return self._natural
        loop, sizes = self._estimator.loop, self._estimator.columns.sizes(L)
        size = (sizes.base + sizes.slope @ b[: 2 * self._n]).max(axis=0)
        size[self._estimator.columns.white] = 1
        innovation = np.abs(loop.C) @ b[: self._n] + np.abs(loop.readings) @ size
        return np.where(innovation > 0, b[: self._n, None] / innovation, 0)

    def _without_idle_entries(self, L: Array) -> Array:
        """An entry that does no good is exactly zero. A state that needs no reading then keeps out all their noise."""
        allowed = self.cost(L) + 1e-6
        for index in np.ndindex(self._shape):
            simpler = L.copy()
            simpler[index] = 0
            if seconds_left() and self.cost(simpler) <= allowed:
                L = simpler
        return L

    def _minimum(self, cost: Callable[[Array], float], start: Array, simplex: float | None, *, steps: int) -> Array:
        """The best point met in so many steps of Nelder-Mead, from a simplex of this size, or of BFGS without one."""
        met = [(cost(start), start)]

        def watched(x: Array) -> float:
            if len(met) > min(steps, self._most_steps) or not seconds_left():
                raise _Stop
            value = cost(x)
            met.append((value if value < 2 * UNSTABLE else 2 * UNSTABLE, x.copy()))
            return met[-1][0]

        with suppress(_Stop):
            if simplex is None:
                optimize.minimize(watched, start, method="BFGS", options={"eps": 1e-6, "gtol": 1e-4})
            else:
                corners = start + simplex * np.eye(len(start) + 1, len(start), -1)
                options = {"initial_simplex": corners, "xatol": 1e-3, "fatol": 1e-5, "adaptive": len(start) > 3}
                optimize.minimize(watched, start, method="Nelder-Mead", options=options)
        return min(met, key=lambda pair: pair[0])[1]
