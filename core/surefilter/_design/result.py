"""The result of a design."""

from __future__ import annotations

from collections.abc import Mapping
from concurrent.futures import Executor
from functools import cached_property
from pathlib import Path
from typing import Any

import attrs
import numpy as np

from surefilter._design.design_file import design_text
from surefilter._design.verdicts import floor_claim, gain_warnings, gap_warnings, rounding_warnings
from surefilter._errors import InputError, suggestion, under
from surefilter._export.c_header import c_header
from surefilter._export.models import control_model, scipy_model, write_mat
from surefilter._export.record import Record
from surefilter._export.report import fragment, page
from surefilter._export.steps import warn_of_step
from surefilter._export.summary import design_summary
from surefilter._files.atomic import write_text
from surefilter._numerics.quiet import numerics
from surefilter._numerics.rounding import printed
from surefilter._numerics.systems import spectral_radius
from surefilter._parts.certificate import Baseline, Explanation
from surefilter._parts.filter import FilterStructure
from surefilter._parts.problem import Problem
from surefilter._parts.runtime import AnyRuntime, TimeRuntime
from surefilter._parts.simulator import Simulation, WorstCase
from surefilter._run.estimates import Estimates
from surefilter._run.linear import LinearRuntime
from surefilter._run.session import LiveFilter
from surefilter._tables.table import entries_of, from_plain
from surefilter._types import Array, FilePath


