"""A linear filter's estimates, judged against the plants that its bound is for."""

from collections.abc import Mapping
from typing import Any

import attrs
import numpy as np

from surefilter._run.holding import TOLERATED, Companion, holding_of
from surefilter._run.linear import LinearRuntime, plants_of
from surefilter._run.samples import Samples, stepped
from surefilter._run.start import spread_of
from surefilter._types import Array

# The noise of a first reading depends on the gap after it, which a live filter has yet to see. It is judged as if
# that were this share of the longest gap, and its verdict is not held against later rows.
FIRST_GAP = 1 / 64


class Watch:
    """It follows one recording: the start, and in continuous time what holding the readings costs.

    longest_gap  the longest hold that counts as covered
    widens       whether `widening` tells the RMS error of the filter as run, which takes one known plant
    spread       of the residuals, if a bound speaks of single instants and so depends on the start
    """

    def __init__(self, runtime: LinearRuntime, bounds: Mapping[str, float]) -> None:
        self.runtime, self.rms = runtime, bounds.get("h2", 0.0)
        self.spread = spread_of(runtime) if bounds.keys() & {"h2", "energy_to_peak"} else None
        self.longest_gap, self.widens, self.holding = runtime.longest_gap, False, None
        if runtime.period == 0 and 0 < runtime.longest_gap < np.inf:
            self.widens = self.rms > 0 and len(plants_of(runtime)) == 1
            self.holding = holding_of(runtime, less_lag=self.widens and runtime.prediction is not None)
            self.longest_gap = self.holding.longest_gap
        self._second = self._second_observer() if self.spread and runtime.prediction is not None else None
        self._state: Array | None = None
        self._total = np.zeros(runtime.measurements)
        self._widest_gap = 0.0
        self._driven = False

    def take(self, samples: Samples, start: Array, z: Array) -> tuple[Array, Array]:
        """For the next rows, which contradict the start, and the factor by which holding raises their error.

        `start` is the filter's state before them, and `z` holds its estimates.
        """
        at_start = self.spread is not None and samples.elapsed[0] <= self.spread.memory
        residual, widening = samples.y, np.ones(len(z))
        if self.holding is not None and self.widens:
            widest = np.maximum.accumulate(np.where(samples.gaps > self.longest_gap, 0, samples.gaps))
            widening = self.holding.factor(np.maximum(widest, self._widest_gap))
            self._widest_gap = max(self._widest_gap, widest[-1])
        if self._second is not None and (at_start or self.widens):
            outputs, self._state = stepped(self._second, start if self._state is None else self._state, samples)
            estimate, residual = np.hsplit(outputs, [z.shape[1]])
            if self.widens:
                widening = widening + np.linalg.norm(estimate - z, axis=1) / self.rms
        contradicted = self._contradicted(samples, residual) if at_start else np.zeros(len(z), bool)
        if self.runtime.inputs and self.runtime.prediction is None:
            # The spread is that of w alone, so readings that an input has moved say nothing about the start.
            driven = np.logical_or.accumulate(np.nan_to_num(samples.u).any(axis=1)) | self._driven
            contradicted, self._driven = contradicted & ~driven, bool(driven[-1])
        return contradicted, np.where(widening <= TOLERATED, widening, np.nan)

    def _contradicted(self, samples: Samples, residual: Array) -> Array:
        assert self.spread is not None
        residual = np.where(samples.missing, 0, residual)
        weights = samples.gaps if self.runtime.period == 0 else np.ones(len(residual))
        total = self._total + np.cumsum(weights[:, None] * residual, axis=0)
        self._total = total[-1]
        if self.runtime.period == 0 and samples.before is None:
            weights = np.append(FIRST_GAP * self.runtime.longest_gap, weights[1:])
        return self.spread.contradicted(samples.elapsed, weights, residual, total)

    def _second_observer(self) -> LinearRuntime:
        """The observer again, or its Companion in continuous time, with the innovations after its estimates."""
        runtime = self.runtime
        assert runtime.prediction is not None
        (p, n), r = (runtime.measurements, len(runtime.A)), runtime.outputs
        fields: dict[str, Any] = attrs.asdict(runtime, recurse=False) | {
            "C": np.vstack([runtime.C[:r], -runtime.prediction[:, :n]]),
            "D": np.vstack([runtime.D[:r], np.hstack([np.eye(p), -runtime.prediction[:, n:]])]),
            "d": np.zeros(r + p),
            "longest_gap": self.longest_gap,
        }
        return Companion(**fields, plant=plants_of(runtime)[0]) if runtime.period == 0 else LinearRuntime(**fields)
