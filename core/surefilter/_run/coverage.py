"""What the guarantee says of each sample: its pointwise bounds, and the reasons to doubt them."""

import math
from collections import Counter
from collections.abc import Mapping
from typing import Any

import numpy as np

from surefilter._parts.runtime import Runtime
from surefilter._run.feeding import counted
from surefilter._run.linear import FORGOTTEN, LinearRuntime, one_output, plants_of
from surefilter._run.losses import Losses
from surefilter._run.named import output_names
from surefilter._run.samples import Samples
from surefilter._run.timing import Doubts
from surefilter._run.watch import Watch
from surefilter._types import Array

LEFTOVER = 0.1  # of a bound: the most that a forgotten cause may still add to the error
LARGEST_JUMP = 6  # times `hold_error`. Two readings that keep to it differ by at most twice that in RMS

SAMPLED_DESIGN = "For a bound on samples, design for the plant sampled at their period (a discrete plant, with dt)."
NO_BOUND = "The proof is for a filter that sees y at all times, so no bound is written."
OTHER_START = "the readings contradict the start that the guarantee assumes"
OR_LARGE_INPUT = ", unless the disturbance is far above unit size"  # which a bound per unit of energy allows
OWN_START = "the filter does not start from rest"
INPUT = "a known input is not zero, and the RMS bound takes it for white noise"
STILL_HELD = "a doubtful value was held until then"
LAG = "holding the readings adds too much to the error"


def pointwise_bounds(runtime: Runtime, bounds: Mapping[str, float]) -> dict[str, float]:
    """By the names of their columns."""
    names = {"rms": "bound", "h2": "bound", "energy_to_peak": "bound_per_unit_energy"}
    names |= {measure: f"bound_{measure[4:]}" for measure in bounds if measure.startswith("rms_")}
    for number, output in enumerate(output_names(runtime), 1):
        names[f"h2_z{number}"] = f"bound_{output}"
        names[f"energy_to_peak_z{number}"] = f"bound_per_unit_energy_{output}"
    names |= runtime.bound_columns
    return {names[measure]: bound for measure, bound in bounds.items() if measure in names}


