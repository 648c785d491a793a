"""The times of samples: numbers or dates, in order, and at the filter's period if it has one."""

from __future__ import annotations

import datetime
from collections.abc import Mapping
from typing import Any, TypeAlias

import attrs
import numpy as np

from surefilter import _limits
from surefilter._errors import InputError
from surefilter._files.cells import universal
from surefilter._types import Array

Doubts: TypeAlias = Mapping[str, Array]  # for each reason to doubt the guarantee, the rows that have it

JITTER = 0.05  # of a period; recorded times are rounded, and real clocks wander
DRIFT = 1e-3  # of the time elapsed
UNITS = {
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


@attrs.frozen
class Timekeeper:
    """It never changes: `after` gives the next one, so that refused samples leave no trace."""

    period: float | None  # 0 in continuous time; None until the data show it
    seconds: float = 1.0  # in the model's unit of time, for dates and durations
    origin: Any = None  # the first time, as given
    latest: float | None = None  # the last time, from the origin
    steps: float = -1  # the last step of a discrete filter

    def after(self, t: Any, count: int) -> tuple[Timekeeper, Array, Array, Doubts]:
        """The keeper after `count` more samples, their times as given, the filter's own times, and the clock's doubts."""
        if t is None:
            if self.period == 0:
                raise InputError("a continuous filter needs the time of each sample. Give t", "t")
            if self.origin is not None:
                raise InputError("earlier samples had times, so these need them too", "t")
            steps = self.steps + 1 + np.arange(count, dtype=float)
            return attrs.evolve(self, steps=steps[-1]), steps * (self.period or 1), steps, {}
        if self.origin is None and self.steps >= 0:
            raise InputError("earlier samples had no times, so these can have none", "t")
        given = _times(t, count)
        origin = given[0] if self.origin is None else self.origin
        if given.dtype.kind != origin.dtype.kind:
            raise BadSample("dates and numbers are mixed. Use one or the other", "t")
        elapsed = (
            given - origin if given.dtype.kind == "f" else (given - origin) / np.timedelta64(1, "s") / self.seconds
        )
        if not np.isfinite(elapsed).all():
            raise BadSample(
                "the time is missing or not finite. Fill it in, or delete the row", "t", np.isfinite(elapsed).argmin()
            )
        first = int(self.latest is None)  # the very first sample has no gap before it
        gaps = np.diff(elapsed) if first else np.diff(elapsed, prepend=self.latest or 0.0)
        if (gaps <= 0).any():
            message = "the time does not increase. Sort the rows and drop repeats, or separate subjects with --group"
            raise BadSample(message, "t", (gaps <= 0).argmax() + first)
        keeper = attrs.evolve(self, origin=origin, latest=float(elapsed[-1]))
        if self.period == 0:
            return keeper, given, elapsed, {}
        period = self.period or (_usual_gap(gaps) if len(gaps) else None)
        steps = self.steps + np.cumsum(np.concatenate([[1.0] * first, _whole_steps(gaps, period or 1.0, first)]))
        if self.period is None and steps[-1]:
            period = float(elapsed[-1] / steps[-1])
        off = np.abs(elapsed - steps * (period or 1.0)) > 0.5 * (period or 1.0) + DRIFT * elapsed
        if self.period and off.any():
            raise _other_period(float(elapsed[-1] / steps[-1]), self.period, off.argmax())
        return attrs.evolve(keeper, period=period, steps=steps[-1]), given, steps, {}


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
    return float(np.quantile(gaps[:10_000], 0.25, method="lower"))


def _whole_steps(gaps: Array, period: float, first: int) -> Array:
    steps = np.rint(gaps / period)
    if first and len(gaps) and not (steps == 1).any():
        raise _other_period(_usual_gap(gaps), period, 1)
    off = (np.abs(gaps / period - steps) > JITTER + DRIFT * steps) | (steps == 0)
    if off.any():
        raise _other_period(gaps[off.argmax()], period, off.argmax() + first)
    if steps.sum() - len(steps) > _limits.STEPS:
        raise BadSample(f"over {_limits.STEPS:,} samples are absent. Split the recording", "t", steps.argmax() + first)
    return steps


def _other_period(found: float, period: float, row: Any) -> BadSample:
    return BadSample(
        f"samples are {found:.6g} apart, and this discrete filter has the period {period:.6g}. "
        "Resample the data, check the unit of time, or design for their period",
        "t",
        row,
    )
