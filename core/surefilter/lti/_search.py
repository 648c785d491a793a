"""From a problem to its proof: refuse the impossible, and then go by minimax, LMIs or Riccati equations."""

from contextlib import suppress

import attrs

from surefilter.lti._constant import constant
from surefilter.lti._error_loop import error_loop
from surefilter.lti._filter import CurrentObserver, Observer, uses_present_reading
from surefilter.lti._hidden import harmless_modes, tamed
from surefilter.lti._method import is_minimax
from surefilter.lti._nominal import optimal_gains
from surefilter.lti._precise import precision, rounded, widened
from surefilter.lti._reasons import refuse_the_impossible, why_unverified
from surefilter.lti._robust import robust
from surefilter.lti._standard import standard
from surefilter.lti._system import System
from surefilter.lti._witness import witnesses
from surefilter.plugin import Problem, Proof, Solver, Unverified


def search(problem: Problem, solver: Solver) -> Proof:
    refuse_the_impossible(problem)
    if is_minimax(problem):
        return constant(problem, solver)
    if problem.uncertainty is not None:
        return robust(problem, solver)
    with precision(), suppress(Unverified):
        return _nominal(problem if problem.filter.given else _with_optimal_filter(problem), solver)
    raise Unverified(why_unverified(problem))


def _with_optimal_filter(problem: Problem) -> Problem:
    plant, hidden = standard(problem), harmless_modes(problem)
    A = widened(plant.A) if hidden is None else hidden.tamed(plant.A, widened)
    B, C, D = map(widened, (plant.B, plant.C, plant.D))
    system, current = System(A, B, C, D, plant.discrete), uses_present_reading(problem)
    K, M = optimal_gains(system, rounded(plant.L), problem.certificate.measure, current=current)
    if isinstance(problem.filter, Observer):
        matrices = {"K": K}
    elif isinstance(problem.filter, CurrentObserver):
        matrices = {"K": K, "M": M}
    else:
        floats = tamed(problem)
        matrices = {"Af": floats.A - K @ floats.C, "Bf": K, "Cf": floats.L - M @ floats.C, "Df": M}
    return attrs.evolve(problem, filter=problem.filter.replace(**matrices))


def _nominal(problem: Problem, solver: Solver) -> Proof:
    measure = problem.certificate.measure
    loop = error_loop(standard(problem), problem.filter, harmless_modes(problem), widened)
    for witness, bound in witnesses(loop, measure):
        with suppress(Unverified):
            return solver.prove(problem, witness, {measure: float(f"{bound:.7g}")})
    raise Unverified("no witness passed")
