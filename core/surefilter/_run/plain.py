"""Feeding a filter whose bounds are constants. The core fills in its missing readings, and judges its data."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping
from typing import Any

import numpy as np

from surefilter._parts.runtime import Runtime
from surefilter._run.coverage import Coverage
from surefilter._run.feeding import CENSORED, TOO_LARGE, Fed, Outcome, require_finite
from surefilter._run.growth import UNSTABLE, Growth
from surefilter._run.linear import LinearRuntime
from surefilter._run.samples import Rows, Samples
from surefilter._types import Array


class PlainFeeder:
    def __init__(self, runtime: Runtime, bounds: Mapping[str, float], xhat0: Array | None) -> None:
        self._runtime, self._xhat0 = runtime, xhat0
        self._state: Any = None
        self._last: Rows | None = None
        self.coverage = Coverage(runtime, bounds)
        self.growth = Growth()

    def take(self, fed: Fed) -> Outcome:
        runtime, growth = self._runtime, self.growth
        samples = Samples.of(runtime, fed.elapsed, fed.y, fed.u, self._last)
        start = runtime.start(self._xhat0, fed.y[0]) if self._last is None else self._state
        rows, present = samples.every_step(runtime)
        known = dict(fed.doubts)
        if not runtime.holds_covered:
            known[CENSORED] = np.any(fed.censored, axis=1)
        with np.errstate(all="ignore"):
            z, state = runtime.advance(start, *rows)
            z = z[present]
            if isinstance(runtime, LinearRuntime) and runtime.prediction is not None:
                growth = growth.after(runtime, rows.t, rows.missing)
            require_finite(z, UNSTABLE if growth.unstable else TOO_LARGE)
            covered, bounds, doubts = self.coverage.take(samples, start, z, known)
        self._state, self._last, self.growth = state, samples.last, growth
        columns = dict(zip(runtime.signal_names.outputs, z.T, strict=False))
        columns |= dict(zip(runtime.extras, z[:, runtime.outputs :].T, strict=True))
        return Outcome(z[:, : runtime.outputs], covered, columns | bounds, doubts, Counter())
