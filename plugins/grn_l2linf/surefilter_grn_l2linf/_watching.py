"""The worst input that watches the noise, by a Riccati recursion and without sampling.

The guarantee covers every u that depends on the noise so far. Such an input can wait, and then push the way that the
noise has gone. Step a `Loop` by h, with its delayed states and u held over each step. Let z stack the state x, the
earlier values that the delays need, and u. With L for the part of the drift that is not delayed, and
Gamma = int_0^h exp(L s) ds,

    x+ = x + Gamma (drift + sum of diffusion_k dw_k / h).

This is the exponential Euler method, which survives stiff filters (Hochbruck and Ostermann, "Exponential
integrators"). Going back from the last step, the most that E|e|^2 - gamma^2 h E sum |u|^2 can be is a quadratic form
P in the state. If at some step it is not concave in u, then a kick there, followed by the best feedback, makes it
positive from rest. So the gain gamma is attained.
"""

import logging
import math
from functools import cached_property
from typing import NamedTuple

import attrs
import numpy as np
from scipy.linalg import lapack

from surefilter.plugin import Array, discretised, seconds_left
from surefilter_grn_l2linf._moments import Loop
from surefilter_grn_l2linf._search import AFTER_TAU1, AFTER_TAU2, NOW, Case, Search

log = logging.getLogger("surefilter")

STEP = 0.2  # times the fastest time constant
FASTEST_FILTER = 4  # times the network's rate. Faster poles need not be resolved, since they are stepped exactly
MEMORY = 4  # the horizon, in slowest time constants
MOST_STEPS = 150
MOST_STORED = 25  # earlier values for each delay. A delay that needs more is shortened, which is admissible
REFINEMENT_WITH_DELAYS, REFINEMENT_WITHOUT = 2, 8  # of the step, for the coarser of the two final values
SCREENED, FINAL = 2e-3, 5e-4  # the relative widths at which a bisection stops
FIRST_STRIDE = 1.01  # from a guess at a gain to the other end of a bracket. Each further stride is the last, squared
MOST_STRIDES = 10
SAFETY = 2  # times the difference of the two final values is taken off the finer
KEPT = 0.999  # of what is left
CANCELLATION = 1e5  # an error this much smaller than its terms may be rounding


@attrs.frozen(eq=False, slots=False)
class Stepped:
    """A case and its loop, over `steps` steps of length h. The delays tau1 and tau2 are `lags` steps."""

    case: Case
    loop: Loop
    h: float
    lags: tuple[int, int]
    steps: int

    def refined(self, factor: int) -> "Stepped":
        """The same delays and the same horizon, in shorter steps."""
        lags = factor * self.lags[0], factor * self.lags[1]
        return attrs.evolve(self, h=self.h / factor, lags=lags, steps=factor * self.steps)

    @cached_property
    def _matrices(self) -> tuple[Array, Array, Array]:
        """(A, E, shifted): x+ = A z + sum of E_k z times a unit noise, and the next earlier values are z[shifted]."""
        loop, n = self.loop, self.loop.genes
        L, size = loop.A[NOW].copy(), 4 * n + n * sum(self.lags)
        drift = np.hstack([np.zeros((4 * n, size)), loop.B])
        shifted: list[int] = []
        for delay, species, lag in zip((AFTER_TAU1, AFTER_TAU2), (range(n, 2 * n), range(n)), self.lags, strict=True):
            if not lag:
                L += loop.A[delay]
                continue
            newest = 4 * n + len(shifted)
            oldest = newest + n * (lag - 1)
            drift[:, oldest : oldest + n] = loop.A[delay][:, species]
            shifted += [*species, *range(newest, oldest)]

        diffusions = np.zeros((2, *drift.shape))
        diffusions[0, :, :n], diffusions[1, :, n : 2 * n] = loop.E
        diffusions[:, :, size:] = loop.Ev
        exp_Lh, Gamma = discretised(L, np.eye(4 * n), self.h)
        A = Gamma @ drift
        A[:, : 4 * n] = exp_Lh
        return A, Gamma @ diffusions / math.sqrt(self.h), np.array(shifted, dtype=int)

    def attains(self, gamma: float, weight: Array | None = None) -> bool:
        """Whether some input makes E x' weight x at the end reach gamma^2 times its energy. By default, E|e|^2."""
        A, E, shifted = self._matrices
        now, size = len(A), len(A) + len(shifted)
        price = gamma**2 * self.h * np.eye(A.shape[1] - size)
        P = np.zeros((size, size))
        P[:now, :now] = self.loop.H.T @ self.loop.H if weight is None else weight

        def pulled_back(M: Array) -> Array:
            """The transposed step times M. Most of a step is a shift, which needs no product."""
            product = A.T @ M[:now]
            product[shifted] += M[now:]
            return product

        noises = np.concatenate(E)
        for _ in range(self.steps):
            G = pulled_back(pulled_back(P).T) + noises.T @ np.concatenate(P[:now, :now] @ E)
            if not math.isfinite(G.trace()):
                return False
            _, feedback, is_indefinite = lapack.dposv(price - G[size:, size:], G[size:, :size])
            if is_indefinite:
                return True
            P = G[:size, :size] + G[size:, :size].T @ feedback
        return False

    def gain(self, guess: float, width: float) -> float:
        """The largest gamma that is attained, from below. It is 0 if none is found near the guess, or in time."""
        is_low, stride = self.attains(guess), FIRST_STRIDE
        for _ in range(MOST_STRIDES):
            other = guess * stride if is_low else guess / stride
            if not seconds_left():
                return 0.0
            if self.attains(other) != is_low:
                break
            guess, stride = other, stride**2
        else:
            return 0.0
        low, high = sorted((guess, other))
        while high > low * (1 + width) and seconds_left():
            middle = math.sqrt(low * high)
            low, high = (middle, high) if self.attains(middle) else (low, middle)
        return low


