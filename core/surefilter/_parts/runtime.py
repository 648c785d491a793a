"""How a filter steps on data, and which data its guarantee covers."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Literal, Self, TypeAlias

import attrs
import numpy as np

from surefilter._errors import InputError
from surefilter._types import Array


@attrs.frozen(kw_only=True)
class SignalNames:
    """What a user calls each reading, known input and output, and the `units` of those that have one.

    Where there are no names, the columns are y1.., u1.. and z1...
    """

    readings: Sequence[str] = ()
    inputs: Sequence[str] = ()
    outputs: Sequence[str] = ()
    units: Mapping[str, str] = attrs.field(factory=dict)


@attrs.frozen(eq=False, kw_only=True, slots=False)
class TimeRuntime(ABC):
    """What all filters over time have.

    period            0 in continuous time, where each reading is held until the next; None if any even spacing will do
    time_unit         the model's unit of time ("s", "d", ...) if it has one, for recordings with dates
    signal_names      by which `run` finds and writes its columns
    rounding_covered  whether the guarantee is for the sampled filter in floating point, as its C code runs
    notes             what a user of its estimates must know
    caption           what stands under every plot of them
    """

    measurements: int
    outputs: int
    inputs: int = 0
    period: float | None
    time_unit: str | None = None
    signal_names: SignalNames = SignalNames()
    rounding_covered: bool = False
    notes: Sequence[str] = ()
    caption: str = ""

    def with_proof(self, bounds: Mapping[str, float], witness: Mapping[str, Array]) -> Self:
        """This runtime with what it needs from the proof. A design calls it before running or exporting."""
        return self


class LinkWatch(ABC):
    """It follows one recording of a discrete filter, and judges its losses against a family's model of the link."""

    @abstractmethod
    def take(self, absent: Array, y: Array, u: Array) -> Mapping[str, Array]:
        """For each cause that voids the guarantee, which of the next rows have it.

        `absent` counts the steps without a row before each. y and u have NaN where a value is missing.
        """

    @abstractmethod
    def summary(self) -> str:
        """A sentence on all the rows so far."""


@attrs.frozen(eq=False, kw_only=True, slots=False)
class Runtime(TimeRuntime):
    """A filter over time, whose bounds are constants. Most are a LinearRuntime; subclass this for one that is not.

    Beside `measurements`, `outputs`, `inputs`, `period`, `time_unit`, `signal_names` and `notes` it has:

    extras            names of further estimates that follow the `outputs`, such as "x1"
    bound_columns     for each further measure that bounds the error at every sample, the column that `run` gives it
    missing           what stands in for a missing reading: the last one ("hold"), or "zero"
    losses_covered    whether the guarantee allows for a sample that is lost in all its channels
    loss_probability  the chance of that, if it has one. Losses that it all but excludes are not covered
    link_watch        makes a LinkWatch for each recording, which judges the losses in place of that chance
    inputs_held       whether a missing input keeps its last value, and is not covered. If not, `advance` gets NaN
    holds_covered     whether it allows for held and censored readings, as bounded errors of the sensor. If not, a
                      continuous filter's bounds are not written beside its estimates
    hold_error        the RMS size of those errors in each channel, if known. A far larger jump is not covered
    inputs_covered    whether an RMS bound holds whatever the known inputs are. If not, it covers only inputs of zero
    start_covered     whether it holds from the first sample, rather than once the start is forgotten
    longest_gap       in continuous time, the longest hold that counts as covered; 0 if none does
    y_range           the lowest and highest readings that the guarantee allows, as two arrays
    memory            the time in which the filter forgets a bad sample
    """

    extras: Sequence[str] = ()
    bound_columns: Mapping[str, str] = attrs.field(factory=dict)
    missing: Literal["hold", "zero"] = "hold"
    losses_covered: bool = False
    loss_probability: float | None = None
    link_watch: Callable[[], LinkWatch] | None = None
    inputs_held: bool = True
    holds_covered: bool = False
    hold_error: Array | None = None
    inputs_covered: bool = True
    start_covered: bool = True
    longest_gap: float = np.inf
    y_range: tuple[Array, Array] | None = None
    memory: float = 0.0

    @abstractmethod
    def start(self, xhat0: Array | None, y: Array) -> Any:
        """The state at the first sample, from the user's `xhat0` if any. `y` is that sample, NaN where missing."""

    @abstractmethod
    def advance(self, state: Any, t: Array, y: Array, u: Array, missing: Array) -> tuple[Array, Any]:
        """From the state at t[0]: the estimates at every t, and the state at t[-1].

        y, u and the flags `missing` have a row for each t, and y is already filled in. Time counts from the
        first sample, in steps if the filter is discrete. The next call begins with this call's last row.
        In continuous time a stamp may be repeated, and then no time passes.
        """

    def c_code(self, name: str, step: float | None) -> str:
        """C99 definitions, all named from `name`, under a comment on their use."""
        raise InputError("this filter is not linear, so it has no C form. Design a linear one", "--to")


