"""A filter in progress: it checks the samples, keeps time, and counts what the guarantee does not cover.

Each kind of runtime has a feeder in a file of its own, which holds its state and changes it only if all goes well.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import attrs
import numpy as np

from surefilter._errors import InputError, suggestion, under
from surefilter._parts.runtime import AnyRuntime, BandRuntime, EnclosingRuntime, GridRuntime, TimeRuntime
from surefilter._run.bands import BandFeeder
from surefilter._run.enclosing import EnclosingFeeder
from surefilter._run.estimates import Estimates, legend_of
from surefilter._run.feeding import Fed, Outcome
from surefilter._run.frames import Origin
from surefilter._run.growth import UNSTABLE
from surefilter._run.named import as_one_row, by_position
from surefilter._run.numbers import floats
from surefilter._run.plain import PlainFeeder
from surefilter._run.scanning import Scanner
from surefilter._run.timing import UNITS, BadSample, Recorded, Timekeeper
from surefilter._tables.values import to_array
from surefilter._types import Array


class LiveFilter:
    """A filter that takes its samples as they come. Get one from `Design.start`."""

    def __init__(self, runtime: AnyRuntime, bounds: Mapping[str, float], xhat0: Any, time_unit: str | None) -> None:
        self._runtime = runtime
        with under("xhat0"):
            xhat0 = None if xhat0 is None else to_array(xhat0).ravel()
            if xhat0 is not None and isinstance(runtime, GridRuntime):
                raise InputError("a 2-D filter starts from rest. Leave this out")
        time_unit = time_unit or getattr(runtime, "time_unit", None) or "s"
        if time_unit not in UNITS:
            raise InputError(f"'{time_unit}' is not a unit. {suggestion(time_unit, UNITS)}", "time_unit")
        self._clock = Timekeeper(getattr(runtime, "period", None), UNITS[time_unit][1])
        self._feeder = _feeder(runtime, bounds, xhat0)
        self._doubts: Counter[str] = Counter()
        self._remarks: Counter[str] = Counter()
        self._notes: dict[str, None] = {}  # of the columns of frames, each once and in order
        self._rows = self._uncovered = 0
        self.covered = True
        """Whether the guarantee covers the latest estimate."""
        self.latest: dict[str, float] = {}
        """The latest value of each of the estimates' `columns`, such as "bound" or "bound_soc"."""

    def step(self, y: Any, t: Any = None, u: Any = None) -> Array:
        """The estimate after one more sample, or for a 2-D filter one more row. NaN marks a missing reading."""
        z: Array = self.run(*map(as_one_row, (np.nan if y is None else y, t, u))).z[0]
        return z

    def run(self, y: Any, t: Any = None, u: Any = None) -> Estimates:
        """Take the next samples, one in each row. Bad ones raise InputError and leave the filter as it was."""
        origin = Origin.of(y)
        if isinstance(self._runtime, TimeRuntime):
            y, t, u, notes = by_position(self._runtime, y, t, u, self._clock.seconds)
            self._notes |= dict.fromkeys(notes)
        try:
            return attrs.evolve(self._run(y, t, u, None), origin=origin)
        except BadSample as error:
            raise InputError(f"sample {self._rows + error.row + 1}: {error.message}", error.key) from None

    @property
    def warnings(self) -> list[str]:
        """Where the data so far void the guarantee, and what else a user must know."""
        return coverage_warnings([self])

    def _run(self, y: Any, t: Any, u: Any, censored: Array | None) -> Estimates:
        runtime = self._runtime
        if isinstance(self._feeder, Scanner):
            if t is not None or u is not None:
                raise InputError("a 2-D filter takes only the grid y. Leave this out", "u" if t is None else "t")
            numbers, outcome = self._feeder.take(y)
            self._note(outcome)
            return Estimates(numbers, outcome.z, outcome.covered, outcome.columns, self.warnings)
        assert isinstance(runtime, TimeRuntime)
        y, u = _readings_and_inputs(runtime, y, u)
        if censored is None:
            censored = np.zeros((len(y), runtime.measurements + runtime.inputs), bool)
        clock, times, elapsed, doubts = self._clock.after(t, len(y))
        outcome = self._feeder.take(Fed(elapsed, y, u, censored, doubts))
        self._clock = clock
        self._note(outcome)
        return Estimates(times, outcome.z, outcome.covered, outcome.columns, self.warnings, legend_of(runtime))

    def _note(self, outcome: Outcome) -> None:
        self._doubts += outcome.doubts
        self._remarks += outcome.remarks
        self._rows += outcome.covered.size
        self._uncovered += int((~outcome.covered).sum())
        self.covered = bool(outcome.covered[-1].all())
        self.latest = {name: float(column[-1]) for name, column in outcome.columns.items()}


