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
    InputError,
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
from surefilter_globlin_h2hinf import _inequalities as theorem
from surefilter_globlin_h2hinf._falsifier import rough_error
from surefilter_globlin_h2hinf._filter import Interpolated, Linear
from surefilter_globlin_h2hinf._frame import CUT
from surefilter_globlin_h2hinf._plant import Nonlinear
from surefilter_globlin_h2hinf._refusals import instability, no_solution, require_stable, slow_drift, too_hard
from surefilter_globlin_h2hinf._runtime import fastest_frozen_pole

Theorem: TypeAlias = Callable[..., Iterable[Inequality]]  # of the problem, the unknowns and gamma^2
Recovery: TypeAlias = Callable[[Problem, Mapping[str, Any]], Mapping[str, Any]]

WIDE_GAP = 2  # of a bound over the attained error. The theorem's own caution often explains a smaller one
TOO_MUCH = (InputError, np.linalg.LinAlgError)  # for the memory or for floating point. A further attempt may fail so


def search(problem: Problem, solver: Solver) -> Proof:
    """The better proof of those on the whole box and on its pieces. If both fail, the whole box says why."""
    proofs, failure = [], None
    try:
        proofs.append(_on_whole_box(problem, solver))
    except (Infeasible, Unverified) as reason:
        failure = reason
    any_length = problem.certificate.method != "segments"
    if isinstance(problem.filter, Linear) and _pieces_may_serve(problem, any_length=any_length):
        with suppress(Infeasible, Unverified, *TOO_MUCH):
            proofs.append(_least(problem, solver, cut=True))
    if failure is not None and not proofs:
        if not seconds_left() and isinstance(failure, Infeasible) and isinstance(problem.plant, Nonlinear):
            raise Unverified("the time ran out before the pieces of the box were tried. Allow more with --time-limit")
        raise failure

    best = min(proofs, key=_cost)
    if problem.filter.given or problem.certificate.method == "paper":
        return best
    return _mildest(problem, solver, best)


def with_exit_risk(proof: Proof, solver: Solver) -> Proof:
    """The proof with the least risk of an exit that is found, or as it is if none is."""
    problem = proof.problem

    def attempt(*, cut: bool) -> Proof:
        def inequalities(problem: Problem, unknown: Unknowns) -> Iterable[Inequality]:
            return theorem.exit_risk(problem, unknown.scope("exit"), cut=cut)

        flag = {f"exit.{CUT}": 1} if cut else {}
        return solver.certify(problem, inequalities, lambda *_: {**proof.witness, **flag, "bounds": dict(proof.bounds)})

    attempts = [partial(attempt, cut=False)]
    if _pieces_may_serve(problem, any_length=True):
        attempts.append(partial(attempt, cut=True))
    try:
        best = solver.best(attempts)
    except (Infeasible, Unverified, *TOO_MUCH):
        return proof
    return solver.prove(problem, best.witness, {**proof.bounds, **best.bounds})  # the filter's bounds come first


def _pieces_may_serve(problem: Problem, *, any_length: bool) -> bool:
    """Whether there is time, the box has pieces, and none is plainly unstable."""
    if not seconds_left():
        return False
    pieces = problem.plant.pieces(problem.certificate.most_pieces)
    centres = [np.array(piece.vertices[0], dtype=float) for piece in pieces]
    return bool(centres) and not any(instability(problem, M, any_length=any_length) for M in centres)


def _on_whole_box(problem: Problem, solver: Solver) -> Proof:
    require_stable(problem)
    try:
        if problem.certificate.method == "paper":
            return _by_paper(problem, solver)
        return _least(problem, solver, cut=False)
    except Infeasible:
        if _cascade_has_certificate(problem, solver):
            raise too_hard() from None
        raise no_solution(problem) from None


