"""Why a design fails, in words that name only what the problem has."""

from typing import Any

import numpy as np

from surefilter.plugin import Infeasible, Problem, Unverified, barely_decays, mode_text, unstable_root
from surefilter_grn_l2linf._guarantee import is_uncertain

ONE_EQUILIBRIUM = (
    "This family needs one equilibrium that attracts every start. For a switch or an oscillator, see the family "
    "`equations`"
)


def require_stable(plant: Any) -> None:
    """Name a growing mode, if a linear network that the guarantee would have to cover has one."""
    if plant.B[:, plant.kinked_genes()].any():
        return  # small signals see no linear network
    for gains in np.unique(plant.gains(), axis=0):
        A, regulation, translation = _linear_network(plant, gains)
        for tau1, tau2 in dict.fromkeys([(0, 0), (plant.tau1, plant.tau2)]):
            mode = unstable_root(A, [(regulation, tau1), (translation, tau2)])
            if mode is None:
                continue
            slopes = f"the regulation's slopes ({', '.join(f'{k:.4g}' for k in gains)})"
            setting, cure = slopes, "Weaken the feedback"
            if tau1 or tau2:
                setting, cure = f"the delays {tau1:.15g} and {tau2:.15g} and {slopes}", f"{cure}, or shorten the delays"
            if unstable_root(A, []) is not None:
                cure = "See that A1 and A2 make every species decay"
            raise Infeasible(
                f"no certificate of this family can exist: with {setting}, the network has the unstable mode "
                f"{mode_text(mode)}. {ONE_EQUILIBRIUM}. {cure}"
            )


def no_solution(problem: Problem) -> Infeasible | Unverified:
    """What it means that the solvers found no margin, for a network in which no growing mode was found."""
    plant, certificate = problem.plant, problem.certificate
    lower, upper = plant.sector()
    has_feedback = (plant.B * (np.abs(lower) + np.abs(upper))).any() and plant.D.any()
    cures = []
    if has_feedback:
        cures.append("weaker feedback")
    if is_uncertain(problem):
        cures.append("less uncertainty")
    if plant.E1.any() or plant.F1.any():
        cures.append("less noise")
    if certificate.method == "paper":
        cures.append("the default method")
    elif has_feedback and (plant.tau1 or plant.tau2):
        cures += ["shorter or slower delays", "a larger r"]

    # With nothing to cure, the network is a stable cascade, and has a certificate.
    slopes = np.array(plant.gains())
    slopes[:, plant.kinked_genes()] = 0  # the other side of a kink may be unstable, which says nothing of the rates
    drifts = [sum(_linear_network(plant, gains)) for gains in slopes]
    if not cures or any(barely_decays(np.asarray(A)) for A in drifts):
        return too_hard()
    reason = "this sufficient condition has no solution, which does not prove that no filter exists"
    if has_feedback:
        reason += f". {ONE_EQUILIBRIUM}"
    return Infeasible(f"{reason}. Try {', or '.join(cures)}")


def too_hard() -> Unverified:
    return Unverified(
        "the solvers found no witness, but the rates of network or filter are too far apart for that to be "
        "evidence. Slow the fastest species down, or try another solver"
    )


def _linear_network(plant: Any, gains: Any) -> tuple[Any, Any, Any]:
    """The matrices that multiply (xm, xp) now, after tau1 and after tau2, for g = gains * xp."""
    zero = np.zeros_like(plant.B)
    decay = np.block([[-plant.A1, zero], [zero, -plant.A2]])
    regulation = np.block([[zero, plant.B * gains], [zero, zero]])
    translation = np.block([[zero, zero], [plant.D, zero]])
    return decay, regulation, translation
