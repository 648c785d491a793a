"""Each sample's band, and whether the data leave the guarantee standing. The C code follows the same rules.

- With all readings, the band is the certified b + lambda^k c e0.
- A lost reading voids that, and starts the running band. At the next cycle the certified band starts again, with the
  running one as its e0. The smaller is reported, and the running band is dropped once that start has faded.
- Data that contradict the model void both. A hard band starts again at the next cycle, from the states' whole ranges.
  A mean square cannot, since it speaks only of paths that have kept the assumptions from the start.
"""

from collections import defaultdict
from typing import Any

import attrs
import numpy as np

from surefilter.equations._proof.columns import Columns
from surefilter.equations._proof.theorem import Witness
from surefilter.equations._running.widening import Spread, Widening
from surefilter.plugin import Array

FADED = 1e-3  # of b
WINDOW = 1024  # samples that are judged at once
OVERFLOW = 1e35  # a band above this says nothing, and is near the end of a 32-bit double


@attrs.frozen(eq=False)
class Steps:
    """What the filter did. Each array has a row for each sample."""

    phase: Array
    before: Array  # xh before the update
    after: Array
    innovations: Array  # NaN for a reading that is absent
    u: Array
    lost: Array  # whether a reading that was due is absent
    spoilt: Array  # whether the sample is known to break the guarantee


@attrs.frozen(eq=False)
class BandState:
    """Before a sample. If both are None, the guarantee is void."""

    transient: Array | None  # lambda^k c e0
    running: Spread | None = None


class Bander:
    def __init__(self, columns: Columns, L: Array, witness: Witness) -> None:
        self.system, self.parts = columns.model.system, columns.model.parts
        self.b, self.c, self.decay = witness.b, witness.c, witness.decay
        self.widening = Widening(columns, L, witness)
        self.is_hard = not self.system.sigmas
        self._n = len(L)

    def bands(self, state: BandState, steps: Steps) -> tuple[Array, dict[str, Array], BandState]:
        """The band of each state and output, NaN where void; the contradictions found; and the state afterwards."""
        count = len(steps.phase)
        bands = np.full((count, len(self.b) - self._n), np.nan)
        doubts: dict[str, Array] = defaultdict(lambda: np.zeros(count, dtype=bool))
        cells, k = self._cells(steps.u), 0
        while k < count:
            state = self._restarted(state, steps.before[k]) if steps.phase[k] == 0 else state
            if state.transient is None and state.running is None:
                stop = k + 1 if self.is_hard else count
                doubts["an earlier sample has voided the guarantee"][k:stop] = ~steps.spoilt[k:stop]
                k = stop
                continue
            if state.transient is not None and state.running is None and not steps.lost[k]:
                found, state = self._certified(state.transient, _until_first(steps.lost[k : k + WINDOW]))
            else:
                found, state = self._widened(state, steps, k, cells[k])

            rows = slice(k, k + len(found))
            contradictions = self._contradictions(found, steps, rows, cells[rows])
            good = _until_first(np.logical_or.reduce([steps.spoilt[rows], *contradictions.values()]))
            bands[k : k + good] = found[:good, self._n :]
            k += good
            if good < len(found):
                for reason, flags in contradictions.items():
                    doubts[reason][k] = flags[good]
                state, k = BandState(None), k + 1
        return bands, dict(doubts), state

    def _restarted(self, state: BandState, xh: Array) -> BandState:
        """At the start of a cycle."""
        if state.transient is not None:
            return state
        if state.running is not None:
            return BandState(self.c @ state.running.band(), state.running)
        return BandState(self.c @ (self.system.x_range - xh).magnitude) if self.is_hard else state

    def _certified(self, transient: Array, count: int) -> tuple[Array, BandState]:
        """The bands of (e-, e, o) at so many samples with all their readings."""
        transients = self.decay ** np.arange(count + 1)[:, None] * transient
        return self.b + transients[:-1], BandState(transients[-1])

    def _widened(self, state: BandState, steps: Steps, k: int, cell: int) -> tuple[Array, BandState]:
        """The same at one sample, with the running band."""
        n, widening, present = self._n, self.widening, ~np.isnan(steps.innovations[k])
        band = np.full(len(self.b), np.inf) if state.transient is None else self.b + state.transient
        running = state.running or widening.from_band(band[:n].copy(), steps.phase[k])
        transient = state.transient
        if steps.lost[k]:
            band[n:], transient = np.inf, None

        band[:n] = np.minimum(band[:n], running.band())
        running = widening.updated(running, band[:n], present, cell)
        band[n : 2 * n] = np.minimum(band[n : 2 * n], running.band())
        band[2 * n :] = np.minimum(band[2 * n :], widening.output_band(running, band[n : 2 * n], cell))
        running = widening.predicted(running, band[n : 2 * n], present, cell)

        if transient is None:
            return band[None], BandState(None, running)
        transient = self.decay * transient
        return band[None], BandState(transient, None if (transient <= FADED * self.b).all() else running)

    def _contradictions(self, bands: Array, steps: Steps, rows: slice, cells: Array) -> dict[str, Array]:
        found: dict[str, Any] = {"a band is too wide to compute": ~(bands < OVERFLOW).all(axis=1)}
        if self.is_hard:
            n, ranges = self._n, self.system.x_range
            surprising = np.abs(steps.innovations[rows]) > self.widening.largest_innovation(bands[:, :n], cells)
            for name, flags in zip(self.system.h, surprising.T, strict=True):
                found[f"the reading of {name} contradicts the model"] = flags
            xh, band = steps.after[rows], bands[:, n : 2 * n]
            outside = (xh - band > ranges.hi) | (xh + band < ranges.lo)
            for name, flags in zip(self.system.states, outside.T, strict=True):
                found[f"the band of {name} lies outside its range"] = flags
        return found

    def _cells(self, u: Array) -> Array:
        """The cell of each sample's inputs. With white noise there is only one."""
        cells = np.zeros(len(u), dtype=int)
        for i, count in enumerate(self.parts if self.is_hard else ()):
            low, high = self.system.u_range.lo[i], self.system.u_range.hi[i]
            place = (u[:, i] - low) / (high - low) * count if high > low else 0
            cells = cells * count + np.clip(place, 0, count - 1).astype(int)
        return cells


def _until_first(flags: Array) -> int:
    """How many come before the first that is set."""
    return int(flags.argmax()) if flags.any() else len(flags)