def _least(problem: Problem, solver: Solver, *, cut: bool) -> Proof:
    """The proof for the given filter, or a design that is no worse than its rivals."""
    if problem.filter.given:
        return _analysed(problem, solver, cut=cut)

    mean_drift = slow_drift(problem, problem.plant.corners.mean(axis=0))

    def is_loose(proof: Proof) -> bool:
        return barely_decays(mean_drift) or _cost(proof) > WIDE_GAP * rough_error(proof.problem, _measure(proof))

    without_gain = partial(_analysed, _without_gain(problem), solver, cut=cut)
    if isinstance(problem.filter, Linear):
        rivals = [partial(_about_observer, problem, solver, cut=cut), without_gain]
    else:  # the paper's method takes no other filter
        rivals = [partial(_with_papers_gains, problem, solver), without_gain]
    return best_design(partial(_synthesised, problem, solver, cut=cut), rivals, is_loose=is_loose, cost=_cost)


def _mildest(problem: Problem, solver: Solver, best: Proof) -> Proof:
    """A design that is about as good as the best, and no faster than it need be."""
    cut = CUT in best.witness
    forms = [_synthesised, _about_observer] if isinstance(problem.filter, Linear) else [_synthesised]

    def limited(speed: float) -> Proof:
        return solver.best(partial(form, problem, solver, cut=cut, speed=speed) for form in forms)

    without_gain = partial(_analysed, _without_gain(problem), solver, cut=cut)
    return mildest_design(
        best, limited, fastest_pole=_fastest_pole, plant_rate=problem.plant.rate, without_gain=without_gain, cost=_cost
    )


def _synthesised(problem: Problem, solver: Solver, *, cut: bool, speed: float | None = None) -> Proof:
    proof = _solved(problem, solver, partial(theorem.synthesis, cut=cut, speed=speed), theorem.recover, cut=cut)
    if isinstance(problem.filter, Linear):
        return proof
    # The structure of P loses something for this filter, which the analysis of its gains wins back.
    return solver.best([lambda: proof, partial(_analysed, proof.problem, solver)])


def _about_observer(problem: Problem, solver: Solver, *, cut: bool, speed: float | None = None) -> Proof:
    chosen = partial(theorem.about_observer, cut=cut, speed=speed)
    return _solved(problem, solver, chosen, theorem.recover_about_observer, cut=cut)


def _analysed(problem: Problem, solver: Solver, *, cut: bool = False) -> Proof:
    return _solved(problem, solver, partial(theorem.analysis, cut=cut), cut=cut)


def _by_paper(problem: Problem, solver: Solver) -> Proof:
    return _solved(problem, solver, theorem.paper, None if problem.filter.given else theorem.recover)


def _solved(
    problem: Problem, solver: Solver, chosen: Theorem, recover: Recovery | None = None, *, cut: bool = False
) -> Proof:
    """One solve of a theorem that takes gamma^2, which is given or else minimised. With `cut`, the witness says so."""
    fixed = problem.certificate.fixed_bounds()
    flag = {CUT: 1} if cut else {}

    def inequalities(problem: Problem, unknown: Unknowns) -> Iterable[Inequality]:
        return chosen(problem, unknown, exact(fixed["hinf"]) ** 2 if fixed else unknown.bound_squared("hinf"))

    def recovered(problem: Problem, solution: Mapping[str, Any]) -> dict[str, Any]:
        return {"bounds": fixed, **flag, **(recover(problem, solution) if recover else {})}

    return solver.certify(problem, inequalities, recovered)


def _without_gain(problem: Problem) -> Problem:
    """With a filter of the designed shape that ignores the readings. The linear one then estimates zero."""
    n, l, r = (problem.sizes[name] for name in "nlr")
    if isinstance(problem.filter, Interpolated):
        blind: Any = problem.filter.replace(L=np.zeros((problem.sizes["m"], n, l)))
    else:
        blind = Linear(Af=-problem.plant.rate * np.eye(n), Bf=np.zeros((n, l)), Cf=np.zeros((r, n)))
    return attrs.evolve(problem, filter=blind)


def _with_papers_gains(problem: Problem, solver: Solver) -> Proof:
    certificate = problem.certificate.replace(method="paper", r=None, pieces=None, exit=False)
    papers = _by_paper(attrs.evolve(problem, certificate=certificate), solver)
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
    found = proof.problem.filter
    if isinstance(found, Linear):
        return spectral_radius(found.Af)
    return fastest_frozen_pole(found.models(proof.problem.plant), np.array(found.L))
