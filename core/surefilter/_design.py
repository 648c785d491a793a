"""The result of a design."""

from __future__ import annotations

import json
from collections.abc import Mapping
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import attrs

from surefilter import __version__
from surefilter._errors import InputError, suggestion
from surefilter._model.parts import Baseline, FilterStructure
from surefilter._model.problem import FORMAT, Problem
from surefilter._model.values import plain
from surefilter._numerics.rounding import printed
from surefilter._run.estimates import Estimates
from surefilter._run.session import LiveFilter
from surefilter._simulate.simulation import WorstCase
from surefilter._types import Array, FilePath
from surefilter._write.atomic import write_text
from surefilter._write.summary import design_summary

if TYPE_CHECKING:
    from surefilter._run.runtime import GridRuntime, Runtime

BUYS_NOTHING = 0.99  # of the baseline


@attrs.frozen(eq=False, slots=False, repr=False)
class Design:
    """What `design` and `verify` return: attained <= the true worst case <= certified.

    status       "certified", "infeasible" or "unverified"; `reason` says why not, and what to try
    bounds       the certified bound of each measure
    filter       the filter as delivered: `filter.Af` or `filter["Af"]`. None unless certified
    worst_cases  for each measure, the largest error found and what attains it
    baseline     the bounds that come without a filter
    """

    problem: Problem
    status: str
    reason: str = ""
    bounds: Mapping[str, float] = attrs.field(factory=dict)
    filter: FilterStructure | None = None
    witness: Mapping[str, Array] = attrs.field(factory=dict)
    worst_cases: Mapping[str, WorstCase] = attrs.field(factory=dict)
    baseline: Baseline | None = None

    @property
    def lower_bounds(self) -> dict[str, float]:
        """The attained error for each measure."""
        return {measure: case.value for measure, case in self.worst_cases.items()}

    @property
    def guarantee(self) -> str:
        """The claim in one sentence, with its assumptions."""
        if self.filter is None:
            return ""
        return self.problem.certificate.guarantee(self._closed, {m: printed(b) for m, b in self.bounds.items()})

    @cached_property
    def warnings(self) -> list[str]:
        """What a reader of the bounds must also know."""
        if self.filter is None:
            return []
        warnings = list(self.problem.certificate.warnings(self._closed, self.bounds))
        free = self.baseline.bounds if self.baseline else {}
        if self.baseline and all(m in free and b >= BUYS_NOTHING * free[m] for m, b in self.bounds.items()):
            warnings.append(f"This filter buys nothing: {self.baseline.name} has as good a bound.")
        return warnings

    def __repr__(self) -> str:
        return design_summary(self)

    def _repr_html_(self) -> str:
        from surefilter._write.report import fragment

        return fragment(self)

    def to_json(self) -> str:
        """The text of the design file."""
        document = {
            "format": FORMAT,
            "surefilter": __version__,
            "status": self.status,
            "reason": self.reason,
            "bounds": self.bounds,
            "lower_bounds": self.lower_bounds,
            "baseline": self.baseline and attrs.asdict(self.baseline, recurse=False),
            "guarantee": self.guarantee,
            "warnings": self.warnings,
            "worst_cases": {
                m: {"description": c.description, "details": c.details} for m, c in self.worst_cases.items()
            },
            "filter": self.filter or {},
            "problem": self.problem._plain(),
            "witness": self.witness,
        }
        return _laid_out(plain(document), "") + "\n"

    def save(self, path: FilePath) -> None:
        """Write the design file, from which `verify` proves the bounds again."""
        write_text(path, self.to_json())

    def report(self, path: FilePath) -> None:
        """Write one self-contained HTML page for a design review."""
        from surefilter._write.report import page

        write_text(path, page(self))

    def run(
        self, y: Any, t: Any = None, u: Any = None, *, xhat0: Any = None, time_unit: str | None = None
    ) -> Estimates:
        """Filter a recording. `y` and the known inputs `u` have a row for each sample, with NaN where one is missing.

        A continuous filter needs the times `t`, as numbers or dates. Dates count in `time_unit`: "ms", "s",
        "min", "h" or "d"; by default seconds, unless the family's model has a unit of its own.
        """
        return self.start(xhat0, time_unit=time_unit).run(y, t, u)

    def start(self, xhat0: Any = None, *, time_unit: str | None = None) -> LiveFilter:
        """The filter for live use, one sample at a time."""
        return LiveFilter(self._runtime, self.bounds, xhat0, time_unit)

    def export(self, path: FilePath, *, to: str, step: float | None = None) -> None:
        """Write the filter as a C99 header (`to="c"`; a continuous one needs `step`) or for MATLAB (`to="mat"`)."""
        from surefilter._write.c_header import c_header
        from surefilter._write.models import write_mat

        if to == "c":
            write_text(path, c_header(self, Path(path).stem, step))
        elif to == "mat":
            write_mat(self, path, step)
        else:
            raise InputError(f"'{to}' is not a format. {suggestion(to, ('c', 'mat'))}", "to")

    def to_control(self) -> Any:
        """A linear filter as a python-control StateSpace, from [y; u] to the estimate."""
        from surefilter._write.models import control_model

        return control_model(self)

    def to_scipy(self) -> Any:
        """A linear filter as a scipy.signal.StateSpace, from [y; u] to the estimate."""
        from surefilter._write.models import scipy_model

        return scipy_model(self)

    @cached_property
    def _closed(self) -> Problem:
        """The problem with the delivered filter in it."""
        if self.filter is None:
            raise InputError(f"this design is {self.status}, so it has no filter: {self.reason}", "status")
        return attrs.evolve(self.problem, filter=self.filter)

    @cached_property
    def _runtime(self) -> Runtime | GridRuntime:
        return self._closed.filter.runtime(self._closed)

    def __getstate__(self) -> dict[str, Any]:
        return attrs.asdict(self, recurse=False)


def _laid_out(value: Any, indent: str) -> str:
    """JSON with each row of a matrix on one line."""
    inner = indent + " "
    if isinstance(value, dict) and value:
        lines = [f"{inner}{json.dumps(key)}: {_laid_out(item, inner)}" for key, item in value.items()]
        return "{\n" + ",\n".join(lines) + f"\n{indent}}}"
    if isinstance(value, list) and value and isinstance(value[0], list | dict):
        return "[\n" + ",\n".join(inner + _laid_out(item, inner) for item in value) + f"\n{indent}]"
    return json.dumps(value, allow_nan=False)
