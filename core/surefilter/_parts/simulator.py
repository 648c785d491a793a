"""[simulation]: trajectories and the worst-case search, and what they hand back."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, ClassVar, Self

import attrs

from surefilter._files.figures import drawn
from surefilter._files.tables import write_table
from surefilter._files.terminal import aligned, harmless, paragraph
from surefilter._numerics.rounding import printed
from surefilter._parts.part import Part
from surefilter._parts.plant import Plant
from surefilter._tables.table import table
from surefilter._types import Array, FilePath

if TYPE_CHECKING:
    from concurrent.futures import Executor

    from matplotlib.figure import Figure, FigureBase

    from surefilter._parts.problem import Problem


@table()
class Simulator(Part, ABC):
    """[simulation]: trajectories and the worst-case search. It shares no code with the certificate."""

    plants: ClassVar[tuple[type[Plant], ...]] = (Plant,)

    @abstractmethod
    def simulate(self, problem: Problem, bounds: Mapping[str, float], executor: Executor | None) -> Simulation:
        """Run the plant and `problem.filter`, and observe the measures that `bounds` names."""

    @abstractmethod
    def plot(self, simulation: Simulation, figure: FigureBase) -> None:
        """Draw a result of `simulate`."""

    def completed(self, bounds: Mapping[str, float], witness: Mapping[str, Array]) -> Self:
        """This simulator with the defaults that come from the proof filled in, such as a disturbance built on it."""
        return self

    def falsify(self, problem: Problem, measures: Iterable[str]) -> Mapping[str, WorstCase]:
        """For each measure that it can, the largest error that an admissible case is found to attain."""
        return {}

    def falsify_further(
        self, problem: Problem, bounds: Mapping[str, float], found: Mapping[str, WorstCase]
    ) -> Mapping[str, WorstCase]:
        """What `falsify` has `found`, improved by searches that are worth their cost only far from `bounds`."""
        return found


@attrs.frozen
class WorstCase:
    """An error that an admissible case attains, with the frequency, parameters or input that attain it.

    A value whose allowance for sampling or for a time step is only an estimate has a `fallback`. That is reported in
    its place if the value exceeds the proved bound by under 2 %. Any other excess is an internal error.
    """

    value: float = attrs.field(converter=float)
    description: str
    details: Mapping[str, Any] = attrs.field(factory=dict)  # numbers, lists and arrays, for the design file
    fallback: WorstCase | None = attrs.field(default=None, eq=False, repr=False)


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
        lines = [harmless(self.problem.title)] if self.problem.title else []
        lines += [paragraph("Simulated", self.description), "", aligned(observed_table(self))]
        if self.notes:
            lines += ["", *(paragraph("Note", note) for note in self.notes)]
        return "\n".join(lines)

    def plot(self, path: FilePath | None = None) -> Figure:
        """Draw truth against estimate: into a .png, .svg or .pdf file, or else as a pyplot figure."""
        return drawn(lambda figure: self.problem.simulation.plot(self, figure), self.problem.title, path)

    def save(self, path: FilePath) -> None:
        """Write `columns` as CSV."""
        write_table(path, self.columns)


def observed_table(simulation: Simulation) -> list[list[str]]:
    rows = [
        [measure, f"{simulation.observed[measure]:.4g}" if measure in simulation.observed else "-", printed(bound)]
        for measure, bound in simulation.bounds.items()
    ]
    return [["measure", "observed", "certified"], *rows]
