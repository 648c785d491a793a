"""Which inequalities to solve, and which of the filters to keep."""

import math
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from weakref import WeakKeyDictionary

import attrs
import numpy as np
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
    seconds_left,
    spectral_radius,
)
from surefilter_grn_l2linf._falsifier import rough_error
from surefilter_grn_l2linf._filter import FullOrder, Joint
from surefilter_grn_l2linf._guarantee import is_slow
from surefilter_grn_l2linf._inequalities import analysis
from surefilter_grn_l2linf._refusals import no_solution, require_stable, too_hard
from surefilter_grn_l2linf._signals import is_paper
from surefilter_grn_l2linf._synthesis import recover, synthesis

WIDE_GAP = 3  # of a bound over a rough attained error. The theorem's own caution often explains a smaller one
WORTHWHILE = 0.99  # alpha is halved or doubled again if the last step took the bound below this share
MOST_DOUBLINGS = 3  # of alpha from its first guess, and as many halvings

# One design asks for the analysis of estimating zero up to three times: as a rival, the mildest and the baseline.
_analyses: WeakKeyDictionary[Solver, list[Proof]] = WeakKeyDictionary()


def search(problem: Problem, solver: Solver) -> Proof:
    require_stable(problem.plant)
    if is_paper(problem) and not _has_slow_delays(problem):
        raise Infeasible(
            "the paper's condition has no solution unless tau1_rate and tau2_rate are below 1. "
            "Give them, or use the default method"
        )
    try:
        if is_paper(problem):
            return _analysed(problem, solver) if problem.filter.given else _synthesised(problem, solver)
        return _best_analysis(problem, solver) if problem.filter.given else _designed(problem, solver)
    except Infeasible:
        if problem.filter.given and not is_paper(problem) and _network_has_certificate(problem, solver):
            raise too_hard() from None
        raise no_solution(problem) from None


def _network_has_certificate(problem: Problem, solver: Solver) -> bool:
    """If estimating zero has one, so has every stable filter, since it does not act on the network."""
    with suppress(Infeasible, Unverified):
        _analysed(_estimating_zero(problem), solver)
        return True
    return False


def _designed(problem: Problem, solver: Solver) -> Proof:
    """The default design: no worse than its rivals, and no faster than it need be."""

    def own(*, centred: bool = False) -> Proof:
        return _over_alphas(partial(_synthesised, problem, solver, centred=centred), _first_alpha(problem))

    def is_loose(proof: Proof) -> bool:
        is_stiff = barely_decays(-block_diag(problem.plant.A1, problem.plant.A2))
        return is_stiff or _bound(proof) > WIDE_GAP * rough_error(proof.problem)

    zero = partial(_best_analysis, _estimating_zero(problem), solver)
    rivals = [partial(own, centred=True), zero]
    if _has_slow_delays(problem):
        rivals.append(partial(_with_papers_filter, problem, solver))
    best = best_design(own, rivals, is_loose=is_loose)
    alpha = best.witness["alpha"].item() if "alpha" in best.witness else 0

    def limited(speed: float) -> Proof:
        attempt = partial(_synthesised, problem, solver, alpha, speed=speed)
        return solver.best(partial(attempt, centred=centred) for centred in (False, True))

    _, plant_rate = problem.plant.rates()
    return mildest_design(best, limited, fastest_pole=_fastest_pole, plant_rate=plant_rate, without_gain=zero)


def _over_alphas(attempt: Callable[[float], Proof], guess: float) -> Proof:
    """The best proof over the rate alpha: at 0, at the guess and half of it, and then onward while that pays.

    If there is none at 0, the network's own inequality fails, and every alpha needs that.
    """
    proofs = [attempt(0)]

    def bound_at(doublings: int) -> float:
        if seconds_left():
            with suppress(Infeasible, Unverified):
                proofs.append(attempt(guess * 2.0**doublings))
                return _bound(proofs[-1])
        return math.inf

    at_guess, at_half = bound_at(0), bound_at(-1)
    if at_guess < at_half:
        last, onward = at_guess, range(1, MOST_DOUBLINGS + 1)
    else:
        last, onward = at_half, range(-2, -MOST_DOUBLINGS - 1, -1)
    for doublings in onward:
        bound = bound_at(doublings)
        if not bound < WORTHWHILE * last:
            break
        last = bound
    return min(proofs, key=_bound)


def _first_alpha(problem: Problem) -> float:
    slow, fast = problem.plant.rates()
    guess = math.sqrt(2 * slow) * math.sqrt(fast)
    if not problem.filter.given:
        return guess
    # A square of the filter's state decays at twice the filter's rate, and alpha must stay below that.
    Af, _, _ = problem.filter.joined()
    return min(guess, float(np.abs(np.linalg.eigvals(Af).real).min()))


def _synthesised(
    problem: Problem, solver: Solver, alpha: float = 0, *, speed: float | None = None, centred: bool = False
) -> Proof:
    theorem = partial(synthesis, alpha=alpha, speed=speed, centred=centred)
    return solver.certify(problem, theorem, lambda _, found: recover(problem, found, centred=centred) | _rate(alpha))


def _analysed(problem: Problem, solver: Solver, alpha: float = 0) -> Proof:
    return solver.certify(problem, partial(analysis, alpha=alpha), lambda *_: _rate(alpha))


def _rate(alpha: float) -> dict[str, float]:
    """The witness's entry for alpha."""
    return {"alpha": alpha} if alpha else {}


def _best_analysis(problem: Problem, solver: Solver) -> Proof:
    done = _analyses.setdefault(solver, [])
    for proof in done:
        if proof.problem == problem:
            return proof
    done.append(_over_alphas(partial(_analysed, problem, solver), _first_alpha(problem)))
    return done[-1]


def _estimating_zero(problem: Problem) -> Problem:
    structure = Joint() if isinstance(problem.filter, Joint) else FullOrder()
    return attrs.evolve(problem, filter=structure.zero(problem))


def _with_papers_filter(problem: Problem, solver: Solver) -> Proof:
    by_paper = attrs.evolve(problem, filter=FullOrder(), certificate=problem.certificate.replace(method="paper"))
    papers = _synthesised(by_paper, solver).problem.filter
    if isinstance(problem.filter, Joint):
        Af, Bf, Hf = papers.joined()
        papers = Joint(Af=Af, Bf=Bf, Hf=Hf)
    return _best_analysis(attrs.evolve(problem, filter=papers), solver)


def _bound(proof: Proof) -> float:
    return proof.bounds["energy_to_peak"]


def _has_slow_delays(problem: Problem) -> bool:
    return is_slow(problem.plant.tau1_rate) and is_slow(problem.plant.tau2_rate)


def _fastest_pole(proof: Proof) -> float:
    A, _, _ = proof.problem.filter.joined()
    return spectral_radius(A)
