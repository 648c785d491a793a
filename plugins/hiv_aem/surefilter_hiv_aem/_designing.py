"""Which gain to keep, and its proof."""

import math
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import attrs
import numpy as np

from surefilter.plugin import (
    Array,
    Infeasible,
    Problem,
    Proof,
    Solver,
    Unverified,
    best_design,
    hidden_mode,
    mildest_design,
    mode_states,
    mode_text,
    seconds_left,
    spectral_radius,
    unstable_mode,
)
from surefilter_hiv_aem._channels import split
from surefilter_hiv_aem._falsifier import rough_error
from surefilter_hiv_aem._filter import Luenberger
from surefilter_hiv_aem._plant import Hiv, measures
from surefilter_hiv_aem._synthesis import covariance_gain, paper_gain
from surefilter_hiv_aem._witness import ErrorSystem

MARGINS = (1e-6, 1e-4, 1e-3, 1e-2)  # by which a witness is enlarged, until it passes the proof
WIDE_GAP = 2  # of a bound over the error that the channels attain. Young's inequality often explains a smaller one
MOST_PAPER_STATES = 16  # that method solves some twenty SDPs


def search(problem: Problem, solver: Solver) -> Proof:
    plant, f = problem.plant, problem.filter
    if not f.given and (mode := hidden_mode(split(plant).A.astype(float), plant.C)) is not None:
        raise Infeasible(_hidden(plant, mode))
    if problem.certificate.method == "paper":
        return _with_gain(problem, solver, *paper_gain(problem, solver))
    if f.given:
        return proved(problem, solver, {})
    return _designed(problem, solver)


def _designed(problem: Problem, solver: Solver) -> Proof:
    """The default design: no worse than its rivals, and no faster than it need be."""
    plant = problem.plant
    A = split(plant).A.astype(float)

    def limited(speed: float = math.inf) -> Proof:
        return _with_gain(problem, solver, covariance_gain(plant, speed), {})

    def with_papers_gain() -> Proof:
        L, _ = paper_gain(problem, solver)
        return _with_gain(problem, solver, L, {})

    def rms(proof: Proof) -> float:
        return proof.bounds["rms"]

    def fastest_pole(proof: Proof) -> float:
        return spectral_radius(A - proof.problem.filter.L @ plant.C)

    rivals: list[Callable[[], Proof]] = []
    if unstable_mode(A) is None:
        rivals.append(partial(_with_gain, problem, solver, np.zeros(plant.C.T.shape), {}))
    if len(A) <= MOST_PAPER_STATES:
        rivals.append(with_papers_gain)
    best = best_design(
        limited, rivals, is_loose=lambda proof: rms(proof) > WIDE_GAP * rough_error(proof.problem), cost=rms
    )
    if not spectral_radius(A):  # a chain of integrators has no rate to compare with
        return best
    return mildest_design(best, limited, fastest_pole=fastest_pole, plant_rate=spectral_radius(A), cost=rms)


def _with_gain(problem: Problem, solver: Solver, L: Array, claims: Mapping[str, float]) -> Proof:
    if not problem.filter.given:
        problem = attrs.evolve(problem, filter=Luenberger(L=L))
    return proved(problem, solver, claims)


def proved(problem: Problem, solver: Solver, claims: Mapping[str, float]) -> Proof:
    """Prove the least bounds for the given filter, or the `claims` where those are larger."""
    errors, outputs = ErrorSystem.of(problem), measures(problem.plant)
    alphas = {measure: errors.best_alphas(Cz) for measure, Cz in outputs.items()}
    for margin in MARGINS:
        witness: dict[str, Any] = {}
        bounds = {}
        for measure, Cz in outputs.items():
            Q = witness[f"{measure}.Q"] = errors.ellipsoid(alphas[measure], margin)
            witness |= {f"{measure}.alpha{j}": alpha for j, alpha in enumerate(alphas[measure], 1)}
            # The last term covers the rounding of the first, which may cancel.
            square = abs(np.vdot(Cz, Cz @ Q)) + 1e-12 * np.vdot(abs(Cz), abs(Cz) @ abs(Q))
            bounds[measure] = max(math.sqrt(square), claims.get(measure, 0))
        try:
            return solver.prove(problem, witness, bounds)
        except Unverified as error:
            failure = error
        if not seconds_left():
            raise Unverified("a certificate should exist, but the time ran out. Allow more")
    raise Unverified(
        f"a certificate should exist, but with margins up to {MARGINS[-1]:.0%} {failure}. "
        "The error's modes may be too far apart. Give the readings more noise, or a slower filter"
    )


def _hidden(plant: Any, mode: complex) -> str:
    """The refusal for a mode that neither decays nor shows in the readings, with the states that it moves."""
    A = split(plant).A.astype(float)
    states = mode_states(A, mode, plant.C)
    cure = "Measure one of those states, or leave them out of the model"
    if isinstance(plant, Hiv):
        cure = "Check the rates delta and k"
    return (
        f"no certificate of this family can exist: it bounds every state, and the mode {mode_text(mode)} of A, "
        f"which moves {states}, neither decays nor shows in the readings. {cure}"
    )
