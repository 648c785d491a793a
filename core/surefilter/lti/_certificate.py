from collections.abc import Iterable, Mapping
from typing import ClassVar

import numpy as np

from surefilter.lmi import Inequality, Unknowns
from surefilter.lti import _inequalities as theorem
from surefilter.lti._filter import AnyObserver, CurrentObserver, FullOrder, Observer
from surefilter.lti._hidden import harmless_modes
from surefilter.lti._plant import StateSpace
from surefilter.lti._reasons import harmless_warning, why_no_gain
from surefilter.lti._scales import scaled_gain
from surefilter.lti._search import search
from surefilter.lti._standard import float_standard
from surefilter.lti._uncertainty import NormBounded
from surefilter.plugin import Certificate, Hull, Problem, Proof, Solver, table

LIMITED_GAIN = 300  # in the scales of the plant: a gain above this was stopped, and did not stop by itself
# Each class names these, as none inherits them.
FEATURES = ("parameters", "covariances", "current_observer", "order", "feedthrough", "input_size")


@table()
class Norm(Certificate):
    """The three measures share their theorems."""

    plants = (StateSpace,)
    uncertainties = (Hull, NormBounded)
    filters = (FullOrder, Observer, CurrentObserver)

    measure: ClassVar[str]
    claim: ClassVar[str]

    def analysis(self, problem: Problem, unknown: Unknowns) -> Iterable[Inequality]:
        form = theorem.slack if "N" in unknown else theorem.covariance if "Q" in unknown else theorem.one_matrix
        return [*form(problem, unknown), *theorem.same_outputs(problem)]

    def search(self, problem: Problem, solver: Solver) -> Proof:
        return search(problem, solver)

    def guarantee(self, problem: Problem, bounds: Mapping[str, str]) -> str:
        observer = isinstance(problem.filter, AnyObserver)
        stable, start = ("The error is", "error") if observer else ("Plant and filter are", "state")
        if not observer and harmless_modes(problem) is not None:
            stable = "The filter, and all of the plant that shows in y or z, are"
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
        plant, f = float_standard(problem), problem.filter
        if harmless := harmless_warning(problem):
            yield harmless
        if problem.uncertainty is not None:
            return
        noise_free = np.linalg.matrix_rank(np.hstack([plant.C, plant.D])) > np.linalg.matrix_rank(plant.D)
        if not noise_free or not (isinstance(f, AnyObserver) or f.Af.shape == plant.A.shape):
            return
        if plant.discrete and not plant.D.any():
            yield "D is zero, so the bound is for readings that are free of noise. Model the sensors' noise in D."
        elif not plant.discrete and scaled_gain(problem, f) > LIMITED_GAIN:
            yield (
                "A reading is free of noise, so ever higher gains may give ever lower bounds, and the gain was "
                "limited. Model the sensor's noise in D."
            )

    def why_no_gain(self, problem: Problem, bounds: Mapping[str, float]) -> str:
        return why_no_gain(problem)


@table("lti.h2")
class H2(Norm):
    """The RMS error under white noise. For a nominal plant the design is the Kalman filter."""

    opts_in = FEATURES
    measure = "h2"
    claim = "the RMS error is at most {} at every time when w is unit white noise"


@table("lti.hinf")
class Hinf(Norm):
    """The energy gain from the disturbance to the error."""

    opts_in = FEATURES
    measure = "hinf"
    claim = "the error's energy is at most {}^2 times that of any disturbance w"


@table("lti.energy_to_peak")
class EnergyToPeak(Norm):
    """The largest error that a disturbance of unit energy can cause."""

    opts_in = FEATURES
    measure = "energy_to_peak"
    claim = "|error|^2 is at every time at most {}^2 times the energy of any disturbance w"
