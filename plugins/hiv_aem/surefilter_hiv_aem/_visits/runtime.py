"""The band on a table of visits. band.h.jinja takes the same steps in C.

An interval for x2 is carried from visit to visit, and widened over each gap. A measured row is written from its own
reading alone, so that a bad assay spoils no other measured band. What is carried serves the other rows, and shows
contradictions.
"""

import math
import sys
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import attrs
import numpy as np

from surefilter.plugin import Array, EnclosingRuntime, Enclosures, InputError, c_doubles
from surefilter_hiv_aem._visits import theorem
from surefilter_hiv_aem._visits.plant import Visits

# Ends are formed as logarithms. Within LOG_RANGE, log, exp and a sum round them by less than SLACK.
LOG_RANGE = 700.0
SLACK = 2e-12

CONTRADICTION = "the readings contradict the model"
UNHEALTHY = "the CD4 count is outside the range `healthy`"
CENSORED = "the load is under a detection limit, so there is a band but no estimate"
MISSING = "the load is missing or not above 0, so the band is carried over from earlier visits"


class Cells(NamedTuple):
    """An interval that holds x2."""

    low: float
    high: float


UNKNOWN = Cells(0.0, math.inf)


@attrs.frozen(eq=False, kw_only=True, slots=False)
class VisitRuntime(EnclosingRuntime):
    """Its readings are the CD4 count and the load, and its state is the interval that it carries."""

    plant: Visits
    ratio: tuple[float, float]

    def start(self, xhat0: Array | None) -> Cells:
        if xhat0 is not None:
            raise InputError("the band comes from the readings, and needs no first state. Leave this out", "xhat0")
        return UNKNOWN

    def enclose(self, state: Cells, gaps: Array, y: Array, u: Array, censored: Array) -> tuple[Enclosures, Cells]:
        unhealthy = self._outside_healthy(y[:, 0], censored[:, 0])
        load, limit = y[:, 1], self.plant.detection_limit
        measured = (load > limit) & ~censored[:, 1]
        # The reading is at most this. It is NaN for a missing one, and 0 where the cell says nothing.
        ceiling = np.maximum(load, limit)
        informative = ceiling > 0

        written = np.empty((len(y), 2))
        contradicted = np.zeros(len(y), bool)
        for row, gap in enumerate(gaps.tolist()):
            carried = self._carried(state, gap)
            own = self._own(ceiling[row], measured[row]) if informative[row] else UNKNOWN
            both = Cells(max(carried.low, own.low), min(carried.high, own.high))
            contradicted[row] = both.low > both.high
            if contradicted[row] or unhealthy[row]:
                written[row], state = own, UNKNOWN
            else:
                written[row], state = own if measured[row] else both, both

        enclosures = Enclosures(
            z=np.where(measured, theorem.gain(*self.ratio) * load, np.nan),
            low=written[:, 0],
            high=written[:, 1],
            doubts={UNHEALTHY: unhealthy, CONTRADICTION: contradicted & ~unhealthy},
            remarks={CENSORED: informative & ~measured, MISSING: ~informative},
        )
        return enclosures, state

    def c_code(self, name: str, step: float | None) -> str:
        import jinja2

        if step is not None:
            raise InputError("the band takes the gap at each visit. Leave this out", "step")
        source = Path(__file__).with_name("band.h.jinja").read_text(encoding="utf-8")
        return jinja2.Template(source, undefined=jinja2.StrictUndefined).render(
            name=name,
            NAME=name.upper(),
            doubles=c_doubles(name),
            plant=self.plant,
            gain=theorem.gain(*self.ratio),
            per_reading=self._log_per_reading,
            growth=np.clip(self._growth, -sys.float_info.max, sys.float_info.max).tolist(),
            log_range=LOG_RANGE,
            slack=SLACK,
        )

    def _outside_healthy(self, count: Array, censored: Array) -> Array:
        """A count under a limit is outside only if all that is under the limit is."""
        least, most = self.plant.healthy
        return np.where(censored, count <= least, (count < least) | (count > most))

    def _own(self, ceiling: float, measured: bool) -> Cells:
        """What a visit's load says by itself: it is `ceiling` if measured, and otherwise at most that."""
        least, most = self._log_per_reading
        low = _low_end(math.log(ceiling) + least) if measured else 0.0
        return Cells(low, _high_end(math.log(ceiling) + most))

    def _carried(self, cells: Cells, gap: float) -> Cells:
        """Where x2 can be after the gap."""
        if gap == 0:
            return cells
        (low, high), (slowest, fastest) = cells, self._growth
        if low > 0:
            low = _low_end(math.log(low) + slowest * gap)
        if high < math.inf:
            high = _high_end(math.log(high) + fastest * gap)
        return Cells(low, high)

    @cached_property
    def _log_per_reading(self) -> tuple[float, float]:
        logarithms = theorem.log_cells_per_reading(self.plant, *self.ratio)
        return float(logarithms.lo), float(logarithms.hi)

    @cached_property
    def _growth(self) -> tuple[float, float]:
        rates = theorem.growth_rates(self.plant, *self.ratio)
        return float(rates.lo), float(rates.hi)


def _low_end(logarithm: float) -> float:
    """exp, rounded down. It may underflow to 0, but never overflows."""
    if logarithm < -LOG_RANGE:
        return 0.0
    return math.exp(min(logarithm, LOG_RANGE) - SLACK)


def _high_end(logarithm: float) -> float:
    """exp, rounded up. It may overflow to infinity, but never underflows to 0."""
    if logarithm > LOG_RANGE:
        return math.inf
    return math.exp(max(logarithm, -LOG_RANGE) + SLACK)
