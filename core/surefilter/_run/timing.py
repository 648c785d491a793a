"""The times of samples: numbers or dates, in order, and at the filter's period if it has one."""

from __future__ import annotations

import datetime
from collections.abc import Mapping
from typing import Any, TypeAlias

import attrs
import numpy as np

from surefilter import _limits
from surefilter._errors import InputError
from surefilter._files.dates import universal
from surefilter._types import Array

Doubts: TypeAlias = Mapping[str, Array]  # for each reason to doubt the guarantee, the rows that have it

JITTER = 0.05  # of a period; recorded times are rounded, and real clocks wander
DRIFT = 0.01  # of the time elapsed; the oscillator inside a microcontroller is this far off
NOTICED_DRIFT = 1e-4  # a crystal keeps time better than this
LATE = 0.75  # of a period; a stamp is more often late than early, so only a longer delay means an absent sample
PAUSE = 100  # periods, beyond which a gap says nothing of the rate
NO_TIME = "the time is missing or not finite. Fill it in, or delete the row"
UNITS = {
    "ns": ("nanosecond", 1e-9),
    "us": ("microsecond", 1e-6),
    "ms": ("millisecond", 1e-3),
    "s": ("second", 1),
    "min": ("minute", 60),
    "h": ("hour", 3600),
    "d": ("day", 86400),
}


class BadSample(InputError):
    """Bad input at one `row` of the samples just given."""

    def __init__(self, message: str, key: str, row: Any = 0) -> None:
        super().__init__(message, key)
        self.row = int(row)


@attrs.frozen(eq=False, kw_only=True)
class Recorded:
    """Times from a file. A program can mend a refused sample and a file cannot, so these are doubted instead.

    times        in the model's unit, from `start`; None if the file has none
    dates        the same times, if the file has them as dates
    day          the length of one, if they are times of day
    consecutive  whether each row is one step of a discrete filter, whatever its time
    doubts       what else the reader holds against some rows
    """

    times: Array | None
    start: float = 0.0
    dates: Array | None = None
    day: float | None = None
    consecutive: bool = False
    doubts: Doubts = attrs.field(factory=dict)


@attrs.frozen
class Timekeeper:
    """It never changes: `after` gives the next one, so that refused samples leave no trace."""

    period: float | None  # 0 in continuous time; None until the data show it
    seconds: float = 1.0  # in the model's unit of time, for dates and durations
    origin: Any = None  # the first time, as given
    latest: float | None = None  # the last time, from the origin
    steps: float = -1  # the last step of a discrete filter
    midnights: int = 0  # that times of day have passed
    lag: float = 0.0  # periods by which the last stamp was late, if it was off its step
    drift: float = 0.0  # periods that the clock has gained
    ticks: float = 0.0  # over so many

    def after(self, t: Any, count: int) -> tuple[Timekeeper, Array, Array, Doubts]:
        """The keeper after `count` more samples, their times as given, the filter's own times, and its doubts."""
        if not isinstance(t, Recorded):
            return self._untimed(count) if t is None else self._timed(_times(t, count), None)
        if t.times is None:
            keeper, given, own, doubts = self._untimed(count)
        else:
            keeper, times = self._past_midnights(t.times, t.day)
            keeper, _, own, doubts = keeper._timed(times, t)
            given = t.start + times if t.dates is None else t.dates
        return keeper, given, own, {**doubts, **t.doubts}

    @property
    def rate_error(self) -> float:
        """The share by which the samples have been further apart than the period, once that is beyond jitter."""
        return self.drift / self.ticks if abs(self.drift) > JITTER + NOTICED_DRIFT * self.ticks else 0.0

    def _untimed(self, count: int) -> tuple[Timekeeper, Array, Array, Doubts]:
        if self.period == 0:
            raise InputError("a continuous filter needs the time of each sample. Give t", "t")
        if self.origin is not None:
            raise InputError("earlier samples had times, so these need them too", "t")
        steps = self.steps + 1 + np.arange(count, dtype=float)
        return attrs.evolve(self, steps=steps[-1]), steps * (self.period or 1), steps, {}

    def _past_midnights(self, times: Array, day: float | None) -> tuple[Timekeeper, Array]:
        """A time of day that falls by over half a day belongs to the next one."""
        if day is None:
            return self, times
        before = times[0] if self.latest is None else self.origin + self.latest - day * self.midnights
        midnights = self.midnights + np.cumsum(np.diff(times, prepend=before) < -day / 2)
        return attrs.evolve(self, midnights=int(midnights[-1])), times + day * midnights

    def _timed(self, given: Array, recorded: Recorded | None) -> tuple[Timekeeper, Array, Array, Doubts]:
        if self.origin is None and self.steps >= 0:
            raise InputError("earlier samples had no times, so these can have none", "t")
        origin = given[0] if self.origin is None else self.origin
        if given.dtype.kind != origin.dtype.kind:
            raise BadSample("dates and numbers are mixed. Use one or the other", "t")
        with np.errstate(all="ignore"):
            elapsed = given - origin
            elapsed = elapsed if given.dtype.kind == "f" else elapsed / np.timedelta64(1, "s") / self.seconds
            gaps = np.diff(elapsed, prepend=self.latest or 0.0)
        if not np.isfinite(gaps).all():
            raise BadSample(NO_TIME, "t", np.isfinite(gaps).argmin())
        consecutive = recorded is not None and recorded.consecutive
        refused = gaps < 0
        if recorded is None and self.latest is not None:
            refused[0] = gaps[0] <= 0  # a program has sent its last sample again
        if refused.any() and not consecutive:
            message = "the time does not increase. Sort the rows, or separate subjects with --group"
            raise BadSample(message, "t", refused.argmax())
        keeper = attrs.evolve(self, origin=origin, latest=float(elapsed[-1]))
        if self.period == 0:
            return keeper, given, elapsed, {}
        with np.errstate(all="ignore"):
            keeper, steps, doubts = keeper._stepped(gaps, recorded)
        return keeper, given, steps, doubts

    def _stepped(self, gaps: Array, recorded: Recorded | None) -> tuple[Timekeeper, Array, Doubts]:
        """The step of each sample, from the gap before it."""
        first = int(self.steps < 0)  # the very first sample has no gap before it
        gaps = gaps[first:]
        if not len(gaps):
            return attrs.evolve(self, steps=0.0), np.zeros(1), {}
        period = self.period or _usual_gap(gaps)
        lengths = gaps / (period or 1.0)
        if recorded is not None and recorded.consecutive:
            strides, lag = np.ones(len(gaps)), 0.0
        else:
            if self.steps <= 0 and not _has_period(lengths, at_start=bool(first)):
                raise _other_period(float(np.median(gaps)), period, first, recorded)
            strides, lag = _strides(lengths, self.lag)
        if not strides.sum() - len(strides) <= _limits.STEPS:
            message = f"over {_limits.STEPS:,} samples are absent. Split the recording"
            raise BadSample(message, "t", strides.argmax() + first)

        on_step = _is_near(lengths, strides)
        ticks = self.ticks + np.cumsum(np.where(on_step, strides, 0))
        drift = self.drift + np.cumsum(np.where(on_step, lengths - strides, 0))
        if self.period is None and ticks[-1]:  # these samples set it, so they do not drift from it
            period, drift = period * (1 + drift[-1] / ticks[-1]), np.zeros(len(gaps))
        drifted = np.abs(drift) > 0.5 + DRIFT * ticks
        if drifted.any() and recorded is None:
            raise _other_period(period * (1 + drift[-1] / ticks[-1]), period, drifted.argmax() + first, None)

        steps = self.steps + np.cumsum(np.concatenate([np.ones(first), strides]))
        doubts = {
            f"its time is not a whole period of {period:.6g} after the last": ~on_step,
            f"the clock is over {100 * DRIFT:g} % off the period {period:.6g}": drifted,
        }
        keeper = attrs.evolve(self, period=period or None, steps=steps[-1], lag=lag, drift=drift[-1], ticks=ticks[-1])
        return keeper, steps, {reason: np.pad(rows, (first, 0)) for reason, rows in doubts.items() if rows.any()}


