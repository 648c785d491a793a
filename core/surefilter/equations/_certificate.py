"""The certificate: a band for each state and output."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import attrs

from surefilter.equations import _words
from surefilter.equations._budget import explanation
from surefilter.equations._filter import Observer, as_run
from surefilter.equations._plant import Model, system_of
from surefilter.equations._proof.theorem import inequalities
from surefilter.equations._search.design import analysed, designed
from surefilter.lmi import Inequality, Unknowns
from surefilter.plugin import (
    Array,
    Baseline,
    Certificate,
    Explanation,
    InputError,
    Problem,
    Proof,
    Solver,
    key,
    number,
    suggestion,
    table,
)


def _names(value: Any) -> tuple[str, ...]:
    names = [value] if isinstance(value, str) else value
    if not isinstance(names, list | tuple) or not names or not all(isinstance(name, str) for name in names):
        raise InputError('give a list of states and outputs, such as ["speed"]')
    return tuple(names)


@table("equations.band")
class Band(Certificate):
    """A band for each state and output: `peak_NAME`, or `rms_NAME` if any noise is white.

    minimize       the states and outputs whose bands the gain should make narrow; by default all
    slack          the share by which any band may widen, for a calmer gain with a smaller typical error
    time_constant  the slowest that a designed filter should have, in the unit of the period
    """

    plants = (Model,)
    filters = (Observer,)

    minimize: Sequence[str] | None = key(_names, None)
    slack: float = number(0.1, at_least=0)
    time_constant: float | None = number(None, above=0)

    def check(self, problem: Problem) -> None:
        quantities = [*problem.plant.states, *problem.plant.outputs]
        for name in self.minimize or ():
            if name not in quantities:
                raise InputError(f"'{name}' is no state or output. {suggestion(name, quantities)}", "minimize")

    def analysis(self, problem: Problem, unknown: Unknowns) -> Iterable[Inequality]:
        return inequalities(*as_run(problem), unknown)

    def search(self, problem: Problem, solver: Solver) -> Proof:
        system = system_of(problem.plant, problem.filter.precision)
        minimised = self.minimize or system.quantities
        matrices: dict[str, Array] = {}
        if problem.filter.given:
            witness = analysed(*as_run(problem), minimised)
        else:
            used, L, witness = designed(system, minimised, self.slack, self.time_constant)
            matrices = {name: M for name, M in attrs.asdict(used, recurse=False).items() if M.size} | {"L": L}
        # Seven digits, and above b whichever way they round.
        bounds = [float(f"{b * (1 + 1e-6):.7g}") for b in witness.b[len(system.states) :]]
        return solver.prove(problem, witness.entries() | matrices, dict(zip(system.measures, bounds, strict=True)))

    def baseline(self, problem: Problem, solver: Solver) -> Baseline | None:
        half_ranges = _words.without_a_filter(problem)
        return Baseline("no filter", half_ranges) if half_ranges else None

    def guarantee(self, problem: Problem, bounds: Mapping[str, str]) -> str:
        return _words.guarantee(problem, bounds)

    def warnings(self, problem: Problem, bounds: Mapping[str, float]) -> Iterable[str]:
        return _words.warnings(problem, bounds)

    def explain(self, problem: Problem, bounds: Mapping[str, float], witness: Mapping[str, Array]) -> Explanation:
        return explanation(problem, witness)
