"""Feeding a 2-D filter, row by row. Its guarantee takes every signal to be zero beyond the top and left edges."""

from collections import Counter
from typing import Any

import numpy as np

from surefilter._errors import InputError
from surefilter._parts.runtime import GridRuntime
from surefilter._run.feeding import Outcome, counted
from surefilter._run.numbers import floats
from surefilter._run.timing import BadSample
from surefilter._types import Array

OFFSET = "the readings' mean is far from zero, so the top and left edges show a transient (subtract the mean first)"
SIGNIFICANT = 4  # standard errors of the mean


class Scanner:
    def __init__(self, runtime: GridRuntime) -> None:
        self._runtime = runtime
        self._state: Any = None
        self._rows = 0
        self._reached: Array | None = None  # the columns that a missing reading has reached
        self._offset = False  # whether the first rows were far from zero

    def take(self, readings: Any) -> tuple[Array, Outcome]:
        """The numbers of the next rows, and their estimates."""
        y = self._checked(readings)
        with np.errstate(all="ignore"):
            z, state = self._runtime.advance(self._state, np.nan_to_num(y))
        if not np.isfinite(z).all():
            raise InputError("the estimate overflows. Check the readings' size", "y")
        # A site depends on all that lie above it and to its left.
        missing = np.asarray(np.isnan(y).any(axis=2))
        reached = np.logical_or.accumulate(np.logical_or.accumulate(missing, axis=1), axis=0)
        if self._reached is None:
            self._offset = _is_offset(y)
        else:
            reached |= self._reached
        numbers = self._rows + np.arange(len(y))
        transient = _near_edges(numbers, y.shape[1], self._runtime.memory) & self._offset
        self._state, self._reached, self._rows = state, reached[-1], self._rows + len(y)
        doubts = counted({"a reading is missing, and taken as zero": missing, OFFSET: transient})
        return numbers, Outcome(z, ~(reached | transient), {}, doubts, Counter())

    def _checked(self, readings: Any) -> Array:
        """As (row, column, entry)."""
        y, entries = floats(readings, "y"), self._runtime.measurements
        if y.ndim == 2 and entries == 1:
            y = y[..., None]
        if y.ndim != 3 or y.shape[2] != entries or 0 in y.shape:
            raise InputError(f"its shape is {y.shape}. Give (rows, columns, {entries})", "y")
        if self._reached is not None and len(self._reached) != y.shape[1]:
            raise InputError(f"these rows have {y.shape[1]} columns, and earlier ones had {len(self._reached)}", "y")
        if np.isinf(y).any():
            raise BadSample("a reading is infinite. Mark a missing one as NaN", "y", np.argwhere(np.isinf(y))[0, 0])
        return y


def _is_offset(y: Array) -> bool:
    """Whether a channel of y, (row, column, entry), has a mean that stands out from its spread and from chance."""
    for channel in np.moveaxis(y, 2, 0):
        present = channel[~np.isnan(channel)]
        if present.size and abs(present.mean()) > present.std() * max(1, SIGNIFICANT / np.sqrt(present.size)):
            return True
    return False


def _near_edges(rows: Array, columns: int, memory: tuple[int, int]) -> Array:
    """For the rows of these numbers, the sites that still remember the edges."""
    near: Array = (rows < memory[0])[:, None] | (np.arange(columns) < memory[1])
    return near
