import itertools
import math
from collections.abc import Iterable, Mapping
from typing import Any

import attrs
import numpy as np

from surefilter.lmi import Inequality, Unknowns
from surefilter.plugin import (
    Baseline,
    Certificate,
    Infeasible,
    InputError,
    Problem,
    Proof,
    Solver,
    Unverified,
    choice,
    hidden_mode,
    mode_text,
    sqrt_up,
    table,
)
from surefilter_hiv_aem import _inequalities as theorem
from surefilter_hiv_aem._channels import fractions, split
from surefilter_hiv_aem._filter import Luenberger
from surefilter_hiv_aem._infection import resting_states
from surefilter_hiv_aem._plant import Hiv, QuasiLipschitz, measures
from surefilter_hiv_aem._synthesis import covariance_gain, paper_gain
from surefilter_hiv_aem._witness import ErrorSystem

MARGINS = (1e-6, 1e-4, 1e-3, 1e-2)  # by which a witness is enlarged, until it passes the proof
NEARLY_VACUOUS = 0.9  # of what the assumptions alone give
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
            raise Infeasible(
                f"no filter of this form can exist: the mode {mode_text(mode)} of A neither decays nor shows "
                "in the readings. Measure a state that it moves, or correct the model"
            )
        if self.method == "paper":
            L, claims = paper_gain(problem, solver)
        else:
            L, claims = f.L if f.given else covariance_gain(plant), {}
        return proved(problem if f.given else attrs.evolve(problem, filter=Luenberger(L=L)), solver, claims)

    def guarantee(self, problem: Problem, bounds: Mapping[str, str]) -> str:
        plant = problem.plant
        if isinstance(plant, Hiv):
            box = " x ".join(f"[{lo:.15g}, {hi:.15g}]" for lo, hi in zip(plant.x_min, plant.x_max, strict=True))
            provided = f"the state stays in the box {box}, the parameters stay in their ranges (they may vary)"
            provided += ", the readings' other errors are within y_error in RMS" * bool(plant.y_error.any())
        else:
            provided = (
                f"|w|^2 <= {plant.c0:.15g} + {plant.c1:.15g} |x|^2, |v|^2 <= {plant.c2:.15g} + {plant.c3:.15g} |x|^2"
            )
            provided += f", limsup E|x|^2 <= {plant.Xplus:.15g}" if plant.c1 or plant.c3 else ""
        return (
            f"From any start, limsup E|Cz (x - xhat)|^2 <= {bounds['rms']}^2, and likewise for each state, "
            f"provided that {provided}, and the white noises are independent and at most sigma and eta; "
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
    raise Unverified(
        f"a certificate exists, but with margins up to {MARGINS[-1]:.0%} {failure}. "
        "The error's modes may be too far apart. Give the readings more noise, or a slower filter"
    )


def has_exact_reading(plant: Any) -> bool:
    errors = np.hstack([plant.eta, *(channel.D.rounded() for channel in split(plant).channels)])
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
    if plant.Xplus is None:
        return None
    return Baseline("estimating zero", {m: float(np.linalg.norm(Cz, 2)) * plant.Xplus**0.5 for m, Cz in outputs})
