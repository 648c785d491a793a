"""How a filter steps on data, and which data its guarantee covers."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, Literal

import attrs
import numpy as np

from surefilter._errors import InputError
from surefilter._types import Array


@attrs.frozen(eq=False, kw_only=True, slots=False)
class Runtime(ABC):
    """A filter over time. Most are a LinearRuntime; subclass this for one that is not.

    period          0 in continuous time, where each reading is held until the next; None if any even spacing will do
    extras          names of further estimates that follow the `outputs`, such as "x1"
    missing         what stands in for a missing reading: the last one ("hold"), or "zero"
    losses_covered  whether the guarantee allows for a sample that is lost in all its channels
    holds_covered   whether it allows for held and censored readings, as bounded errors of the sensor
    start_covered   whether it holds from the first sample, rather than once the start is forgotten
    longest_gap     in continuous time, the longest hold that counts as covered; 0 if none does
    y_range         the lowest and highest readings that the guarantee allows, as two arrays
    memory          the time in which the filter forgets a bad sample
    time_unit       the model's unit of time ("s", "d", ...) if it has one, for recordings with dates
    notes           what a user of its estimates must know
    """

    measurements: int
    outputs: int
    inputs: int = 0
    period: float | None
    extras: Sequence[str] = ()
    missing: Literal["hold", "zero"] = "hold"
    losses_covered: bool = False
    holds_covered: bool = False
    start_covered: bool = True
    longest_gap: float = np.inf
    y_range: tuple[Array, Array] | None = None
    memory: float = 0.0
    time_unit: str | None = None
    notes: Sequence[str] = ()

    @abstractmethod
    def start(self, xhat0: Array | None, y: Array) -> Any:
        """The state at the first sample, from the user's `xhat0` if any. `y` is that sample, NaN where missing."""

    @abstractmethod
    def advance(self, state: Any, t: Array, y: Array, u: Array, missing: Array) -> tuple[Array, Any]:
        """From the state at t[0]: the estimates at every t, and the state at t[-1].

        y, u and the flags `missing` have a row for each t, and y is already filled in. Time counts from the
        first sample, in steps if the filter is discrete. The next call begins with this call's last row.
        """

    def c_code(self, name: str, step: float | None) -> str:
        """C99 definitions, all named from `name`, under a comment on their use."""
        raise InputError("this filter is not linear, so it has no C form. Design a linear one", "--to")


@attrs.frozen(eq=False, kw_only=True, slots=False)
class GridRuntime(ABC):
    """A filter over a 2-D grid, which it scans row by row."""

    measurements: int
    outputs: int
    notes: Sequence[str] = ()

    @abstractmethod
    def advance(self, state: Any, y: Array) -> tuple[Array, Any]:
        """The estimates on the next rows, and the state after them. Arrays are (row, column, entry).

        The state is None at the top of the grid.
        """

    @abstractmethod
    def c_code(self, name: str, step: float | None) -> str:
        """C99 definitions, all named from `name`, under a comment on their use."""
