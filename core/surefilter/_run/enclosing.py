"""Feeding a filter that encloses one quantity at uneven times. It sees the detection limits themselves."""

from __future__ import annotations

from typing import Any

import numpy as np

from surefilter._parts.runtime import EnclosingRuntime
from surefilter._run.feeding import Fed, Outcome, counted, require_finite
from surefilter._types import Array


class EnclosingFeeder:
    def __init__(self, runtime: EnclosingRuntime, xhat0: Array | None) -> None:
        self._runtime, self._xhat0 = runtime, xhat0
        self._state: Any = None
        self._latest: float | None = None  # the time of the last sample

    def take(self, fed: Fed) -> Outcome:
        runtime = self._runtime
        state = runtime.start(self._xhat0) if self._latest is None else self._state
        of_y, of_u = np.hsplit(fed.censored, [runtime.measurements])
        y = np.where(of_y, 2 * fed.y, fed.y)  # the reader has halved each limit
        gaps = np.diff(fed.elapsed, prepend=self._latest or 0.0)
        with np.errstate(all="ignore"):
            found, state = runtime.enclose(state, gaps, y, fed.u, of_y)
        z = found.z[:, None]
        require_finite(np.where(np.isnan(z), 0, z))
        self._state, self._latest = state, float(fed.elapsed[-1])
        doubts = {
            **fed.doubts,
            **found.doubts,
            "a known input is under a detection limit": np.any(of_u, axis=1),
            "the readings so far leave the band without an end": np.isinf(found.low) | np.isinf(found.high),
        }
        covered = ~np.logical_or.reduce(list(doubts.values()))
        ends = {"low": found.low, "high": found.high}
        columns = {name: np.where(np.isinf(end), np.nan, end) for name, end in ends.items()}
        return Outcome(z, covered, columns, counted(doubts), counted(found.remarks))
