"""What a simulator hands back."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import attrs

from surefilter._types import Array, FilePath
from surefilter._write.figures import drawn
from surefilter._write.summary import simulation_summary
from surefilter._write.tables import write_table

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from surefilter._model.problem import Problem


@attrs.frozen
class WorstCase:
    """An error that an admissible case attains, with the frequency, parameters or input that attain it."""

    value: float = attrs.field(converter=float)
    description: str
    details: Mapping[str, Any] = attrs.field(factory=dict)  # numbers, lists and arrays, for the design file


@attrs.frozen(eq=False, kw_only=True)
class Simulation:
    """A run of plant and filter.

    `observed` is to be read beside `bounds`, and is an estimate, not a bound. `signals` holds the arrays that
    the family plots, and `columns` the table that `save` writes: one path, as a recording that `run` can read.
    """

    problem: Problem = attrs.field(repr=False)
    bounds: Mapping[str, float]
    observed: Mapping[str, float]
    description: str
    signals: Mapping[str, Array] = attrs.field(repr=False)
    columns: Mapping[str, Array] = attrs.field(repr=False)
    notes: Sequence[str] = ()

    def __str__(self) -> str:
        return simulation_summary(self)

    def plot(self, path: FilePath | None = None) -> Figure:
        """Draw truth against estimate: into a .png, .svg or .pdf file, or else as a pyplot figure."""
        return drawn(lambda figure: self.problem.simulation.plot(self, figure), self.problem.title, path)

    def save(self, path: FilePath) -> None:
        """Write `columns` as CSV."""
        write_table(path, self.columns)