@attrs.frozen(eq=False, slots=False, repr=False)
class Design:
    """What `design` and `verify` return: floor <= attained <= the true worst case <= certified.

    status       "certified", "infeasible" or "unverified"; `reason` says why not, and what to try
    bounds       the certified bound of each measure
    filter       the filter as delivered: `filter.Af` or `filter["Af"]`. None unless certified
    worst_cases  for each measure, the largest error found and what attains it
    baseline     the bounds that come without a filter
    floors       for each measure that has one, an error that no filter can beat: `floor_claim` says which filters.
                 `floors_proved` tells whether the checker proved it, by its entry in `floor_witnesses`
    recorded     whether it was read from a file. The bounds and proved floors are then proved again, but the worst
                 cases, the baseline, other floors and a status other than "certified" are only as the file records them
    """

    problem: Problem
    status: str
    reason: str = ""
    bounds: Mapping[str, float] = attrs.field(factory=dict)
    filter: FilterStructure | None = None
    witness: Mapping[str, Array] = attrs.field(factory=dict)
    worst_cases: Mapping[str, WorstCase] = attrs.field(factory=dict)
    baseline: Baseline | None = None
    recorded: bool = attrs.field(default=False, kw_only=True)
    floors: Mapping[str, float] = attrs.field(factory=dict, kw_only=True)
    floor_witnesses: Mapping[str, Mapping[str, Array]] = attrs.field(factory=dict, kw_only=True)

    @property
    def lower_bounds(self) -> dict[str, float]:
        """The attained error for each measure."""
        return {measure: case.value for measure, case in self.worst_cases.items()}

    @property
    def floors_proved(self) -> dict[str, bool]:
        """For each floor, whether it is proved. If not, it is floating-point evidence."""
        return {measure: measure in self.floor_witnesses for measure in self.floors}

    @property
    def floor_claim(self) -> str:
        """What the floors say, of which filters, and whether that is proved."""
        if not self.floors:
            return ""
        certificate = self.problem.certificate
        claim = floor_claim(certificate.floor_binds(self.problem), self.floors_proved)
        return " ".join([claim, *certificate.floor_advice(self.problem, self.bounds, self.floors)])

    @property
    def guarantee(self) -> str:
        """The claim in one sentence, with its assumptions."""
        if self.filter is None:
            return ""
        return self.problem.certificate.guarantee(self._delivered, {m: printed(b) for m, b in self.bounds.items()})

    @cached_property
    def warnings(self) -> list[str]:
        """What a reader of the bounds must also know."""
        if self.filter is None:
            return []
        own = self.problem.certificate.warnings(self._delivered, self.bounds)
        return [*own, *rounding_warnings(self.problem), *self._comparisons]

    def __repr__(self) -> str:
        return design_summary(self._record, self._explanation)

    def _repr_html_(self) -> str:
        return fragment(self._record, self._explanation)

    def to_json(self) -> str:
        """The text of the design file."""
        return design_text(self._record)

    def save(self, path: FilePath) -> None:
        """Write the design file, from which `verify` proves the bounds again."""
        write_text(path, self.to_json())

    def report(self, path: FilePath) -> None:
        """Write one self-contained HTML page for a design review."""
        simulation, failure = None, ""
        if self.filter is not None:
            try:
                simulation = simulation_of(self, {}, None)
            except InputError as error:
                failure = str(error)
        runtime = None if self.filter is None else self._runtime
        with numerics():
            text = page(self._record, self._explanation, self.to_json(), runtime, simulation, failure)
        write_text(path, text)

    def run(
        self, y: Any, t: Any = None, u: Any = None, *, xhat0: Any = None, time_unit: str | None = None
    ) -> Estimates:
        """Filter a recording. `y` and the known inputs `u` have a row for each sample, with NaN where one is missing.

        Or `y` is a dict that holds each reading and input under its name, and perhaps the times under "t".
        A continuous filter needs the times `t`, as numbers or dates. Dates count in `time_unit`: "ms", "s",
        "min", "h" or "d"; by default seconds, unless the family's model has a unit of its own.
        """
        return self.start(xhat0, time_unit=time_unit).run(y, t, u)

    def start(self, xhat0: Any = None, *, time_unit: str | None = None) -> LiveFilter:
        """The filter for live use, one sample at a time."""
        return LiveFilter(self._runtime, self.bounds, xhat0, time_unit)

    def export(self, path: FilePath, *, to: str, step: float | None = None) -> None:
        """Write the filter as a C99 header (`to="c"`; a continuous one needs `step`) or for MATLAB (`to="mat"`)."""
        if to == "c":
            write_text(path, c_header(self._record, self._runtime, Path(path).stem, step))
        elif to == "mat":
            write_mat(self._record, self._runtime, path, step)
        else:
            raise InputError(f"'{to}' is not a format. {suggestion(to, ('c', 'mat'))}", "to")
        warn_of_step(self._runtime, self.bounds, step)

    def to_control(self) -> Any:
        """A linear filter as a python-control StateSpace, from [y; u] to the estimate."""
        return control_model(self._runtime)

    def to_scipy(self) -> Any:
        """A linear filter as a scipy.signal.StateSpace, from [y; u] to the estimate."""
        return scipy_model(self._runtime)

    @cached_property
    def _delivered(self) -> Problem:
        if self.filter is None:
            raise InputError(f"this design is {self.status}, so it has no filter: {self.reason}", "status")
        return attrs.evolve(self.problem, filter=self.filter)

    @cached_property
    def _runtime(self) -> AnyRuntime:
        runtime: Any = self._delivered.filter.runtime(self._delivered)
        if isinstance(runtime, TimeRuntime):
            with numerics():
                runtime = runtime.with_proof(self.bounds, self.witness)
        return runtime

    @cached_property
    def _explanation(self) -> Explanation:
        if self.filter is None:
            return Explanation()
        with numerics():
            return self.problem.certificate.explain(self._delivered, self.bounds, self.witness)

    @property
    def _record(self) -> Record:
        further = {"fastest_pole": self._fastest_pole, "comparisons": self._comparisons}
        own = {field.name: getattr(self, field.name) for field in attrs.fields(Record) if field.name not in further}
        return Record(**own, **further)  # type: ignore[arg-type]

    @cached_property
    def _comparisons(self) -> list[str]:
        gaps = list(gap_warnings(self.problem, self.bounds, self.lower_bounds, self.baseline))
        if self.filter is None or self.baseline is None:
            return gaps
        given = self.problem.filter.given
        with numerics():
            return [*gain_warnings(self._delivered, self.bounds, self.lower_bounds, self.baseline, given=given), *gaps]

    @cached_property
    def _fastest_pole(self) -> float | None:
        """Of a continuous filter. A runtime that is not linear may tell it by an attribute of this name."""
        if self.filter is None:
            return None
        try:
            with numerics():
                runtime = self.filter.runtime(self._delivered)
        except (InputError, np.linalg.LinAlgError):  # a filter that cannot be run still has its summary
            return None
        if isinstance(runtime, LinearRuntime) and runtime.period == 0:
            return spectral_radius(runtime.A)
        return getattr(runtime, "fastest_pole", None)

    def __getstate__(self) -> dict[str, Any]:
        return attrs.asdict(self, recurse=False)


def delivered_problem(design: Design) -> Problem:
    """The problem with the delivered filter in it. A design without a filter raises InputError."""
    return design._delivered


def runtime_of(design: Design) -> AnyRuntime:
    """How the delivered filter steps on data."""
    return design._runtime


def simulation_of(design: Design, keys: Mapping[str, Any], executor: Executor | None) -> Simulation:
    """Run the problem's [simulation] table, with `keys` in place of its own."""
    with numerics():
        problem = delivered_problem(design)
        if keys:
            with under("simulation"):
                simulator = from_plain(type(problem.simulation), {**entries_of(problem.simulation), **keys})
            problem = attrs.evolve(problem, simulation=simulator)
        problem = attrs.evolve(problem, simulation=problem.simulation.completed(design.bounds, design.witness))
        return problem.simulation.simulate(problem, design.bounds, executor)
