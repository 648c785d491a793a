"""What a filter makes of some samples."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import attrs
import numpy as np

from surefilter._errors import InputError, suggestion
from surefilter._files.figures import drawn
from surefilter._files.tables import numbered
from surefilter._parts.runtime import BandRuntime, EnclosingRuntime, Runtime, TimeRuntime
from surefilter._run.enclosure_plots import Panels
from surefilter._run.frames import Origin
from surefilter._run.plots import Legend, Track, plot_tracks
from surefilter._types import Array, FilePath

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@attrs.frozen(eq=False)
class Estimates:
    """A filter's output. It converts to the array `z`, which has a row for each sample.

    `covered` is False where the data visibly break an assumption of the guarantee, and for as long as the filter
    remembers that. `columns` holds the estimates that have names, and any pointwise bounds; `estimates[name]` is one
    of them. For a 2-D filter `t` numbers the rows, `z` is (row, column, entry) and `covered` is (row, column).
    """

    t: Array
    z: Array
    covered: Array
    columns: Mapping[str, Array]
    warnings: Sequence[str]
    _legend: Legend = attrs.field(default=Legend(), repr=False)
    _origin: Origin = attrs.field(default=Origin(), repr=False)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return np.array(self.z, dtype=dtype, copy=copy)

    def __len__(self) -> int:
        return len(self.z)

    def __iter__(self) -> Iterator[Array]:
        return iter(self.z)

    def __getitem__(self, index: Any) -> Any:
        if not isinstance(index, str):
            return self.z[index]
        if index not in self.columns:
            raise KeyError(f"{index}. {suggestion(index, self.columns)}")
        return self.columns[index]

    @property
    def shape(self) -> tuple[int, ...]:
        return self.z.shape

    def to_frame(self) -> Any:
        """The columns that `surefilter run` writes, as a data frame.

        It is of polars if the readings were. Otherwise it is of pandas, and has the readings' index in place of `t`.
        """
        if self.z.ndim == 3:
            raise InputError("the estimates of a 2-D filter are no table. Use z")
        table = table_of(self)
        if self._origin.index is not None:
            del table["t"]
        return self._origin.frame(table)

    def plot(self, path: FilePath | None = None) -> Figure:
        """Draw the estimates: into a file, or else as a pyplot figure."""
        return drawn(lambda figure: plot_tracks(figure, {"": track_of(self)}), "", path)


def legend_of(runtime: TimeRuntime) -> Legend:
    names = runtime.signal_names
    if isinstance(runtime, EnclosingRuntime):
        return Legend(panels=Panels(runtime.quantity, runtime.log_scale, runtime.caption))
    legend = Legend(names.outputs, names.units, caption=runtime.caption)
    if isinstance(runtime, BandRuntime):
        return legend._replace(band=runtime.band_label)
    if isinstance(runtime, Runtime) and runtime.period == 0 and not runtime.holds_covered:
        return legend._replace(band="RMS bound, widened for sampling")
    return legend


def track_of(estimates: Estimates) -> Track:
    return Track(estimates.t, estimates.z, estimates.covered, estimates.columns, estimates._legend)


def table_of(estimates: Estimates) -> dict[str, Array]:
    """The columns that `surefilter run` writes."""
    unnamed = {} if estimates._legend.names else numbered("z", estimates.z)
    return {"t": estimates.t, **unnamed, **estimates.columns, "covered": estimates.covered}
