"""Whether the first readings agree with the start that a linear filter's bound assumes.

From that start, the residual r (an observer's innovation, or else the reading itself) is the output of a known
system at rest under unit white w. A wrong start shows as an r far beyond that system's spread, or, if noise hides
it in each reading, in the running sum of r.
"""

import math
from functools import lru_cache

import attrs
import numpy as np

from surefilter._numerics.quiet import numerics
from surefilter._run.holding import noise_step
from surefilter._run.linear import LinearPlant, LinearRuntime, memory_of, plants_of
from surefilter._types import Array

SURPRISE = 6  # standard deviations, which normal noise exceeds twice in a billion readings
NOISE_FLOOR = 1e-4  # of a residual's settled spread: no start is known better, and no reading is free of rounding
OCTAVES = 40  # of time, before the start is forgotten


@attrs.frozen(eq=False)
class Spread:
    """Until `times[i]`, the standard deviations of r and of its sum are at most row i of `residual` and of `total`.

    `noise` is that of D w, which `residual` leaves out. After `memory` the start no longer shows.
    """

    times: Array
    residual: Array
    total: Array
    noise: Array
    memory: float

    def contradicted(self, elapsed: Array, weights: Array, r: Array, total: Array) -> Array:
        """The rows at which r or its `total` is too large. A row stands for the time `weights`, or for 1 step."""
        rows = np.searchsorted(self.times, elapsed).clip(max=len(self.times) - 1)
        weights = weights[:, None]
        deviation = np.sqrt(self.residual[rows] ** 2 + self.noise**2 / weights)
        single = np.abs(r) > SURPRISE * deviation
        summed = np.abs(total) > SURPRISE * (self.total[rows] + weights * deviation)
        found: Array = (single | summed).any(axis=1) & (elapsed <= self.memory)
        return found


@lru_cache(maxsize=8)
def spread_of(runtime: LinearRuntime) -> Spread:
    """The widest spread among the runtime's plants."""
    discrete = runtime.period != 0
    with numerics():
        systems = [_residual_system(runtime, plant) for plant in plants_of(runtime)]
        memory = max(runtime.memory, *(memory_of(A, runtime.period) for A, *_ in systems))
        last = memory if math.isfinite(memory) else 2.0**OCTAVES
        times = 2.0 ** np.arange(math.ceil(math.log2(last)) + 1) if discrete else last / 2.0 ** np.arange(OCTAVES)[::-1]
        deviations = np.max([_deviations(*system, times, discrete) for system in systems], axis=0)
        noise = np.max([np.linalg.norm(D, axis=1) for *_, D in systems], axis=0)
    residual, total = np.hsplit(np.pad(deviations, [(1, 0), (0, 0)]), 2)
    return Spread(np.append(0, times), np.maximum(residual, NOISE_FLOOR * residual[-1]), total, noise, memory)


def _residual_system(runtime: LinearRuntime, plant: LinearPlant) -> tuple[Array, Array, Array, Array]:
    if runtime.prediction is None:
        return plant.A, plant.B, plant.C, plant.D
    return runtime.A, plant.B - runtime.B[:, : runtime.measurements] @ plant.D, plant.C, plant.D


def _deviations(A: Array, B: Array, C: Array, D: Array, times: Array, discrete: bool) -> Array:
    """Of C s and of the sum of C s + D w, side by side, at each of the `times`, which double."""
    p, n = C.shape
    A = np.block([[A, np.zeros((n, p))], [C, np.eye(p) if discrete else np.zeros((p, p))]])
    B = np.vstack([B, D])
    F, X = (A, B @ B.T) if discrete else noise_step(A, B, times[0])
    variances = []
    for _ in times:
        variances.append([*(C @ X[:n, :n] @ C.T).diagonal(), *X.diagonal()[n:]])
        F, X = F @ F, X + F @ X @ F.T
    return np.sqrt(np.abs(variances))
