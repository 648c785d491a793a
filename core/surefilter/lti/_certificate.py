from collections.abc import Iterable, Mapping
from typing import ClassVar

import numpy as np

from surefilter.lmi import Inequality, Unknowns
from surefilter.lti import _inequalities as theorem
from surefilter.lti._filter import FullOrder, Observer
from surefilter.lti._plant import StateSpace
from surefilter.lti._search import scaled_gain, search
from surefilter.lti._uncertainty import NormBounded
from surefilter.plugin import Certificate, Hull, Problem, Proof, Solver, table


@table()
class Norm(Certificate):
    """The three measures share their theorems."""

    plants = (StateSpace,)
    uncertainties = (Hull, NormBounded)
    filters = (FullOrder, Observer)

    measure: ClassVar[str]
    claim: ClassVar[str]

    def analysis(self, problem: Problem, unknown: Unknowns) -> Iterable[Inequality]:
        form = theorem.slack if "N" in unknown else theorem.covariance if "Q" in unknown else theorem.one_matrix
        return form(problem, unknown)

    def search(self, problem: Problem, solver: Solver) -> Proof:
        return search(problem, solver)

    def guarantee(self, problem: Problem, bounds: Mapping[str, str]) -> str:
        observer = isinstance(problem.filter, Observer)
        stable, start = ("The error is", "error") if observer else ("Plant and filter are", "state")
        if problem.uncertainty is None:
            scope = "if the plant is exactly as modelled"
        elif not problem.uncertainty.varying:
            scope = "for every constant plant in the uncertainty set"
        elif self.measure == "h2":
            scope = (
                "for a plant that moves in the uncertainty set at any speed, provided that it moves independently of w"
            )
        else:
            scope = "for a plant that moves in the uncertainty set in any way"
        claim = self.claim.format(bounds[self.measure])
        return f"{stable} exponentially stable and, from zero initial {start}, {claim}, {scope}."

    def warnings(self, problem: Problem, bounds: Mapping[str, float]) -> Iterable[str]:
        plant = problem.plant
        if problem.uncertainty is not None or plant.discrete:
            return
        noise_free = np.linalg.matrix_rank(np.hstack([plant.C, plant.D])) > np.linalg.matrix_rank(plant.D)
        designed_form = isinstance(problem.filter, Observer) or problem.filter.Af.shape == plant.A.shape
        if noise_free and designed_form and scaled_gain(problem) > 300:
            yield (
                "A reading is free of noise, so ever higher gains may give ever lower bounds, and the gain was "
                "limited. Model the sensor's noise in D."
            )


@table("lti.h2")
class H2(Norm):
    """The RMS error under white noise. For a nominal plant the design is the Kalman filter."""

    measure = "h2"
    claim = "the RMS error is at most {} at every time when w is unit white noise"


@table("lti.hinf")
class Hinf(Norm):
    """The energy gain from the disturbance to the error."""

    measure = "hinf"
    claim = "the error's energy is at most {}^2 times that of any disturbance w"


@table("lti.energy_to_peak")
class EnergyToPeak(Norm):
    """The largest error that a disturbance of unit energy can cause."""

    measure = "energy_to_peak"
    claim = "|error|^2 is at every time at most {}^2 times the energy of any disturbance w"
