"""Why a design fails, in words that name only what the problem has."""

import math
from typing import Any

import numpy as np

from surefilter.plugin import (
    Array,
    Infeasible,
    Problem,
    Unverified,
    barely_decays,
    mode_text,
    to_fractions,
    unstable_mode,
)
from surefilter_globlin_h2hinf._filter import Interpolated
from surefilter_globlin_h2hinf._guarantee import has_residuals, reads_the_past
from surefilter_globlin_h2hinf._inequalities import squared_residuals
from surefilter_globlin_h2hinf._plant import Nonlinear, Vertices
from surefilter_globlin_h2hinf._terms import terms

NO_SOLUTION = "this sufficient condition has no solution"


def slow_drift(problem: Problem, M: Array) -> Array:
    """The part of the plant's matrix M whose modes tell how fast the method sees it decay."""
    n = problem.sizes["n"]
    A0, A1 = M[:n, :n], M[:n, n : 2 * n]
    return A0 + A1 if problem.certificate.method == "segments" else A0


def instability(problem: Problem, M: Array, *, any_length: bool) -> tuple[str, complex] | None:
    """The name and a mode of a part of the plant's matrix M that must be stable, and is not.

    Every condition covers no delay, so it needs A0 + A1. One that covers a delay of `any_length` needs A0 too.
    """
    n = problem.sizes["n"]
    A0, A1 = M[:n, :n], M[:n, n : 2 * n]
    required = {"A0 + A1": [A0, A1], "A0": [A0]} if any_length else {"A0 + A1": [A0, A1]}
    for name, parts in required.items():
        if unstable_mode(np.sum(parts, axis=0)) is None:
            continue
        exact_sum = np.sum([to_fractions(part) for part in parts], axis=0)  # rounding scatters a repeated mode
        if (mode := unstable_mode(exact_sum, exactly=True)) is not None:
            return name, mode
    return None


def require_stable(problem: Problem) -> None:
    """Refuse early, with its mode, a plant that has a vertex at which the condition cannot hold."""
    plant, n, method = problem.plant, problem.sizes["n"], problem.certificate.method
    vertices = plant.matrices_at(problem.filter.points) if method == "paper" else plant.corners
    for number, M in enumerate(vertices, 1):
        if (found := instability(problem, M, any_length=method != "segments")) is None:
            continue
        name, mode = found
        need = "stable"
        if M[:n, n : 2 * n].any():
            need += " without its delay" if method == "segments" else " for a delay of any length"
        where = f"at vertex {number} " if isinstance(plant, Vertices) else "at a vertex built from the formulas "
        if len(vertices) == 1:
            where = ""
        cures = [*_use_segments(problem), "stabilise the plant", *_smaller_box(plant)]
        if name == "A0" and not plant.tau_max:
            cures = ["write x for xd, since there is no delay" if isinstance(plant, Nonlinear) else "add A1 to A0"]
        raise Infeasible(
            f"{NO_SOLUTION}: it needs a plant that is {need}, and {where}{name} has the mode {mode_text(mode)}. "
            f"{_advice(cures)}"
        )


def no_solution(problem: Problem) -> Infeasible | Unverified:
    """What it means that the solvers found no margin, for a plant whose vertices are stable."""
    plant, n = problem.plant, problem.sizes["n"]
    is_paper = problem.certificate.method == "paper"
    cures = [*_use_segments(problem), *_smaller_box(plant)]
    if isinstance(plant, Vertices) and len(plant.corners) > 1:
        cures.append("bring the vertices closer together")
    if has_residuals(problem):
        cures.append("lower the residuals' bounds")
    if plant.corners[:, n + problem.sizes["l"] :, : 2 * n].any():
        cures.append("weaken the noise")
    if reads_the_past(problem):
        cures.append("weaken the delayed terms")
        if plant.tau_rate:
            cures.append("lower tau_rate")
        if problem.certificate.method == "segments":
            cures.append("lower tau_max, or raise r")
    if isinstance(problem.filter, Interpolated):
        cures.append("use the default method" if is_paper else "use the linear filter")

    # With nothing to cure, the plant is linear and stable, and has a certificate.
    if not cures or any(barely_decays(slow_drift(problem, M)) for M in plant.corners):
        return too_hard()
    reason = f"{NO_SOLUTION}, which does not prove that no filter exists"
    if is_paper and isinstance(plant, Nonlinear):
        squares = squared_residuals(problem)
        found = [f"{e} = {float(s) if e == 'alpha' else math.sqrt(s):.3g}" for e, s in squares.items()]
        reason += f". On this box the residual bounds are {', '.join(found)}"
    return Infeasible(f"{reason}. {_advice(cures)}")


def too_hard() -> Unverified:
    return Unverified(
        "the solvers found no witness, but the modes of plant or filter are too far apart or too lightly damped for "
        "that to be evidence. Leave the fastest modes out of the model, or try another solver"
    )


def _advice(cures: list[str]) -> str:
    text = ", or ".join(cures)
    return text[0].upper() + text[1:]


def _use_segments(problem: Problem) -> list[str]:
    """That advice, if the state is fed back late and the plant would be stable without the delay."""
    plant, n = problem.plant, problem.sizes["n"]
    if problem.certificate.method != "polytopic" or not plant.tau_max or not plant.corners[:, :n, n : 2 * n].any():
        return []
    if any(instability(problem, M, any_length=False) for M in plant.corners):
        return []
    needs = []
    if problem.certificate.fixed_bounds():
        needs.append("the certificate globlin_h2hinf.hinf")
    if isinstance(problem.filter, Interpolated):
        needs.append("the linear filter")
    advice = 'use the length of the delay by method = "segments"'
    return [f"{advice} with {' and '.join(needs)}" if needs else advice]


def _smaller_box(plant: Any) -> list[str]:
    """That advice, if the formulas are nonlinear."""
    if not isinstance(plant, Nonlinear):
        return []
    if not any(term.args for entry in plant.entries for _, term in terms(entry.formula)):
        return []
    return ["give a smaller box" if np.isfinite(plant.limits).any() else "give a box"]
