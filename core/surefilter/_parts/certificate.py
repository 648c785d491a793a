"""[certificate]: the theorem."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, ClassVar

import attrs

from surefilter._errors import InputError, Unverified
from surefilter._language.matrix import Inequality
from surefilter._language.unknowns import Unknowns
from surefilter._parts.filter import FilterStructure
from surefilter._parts.part import Part
from surefilter._parts.plant import Plant
from surefilter._parts.uncertainty import Uncertainty
from surefilter._tables.table import keys_of, table
from surefilter._types import Array

if TYPE_CHECKING:
    from surefilter._parts.problem import Problem
    from surefilter._parts.proof import Proof
    from surefilter._parts.solver import Solver

ZERO = "estimating zero"


@attrs.frozen
class Baseline:
    """The bounds that come without a filter, such as those of "estimating zero"."""

    name: str
    bounds: Mapping[str, float]


@attrs.frozen
class Section:
    """A titled part of the summary and the report: some text, and perhaps a table whose first row is its header."""

    title: str
    text: str
    rows: Sequence[Sequence[str]] = ()


@attrs.frozen(kw_only=True)
class Explanation:
    """What a family adds to the summary and the report.

    quantities  for each measure, the name and the unit of what it bounds
    estimates   further columns beside the bounds, by their headings and then by measure. They are not bounds
    sections    what follows the table of bounds
    cautions    what a reviewer must not read into the bounds. Only the report shows them
    """

    quantities: Mapping[str, tuple[str, str]] = attrs.field(factory=dict)
    estimates: Mapping[str, Mapping[str, float]] = attrs.field(factory=dict)
    sections: Sequence[Section] = ()
    cautions: Sequence[str] = ()


@table()
class Certificate(Part, ABC):
    """[certificate]: the theorem.

    It is refused with any plant, uncertainty or filter that it does not list, since it would ignore their keys.
    `without_worst_case` names the measures that by their nature have no attained value, so that none is missed.
    `same_for_any_filter` names those that no filter changes, so that they are not compared with the baseline.
    Likewise it is refused with a feature of a listed part, such as "covariances", that `opts_in` does not name.
    `opts_in` is not inherited, since a subclass may have a theorem of its own.
    """

    plants: ClassVar[tuple[type[Plant], ...]] = ()
    uncertainties: ClassVar[tuple[type[Uncertainty], ...]] = ()
    filters: ClassVar[tuple[type[FilterStructure], ...]] = ()
    without_worst_case: ClassVar[tuple[str, ...]] = ()
    same_for_any_filter: ClassVar[tuple[str, ...]] = ()
    opts_in: ClassVar[tuple[str, ...]] = ()

    @abstractmethod
    def analysis(self, problem: Problem, unknown: Unknowns) -> Iterable[Inequality]:
        """Every inequality that the guarantee rests on, for the given `problem.filter`. The checker proves these."""

    @abstractmethod
    def guarantee(self, problem: Problem, bounds: Mapping[str, str]) -> str:
        """The claim in one sentence, with its assumptions. `bounds` come as text, rounded up."""

    def synthesis(self, problem: Problem, unknown: Unknowns) -> Iterable[Inequality]:
        """Inequalities that are linear in the filter too, after a change of variables."""
        raise InputError(f"{self.kind} only certifies a given filter. Give its matrices", "filter")

    def recover(self, problem: Problem, solution: Mapping[str, Any]) -> Mapping[str, Any]:
        """From the solution of `synthesis`: the filter's matrices, and what else `analysis` asks for by name."""
        return {}

    def search(self, problem: Problem, solver: Solver) -> Proof:
        """Find the filter and its witness. Override it for early refusals, several stages, or no SDP at all."""
        if problem.filter.given:
            return solver.certify(problem, self.analysis)
        return solver.certify(problem, self.synthesis, self.recover)

    def corollaries(self, problem: Problem) -> Mapping[str, Problem]:
        """Further problems about the given `problem.filter`, by name, each with a certificate of its own.

        The checker proves a bound "h2_z1" as the bound "h2" of the corollary "z1", by the witness's entries "z1.*".
        """
        return {}

    def baseline(self, problem: Problem, solver: Solver) -> Baseline | None:
        """What the filter has to beat. By default the zero filter, under this certificate's default `method`."""
        zero = problem.filter.zero(problem)
        if zero is None:
            return None
        default_method: dict[str, Any] = {"method": None} if "method" in keys_of(type(self)) else {}
        problem = attrs.evolve(problem, filter=zero, certificate=self.replace(**default_method))
        return Baseline(ZERO, problem.certificate.search(problem, solver).bounds)

    def floor_analysis(self, problem: Problem, unknown: Unknowns) -> Iterable[Inequality]:
        """Every inequality that a floor rests on, with the floor as the measure's bound. The filter is not given.

        They must still hold for any lower floor.
        """
        raise Unverified(f"{self.kind} has no theorem for a floor")

    def floor_binds(self, problem: Problem) -> str:
        """The filters that cannot go below a floor, in words that follow "no"."""
        return "filter of this kind"

    def floor_advice(self, problem: Problem, bounds: Mapping[str, float], floors: Mapping[str, float]) -> Iterable[str]:
        """Sentences on what may bring these bounds nearer to their floors, or below them."""
        return ()

    def warnings(self, problem: Problem, bounds: Mapping[str, float]) -> Iterable[str]:
        """What a reader of these bounds must also know."""
        return ()

    def why_no_gain(self, problem: Problem, bounds: Mapping[str, float]) -> str:
        """A sentence on why the designed filter is no better than the baseline. It is asked for only then."""
        return ""

    def explain(self, problem: Problem, bounds: Mapping[str, float], witness: Mapping[str, Array]) -> Explanation:
        """What the summary and the report add to these bounds. It is never stored, but made afresh from the proof."""
        return Explanation()


def follows_paper(certificate: Certificate) -> bool:
    """Whether it asks for a paper's own method, which the core must not improve on."""
    return getattr(certificate, "method", None) == "paper"
