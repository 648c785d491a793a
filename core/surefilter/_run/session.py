"""A filter in progress: it keeps time, fills in missing readings, and marks what the guarantee does not cover."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import attrs
import numpy as np

from surefilter._errors import InputError, suggestion, under
from surefilter._parts.runtime import AnyRuntime, BandRuntime, EnclosingRuntime, GridRuntime, Runtime, TimeRuntime
from surefilter._run.bands import tracked
from surefilter._run.coverage import Coverage
from surefilter._run.edges import OFFSET, is_offset, near_edges
from surefilter._run.estimates import Estimates, legend_of
from surefilter._run.frames import Origin
from surefilter._run.growth import UNSTABLE, Growth
from surefilter._run.linear import LinearRuntime
from surefilter._run.named import as_one_row, by_position
from surefilter._run.numbers import floats
from surefilter._run.samples import Rows, Samples
from surefilter._run.timing import UNITS, BadSample, Doubts, Recorded, Timekeeper
from surefilter._tables.values import to_array
from surefilter._types import Array

TOO_LARGE = "Check the readings' size and the gap before it"


class LiveFilter:
    """A filter that takes its samples as they come. Get one from `Design.start`."""

    def __init__(self, runtime: AnyRuntime, bounds: Mapping[str, float], xhat0: Any, time_unit: str | None) -> None:
        self._runtime = runtime
        with under("xhat0"):
            self._xhat0 = None if xhat0 is None else to_array(xhat0).ravel()
            if xhat0 is not None and isinstance(runtime, GridRuntime):
                raise InputError("a 2-D filter starts from rest. Leave this out")
        time_unit = time_unit or getattr(runtime, "time_unit", None) or "s"
        if time_unit not in UNITS:
            raise InputError(f"'{time_unit}' is not a unit. {suggestion(time_unit, UNITS)}", "time_unit")
        self._clock = Timekeeper(getattr(runtime, "period", None), UNITS[time_unit][1])
        self._state: Any = None
        self._last: Rows | None = None
        self._coverage = Coverage(runtime, bounds) if isinstance(runtime, Runtime) else None
        self._growth = Growth()
        self._doubts: Counter[str] = Counter()
        self._remarks: Counter[str] = Counter()
        self._rows = self._uncovered = 0
        self._reached: Array | None = None  # the columns of a grid that a missing reading has reached
        self._offset = False  # whether the first rows of a grid were far from zero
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
            y, t, u = by_position(self._runtime, y, t, u, self._clock.seconds)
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
        if isinstance(runtime, GridRuntime):
            if t is not None or u is not None:
                raise InputError("a 2-D filter takes only the grid y. Leave this out", "u" if t is None else "t")
            return self._run_grid(runtime, y)
        y = _samples(y, runtime.measurements, "y")
        if (u is None) != (runtime.inputs == 0):
            cure = "Give them" if u is None else "Leave them out"
            raise InputError(f"this filter has {runtime.inputs} known inputs. {cure}", "u")
        u = np.zeros((len(y), 0)) if u is None else _samples(u, runtime.inputs, "u")
        if len(u) != len(y):
            raise InputError(f"there are {len(u)} rows, and y has {len(y)}. Give one for each sample", "u")
        clock, shown, elapsed, clock_doubts = self._clock.after(t, len(y))
        censored_rows = None if censored is None else np.any(censored, axis=1)
        if isinstance(runtime, EnclosingRuntime):
            z, covered, columns = self._run_enclosing(runtime, elapsed, y, u, censored, clock_doubts)
        elif isinstance(runtime, BandRuntime):
            z, covered, columns = self._run_bands(runtime, elapsed, y, u, censored_rows, clock_doubts)
        else:
            z, covered, columns = self._run_plain(runtime, elapsed, y, u, censored_rows, clock_doubts)
        self._clock, self.covered = clock, bool(covered[-1])
        self._rows += len(covered)
        self._uncovered += len(covered) - int(covered.sum())
        self.latest = {name: float(column[-1]) for name, column in columns.items()}
        return Estimates(shown, z, covered, columns, self.warnings, legend_of(runtime))

    def _run_enclosing(
        self, runtime: EnclosingRuntime, elapsed: Array, y: Array, u: Array, censored: Array | None, known: Doubts
    ) -> tuple[Array, Array, dict[str, Array]]:
        state = runtime.start(self._xhat0) if self._rows == 0 else self._state
        if censored is None:
            censored = np.zeros((len(y), runtime.measurements + runtime.inputs), bool)
        of_y, of_u = np.hsplit(censored, [runtime.measurements])
        y = np.where(of_y, 2 * y, y)  # the reader has halved each limit
        gaps = np.diff(elapsed, prepend=self._clock.latest or 0.0)
        with np.errstate(all="ignore"):
            found, state = runtime.enclose(state, gaps, y, u, of_y)
        z = found.z[:, None]
        _require_finite(np.where(np.isnan(z), 0, z), TOO_LARGE)
        self._state = state

        ends = {"low": found.low, "high": found.high}
        doubts = {
            **known,
            **found.doubts,
            "a known input is under a detection limit": np.any(of_u, axis=1),
            "the readings so far leave the band without an end": np.isinf(found.low) | np.isinf(found.high),
        }
        self._count(doubts, found.remarks)
        covered = ~np.logical_or.reduce(list(doubts.values()))
        return z, covered, {name: np.where(np.isinf(end), np.nan, end) for name, end in ends.items()}

    def _count(self, doubts: Doubts, remarks: Mapping[str, Array]) -> None:
        self._doubts += Counter({reason: int(rows.sum()) for reason, rows in doubts.items()})
        self._remarks += Counter({remark: int(rows.sum()) for remark, rows in remarks.items()})

    def _run_bands(
        self, runtime: BandRuntime, steps: Array, y: Array, u: Array, censored: Array | None, clock_doubts: Doubts
    ) -> tuple[Array, Array, dict[str, Array]]:
        state = runtime.start(self._xhat0) if self._rows == 0 else self._state
        known = {"a reading is under a detection limit": np.zeros(len(y), bool) if censored is None else censored}
        known |= clock_doubts
        spoilt = np.logical_or.reduce(list(known.values()))
        with np.errstate(all="ignore"):
            bands, state = tracked(runtime, state, (steps - self._clock.steps - 1).astype(int), y, u, spoilt)
        _require_finite(bands.z, TOO_LARGE)
        self._state = state
        self._count({**known, **bands.doubts}, bands.remarks)
        columns: dict[str, Array] = {}
        for name, estimate, band in zip(runtime.signal_names.outputs, bands.z.T, bands.band.T, strict=True):
            columns |= {name: estimate, f"bound_{name}": band}
        return bands.z, ~np.isnan(bands.band[:, 0]), columns

    def _run_plain(
        self, runtime: Runtime, elapsed: Array, y: Array, u: Array, censored: Array | None, clock_doubts: Doubts
    ) -> tuple[Array, Array, dict[str, Array]]:
        assert self._coverage is not None
        samples, growth = Samples.of(runtime, elapsed, y, u, self._last), self._growth
        start = runtime.start(self._xhat0, y[0]) if self._last is None else self._state
        rows, present = samples.every_step(runtime)
        known = dict(clock_doubts)
        if censored is not None and not runtime.holds_covered:
            known["a reading is under a detection limit"] = censored
        with np.errstate(all="ignore"):
            z, state = runtime.advance(start, *rows)
            z = z[present]
            if isinstance(runtime, LinearRuntime) and runtime.prediction is not None:
                growth = growth.after(runtime, rows.t, rows.missing)
            _require_finite(z, UNSTABLE if growth.unstable else TOO_LARGE)
            covered, bounds, doubts = self._coverage.take(samples, start, z, known)
        self._state, self._last, self._growth = state, samples.last, growth
        self._doubts += doubts
        columns = dict(zip(runtime.signal_names.outputs, z.T, strict=False))
        columns |= dict(zip(runtime.extras, z[:, runtime.outputs :].T, strict=True))
        return z[:, : runtime.outputs], covered, columns | bounds

    def _run_grid(self, runtime: GridRuntime, y: Any) -> Estimates:
        y = floats(y, "y")
        y = y[..., None] if y.ndim == 2 and runtime.measurements == 1 else y
        if y.ndim != 3 or y.shape[2] != runtime.measurements or 0 in y.shape:
            raise InputError(f"its shape is {y.shape}. Give (rows, columns, {runtime.measurements})", "y")
        if self._reached is not None and len(self._reached) != y.shape[1]:
            raise InputError(f"these rows have {y.shape[1]} columns, and earlier ones had {len(self._reached)}", "y")
        if np.isinf(y).any():
            raise BadSample("a reading is infinite. Mark a missing one as NaN", "y", np.argwhere(np.isinf(y))[0, 0])
        missing = np.isnan(y).any(axis=2)
        with np.errstate(all="ignore"):
            z, state = runtime.advance(self._state, np.nan_to_num(y))
        if not np.isfinite(z).all():
            raise InputError("the estimate overflows. Check the readings' size", "y")
        # A site depends on all that lie above it and to its left.
        reached = np.logical_or.accumulate(np.logical_or.accumulate(missing, axis=1), axis=0)
        reached |= False if self._reached is None else self._reached
        numbers = self._rows // y.shape[1] + np.arange(len(y))
        if self._rows == 0:
            self._offset = is_offset(y)
        transient = near_edges(numbers, y.shape[1], runtime.memory) & self._offset
        self._doubts += Counter({"a reading is missing, and taken as zero": missing.sum(), OFFSET: transient.sum()})
        covered = ~(reached | transient)
        self._state, self._reached = state, reached[-1]
        self._rows, self._uncovered = self._rows + covered.size, self._uncovered + int((~covered).sum())
        self.covered = bool(covered[-1].all())
        return Estimates(numbers, z, covered, {}, self.warnings)


def run_recorded(live: LiveFilter, y: Array, t: Recorded, u: Array | None, censored: Array) -> Estimates:
    """`live.run` for a file's reader, which names a BadSample's row.

    `censored` flags the entries of [y, u] that are half a detection limit.
    """
    return live._run(y, t, u, censored)


def coverage_warnings(filters: Sequence[LiveFilter]) -> list[str]:
    doubts = sum((live._doubts for live in filters), Counter[str]())
    rows, uncovered = sum(live._rows for live in filters), sum(live._uncovered for live in filters)
    warnings = list(filters[0]._runtime.notes)
    remarks = sum((live._remarks for live in filters), Counter[str]())
    warnings += [f"At {count} of {rows} samples, {remark}." for remark, count in sorted(remarks.items())]
    error = max((live._clock.rate_error for live in filters), key=abs)
    if error and isinstance(filters[0]._runtime, BandRuntime):
        warnings.append(
            f"By their times, the samples are {100 * abs(error):.2g} % {'further apart' if error > 0 else 'closer'} "
            "than the period. The bands hold only if the fault is in the clock that stamped them."
        )
    if any(live._growth.unstable for live in filters):
        warnings.append(f"{UNSTABLE}.")
    advice = list({text: None for live in filters if live._coverage for text in live._coverage.advice})
    if uncovered:
        causes = "; ".join(f"at {count}, {reason}" for reason, count in sorted(doubts.items()))
        lingering = " The rest follow these within the filter's memory." if uncovered > doubts.total() else ""
        summary = f"The guarantee does not cover {uncovered} of {rows} samples: {causes}.{lingering}"
        return [*warnings, " ".join([summary, *advice])]
    return warnings + advice


def _require_finite(z: Array, cure: str) -> None:
    finite = np.isfinite(z).all(axis=1)
    if not finite.all():
        raise BadSample(f"the estimate overflows. {cure}", "y", finite.argmin())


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