class Watched(NamedTuple):
    """An attained error, and the finest stepping that it rests on."""

    value: float
    stepped: Stepped


def watched(search: Search, cases: list[Case], to_beat: float) -> Watched | None:
    """The largest error that such an input causes in one of the cases, if it is above `to_beat`."""
    if not 0 < to_beat < math.inf:
        return None
    trials = [_coarsely(search, case) for case in cases]
    noisy = [trial for trial in trials if trial.loop.E.any() or trial.loop.Ev.any()]
    # Without delays the step can be refined further, and less is taken off. So each kind has its own finalist.
    kinds = [trial for trial in noisy if any(trial.lags)], [trial for trial in noisy if not any(trial.lags)]
    finalists = filter(None, (_highest(kind, to_beat) for kind in kinds))
    found = [_extrapolated(stepped, gain) for stepped, gain in finalists]
    return max((each for each in found if each.value > to_beat), key=lambda each: each.value, default=None)


def _highest(trials: list[Stepped], to_beat: float) -> tuple[Stepped, float] | None:
    """The trial with the largest gain above `to_beat`, and that gain. One test discards most."""
    winner = None
    for stepped in trials:
        if not seconds_left():
            break
        log.info("searching for an input that watches the noise")
        just_above = to_beat * (1 + SCREENED)
        if stepped.attains(just_above) and (gain := stepped.gain(just_above, SCREENED)):
            winner, to_beat = (stepped, gain), gain
    return winner


def _extrapolated(stepped: Stepped, gain: float) -> Watched:
    """A cautious value for continuous time, from two shorter steps. It is 0 if it cannot be believed."""
    coarser = stepped.refined(REFINEMENT_WITH_DELAYS if any(stepped.lags) else REFINEMENT_WITHOUT)
    finer = coarser.refined(2)
    coarser_gain = coarser.gain(gain, FINAL)
    finer_gain = finer.gain(coarser_gain or gain, FINAL)
    value = KEPT * max(finer_gain - SAFETY * abs(finer_gain - coarser_gain), 0)
    uncancelled = np.diag(np.diag(stepped.loop.H.T @ stepped.loop.H))
    if not seconds_left() or stepped.attains(CANCELLATION * value, uncancelled):
        value = 0
    return Watched(value, finer)


def _coarsely(search: Search, case: Case) -> Stepped:
    h = STEP / min(search.loop_fastest, FASTEST_FILTER * search.network_fastest)
    lag1, lag2 = (int(min(tau / h, MOST_STORED // search.n)) for tau in (case.tau1, case.tau2))
    steps = math.ceil(min(MOST_STEPS, MEMORY / (search.network_slowest * h)))
    shortened = attrs.evolve(case, tau1=lag1 * h, tau2=lag2 * h)
    return Stepped(shortened, search.loop(shortened), h, (lag1, lag2), steps + lag1 + lag2)
