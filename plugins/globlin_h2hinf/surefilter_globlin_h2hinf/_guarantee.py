"""What a guarantee assumes, in words that name only what the problem has."""

import math
from collections.abc import Mapping

from surefilter.plugin import Problem
from surefilter_globlin_h2hinf._filter import Interpolated
from surefilter_globlin_h2hinf._plant import Delayed, Nonlinear


def conditions(problem: Problem, bounds: Mapping[str, str], *, from_rest: bool) -> str:
    """The end of the guarantee's sentence, and those that follow it."""
    plant, is_deterministic = problem.plant, problem.certificate.method == "segments"
    covered = ["every disturbance v that does not foresee the noise" if _is_noisy(problem) else "every disturbance v"]
    may_be_random = []
    if _has_delay(problem):
        covered.append(_delays(problem, is_deterministic=is_deterministic, from_rest=from_rest))
        if not is_deterministic:
            may_be_random.append("the delay")
    is_mixture = not isinstance(plant, Nonlinear) and len(plant.corners) > 1
    if is_mixture:
        covered.append("every changing mixture of the vertices")
        may_be_random.append("the mixture")
    if has_residuals(problem):
        covered.append("all residuals within their bounds")
        may_be_random.append("the residuals")

    if isinstance(plant, Nonlinear):
        sentence, afterwords = f"for {' and '.join(covered)}, {_where(plant)}", _on_exits(plant, bounds)
    else:
        sentence, afterwords = f"for {', and '.join(covered)}", []
    if is_mixture or has_residuals(problem):
        if isinstance(problem.filter, Interpolated) and is_mixture:
            sentence += ", whatever the filter's weights"
        afterwords = ["If they describe a nonlinear plant on a box, it holds only while the state stays in the box."]
    if may_be_random and _is_noisy(problem):
        afterwords.append(f"The noise must not be foreseen by {' or '.join(may_be_random)}.")
    return " ".join([f"{sentence}.", *afterwords])


def start(problem: Problem) -> str:
    """What a mixed guarantee asks of the start. The formulas are enclosed only on the box, and that includes xd."""
    if not _has_delay(problem):
        return "the plant starts with E x x' <= c M and the filter at zero"
    if _walls(problem.plant):
        return "the plant's history lies in the box with E x x' <= c M and the filter's is zero"
    return "the plant's history has E x x' <= c M and the filter's is zero"


def _delays(problem: Problem, *, is_deterministic: bool, from_rest: bool) -> str:
    plant = problem.plant
    kind = "deterministic delay" if is_deterministic else "delay"
    delays = f"every {kind} of at most {plant.tau_max:.15g} with dtau/dt <= {plant.tau_rate:.15g}"
    if not from_rest and plant.first_delay < plant.tau_max:
        delays += f" and tau(0) <= {plant.first_delay:.15g}"
    if isinstance(problem.filter, Interpolated):
        delays += " that the filter knows"
    return delays


def _walls(plant: Delayed) -> list[str]:
    walls = []
    for state, (lo, hi) in enumerate(plant.limits, 1):
        if math.isfinite(lo) and math.isfinite(hi):
            walls.append(f"{lo:.15g} <= x{state} <= {hi:.15g}")
        elif math.isfinite(lo):
            walls.append(f"x{state} >= {lo:.15g}")
        elif math.isfinite(hi):
            walls.append(f"x{state} <= {hi:.15g}")
    return walls


def _where(plant: Nonlinear) -> str:
    if walls := _walls(plant):
        return f"while the state stays in the box {', '.join(walls)}"
    return "wherever the state goes"


def _on_exits(plant: Nonlinear, bounds: Mapping[str, str]) -> list[str]:
    if not _walls(plant):
        return []
    if "exit_risk" not in bounds:
        return ["Nothing is claimed after an exit, nor that there is none."]
    return [
        f"From rest, the probability that it ever leaves the box is at most {bounds['exit_risk']} E int |v|^2 dt.",
        "Nothing is claimed after an exit.",
    ]


def no_exit_risk(problem: Problem) -> str:
    """The warning for a design that was asked for the risk of an exit, and has none."""
    text = "No bound on the risk of an exit was found, so there is no exit_risk. The other bounds stand."
    if problem.certificate.method == "segments":
        return f"{text} That bound cannot use tau_max, so it needs a plant that is stable for a delay of any length."
    return text


def has_residuals(problem: Problem) -> bool:
    return bool(_residuals(problem))


def reads_the_past(problem: Problem) -> bool:
    """Whether anything depends on xd. Each residual may, but for `alpha`, which multiplies v."""
    plant, n = problem.plant, problem.sizes["n"]
    if isinstance(plant, Nonlinear):
        return any(name.startswith("xd") for entry in plant.entries for name in entry.formula.variables)
    return bool(plant.corners[:, :, n : 2 * n].any() or _residuals(problem) - {"alpha"})


def _has_delay(problem: Problem) -> bool:
    return bool(problem.plant.tau_max) and reads_the_past(problem)


def _is_noisy(problem: Problem) -> bool:
    """Whether anything enters the rows of h and j."""
    enclosure, diffusion = problem.plant.enclosure, slice(problem.plant.shape[0] // 2, None)
    matrices = [*enclosure.vertices, *(channel.E for channel in enclosure.channels)]
    return any(M[diffusion].any() for M in matrices) or bool(_residuals(problem) & {"e2", "e4"})


def _residuals(problem: Problem) -> set[str]:
    """The keys of those that are not zero."""
    return set() if problem.uncertainty is None else set(problem.uncertainty.norms())
