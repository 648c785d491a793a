"""Rows of a recording as a filter takes them: with something in place of each missing value."""

from typing import Any, NamedTuple

import attrs
import numpy as np

from surefilter._parts.runtime import Runtime
from surefilter._types import Array


class Rows(NamedTuple):
    """The arguments of `Runtime.advance`. Each has a row for each time, and y and u are filled in."""

    t: Array
    y: Array
    u: Array
    missing: Array


@attrs.frozen(eq=False, kw_only=True)
class Samples:
    """The next rows, with NaN where a value is missing.

    elapsed  the filter's own time, in steps if it is discrete
    gaps     the time since the row before. It is 0 at the first row of all, and where a stamp is repeated
    before   the last row of the earlier samples, or None
    rows     that row and these, filled in
    """

    elapsed: Array
    gaps: Array
    y: Array
    u: Array
    missing: Array
    before: Rows | None
    rows: Rows

    @staticmethod
    def of(runtime: Runtime, elapsed: Array, y: Array, u: Array, before: Rows | None) -> "Samples":
        missing = np.isnan(y)
        filled = np.nan_to_num(y) if runtime.missing == "zero" else _held(y, before and before.y)
        inputs = _held(u, before and before.u) if runtime.inputs_held else u
        rows = Rows(elapsed, filled, inputs, missing)
        if before is not None:
            rows = Rows(*(np.concatenate(pair) for pair in zip(before, rows, strict=True)))
        gaps = np.diff(elapsed, prepend=rows.t[0])
        return Samples(elapsed=elapsed, gaps=gaps, y=y, u=u, missing=missing, before=before, rows=rows)

    @property
    def last(self) -> Rows:
        return Rows(*(column[-1:].copy() for column in self.rows))

    def every_step(self, runtime: Runtime) -> tuple[Rows, Array | slice]:
        """The rows to step through, and where these samples are among them.

        A discrete filter takes the steps for which there is no row as missing samples.
        """
        t, y, u, missing = self.rows
        if runtime.period == 0 or t[-1] - t[0] == len(t) - 1:
            return self.rows, slice(-len(self.y), None)
        steps = np.arange(t[0], t[-1] + 1)
        latest = np.searchsorted(t, steps, side="right") - 1
        absent = (t[latest] != steps)[:, None]
        y = np.where(absent & (runtime.missing == "zero"), 0.0, y[latest])
        return Rows(steps, y, u[latest], missing[latest] | absent), np.flatnonzero(~absent)[-len(self.y) :]


def stepped(runtime: Runtime, state: Any, samples: Samples) -> tuple[Array, Any]:
    """The estimates at the samples, and the state at the last one."""
    rows, present = samples.every_step(runtime)
    z, state = runtime.advance(state, *rows)
    return z[present], state


def _held(values: Array, before: Array | None) -> Array:
    """Each NaN replaced by its channel's last value, or by zero before there is one."""
    if not np.isnan(values).any():
        return values
    values = np.vstack([np.zeros(values.shape[1]) if before is None else before, values])
    latest = np.maximum.accumulate(np.where(np.isnan(values), 0, np.arange(len(values))[:, None]))
    return np.take_along_axis(values, latest, axis=0)[1:]