class Coverage:
    """It follows one recording, and says of each row whether the guarantee covers it, and with which bounds."""

    def __init__(self, runtime: Runtime, bounds: Mapping[str, float]) -> None:
        self._runtime, self._bounds = runtime, pointwise_bounds(runtime, bounds)
        self._watch = Watch(runtime, bounds) if isinstance(runtime, LinearRuntime) and plants_of(runtime) else None
        self._longest_gap = self._watch.longest_gap if self._watch else runtime.longest_gap
        self._held = runtime.period == 0 and not runtime.holds_covered  # in a way that the proof knows nothing of
        self._widened = self._watch is not None and self._watch.widens
        # Holding may cost one output more than it costs them all together.
        self._own_watches: dict[str, tuple[int, Watch]] = {}
        for row, output in enumerate(output_names(runtime)):
            if self._widened and isinstance(runtime, LinearRuntime) and (rms := bounds.get(f"h2_z{row + 1}")):
                self._own_watches[f"bound_{output}"] = row, Watch(one_output(runtime, row), {"h2": rms})
        self._too_long_at: dict[str, float] = {}  # the latest gap that was, for each of them
        self._other_start = OTHER_START if "h2" in bounds else OTHER_START + OR_LARGE_INPUT
        self._holds_doubtful = False  # whether the latest row's values are doubted
        self._losses = Losses()
        self._link = runtime.link_watch() if runtime.link_watch else None
        self._unread = np.ones(runtime.measurements, bool)
        self._doubted_at = self._start_doubted_at = -math.inf
        self._first_estimate: Array | None = None
        self._reach = 0.0
        self.advice: dict[str, None] = {}
        """What the rows so far give cause to say, each once and in order."""

    def take(
        self, samples: Samples, start: Any, z: Array, known: Doubts
    ) -> tuple[Array, dict[str, Array], Counter[str]]:
        """For the next rows: which are covered, the columns of their bounds, and how many have each doubt.

        `start` is the filter's state before them, `z` holds its estimates with any extras, and `known` the doubts
        that the caller has.
        """
        runtime, elapsed, count = self._runtime, samples.elapsed, len(z)
        first = (np.arange(count) == 0) & (samples.before is None)
        of_values = {**self._of_readings(samples), **known}
        doubts = {**of_values, **self._of_holding(of_values), **self._of_gaps(samples)}
        doubts["the filter has only just started"] = first & (not runtime.start_covered)
        contradicted, widening, start_memory = np.zeros(count, bool), np.ones(count), runtime.memory
        if self._watch is not None:
            contradicted, widening = self._watch.take(samples, start, z[:, : runtime.outputs])
            start_memory = self._watch.spread.memory if self._watch.spread else start_memory
        of_start = {self._other_start: contradicted, OWN_START: first & (first[0] and self._leaves_rest(start))}
        if not runtime.inputs_covered and "bound" in self._bounds:  # like a start, it lasts in the plant too
            of_start[INPUT] = np.nan_to_num(samples.u).any(axis=1)

        stretch = self._stretch(z)
        doubted_at = _latest(elapsed, doubts, self._doubted_at)
        guessed = first & (runtime.period == 0)  # see FIRST_GAP
        lasting = of_start | {self._other_start: contradicted & ~guessed}
        start_doubted_at = _latest(elapsed, lasting, self._start_doubted_at)
        covered = _forgotten(elapsed, doubted_at, runtime.memory * stretch)
        covered &= _forgotten(elapsed, start_doubted_at, start_memory * stretch) & ~contradicted
        self._doubted_at, self._start_doubted_at = doubted_at[-1], start_doubted_at[-1]
        lagging = covered & np.isnan(widening)
        covered &= ~lagging

        self._advise(bool(contradicted.any()), bool((lagging | (samples.gaps > self._longest_gap)).any()))
        written = covered & (self._widened or not self._held)
        columns = {name: np.where(written, bound * widening, np.nan) for name, bound in self._bounds.items()}
        for name, (row, watch) in self._own_watches.items():
            _, own_widening = watch.take(samples, start, z[:, row : row + 1])
            too_long = _latest(elapsed, {LAG: samples.gaps > watch.longest_gap}, self._too_long_at.get(name, -math.inf))
            self._too_long_at[name] = too_long[-1]
            holds = written & _forgotten(elapsed, too_long, runtime.memory * stretch)
            columns[name] = np.where(holds, self._bounds[name] * own_widening, np.nan)
        counts = counted(doubts | of_start | {LAG: lagging})
        return covered, columns, counts

    def _of_readings(self, samples: Samples) -> dict[str, Array]:
        runtime, y, missing = self._runtime, samples.y, samples.missing
        doubts: dict[str, Any] = {"a known input is missing": np.isnan(samples.u).any(axis=1) & runtime.inputs_held}
        unread = np.logical_and.accumulate(np.vstack([self._unread, missing]))  # before each row, and after the last
        self._unread = unread[-1]
        if runtime.holds_covered:
            doubts["a channel has had no reading yet"] = unread[1:].any(axis=1)
        elif missing.any():
            lost = missing.all(axis=1) & runtime.losses_covered
            doubts["a reading is missing"] = missing.any(axis=1) & ~lost
        if runtime.hold_error is not None:
            jumps = np.abs(np.diff(samples.rows.y, axis=0, prepend=samples.rows.y[:1]))[-len(y) :]
            too_far = (jumps > LARGEST_JUMP * runtime.hold_error) & ~unread[:-1]
            doubts["a reading has moved by far more than the error allowed for holding it"] = too_far.any(axis=1)
        if runtime.y_range is not None:
            doubts["a reading is outside the box"] = ((y < runtime.y_range[0]) | (y > runtime.y_range[1])).any(axis=1)
        return doubts

    def _of_holding(self, of_values: Doubts) -> dict[str, Array]:
        """In continuous time a value drives the filter until the next row, so forgetting it begins only there."""
        if self._runtime.period != 0:
            return {}
        doubtful = np.logical_or.reduce(list(of_values.values()))
        after_doubtful = np.append(self._holds_doubtful, doubtful[:-1])
        self._holds_doubtful = bool(doubtful[-1])
        return {STILL_HELD: after_doubtful & ~doubtful}

    def _of_gaps(self, samples: Samples) -> dict[str, Array]:
        runtime, gaps = self._runtime, samples.gaps
        if runtime.period == 0 and self._longest_gap == 0:
            return {"the reading is held, which the design did not allow for": gaps >= 0}
        if runtime.period == 0:
            return {f"the gap before it is longer than {self._longest_gap:.3g}": gaps > self._longest_gap}
        if self._link is not None:
            self.advice.pop(self._link.summary(), None)
            doubts = self._link.take(np.maximum(gaps - 1, 0).astype(int), samples.y, samples.u)
            self.advice[self._link.summary()] = None
            return dict(doubts)
        if runtime.losses_covered and runtime.loss_probability:
            absent, lost = np.maximum(gaps - 1, 0), np.asarray(samples.missing.all(axis=1))
            self._losses, too_many = self._losses.after(runtime.loss_probability, absent, lost)
            return {f"more packets are lost than a chance of {runtime.loss_probability:g} explains": too_many}
        return {"samples before it are absent": gaps > (2 if runtime.losses_covered else 1)}

    def _leaves_rest(self, start: Any) -> bool:
        """An observer's bound holds from any start that is right. That of another filter holds from rest."""
        runtime = self._runtime
        if not isinstance(runtime, LinearRuntime) or runtime.prediction is not None or not runtime.start_covered:
            return False
        if not self._bounds or callable(runtime.rest):
            return False
        return not np.allclose(start, 0 if runtime.rest is None else runtime.rest, atol=0)

    def _stretch(self, z: Array) -> Array | float:
        """How many memories it takes to forget a cause.

        One memory leaves FORGOTTEN of it, which is too much if it was vast beside the bound. Its size is taken as
        the farthest that the estimate has yet been from its start.
        """
        runtime = self._runtime
        if self._first_estimate is None:
            self._first_estimate = z[0].copy()
        moved, reach = z - self._first_estimate, np.full(len(z), self._reach)
        if bound := self._bounds.get("bound", self._bounds.get("bound_per_unit_energy")):
            reach = np.maximum(reach, np.abs(moved[:, : runtime.outputs]).max(axis=1) / bound)
        for name, column in zip([*output_names(runtime), *runtime.extras], moved.T, strict=True):
            if bound := self._bounds.get(f"bound_{name}"):
                reach = np.maximum(reach, np.abs(column) / bound)
        reach = np.maximum.accumulate(reach)
        self._reach = reach[-1]
        stretch: Array = np.maximum(1, np.log(LEFTOVER / reach) / math.log(FORGOTTEN))
        return stretch

    def _advise(self, wrong_start: bool, too_sparse: bool) -> None:
        runtime = self._runtime
        if wrong_start and isinstance(runtime, LinearRuntime) and runtime.prediction is not None:
            self.advice["If the plant's first state is known, give it as xhat0."] = None
        if not self._held or runtime.longest_gap == 0:  # a family that covers no hold has a cure of its own
            return
        if self._bounds and not self._widened:
            self.advice[f"{NO_BOUND} {SAMPLED_DESIGN}"] = None
        elif too_sparse and self._watch is not None:
            self.advice[SAMPLED_DESIGN] = None


def _latest(elapsed: Array, doubts: Doubts, earlier: float) -> Array:
    """At each row, the time of the latest doubt."""
    doubted = np.logical_or.reduce(list(doubts.values()))
    return np.maximum.accumulate(np.where(doubted, elapsed, earlier))


def _forgotten(elapsed: Array, doubted_at: Array, memory: Array | float) -> Array:
    forgotten: Array = np.isneginf(doubted_at) | (elapsed > doubted_at + memory)
    return forgotten
