import itertools
import math
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from typing import Any

import attrs
import numpy as np

from surefilter.lmi import Inequality, Unknowns
from surefilter.plugin import (
    Array,
    Baseline,
    Certificate,
    Infeasible,
    InputError,
    Problem,
    Proof,
    Solver,
    Unverified,
    best_design,
    choice,
    hidden_mode,
    mildest_design,
    mode_states,
    mode_text,
    seconds_left,
    spectral_radius,
    sqrt_up,
    table,
    unstable_mode,
)
from surefilter_hiv_aem import _inequalities as theorem
from surefilter_hiv_aem._channels import fractions, split
from surefilter_hiv_aem._falsifier import rough_error
from surefilter_hiv_aem._filter import Luenberger
from surefilter_hiv_aem._infection import resting_states
from surefilter_hiv_aem._plant import Hiv, QuasiLipschitz, measures, ranges
from surefilter_hiv_aem._synthesis import covariance_gain, paper_gain
from surefilter_hiv_aem._witness import ErrorSystem

MARGINS = (1e-6, 1e-4, 1e-3, 1e-2)  # by which a witness is enlarged, until it passes the proof
NEARLY_VACUOUS = 0.9  # of what the assumptions alone give
WIDE_GAP = 2  # of a bound over the error that the channels attain. Young's inequality often explains a smaller one
MOST_PAPER_STATES = 16  # that method solves some twenty SDPs


@table("hiv_aem.ellipsoid")
class Ellipsoid(Certificate):
    """The RMS error in the long run: of Cz x as `rms`, and of each state as `rms_x1`, `rms_x2`, ..."""

    plants = (QuasiLipschitz, Hiv)
    filters = (Luenberger,)

    method: str = choice("covariance", "paper")

    def check(self, problem: Problem) -> None:
        plant = problem.plant
        if not plant.Cz.any():
            raise InputError("it is zero, so there is nothing to estimate. Correct it", "plant.Cz")
        if self.method == "paper" and problem.sizes["n"] > MOST_PAPER_STATES:
            raise InputError(f"it takes at most {MOST_PAPER_STATES} states. Leave this key out", "method")
        if not problem.filter.given and has_exact_reading(plant):
            allowance = "y_error" if isinstance(plant, Hiv) else "c2"
            raise InputError(
                "a reading, or a combination of readings, has no error, so the best gain is infinite. "
                f"Give each one noise of its own here, or a bounded error in {allowance}",
                "plant.eta",
            )

    def analysis(self, problem: Problem, unknown: Unknowns) -> Iterable[Inequality]:
        return theorem.analysis(problem, unknown)

    def search(self, problem: Problem, solver: Solver) -> Proof:
        plant, f = problem.plant, problem.filter
        if not f.given and (mode := hidden_mode(split(plant).A.astype(float), plant.C)) is not None:
            raise Infeasible(_hidden(plant, mode))
        if self.method == "paper":
            return _with_gain(problem, solver, *paper_gain(problem, solver))
        if f.given:
            return proved(problem, solver, {})
        return _designed(problem, solver)

    def guarantee(self, problem: Problem, bounds: Mapping[str, str]) -> str:
        return (
            f"From any start, limsup E|Cz (x - xhat)|^2 <= {bounds['rms']}^2, and likewise for each state, "
            f"provided that {', and '.join(_provisos(problem.plant))}; "
            "this bounds a mean square, not a single path, and the assumptions are not verified."
        )

    def baseline(self, problem: Problem, solver: Solver) -> Baseline | None:
        if assumed := from_assumptions(problem.plant):
            return assumed
        blind = attrs.evolve(problem, filter=Luenberger(L=0 * problem.filter.L), certificate=Ellipsoid())
        return Baseline("the model alone", blind.certificate.search(blind, solver).bounds)

    def warnings(self, problem: Problem, bounds: Mapping[str, float]) -> Iterable[str]:
        if isinstance(problem.plant, Hiv) and not resting_states(problem.plant)[0].size:
            yield "No equilibrium was found in the box. The state is likely to leave it, which voids the guarantee."
        plant = problem.plant
        if isinstance(plant, QuasiLipschitz) and plant.Xplus is not None and not (plant.c1 or plant.c3):
            yield "Xplus plays no part, since c1 and c3 are 0. These bounds hold however large the state is."
        if not (free := from_assumptions(problem.plant)):
            return
        for verdict, low, high in (("Vacuous", 1, math.inf), ("Nearly vacuous", NEARLY_VACUOUS, 1)):
            poor = [m for m, bound in bounds.items() if low <= bound / free.bounds[m] < high]
            if poor:
                listed = ", ".join(
                    f"{m} ({100 * bounds[m] / free.bounds[m]:.0f} % of {free.bounds[m]:.4g})" for m in poor
                )
                how = "at least" if low == 1 else "almost"
                yield f"{verdict}: {listed}. With no readings, {free.name} has {how} as good a bound."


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
            raise Unverified("a certificate exists, but the time ran out. Allow more")
    raise Unverified(
        f"a certificate exists, but with margins up to {MARGINS[-1]:.0%} {failure}. "
        "The error's modes may be too far apart. Give the readings more noise, or a slower filter"
    )


def _provisos(plant: Any) -> list[str]:
    """The assumptions that the guarantee rests on."""
    if isinstance(plant, Hiv):
        box = " x ".join(f"[{lo:.15g}, {hi:.15g}]" for lo, hi in zip(plant.x_min, plant.x_max, strict=True))
        provisos = [f"the state stays in the box {box}"]
        if any(low < high for low, high in ranges(plant)):
            provisos.append("the parameters stay in their ranges (they may vary)")
        if plant.y_error.any():
            provisos.append("at every instant the RMS of each reading's other errors is within y_error")
    else:
        provisos = [_residual_bound("w", plant.c0, plant.c1), _residual_bound("v", plant.c2, plant.c3)]
        if plant.c1 or plant.c3:
            provisos.append(f"limsup E|x|^2 <= {plant.Xplus:.15g}")
    if noises := [name for name in ("sigma", "eta") if getattr(plant, name).any()]:
        provisos.append(f"the white noises are independent and at most {' and '.join(noises)}")
    return provisos


def _residual_bound(name: str, constant: float, growth: float) -> str:
    if not constant and not growth:
        return f"{name} = 0"
    return f"|{name}|^2 <= {constant:.15g} + {growth:.15g} |x|^2"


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


def has_exact_reading(plant: Any) -> bool:
    errors = np.hstack([plant.eta, *(channel.D.astype(float) for channel in split(plant).channels)])
    sizes = np.abs(errors).max(axis=1, initial=0, keepdims=True)
    return not sizes.all() or bool(np.linalg.matrix_rank(errors / sizes, rtol=1e-7) < len(errors))


def from_assumptions(plant: Any) -> Baseline | None:
    """The bounds of a constant estimate, which follow from the box or from Xplus."""
    outputs = measures(plant).items()
    if isinstance(plant, Hiv):
        h = (fractions(plant.x_max) - fractions(plant.x_min)) / 2
        corners = np.array(list(itertools.product((-1, 1), repeat=3))) * h
        squares = {m: ((corners @ fractions(Cz).T) ** 2).sum(axis=1).max() for m, Cz in outputs}
        return Baseline("the box's centre", {m: sqrt_up(square) for m, square in squares.items()})
    if not (plant.c1 or plant.c3):  # then Xplus is no assumption of the guarantee, nor of the falsifier
        return None
    return Baseline("estimating zero", {m: float(np.linalg.norm(Cz, 2)) * plant.Xplus**0.5 for m, Cz in outputs})
