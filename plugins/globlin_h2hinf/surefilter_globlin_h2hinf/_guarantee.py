"""What a guarantee assumes, in words that name only what the problem has."""

import math
from collections.abc import Mapping

from surefilter.plugin import Problem
from surefilter_globlin_h2hinf._filter import Interpolated
from surefilter_globlin_h2hinf._plant import Nonlinear


def conditions(problem: Problem, bounds: Mapping[str, str], *, from_rest: bool) -> str:
    """The end of the guarantee's sentence."""
    plant = problem.plant
    is_interpolated = isinstance(problem.filter, Interpolated)
    covered = ["every disturbance v that does not foresee the noise"]
    if plant.tau_max and reads_the_past(problem):
        kind = "deterministic delay" if problem.certificate.method == "segments" else "delay"
        delay = f"every {kind} of at most {plant.tau_max:.15g} with dtau/dt <= {plant.tau_rate:.15g}"
        if not from_rest:
            delay += f" and tau(0) <= {plant.first_delay:.15g}"
        if is_interpolated:
            delay += " that the filter knows"
        covered.append(delay)

    if isinstance(plant, Nonlinear):
        return f"for {' and '.join(covered)}, {_where(plant, bounds)}"
    if len(plant.corners) > 1:
        covered.append("every changing mixture of the vertices")
    if has_residuals(problem):
        covered.append("all residuals within their bounds")
    sentence = f"for {', and '.join(covered)}"
    if len(plant.corners) == 1 and not has_residuals(problem):
        return f"{sentence}."
    if is_interpolated:
        sentence += ", whatever the filter's weights"
    return f"{sentence}. If they describe a nonlinear plant on a box, it holds only while the state stays in the box."


def _where(plant: Nonlinear, bounds: Mapping[str, str]) -> str:
    walls = [f"{lo:.15g} <= x{i} <= {hi:.15g}" for i, (lo, hi) in enumerate(plant.limits, 1) if min(-lo, hi) < math.inf]
    if not walls:
        return "wherever the state goes."
    inside = f"while the state stays in the box {', '.join(walls)}"
    if "exit_risk" not in bounds:
        return f"{inside}. Nothing is claimed after an exit, nor that there is none."
    return (
        f"{inside}. From rest, the probability that it ever leaves the box is at most {bounds['exit_risk']} "
        "E int |v|^2 dt. Nothing is claimed after an exit."
    )


def no_exit_risk(problem: Problem) -> str:
    """The warning for a design that was asked for the risk of an exit, and has none."""
    text = "No bound on the risk of an exit was found, so there is no exit_risk. The other bounds stand."
    if problem.certificate.method == "segments":
        return f"{text} That bound cannot use tau_max, so it needs a plant that is stable for a delay of any length."
    return text


def has_residuals(problem: Problem) -> bool:
    return problem.uncertainty is not None and bool(problem.uncertainty.norms())


def reads_the_past(problem: Problem) -> bool:
    """Whether anything depends on xd. A residual may."""
    plant, n = problem.plant, problem.sizes["n"]
    if isinstance(plant, Nonlinear):
        return any(name.startswith("xd") for entry in plant.entries for name in entry.formula.variables)
    return bool(plant.corners[:, :, n : 2 * n].any()) or has_residuals(problem)