def _times(t: Any, count: int) -> Array:
    try:
        given = np.asarray(t)
        if given.dtype in ("datetime64[Y]", "datetime64[M]"):  # which have no length in seconds
            given = given.astype("datetime64[D]")
        if given.dtype == object and all(isinstance(item, datetime.date) for item in given.flat):
            given = np.array([universal(item) for item in given.flat], dtype="datetime64[us]")
        given = (
            given.ravel() if given.dtype.kind in "Mm" else given.astype(float, casting="same_kind", copy=False).ravel()
        )
    except (TypeError, ValueError):
        raise InputError("these are neither numbers nor dates. Give one or the other", "t") from None
    if len(given) != count:
        raise InputError(f"there are {len(given)} times for {count} samples. Give one for each", "t")
    return given


def _usual_gap(gaps: Array) -> float:
    """That between neighbours, though up to three samples in four are followed by absent ones."""
    gaps = gaps[:10_000][gaps[:10_000] > 0]
    if not len(gaps):
        return 0.0
    return float(np.median(gaps[gaps <= 1.5 * np.quantile(gaps, 0.25, method="lower")]))


def _is_near(lengths: Array, strides: Array) -> Array:
    near: Array = np.abs(lengths - strides) <= JITTER + 1e-9 + DRIFT * (strides - 1)
    return near


def _has_period(lengths: Array, *, at_start: bool) -> bool:
    """Whether gaps of these lengths, in periods, come from sampling at that period: one by one, or on average."""
    strides = np.maximum(np.rint(lengths), 1)
    on_step = _is_near(lengths, strides)
    if on_step.mean() >= 0.5 and ((strides[on_step] == 1).any() or not at_start):
        return True
    running = lengths[lengths < PAUSE]
    if not len(running):
        return False
    slack = JITTER + 0.2 / len(running)  # the ends of a short recording weigh on its average
    return bool(min(abs(running.mean() - 1), abs(np.median(running) - 1)) <= slack)


def _strides(lengths: Array, lag: float) -> tuple[Array, float]:
    """The steps that each gap spans, and the lag after the last.

    Every row takes a step, even with the stamp of the one before. If a logger stamps rows in bursts, those steps are
    taken from the long gap that follows, so that no absent samples are made up.
    """
    strides = np.maximum(np.rint(lengths), 1)
    is_off = ~_is_near(lengths, strides)
    if not lag and not is_off.any():
        return strides, lag
    for row, length in enumerate(lengths.tolist()):
        if is_off[row] or (lag < 0 and strides[row] > 1):
            strides[row] = max(np.floor(length + lag + 1 - LATE), 1)
            lag += length - strides[row]
        else:
            lag = 0.0
    return strides, float(lag)


def _other_period(found: float, period: float, row: Any, recorded: Recorded | None) -> BadSample:
    cure = "Resample the data, check the unit of time, or design for their period"
    if recorded is not None:
        cure += ". --stamp-unit gives the column's unit, and --consecutive takes each row as one step regardless"
    if not period:
        return BadSample("the time does not increase. Name another column with --time", "t", row)
    return BadSample(
        f"samples are {found:.6g} apart, and this discrete filter has the period {period:.6g}. {cure}", "t", row
    )
