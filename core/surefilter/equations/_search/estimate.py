"""The bands of a gain, quickly and in plain floats: what the search minimises and the budget divides up.

The sums over k of |R F^k B| take every k up to 32, and from there on 16 samples for each doubling of k, by the
trapezoid rule. So their cost hardly depends on how slow the filter is. Of a long cycle, only a few phases are taken.
"""

import math
from functools import cache

import attrs
import numpy as np

from surefilter.equations._proof.columns import Columns, Loop
from surefilter.equations._proof.sums import Sums, cycle, kinds
from surefilter.equations._proof.theorem import MOST_DOUBLINGS, gains_of
from surefilter.equations._search.least import Solution, least
from surefilter.plugin import Array, spectral_radius

EXACT_DOUBLINGS = 5
MOST_PHASES = 6
TIME_CONSTANTS = 12  # after which a response is over, even with a repeated pole


@attrs.frozen(eq=False)
class Responses:
    """A cycle's matrices for one gain. R and D have a row for each phase taken and each entry of (e-, e, o)."""

    R: Array
    D: Array
    F: Array
    B: Array
    radius: float  # the spectral radius of F

    @property
    def cycles(self) -> float:
        """F's time constant."""
        return -1 / math.log(max(self.radius, 1e-300)) if self.radius < 1 else math.inf

    @property
    def doublings(self) -> int:
        return math.ceil(math.log2(min(TIME_CONSTANTS * self.cycles + len(self.F), 2**MOST_DOUBLINGS)))

    def variances(self, D: Array, B: Array) -> Array:
        """Of each row in the steady state, when unit white noise enters by these columns."""
        Q, P = B @ B.T, self.F
        for _ in range(self.doublings):
            Q, P = Q + P @ Q @ P.T, P @ P
        variances: Array = (D**2).sum(axis=1) + np.abs(((self.R @ Q) * self.R).sum(axis=1))
        return variances


class Estimator:
    def __init__(self, columns: Columns) -> None:
        self.columns, self.system = columns, columns.model.system
        self.loop = Loop(*(ball.middle for ball in attrs.astuple(columns.loop, recurse=False)))
        self._due = gains_of(self.system, np.ones((1, len(self.system.h))))
        self.samples = len(self._due)
        # An error is largest just before a slow sensor's reading, or just after it.
        spread = np.linspace(0, self.samples - 1, min(self.samples, MOST_PHASES)).astype(int)
        self.phases = np.union1d(spread, self.system.every - 1)
        self._term, self._white, self._rest = kinds(columns, self.samples)
        self._as_noise = self._terms_as_noise()

    def responses(self, L: Array, decay: float = 1) -> Responses:
        n = len(L)
        rows, last = cycle(self.loop if decay == 1 else self.loop.faster_by(1 / decay), L * self._due, np.asarray)
        stacked = np.concatenate([block for t in self.phases for block in rows[3 * t : 3 * t + 3]])
        radius = spectral_radius(last[:, :n]) if np.isfinite(last).all() else math.inf
        return Responses(stacked[:, :n], stacked[:, n:], last[:, :n], last[:, n:], radius)

    def sums(self, found: Responses) -> Sums:
        """For a stable F."""
        n, phases = len(found.F), len(self.phases)
        powers, F_N = _sampled_powers(found.F, found.doublings)
        weights = _weights(found.doublings)
        RF = found.R @ powers
        magnitudes = np.abs(RF).reshape(len(weights), -1)

        M = np.abs(found.D)
        M[:, self._white] = 0
        driven = np.abs(RF.reshape(-1, n) @ found.B[:, self._term]).reshape(len(weights), -1)
        M[:, self._term] += (weights @ driven).reshape(len(M), -1)
        M[:, self._rest] += (weights @ magnitudes).reshape(-1, n) @ np.abs(found.B[:, self._rest])
        noise = np.zeros(len(M))
        if self.system.sigmas:
            noise = np.sqrt(found.variances(found.D[:, self._white], found.B[:, self._white]))
        return Sums(
            M=M.reshape(phases, -1, self.samples, self.columns.count).sum(axis=2),
            noise=noise.reshape(phases, -1),
            tail=np.abs(found.R @ F_N).reshape(phases, -1, n),
            peak=magnitudes.max(axis=0).reshape(phases, -1, n),
        )

    def solution(self, L: Array, found: Responses) -> Solution:
        sums = self.sums(found)
        return least(sums.noise, sums, self.columns.sizes(L))

    def typical(self, found: Responses) -> Array:
        """Each row's steady RMS error at its worst phase, if each term were uniform noise within its largest +-d."""
        D, B = (self._by_sample(M) @ self._as_noise for M in (found.D, found.B))
        variances = found.variances(D.reshape(len(D), -1), B.reshape(len(B), -1))
        typical: Array = np.sqrt(variances.reshape(len(self.phases), -1).max(axis=0))
        return typical

    def variances_by_noise(self, found: Responses) -> Array:
        """(white noise, phase, row)."""
        D, B = (self._by_sample(M)[..., self.columns.white] for M in (found.D, found.B))
        variances = [found.variances(D[..., i], B[..., i]) for i in range(len(self.system.sigmas))]
        return np.reshape(variances, (-1, len(self.phases), len(found.R) // len(self.phases)))

    def _by_sample(self, M: Array) -> Array:
        return M.reshape(len(M), self.samples, -1)

    def _terms_as_noise(self) -> Array:
        """(scalar, source): each term is one draw in all its columns, held over the period. White noise is itself."""
        columns, model = self.columns, self.columns.model
        terms, whites = len(model.K), len(self.system.sigmas)
        deviations = np.diag(model.d.max(axis=0) / math.sqrt(3))
        mixing = np.zeros((columns.count, terms + whites))
        mixing[columns.sensed, :terms] = deviations[model.in_h]
        mixing[columns.noded, :terms] = np.tile(deviations[model.in_f], (len(columns.mesh.times), 1))
        mixing[columns.shown, :terms] = deviations[model.in_g]
        mixing[columns.white, terms:] = np.eye(whites)
        return mixing


def _sampled_powers(F: Array, doublings: int) -> tuple[Array, Array]:
    """F^k at the sampled k, and F^N."""
    spread, P = np.eye(len(F))[None], F  # `spread` has F^k for evenly spaced k below that of P
    for _ in range(min(doublings, EXACT_DOUBLINGS)):
        spread, P = np.concatenate([spread, P @ spread]), P @ P
    samples = [spread]
    for _ in range(doublings - EXACT_DOUBLINGS):
        samples.append(P @ spread[::2])
        spread, P = np.concatenate([spread[::2], samples[-1]]), P @ P
    return np.concatenate(samples), P


@cache
def _weights(doublings: int) -> Array:
    strides = np.repeat(2.0 ** np.arange(1, doublings - EXACT_DOUBLINGS + 1), 2 ** (EXACT_DOUBLINGS - 1))
    strides = np.concatenate([np.ones(2 ** min(doublings, EXACT_DOUBLINGS)), strides])
    weights: Array = (strides + np.append(1, strides[:-1])) / 2
    return weights
