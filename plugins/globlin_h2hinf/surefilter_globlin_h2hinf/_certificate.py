import math
from collections.abc import Iterable, Mapping

import attrs
import numpy as np

from surefilter.lmi import Inequality, Unknowns
from surefilter.plugin import (
    Array,
    Certificate,
    Infeasible,
    InputError,
    OutOfDomain,
    Problem,
    Proof,
    Solver,
    Unverified,
    choice,
    matrix,
    number,
    table,
)
from surefilter_globlin_h2hinf import _inequalities as theorem
from surefilter_globlin_h2hinf._designing import search
from surefilter_globlin_h2hinf._filter import Interpolated, Linear
from surefilter_globlin_h2hinf._plant import Nonlinear, Vertices
from surefilter_globlin_h2hinf._uncertainty import Residuals
from surefilter_globlin_h2hinf._words import conditions, too_hard

MOST_INEQUALITIES = 4096


@table()
class Dissipation(Certificate):
    """E int |e|^2 <= c J + gamma^2 E int |v|^2, by a functional that holds for a delay of any length."""

    plants = (Nonlinear, Vertices)
    uncertainties = (Residuals,)
    filters = (Linear, Interpolated)

    method: str = choice("polytopic", "paper")

    def fixed_bounds(self) -> dict[str, float]:
        """The bounds that are given rather than minimised."""
        return {}

    def check(self, problem: Problem) -> None:
        plant, m = problem.plant, problem.sizes.get("m", 1)
        if self.method != "paper":
            if (count := len(plant.corners) * m * (m + 1) // 2) > MOST_INEQUALITIES:
                raise InputError(
                    f"with {len(plant.corners)} vertices they need {count} inequalities, and the limit is "
                    f"{MOST_INEQUALITIES}. Use fewer, or the linear filter",
                    "filter.points",
                )
            return
        if not isinstance(problem.filter, Interpolated):
            raise InputError(
                "it needs the filter globlin_h2hinf.interpolated. Use that, or leave this key out",
                "method",
            )
        try:
            theorem.squared_residuals(problem)
        except (OutOfDomain, OverflowError):
            raise InputError(
                "no finite residual bounds are found on the box. Give a smaller box, or leave this key out",
                "method",
            ) from None

    def analysis(self, problem: Problem, unknown: Unknowns) -> Iterable[Inequality]:
        inequalities = theorem.paper if self.method == "paper" else theorem.analysis
        return inequalities(problem, unknown, unknown.bound_squared("hinf"))

    def search(self, problem: Problem, solver: Solver) -> Proof:
        return search(problem, solver)


@table("globlin_h2hinf.hinf")
class Hinf(Dissipation):
    """The mean-square energy gain from the disturbance to the error."""

    def guarantee(self, problem: Problem, bounds: Mapping[str, str]) -> str:
        claim = f"From rest, E int |error|^2 dt <= {bounds['hinf']}^2 E int |v|^2 dt"
        return f"{claim} {conditions(problem, from_rest=True)}"


@table("globlin_h2hinf.mixed")
class Mixed(Dissipation):
    """At the given gain `gamma`, the least cost J of an initial history whose second moment is at most M."""

    gamma: float = number(above=0)
    M: Array = matrix("n", "n", "identity", flat_is_diagonal=True)

    def fixed_bounds(self) -> dict[str, float]:
        return {"hinf": self.gamma}

    def check(self, problem: Problem) -> None:
        super().check(problem)
        sizes = np.sqrt(np.abs(self.M.diagonal()))
        unit = self.M / np.outer(*[np.where(sizes > 0, sizes, 1e-100)] * 2)
        if not (self.M.any() and np.abs(unit - unit.T).max() <= 1e-12 and np.linalg.eigvalsh(unit)[0] >= -1e-12):
            raise InputError("a second moment is symmetric, positive semidefinite and not zero. Correct it", "M")

    def search(self, problem: Problem, solver: Solver) -> Proof:
        try:
            return super().search(problem, solver)
        except (Infeasible, Unverified) as failure:
            gain = Hinf(method=self.method)
            least = gain.search(attrs.evolve(problem, certificate=gain), solver).bounds["hinf"]
            least *= math.sqrt(2) if self.method == "paper" else 1
            if self.gamma > 1.01 * least:
                if isinstance(failure, Infeasible):  # the proof of that gain has a finite cost too
                    raise too_hard() from None
                raise
            advice = f"The least gamma found for it is {least:.4g}. Raise gamma above that"
            if isinstance(failure, Unverified) and self.gamma > 0.99 * least:
                raise Unverified(f"gamma is at the edge of this sufficient condition. {advice}") from None
            raise Infeasible(f"this sufficient condition has no solution at this gamma. {advice}") from None

    def guarantee(self, problem: Problem, bounds: Mapping[str, str]) -> str:
        return (
            "If the plant's history has E x x' <= c M and the filter's is zero, then E int |error|^2 dt <= "
            f"{bounds['h2_cost']} c + {bounds['hinf']}^2 E int |v|^2 dt {conditions(problem, from_rest=False)}"
        )