def _feeder(
    runtime: AnyRuntime, bounds: Mapping[str, float], xhat0: Array | None
) -> PlainFeeder | BandFeeder | EnclosingFeeder | Scanner:
    if isinstance(runtime, GridRuntime):
        return Scanner(runtime)
    if isinstance(runtime, EnclosingRuntime):
        return EnclosingFeeder(runtime, xhat0)
    if isinstance(runtime, BandRuntime):
        return BandFeeder(runtime, xhat0)
    return PlainFeeder(runtime, bounds, xhat0)


def run_recorded(live: LiveFilter, y: Array, t: Recorded, u: Array | None, censored: Array) -> Estimates:
    """`live.run` for a file's reader, which names a BadSample's row.

    `censored` flags the entries of [y, u] that are half a detection limit.
    """
    return live._run(y, t, u, censored)


def coverage_warnings(filters: Sequence[LiveFilter]) -> list[str]:
    doubts = sum((live._doubts for live in filters), Counter[str]())
    rows, uncovered = sum(live._rows for live in filters), sum(live._uncovered for live in filters)
    warnings = [*filters[0]._runtime.notes, *filters[0]._notes]
    remarks = sum((live._remarks for live in filters), Counter[str]())
    warnings += [f"At {count} of {rows} samples, {remark}." for remark, count in sorted(remarks.items())]
    error = max((live._clock.rate_error for live in filters), key=abs)
    if error and isinstance(filters[0]._runtime, BandRuntime):
        warnings.append(
            f"By their times, the samples are {100 * abs(error):.2g} % {'further apart' if error > 0 else 'closer'} "
            "than the period. The bands hold only if the fault is in the clock that stamped them."
        )
    plain = [live._feeder for live in filters if isinstance(live._feeder, PlainFeeder)]
    if any(feeder.growth.unstable for feeder in plain):
        warnings.append(f"{UNSTABLE}.")
    advice = list({text: None for feeder in plain for text in feeder.coverage.advice})
    if uncovered:
        causes = "; ".join(f"at {count}, {reason}" for reason, count in sorted(doubts.items()))
        lingering = " The rest follow these within the filter's memory." if uncovered > doubts.total() else ""
        summary = f"The guarantee does not cover {uncovered} of {rows} samples: {causes}.{lingering}"
        return [*warnings, " ".join([summary, *advice])]
    return warnings + advice


def _readings_and_inputs(runtime: TimeRuntime, y: Any, u: Any) -> tuple[Array, Array]:
    y = _samples(y, runtime.measurements, "y")
    if (u is None) != (runtime.inputs == 0):
        cure = "Give them" if u is None else "Leave them out"
        raise InputError(f"this filter has {runtime.inputs} known inputs. {cure}", "u")
    u = np.zeros((len(y), 0)) if u is None else _samples(u, runtime.inputs, "u")
    if len(u) != len(y):
        raise InputError(f"there are {len(u)} rows, and y has {len(y)}. Give one for each sample", "u")
    return y, u


def _samples(values: Any, count: int, key: str) -> Array:
    array = floats(values, key)
    array = array[:, None] if array.ndim == 1 and count == 1 else array
    if array.ndim != 2 or array.shape[1] != count or not len(array):
        raise InputError(f"its shape is {array.shape}. Give a row for each sample, with {count} in each", key)
    if np.isinf(array).any():
        raise BadSample(
            "a value is infinite. Mark a missing one as NaN or blank", key, np.isinf(array).any(axis=1).argmax()
        )
    return array
