"""Which inequalities to solve, and which of the filters to keep."""

from contextlib import suppress
from functools import partial

import attrs
from scipy.linalg import block_diag

from surefilter.plugin import (
    Infeasible,
    Problem,
    Proof,
    Solver,
    Unverified,
    barely_decays,
    best_design,
    mildest_design,
    spectral_radius,
)
from surefilter_grn_l2linf import _inequalities as theorem
from surefilter_grn_l2linf._falsifier import rough_error
from surefilter_grn_l2linf._filter import FullOrder
from surefilter_grn_l2linf._words import is_slow, no_solution, require_stable, too_hard

WIDE_GAP = 3  # of a bound over a rough attained error. The theorem's own caution often explains a smaller one


def search(problem: Problem, solver: Solver) -> Proof:
    require_stable(problem.plant)
    is_paper = theorem.is_paper(problem)
    if is_paper and not _has_slow_delays(problem):
        raise Infeasible(
            "the paper's condition has no solution unless tau1_rate and tau2_rate are below 1. "
            "Give them, or use the default method"
        )
    try:
        if problem.filter.given:
            return solver.certify(problem, theorem.analysis)
        return _synthesised(problem, solver) if is_paper else _designed(problem, solver)
    except Infeasible:
        if problem.filter.given and not is_paper and _network_has_certificate(problem, solver):
            raise too_hard() from None
        raise no_solution(problem) from None


def _network_has_certificate(problem: Problem, solver: Solver) -> bool:
    """If estimating zero has one, so has every stable filter, since it does not act on the network."""
    with suppress(Infeasible, Unverified):
        _estimating_zero(problem, solver)
        return True
    return False


def _designed(problem: Problem, solver: Solver) -> Proof:
    """The default design: no worse than its rivals, and no faster than it need be."""

    def is_loose(proof: Proof) -> bool:
        is_stiff = barely_decays(-block_diag(problem.plant.A1, problem.plant.A2))
        return is_stiff or proof.bounds["energy_to_peak"] > WIDE_GAP * rough_error(proof.problem)

    def limited(speed: float) -> Proof:
        return solver.best(partial(_synthesised, problem, solver, speed, centred=centred) for centred in (False, True))

    zero = partial(_estimating_zero, problem, solver)
    rivals = [partial(_synthesised, problem, solver, centred=True), zero]
    if _has_slow_delays(problem):
        rivals.append(partial(_with_papers_filter, problem, solver))
    best = best_design(partial(_synthesised, problem, solver), rivals, is_loose=is_loose)
    _, plant_rate = problem.plant.rates()
    return mildest_design(best, limited, fastest_pole=_fastest_pole, plant_rate=plant_rate, without_gain=zero)


def _synthesised(problem: Problem, solver: Solver, speed: float | None = None, *, centred: bool = False) -> Proof:
    synthesis = partial(theorem.synthesis, speed=speed, centred=centred)
    return solver.certify(problem, synthesis, partial(theorem.recover, centred=centred))


def _estimating_zero(problem: Problem, solver: Solver) -> Proof:
    return solver.certify(attrs.evolve(problem, filter=FullOrder().zero(problem)), theorem.analysis)


def _with_papers_filter(problem: Problem, solver: Solver) -> Proof:
    papers = _synthesised(attrs.evolve(problem, certificate=problem.certificate.replace(method="paper")), solver)
    return solver.certify(attrs.evolve(problem, filter=papers.problem.filter), theorem.analysis)


def _has_slow_delays(problem: Problem) -> bool:
    return is_slow(problem.plant.tau1_rate) and is_slow(problem.plant.tau2_rate)


def _fastest_pole(proof: Proof) -> float:
    A, _, _ = proof.problem.filter.joined()
    return spectral_radius(A)
