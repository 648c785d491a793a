"""Feeding a filter that makes its own bands: it sees every period, also those for which there is no row."""

from collections import defaultdict
from typing import Any

import numpy as np

from surefilter._parts.runtime import BandRuntime, Bands
from surefilter._run.feeding import CENSORED, Fed, Outcome, counted, require_finite
from surefilter._types import Array

SLICE = 20_000  # periods at once, so that a long gap takes no more memory than a chunk of a recording


class BandFeeder:
    def __init__(self, runtime: BandRuntime, xhat0: Array | None) -> None:
        self._runtime, self._xhat0 = runtime, xhat0
        self._state: Any = None
        self._next_step = 0

    def take(self, fed: Fed) -> Outcome:
        runtime, steps = self._runtime, fed.elapsed.astype(int)
        state = runtime.start(self._xhat0) if self._next_step == 0 else self._state
        known = {CENSORED: np.any(fed.censored, axis=1), **fed.doubts}
        spoilt = np.logical_or.reduce(list(known.values()))
        with np.errstate(all="ignore"):
            bands, state = _tracked(runtime, state, steps - self._next_step, fed.y, fed.u, spoilt)
        require_finite(bands.z)
        self._state, self._next_step = state, int(steps[-1]) + 1
        columns: dict[str, Array] = {}
        for name, estimate, band in zip(runtime.signal_names.outputs, bands.z.T, bands.band.T, strict=True):
            columns |= {name: estimate, f"bound_{name}": band}
        covered = ~np.isnan(bands.band[:, 0])
        return Outcome(bands.z, covered, columns, counted({**known, **bands.doubts}), counted(bands.remarks))


def _tracked(runtime: BandRuntime, state: Any, steps: Array, y: Array, u: Array, spoilt: Array) -> tuple[Bands, Any]:
    """The bands of these rows, and the state after them. `steps` numbers each row's period, where 0 is the next one.

    In a period without a row, every reading and input is missing. What happened there counts for the row after it.
    """
    z, band = np.empty((2, len(steps), runtime.outputs))
    doubts: dict[str, Array] = defaultdict(lambda: np.zeros(len(steps), bool))
    remarks: dict[str, Array] = defaultdict(lambda: np.zeros(len(steps), bool))
    for first in range(0, steps[-1] + 1, SLICE):
        periods = np.arange(first, min(first + SLICE, steps[-1] + 1))
        rows = np.searchsorted(steps, periods)  # each period's own row, or the next one
        present = steps[rows] == periods
        readings, inputs = (np.where(present[:, None], values[rows], np.nan) for values in (y, u))
        found, state = runtime.track(state, readings, inputs, spoilt[rows] & present)
        z[rows[present]], band[rows[present]] = found.z[present], found.band[present]
        for gathered, flags in (doubts, found.doubts), (remarks, found.remarks):
            for reason, flagged in flags.items():
                gathered[reason][rows[flagged]] = True
    return Bands(z=z, band=band, doubts=dict(doubts), remarks=dict(remarks)), state