@attrs.frozen(eq=False, kw_only=True)
class Bands:
    """What a BandRuntime makes of some samples. Each array has a row for each of them.

    z        the estimates
    band     the bound on each one's error at that sample; NaN in a row that the guarantee does not cover
    doubts   for each cause that voids the guarantee, such as "an input is out of its range", the rows that have it
    remarks  likewise for what is worth counting, but voids nothing
    """

    z: Array
    band: Array
    doubts: Mapping[str, Array] = attrs.field(factory=dict)
    remarks: Mapping[str, Array] = attrs.field(factory=dict)


@attrs.frozen(eq=False, kw_only=True, slots=False)
class BandRuntime(TimeRuntime):
    """A sampled filter that judges its own data, and gives each estimate a band of its own at every sample.

    It must name its outputs in `signal_names`. `band_label` says what kind of bound a band is, for plots.
    """

    band_label: str = "proved band"

    @abstractmethod
    def start(self, xhat0: Array | None) -> Any:
        """The state before the first sample, from the user's `xhat0` if any."""

    @abstractmethod
    def track(self, state: Any, y: Array, u: Array, spoilt: Array) -> tuple[Bands, Any]:
        """Take the next samples, one period apart, and return the state after them. `state` must not be changed.

        y and u have a row for each, with NaN where a value is missing. `spoilt` flags the rows that the core knows
        to break the guarantee, such as one with a reading under a detection limit.
        """

    @abstractmethod
    def c_code(self, name: str, step: float | None) -> str:
        """C99 definitions, all named from `name`, under a comment on their use."""


@attrs.frozen(eq=False, kw_only=True)
class Enclosures:
    """What an EnclosingRuntime makes of some samples. Each array has an entry for each of them.

    z          the estimate; NaN where there is none
    low, high  the ends of the interval that holds the quantity; infinite where nothing bounds it
    doubts     for each cause that voids the guarantee, the rows that have it. No other row is held to be affected
    remarks    likewise for what is worth counting, but voids nothing
    """

    z: Array
    low: Array
    high: Array
    doubts: Mapping[str, Array] = attrs.field(factory=dict)
    remarks: Mapping[str, Array] = attrs.field(factory=dict)


@attrs.frozen(eq=False, kw_only=True, slots=False)
class EnclosingRuntime(TimeRuntime):
    """It encloses one quantity in an interval at each sample, however uneven the times, and judges its own data.

    Its plot has a panel for each subject. `quantity` labels the axis, which is logarithmic with `log_scale`.
    """

    outputs: int = 1
    period: float | None = 0
    quantity: str = "z1"
    log_scale: bool = False

    @abstractmethod
    def start(self, xhat0: Array | None) -> Any:
        """The state before the first sample, from the user's `xhat0` if any."""

    @abstractmethod
    def enclose(self, state: Any, gaps: Array, y: Array, u: Array, censored: Array) -> tuple[Enclosures, Any]:
        """Take the next samples, and return the state after them. `state` must not be changed.

        `gaps` is the time since the sample before, and 0 at the first of all. y and u have a row for each sample,
        with NaN where a value is missing. `censored` has the shape of y, and flags the entries that are no
        readings, but detection limits that the readings were under.
        """

    @abstractmethod
    def c_code(self, name: str, step: float | None) -> str:
        """C99 definitions, all named from `name`, under a comment on their use."""


@attrs.frozen(eq=False, kw_only=True, slots=False)
class GridRuntime(ABC):
    """A filter over a 2-D grid, which it scans row by row.

    `memory` is the number of rows, and of columns, in which it forgets the top and left edges.
    """

    measurements: int
    outputs: int
    memory: tuple[int, int] = (0, 0)
    notes: Sequence[str] = ()

    @abstractmethod
    def advance(self, state: Any, y: Array) -> tuple[Array, Any]:
        """The estimates on the next rows, and the state after them. Arrays are (row, column, entry).

        The state is None at the top of the grid.
        """

    @abstractmethod
    def c_code(self, name: str, step: float | None) -> str:
        """C99 definitions, all named from `name`, under a comment on their use."""


AnyRuntime: TypeAlias = Runtime | BandRuntime | EnclosingRuntime | GridRuntime
