"""Which inequalities to solve, and which of the filters to keep."""

from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from functools import partial
from typing import Any, TypeAlias

import attrs
import numpy as np

from surefilter.lmi import Inequality, Unknowns, exact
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
from surefilter_globlin_h2hinf import _inequalities as theorem
from surefilter_globlin_h2hinf._falsifier import rough_error
from surefilter_globlin_h2hinf._filter import Interpolated, Linear
from surefilter_globlin_h2hinf._words import no_solution, require_stable, too_hard

Theorem: TypeAlias = Callable[[Problem, Unknowns, Any], Iterable[Inequality]]
Recovery: TypeAlias = Callable[[Problem, Mapping[str, Any]], Mapping[str, Any]]

WIDE_GAP = 2  # of a bound over the attained error. The theorem's own caution often explains a smaller one


def search(problem: Problem, solver: Solver) -> Proof:
    require_stable(problem)
    try:
        if problem.certificate.method == "paper":
            return _by_paper(problem, solver)
        return _analysed(problem, solver) if problem.filter.given else _designed(problem, solver)
    except Infeasible:
        if _cascade_has_certificate(problem, solver):
            raise too_hard() from None
        raise no_solution(problem) from None


def _designed(problem: Problem, solver: Solver) -> Proof:
    """The default design: no worse than its rivals, and no faster than it need be."""

    def synthesised(speed: float | None) -> Proof:
        proof = _solved(problem, solver, partial(theorem.synthesis, speed=speed), theorem.recover)
        if isinstance(problem.filter, Linear):
            return proof
        # The structure of P loses something for this filter, which the analysis of its gains wins back.
        return solver.best([lambda: proof, partial(_analysed, proof.problem, solver)])

    def about_observer(speed: float | None) -> Proof:
        return _solved(problem, solver, partial(theorem.about_observer, speed=speed), theorem.recover_about_observer)

    def limited(speed: float) -> Proof:
        forms = [synthesised, about_observer] if isinstance(problem.filter, Linear) else [synthesised]
        return solver.best(partial(form, speed) for form in forms)

    def is_loose(proof: Proof) -> bool:
        A0, _ = theorem.centre(problem)
        return barely_decays(A0) or _cost(proof) > WIDE_GAP * rough_error(proof.problem, _measure(proof))

    without_gain = partial(_analysed, _without_gain(problem), solver)
    if isinstance(problem.filter, Linear):
        rivals = [partial(about_observer, None), without_gain]
    else:  # the paper's method takes no other filter
        rivals = [partial(_with_papers_gains, problem, solver), without_gain]
    best = best_design(partial(synthesised, None), rivals, is_loose=is_loose, cost=_cost)
    return mildest_design(
        best, limited, fastest_pole=_fastest_pole, plant_rate=problem.plant.rate, without_gain=without_gain, cost=_cost
    )


def _solved(problem: Problem, solver: Solver, chosen: Theorem, recover: Recovery | None = None) -> Proof:
    """One solve of a theorem that takes gamma^2, which is given or else minimised."""
    fixed = problem.certificate.fixed_bounds()

    def inequalities(problem: Problem, unknown: Unknowns) -> Iterable[Inequality]:
        return chosen(problem, unknown, exact(fixed["hinf"]) ** 2 if fixed else unknown.bound_squared("hinf"))

    def recovered(problem: Problem, solution: Mapping[str, Any]) -> dict[str, Any]:
        return {"bounds": fixed, **(recover(problem, solution) if recover else {})}

    return solver.certify(problem, inequalities, recovered)


def _analysed(problem: Problem, solver: Solver) -> Proof:
    return _solved(problem, solver, theorem.analysis)


def _by_paper(problem: Problem, solver: Solver) -> Proof:
    return _solved(problem, solver, theorem.paper, None if problem.filter.given else theorem.recover)


def _without_gain(problem: Problem) -> Problem:
    """With a filter of the designed shape that ignores the readings. The linear one then estimates zero."""
    n, l, r = (problem.sizes[name] for name in "nlr")
    if isinstance(problem.filter, Interpolated):
        blind: Any = problem.filter.replace(L=np.zeros((problem.sizes["m"], n, l)))
    else:
        blind = Linear(Af=-problem.plant.rate * np.eye(n), Bf=np.zeros((n, l)), Cf=np.zeros((r, n)))
    return attrs.evolve(problem, filter=blind)


def _with_papers_gains(problem: Problem, solver: Solver) -> Proof:
    papers = _by_paper(attrs.evolve(problem, certificate=problem.certificate.replace(method="paper")), solver)
    return _analysed(attrs.evolve(problem, filter=papers.problem.filter), solver)


def _cascade_has_certificate(problem: Problem, solver: Solver) -> bool:
    """A stable linear filter has a finite gain if estimating zero has, since it does not act on the plant."""
    if isinstance(problem.filter, Linear) and problem.filter.given and not problem.certificate.fixed_bounds():
        with suppress(Infeasible, Unverified):
            _analysed(_without_gain(problem), solver)
            return True
    return False


def _measure(proof: Proof) -> str:
    """The one that is minimised."""
    return "h2_cost" if "h2_cost" in proof.bounds else "hinf"


def _cost(proof: Proof) -> float:
    return proof.bounds[_measure(proof)]


def _fastest_pole(proof: Proof) -> float:
    """For the interpolated filter, with its weights held at each point."""
    found, n = proof.problem.filter, proof.problem.sizes["n"]
    if isinstance(found, Linear):
        return spectral_radius(found.Af)
    models = found.models(proof.problem.plant)
    return max(spectral_radius(M[:n, :n] - L @ M[n:, :n]) for M, L in zip(models, found.L, strict=True))
