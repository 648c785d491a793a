import math
from collections.abc import Iterable, Mapping
from functools import partial
from typing import Any

import attrs
import numpy as np

from surefilter.lmi import Inequality, Unknowns, exact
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
    mode_text,
    number,
    table,
    unstable_mode,
)
from surefilter_globlin_h2hinf import _inequalities as theorem
from surefilter_globlin_h2hinf._filter import Interpolated, Linear
from surefilter_globlin_h2hinf._plant import Nonlinear, Vertices
from surefilter_globlin_h2hinf._uncertainty import Residuals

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
        _require_stable(problem)
        try:
            proof = self._solved(problem, solver)
        except Infeasible as reason:
            if self.method != "paper" or not isinstance(problem.plant, Nonlinear):
                raise
            squares = theorem.squared_residuals(problem)
            found = [f"{e} = {float(s) if e == 'alpha' else math.sqrt(s):.3g}" for e, s in squares.items()]
            raise Infeasible(f"{reason}. On this box the residual bounds are {', '.join(found)}") from None
        if problem.filter.given or self.method == "paper" or isinstance(problem.filter, Linear):
            return proof
        # The structure of P loses something for this filter, which the analysis of its gains wins back.
        return solver.best([lambda: proof, partial(self._solved, proof.problem, solver)])

    def _solved(self, problem: Problem, solver: Solver) -> Proof:
        given, fixed = problem.filter.given, self.fixed_bounds()
        chosen = theorem.paper if self.method == "paper" else theorem.analysis if given else theorem.synthesis

        def inequalities(problem: Problem, unknown: Unknowns) -> Iterable[Inequality]:
            return chosen(problem, unknown, exact(fixed["hinf"]) ** 2 if fixed else unknown.bound_squared("hinf"))

        def recover(problem: Problem, solution: Mapping[str, Any]) -> dict[str, Any]:
            return {"bounds": fixed, **({} if given else theorem.recover(problem, solution))}

        return solver.certify(problem, inequalities, recover)


@table("globlin_h2hinf.hinf")
class Hinf(Dissipation):
    """The mean-square energy gain from the disturbance to the error."""

    def guarantee(self, problem: Problem, bounds: Mapping[str, str]) -> str:
        return f"From rest, E int |error|^2 dt <= {bounds['hinf']}^2 E int |v|^2 dt {_conditions(problem)}"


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
                raise
            advice = f"The least gamma found for it is {least:.4g}. Raise gamma above that"
            if isinstance(failure, Unverified) and self.gamma > 0.99 * least:
                raise Unverified(f"gamma is at the edge of this sufficient condition. {advice}") from None
            raise Infeasible(f"this sufficient condition has no solution at this gamma. {advice}") from None

    def guarantee(self, problem: Problem, bounds: Mapping[str, str]) -> str:
        return (
            "If the plant's history has E x x' <= c M and the filter's is zero, then E int |error|^2 dt <= "
            f"{bounds['h2_cost']} c + {bounds['hinf']}^2 E int |v|^2 dt {_conditions(problem)}"
        )


def _conditions(problem: Problem) -> str:
    plant, mixed = problem.plant, isinstance(problem.certificate, Mixed)
    delay = f"every delay of at most {plant.tau_max:.15g} with dtau/dt <= {plant.tau_rate:.15g}"
    delay += f" and tau(0) <= {plant.first_delay:.15g}" * mixed
    delay += " that the filter knows" * isinstance(problem.filter, Interpolated)
    if isinstance(plant, Vertices):
        residuals = " plus the residuals" * (problem.uncertainty is not None)
        weights = ", whatever the filter's weights" * isinstance(problem.filter, Interpolated)
        return (
            f"for every disturbance v, {delay}, and every changing mixture of the vertices{residuals}"
            f"{weights}. If they describe a nonlinear plant on a box, it holds only "
            "while the state stays in the box."
        )
    box = [f"{lo:.15g} <= x{i} <= {hi:.15g}" for i, (lo, hi) in enumerate(plant.limits, 1) if min(-lo, hi) < math.inf]
    where = f"{', '.join(box)}. Nothing is claimed after an exit, nor that there is none"
    return f"for every disturbance v and {delay}, while the state stays in the box" + (
        f" {where}." if box else ", which here is the whole space."
    )


def _require_stable(problem: Problem) -> None:
    """The condition covers no delay and an endless one, so A0 + A1 and A0 must both be stable."""
    plant, given, n = problem.plant, problem.filter, problem.sizes["n"]
    vertices = plant.matrices_at(given.points) if problem.certificate.method == "paper" else plant.corners
    for i, M in enumerate(vertices, 1):
        for name, A in {"A0 + A1": M[:n, :n] + M[:n, n : 2 * n], "A0": M[:n, :n]}.items():
            if (mode := unstable_mode(A)) is not None:
                where, cure = f"vertex {i}", "Stabilise the plant"
                if isinstance(plant, Nonlinear):
                    where, cure = "a vertex built from the formulas", f"{cure}, or give a smaller box"
                raise Infeasible(
                    "this sufficient condition has no solution: it needs a plant that is stable for a "
                    f"delay of any length, and at {where} {name} has the mode {mode_text(mode)}. {cure}"
                )
