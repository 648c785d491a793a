from collections.abc import Iterable, Mapping

from surefilter.lmi import Inequality, Unknowns
from surefilter.plugin import (
    Array,
    Certificate,
    Explanation,
    Infeasible,
    InputError,
    Problem,
    Proof,
    Solver,
    Unverified,
    choice,
    table,
)
from surefilter_networked_quant import _guarantee, _inequalities, _theorem
from surefilter_networked_quant._designing import certified, designed
from surefilter_networked_quant._existence import exists
from surefilter_networked_quant._filter import Linear
from surefilter_networked_quant._plant import Stochastic
from surefilter_networked_quant._stability import mean_square_radius
from surefilter_networked_quant._stamped import Stamped
from surefilter_networked_quant._uncertainty import Channel


@table("networked_quant.hinf")
class Hinf(Certificate):
    """The mean-square energy gain from the disturbance to the error."""

    plants = (Stochastic,)
    uncertainties = (Channel,)
    filters = (Linear, Stamped)
    opts_in = ("markov_link",)

    method: str = choice("augmented", "paper")

    def check(self, problem: Problem) -> None:
        f = problem.filter
        for heading, part in ("uncertainty", problem.uncertainty), ("filter", f):
            if self.method == "paper" and (name := part.needs_opt_in().get("markov_link")):
                raise InputError(
                    'method = "paper" does not cover bursts, longer delays or a stamped filter. Leave out the method',
                    f"{heading}.{name}",
                )
        if self.method == "paper" and (f.feedthrough or "Df" in f):
            raise InputError("the paper's filter has no Df. Leave out the feedthrough, or this key", "method")
        if self.method == "paper" and f.given and len(f.Af) != len(problem.plant.A):
            raise InputError("the paper's filter has the plant's order. Leave this key out", "method")

    def analysis(self, problem: Problem, unknown: Unknowns) -> Iterable[Inequality]:
        return _theorem.analysis(problem, unknown)

    def search(self, problem: Problem, solver: Solver) -> Proof:
        seems_to_exist = exists(problem)
        try:
            if self.method == "paper":
                return solver.certify(problem, _inequalities.paper, _inequalities.recover_paper)
            return certified(problem, solver) if problem.filter.given else designed(problem, solver)
        except Infeasible:
            if seems_to_exist and self.method == "paper" and problem.filter.given:
                raise Infeasible(
                    "the paper's condition has no solution for this filter, though the error is stable in "
                    "floating point. Use the default method"
                ) from None
            if seems_to_exist:
                raise Unverified(
                    "the error's dynamics are stable in floating point, so there should be a certificate, but they are "
                    "too near instability for the solvers to find one"
                ) from None
            if mean_square_radius(problem.plant.A, problem.plant.E) is None:
                raise Unverified(
                    "the solvers found no witness, and floating point cannot tell whether the plant is mean-square "
                    "stable. Move it further from instability, or choose units that bring its numbers nearer 1"
                ) from None
            raise Infeasible(
                "the solvers find no matrices with which the error is mean-square stable over this link: the best "
                "normalised margin is not clearly positive. Try a link that loses or delays fewer packets, or another "
                "sensor"
            ) from None

    def guarantee(self, problem: Problem, bounds: Mapping[str, str]) -> str:
        return _guarantee.guarantee(problem, bounds["hinf"])

    def warnings(self, problem: Problem, bounds: Mapping[str, float]) -> Iterable[str]:
        return _guarantee.outage_warnings(problem)

    def explain(self, problem: Problem, bounds: Mapping[str, float], witness: Mapping[str, Array]) -> Explanation:
        return Explanation(sections=_guarantee.sections(problem))
