from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from surefilter.lmi import Inequality, Unknowns
from surefilter.plugin import (
    Certificate,
    InputError,
    Problem,
    Proof,
    Solver,
    choice,
    integer,
    table,
)
from surefilter_grn_l2linf import _inequalities, _synthesis
from surefilter_grn_l2linf._designing import search
from surefilter_grn_l2linf._filter import FullOrder, Joint
from surefilter_grn_l2linf._guarantee import blind_halves, covered
from surefilter_grn_l2linf._plant import Hill, Network
from surefilter_grn_l2linf._uncertainty import NormBounded

MOST_SLACKS = 10_000  # the 2 r (r + 1)^2 n^2 unknowns that the segments bring


@table("grn_l2linf.krasovskii")
class Krasovskii(Certificate):
    """The gain from the disturbance's energy to the peak of the mean-square error.

    The default method cuts each delay into `r` segments. The paper's does not depend on the delays' lengths.
    """

    plants = (Network,)
    uncertainties = (NormBounded,)
    filters = (FullOrder, Joint)

    method: str = choice("segments", "paper")
    r: int = integer(1, at_least=1, at_most=10)

    def check(self, problem: Problem) -> None:
        if self.method == "paper" and isinstance(problem.filter, Joint):
            cure = 'Leave this key out, or use the filter "grn_l2linf.full_order"'
            raise InputError(f"the paper's method has no joint filter. {cure}", "method")
        slacks = 2 * self.r * ((self.r + 1) * problem.sizes["n"]) ** 2
        if self.method != "paper" and slacks > MOST_SLACKS:
            raise InputError(f"these segments need {slacks} unknowns, and the limit is {MOST_SLACKS}. Use fewer", "r")

    def analysis(self, problem: Problem, unknown: Unknowns) -> Iterable[Inequality]:
        return _inequalities.as_witnessed(problem, unknown)

    def synthesis(self, problem: Problem, unknown: Unknowns) -> Iterable[Inequality]:
        return _synthesis.synthesis(problem, unknown)

    def recover(self, problem: Problem, solution: Mapping[str, Any]) -> Mapping[str, Any]:
        return _synthesis.recover(problem, solution)

    def search(self, problem: Problem, solver: Solver) -> Proof:
        return search(problem, solver)

    def guarantee(self, problem: Problem, bounds: Mapping[str, str]) -> str:
        return (
            f"Network and filter are mean-square stable and, from equilibrium, E|error(t)|^2 <= "
            f"{bounds['energy_to_peak']}^2 E int |u|^2 dt at every t, for {covered(problem)}."
        )

    def why_no_gain(self, problem: Problem, bounds: Mapping[str, float]) -> str:
        if any(blind_halves(problem)):
            return 'One half of it has no sensor. Try the filter "grn_l2linf.joint".'
        return ""

    def warnings(self, problem: Problem, bounds: Mapping[str, float]) -> Iterable[str]:
        yield from blind_halves(problem)
        if isinstance(problem.plant, Hill):
            m, p = (", ".join(f"{x:.5g}" for x in half) for half in np.split(problem.plant.equilibrium(), 2))
            yield (
                f"Noise and uncertainty act on the deviations from the equilibrium m = ({m}), p = ({p}). "
                "So, unlike in a cell, the noise vanishes there and uncertain rates do not move it."
            )
