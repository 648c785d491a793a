from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from surefilter.lmi import Inequality, Unknowns
from surefilter.plugin import (
    Certificate,
    Infeasible,
    InputError,
    Problem,
    Proof,
    Solver,
    choice,
    integer,
    mode_text,
    table,
    unstable_root,
)
from surefilter_grn_l2linf import _inequalities as theorem
from surefilter_grn_l2linf._filter import FullOrder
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
    filters = (FullOrder,)

    method: str = choice("segments", "paper")
    r: int = integer(1, at_least=1, at_most=10)

    def check(self, problem: Problem) -> None:
        slacks = 2 * self.r * ((self.r + 1) * problem.sizes["n"]) ** 2
        if self.method != "paper" and slacks > MOST_SLACKS:
            raise InputError(f"these segments need {slacks} unknowns, and the limit is {MOST_SLACKS}. Use fewer", "r")

    def analysis(self, problem: Problem, unknown: Unknowns) -> Iterable[Inequality]:
        return theorem.analysis(problem, unknown)

    def synthesis(self, problem: Problem, unknown: Unknowns) -> Iterable[Inequality]:
        return theorem.synthesis(problem, unknown)

    def recover(self, problem: Problem, solution: Mapping[str, Any]) -> Mapping[str, Any]:
        return theorem.recover(problem, solution)

    def search(self, problem: Problem, solver: Solver) -> Proof:
        plant = problem.plant
        require_stable(plant)
        if self.method == "paper" and not all(map(is_slow, (plant.tau1_rate, plant.tau2_rate))):
            raise Infeasible(
                "the paper's condition has no solution unless tau1_rate and tau2_rate are below 1. "
                "Give them, or use the default method"
            )
        try:
            return super().search(problem, solver)
        except Infeasible as reason:
            if self.method == "paper":
                raise Infeasible(f"{reason}: the default one gains from short delays") from None
            raise Infeasible(f"{reason}. Shorter or slower delays, or a larger r, may also help") from None

    def guarantee(self, problem: Problem, bounds: Mapping[str, str]) -> str:
        plant = problem.plant
        delays = " and ".join(
            f"0 <= {name}(t) <= {tau:.15g}" + (f" with d{name}/dt <= {rate:.15g}" if is_slow(rate) else "")
            for name, tau, rate in (
                ("tau1", plant.tau1, plant.tau1_rate),
                ("tau2", plant.tau2, plant.tau2_rate),
            )
        )
        covered = ["every disturbance u that does not foresee the noise"]
        covered += ["every Delta(t) of norm at most 1"] * all(problem.uncertainty.shape)
        if not isinstance(plant, Hill):
            covered.append("every locally Lipschitz g with g_i(s)/s in [l_lower_i, l_upper_i] for all s")
        return (
            f"Network and filter are mean-square stable and, from equilibrium, E|error(t)|^2 <= "
            f"{bounds['energy_to_peak']}^2 E int |u|^2 dt at every t, for {', '.join(covered)}, and all "
            f"deterministic delays {delays}."
        )

    def warnings(self, problem: Problem, bounds: Mapping[str, float]) -> Iterable[str]:
        if isinstance(problem.plant, Hill):
            m, p = (", ".join(f"{x:.5g}" for x in half) for half in np.split(problem.plant.equilibrium(), 2))
            yield (
                f"Noise and uncertainty act on the deviations from the equilibrium m = ({m}), p = ({p}). "
                "So, unlike in a cell, the noise vanishes there and uncertain rates do not move it."
            )


def is_slow(rate: float | None) -> bool:
    return rate is not None and rate < 1


def require_stable(plant: Any) -> None:
    """Name a growing mode, if a linear network that the guarantee would have to cover has one."""
    zero = np.zeros_like(plant.B)
    A = np.block([[-plant.A1, zero], [zero, -plant.A2]])
    translation = np.block([[zero, zero], [plant.D, zero]])
    for gains in np.unique(plant.gains(), axis=0):
        regulation = np.block([[zero, plant.B * gains], [zero, zero]])
        for tau1, tau2 in dict.fromkeys([(0, 0), (plant.tau1, plant.tau2)]):
            if (mode := unstable_root(A, [(regulation, tau1), (translation, tau2)])) is not None:
                raise Infeasible(
                    f"no filter can exist: with the delays {tau1:.15g} and {tau2:.15g} and the regulation's slopes "
                    f"({', '.join(f'{k:.4g}' for k in gains)}), the network has the unstable mode "
                    f"{mode_text(mode)}. It must settle at one equilibrium: weaken the feedback, or shorten "
                    "the delays"
                )
