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
    InputError,
    Problem,
    Proof,
    Solver,
    choice,
    sqrt_up,
    table,
)
from surefilter_hiv_aem import _inequalities as theorem
from surefilter_hiv_aem._channels import fractions, split
from surefilter_hiv_aem._designing import MOST_PAPER_STATES, search
from surefilter_hiv_aem._filter import Luenberger
from surefilter_hiv_aem._guarantee import guarantee
from surefilter_hiv_aem._infection import resting_states
from surefilter_hiv_aem._plant import Hiv, QuasiLipschitz, measures

NEARLY_VACUOUS = 0.9  # of what the assumptions alone give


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
        return search(problem, solver)

    def guarantee(self, problem: Problem, bounds: Mapping[str, str]) -> str:
        sentence, caveat = guarantee(problem.plant, bounds["rms"]), problem.plant.caveat
        return f"{sentence} {caveat}" if caveat else sentence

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
