"""What it costs a continuous linear filter to see only samples, each held until the next.

A reading is C x + Du u at its instant, plus the mean of the noise D w over the gap, and u is constant over a gap.
All of this is floating point: it can withhold a certified bound or widen it, and proves nothing.
"""

import math
from functools import lru_cache

import attrs
import numpy as np
from scipy import linalg

from surefilter._numerics.quiet import numerics
from surefilter._numerics.systems import discretised, lyapunov, spectral_radius, unstable_mode
from surefilter._run.linear import LinearPlant, LinearRuntime, plants_of, step_matrices
from surefilter._types import Array

TOLERATED = 1.25  # the factor by which holding may raise the error of an estimate that counts as covered
NEGLIGIBLE = 1.001  # a factor at which shorter gaps are not worth examining
GAPS_PER_OCTAVE = 2
OCTAVES = 20


@attrs.frozen(eq=False)
class Holding:
    """With gaps of at most `gaps[i]`, holding multiplies the RMS error by at most `factors[i]`. Both ascend."""

    gaps: Array
    factors: Array

    @property
    def longest_gap(self) -> float:
        return float(self.gaps[self.factors <= TOLERATED].max(initial=0))

    def factor(self, gaps: Array) -> Array:
        return self.factors[np.searchsorted(self.gaps, gaps).clip(max=len(self.gaps) - 1)]


@attrs.frozen(eq=False, kw_only=True, slots=False)
class Companion(LinearRuntime):
    """An observer with the same gain G, whose state follows the plant's model between samples:

        x+ = Ad x + Bd u + G (y - C x - Du u)

    Its error does not depend on the plant's state or inputs. An observer that holds y lags behind a plant that
    moves, and the distance between the two estimates is that lag, for the very signals of a recording.
    """

    plant: LinearPlant

    def _new_step(self, gap: float, dropped: bytes) -> tuple[Array, Array, Array]:
        A, B, b = super()._new_step(gap, dropped)
        if gap > self.longest_gap:  # this one may be unstable there, and the observer is not
            return A, B, b
        G, (Ad, Bd) = B[:, : self.measurements], discretised(self.plant.A, self.plant.Bu, gap)
        return Ad - G @ self.plant.C, np.hstack([G, Bd - G @ self.plant.Du]), b


@lru_cache(maxsize=8)
def holding_of(runtime: LinearRuntime, *, less_lag: bool) -> Holding:
    """The cost of gaps up to the runtime's `longest_gap`. With `less_lag` it is that of an observer's Companion."""
    gaps, factors = [], []
    with numerics():
        ideal = max(_continuous_rms(runtime, plant) for plant in plants_of(runtime))
        for gap in runtime.longest_gap / 2 ** np.arange(0, OCTAVES, 1 / GAPS_PER_OCTAVE):
            gaps.append(gap)
            factors.append(_ratio(_worst_rms(runtime, gap, less_lag), ideal))
            if factors[-1] < NEGLIGIBLE:
                break
    return Holding(np.array(gaps[::-1]), np.maximum.accumulate(factors[::-1]))


def settled_rms(runtime: LinearRuntime, step: float) -> float:
    """The RMS error at this step, lag included, under unit white w. It is infinite where nothing limits the lag."""
    (plant,) = plants_of(runtime)
    if runtime.inputs:
        return math.inf
    with numerics():
        stands_still = not plant.A.any()  # then an observer is its own Companion
        return _sampled_rms(runtime, plant, step, less_lag=stands_still and runtime.prediction is not None)


def noise_step(A: Array, B: Array, time: float) -> tuple[Array, Array]:
    """exp(A time), and the covariance that unit white w builds up meanwhile in dx/dt = A x + B w.

    Van Loan's exponential overflows for a stiff A, so it is taken over a short time that is then doubled.
    """
    n, doublings = len(A), math.ceil(math.log2(max(np.linalg.norm(A, 1) * time, 1)))
    size = np.abs(B).max(initial=0) or 1.0
    W = (B / size) @ (B / size).T
    E = linalg.expm(np.block([[-A, W], [np.zeros((n, n)), A.T]]) * (time / 2**doublings))
    F = E[n:, n:].T
    X = F @ E[:n, n:] * size**2
    for _ in range(doublings):
        F, X = F @ F, X + F @ X @ F.T
    return F, X


def _ratio(sampled: float, ideal: float) -> float:
    if sampled <= ideal:
        return 1.0
    return sampled / ideal if ideal > 0 else math.inf


def _continuous_rms(runtime: LinearRuntime, plant: LinearPlant) -> float:
    """The steady RMS error of the filter that sees y at all times. It is infinite if white noise feeds through."""
    (p, n), r = plant.C.shape, runtime.outputs
    Bf, Df = runtime.B[:, :p], runtime.D[:r, :p]
    if (Df @ plant.D).any():
        return math.inf
    if runtime.prediction is not None:
        A, B, H = runtime.A, plant.B - Bf @ plant.D, plant.L
    else:
        A = np.block([[plant.A, np.zeros((n, len(Bf)))], [Bf @ plant.C, runtime.A]])
        B, H = np.vstack([plant.B, Bf @ plant.D]), np.hstack([plant.L - Df @ plant.C, -runtime.C[:r]])
    try:
        return math.sqrt(max(np.trace(H @ lyapunov(A, B @ B.T) @ H.T), 0))
    except np.linalg.LinAlgError:
        return 0.0  # which makes every gap too costly


def _worst_rms(runtime: LinearRuntime, gap: float, less_lag: bool) -> float:
    """The lag behind a plant that does not settle has no steady value, so it is left out."""
    return max(
        _sampled_rms(runtime, plant, gap, less_lag or unstable_mode(plant.A) is not None)
        for plant in plants_of(runtime)
    )


def _sampled_rms(runtime: LinearRuntime, plant: LinearPlant, gap: float, less_lag: bool) -> float:
    """The steady RMS of  error = H s + J v,  where  s+ = F s + N [dx; v].

    dx is what w adds to the plant's state over the gap, and v is the mean of D w. The state s is the Companion's
    error with `less_lag`, and otherwise [x; xf].
    """
    (p, n), r = plant.C.shape, runtime.outputs
    leap, noise = noise_step(linalg.block_diag(plant.A, np.zeros((p, p))), np.vstack([plant.B, plant.D / gap]), gap)
    Af, Bf, _ = step_matrices(runtime, gap)
    Ad, G, Df = leap[:n, :n], Bf[:, :p], runtime.D[:r, :p]
    if less_lag and runtime.prediction is not None:
        F, N, H = Ad - G @ plant.C, np.hstack([np.eye(n), -G]), plant.L
    else:
        F = np.block([[Ad, np.zeros((n, len(Af)))], [G @ plant.C, Af]])
        N, H = linalg.block_diag(np.eye(n), G), np.hstack([plant.L - Df @ plant.C, -runtime.C[:r]])
    try:
        if spectral_radius(F) >= 1:
            return math.inf
        X = lyapunov(F, N @ noise @ N.T, discrete=True)
    except np.linalg.LinAlgError:
        return math.inf
    square = np.trace(H @ X @ H.T) + np.trace(Df @ noise[n:, n:] @ Df.T)
    return math.sqrt(square) if square >= 0 else math.inf
