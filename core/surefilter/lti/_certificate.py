from collections.abc import Iterable, Mapping
from typing import ClassVar

import attrs
import numpy as np

from surefilter.lmi import Inequality, Unknowns
from surefilter.lti import _inequalities as theorem
from surefilter.lti._cautions import cautions
from surefilter.lti._cells import by_cells
from surefilter.lti._filter import AnyObserver, CurrentObserver, FullOrder, Observer, uses_present_reading
from surefilter.lti._floor import floor_analysis
from surefilter.lti._hidden import harmless_modes
from surefilter.lti._method import check_method, to_method
from surefilter.lti._outputs import explanation, for_one_output, with_each_output
from surefilter.lti._plant import StateSpace
from surefilter.lti._reasons import harmless_warning, why_no_gain
from surefilter.lti._scales import scaled_gain
from surefilter.lti._search import search
from surefilter.lti._standard import float_standard, input_sizes
from surefilter.lti._uncertainty import NormBounded
from surefilter.plugin import (
    Array,
    Certificate,
    Explanation,
    Hull,
    Problem,
    Proof,
    Solver,
    choice,
    flag,
    integer,
    key,
    table,
)

LIMITED_GAIN = 300  # in the scales of the plant: a gain above this was stopped, and did not stop by itself
# Each class names these, as none inherits them.
FEATURES = (
    "parameters",
    "covariances",
    "current_observer",
    "order",
    "feedthrough",
    "input_size",
    "each_output",
    "minimax",
)
FAR_FROM_FLOOR = 1.02  # a bound that is so far above its floor may gain from a higher order


@table()
class Norm(Certificate):
    """The three measures share their theorems.

    method  "minimax", the default for a constant polytope or constant parameters, or "lmi"
    """

    plants = (StateSpace,)
    uncertainties = (Hull, NormBounded)
    filters = (FullOrder, Observer, CurrentObserver)

    measure: ClassVar[str]
    claim: ClassVar[str]

    each_output: bool = flag(False)
    method: str | None = key(to_method, None)

    def needs_opt_in(self) -> Mapping[str, str]:
        features = {"each_output": "each_output"} if self.each_output else {}
        return features | ({"minimax": "method"} if self.method == "minimax" else {})

    def check(self, problem: Problem) -> None:
        check_method(problem)

    def corollaries(self, problem: Problem) -> Mapping[str, Problem]:
        rows = range(problem.sizes["r"]) if self.each_output else ()
        singles = [OneOutput(measure=self.measure, method=self.method, only_row=i) for i in rows]
        return {f"z{i + 1}": for_one_output(problem, i, single) for i, single in enumerate(singles)}

    def explain(self, problem: Problem, bounds: Mapping[str, float], witness: Mapping[str, Array]) -> Explanation:
        return attrs.evolve(explanation(problem, self.measure, bounds), cautions=list(cautions(problem, self.measure)))

    def analysis(self, problem: Problem, unknown: Unknowns) -> Iterable[Inequality]:
        if "splits" in unknown and isinstance(problem.filter, FullOrder):
            theorem.require_builtin_analysis(problem, "splits")
            return [*by_cells(problem, unknown, self.measure, harmless_modes(problem)), *theorem.same_outputs(problem)]
        return [*theorem.by_lmis(problem, unknown), *theorem.same_outputs(problem)]

    def search(self, problem: Problem, solver: Solver) -> Proof:
        return with_each_output(search(problem, solver), solver)

    def floor_analysis(self, problem: Problem, unknown: Unknowns) -> Iterable[Inequality]:
        return floor_analysis(problem, unknown, self.measure)

    def floor_binds(self, problem: Problem) -> str:
        filters = "stable, causal, linear time-invariant filter of any order"
        if problem.plant.discrete and not uses_present_reading(problem):
            present = "reading y(k) or input u(k)" if len(input_sizes(problem)) else "reading y(k)"
            return f"{filters} that does not use the present {present}"
        return filters

    def floor_advice(self, problem: Problem, bounds: Mapping[str, float], floors: Mapping[str, float]) -> Iterable[str]:
        is_far = bounds[self.measure] > FAR_FROM_FLOOR * floors.get(self.measure, np.inf)
        if is_far and getattr(problem.filter, "order", None) != "auto":
            yield 'The bound is over 2 % above it, and order = "auto" in [filter] may narrow that.'
        if problem.plant.discrete and not uses_present_reading(problem):
            yield "With feedthrough = true in [filter] the estimate uses y(k), and may go below it."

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
        sentences = [f"{stable} exponentially stable and, from zero initial {start}, {claim}, {scope}."]
        if problem.plant.Q is not None:
            sentences.append(_noise_sentence(problem, self.measure))
        if len(input_sizes(problem)):
            sentences.append("The known inputs, each divided by its input_size, count as further entries of w.")
        if any(f"{self.measure}_{name}" in bounds for name in self.corollaries(problem)):
            sentences.append("The same holds for each output alone, with that output's own bound.")
        return " ".join(sentences)

    def warnings(self, problem: Problem, bounds: Mapping[str, float]) -> Iterable[str]:
        plant, f = float_standard(problem), problem.filter
        if harmless := harmless_warning(problem):
            yield harmless
        if len(input_sizes(problem)) and self.measure == "h2":
            yield (
                "The bound takes the known inputs for white noise of the size input_size, independent of w. A step or "
                "a feedback is not that, and may cause a larger error. lti.hinf and lti.energy_to_peak cover any input."
            )
        if problem.uncertainty is not None:
            return
        noise_free = np.linalg.matrix_rank(np.hstack([plant.C, plant.D])) > np.linalg.matrix_rank(plant.D)
        if not noise_free or not (isinstance(f, AnyObserver) or f.Af.shape == plant.A.shape):
            return
        noise = "D" if problem.plant.Q is None else "R"
        if plant.discrete and not plant.D[: problem.sizes["p"], : problem.sizes["m"]].any():
            yield (
                f"{noise} is zero, so the bound is for readings that are free of noise. "
                f"Model the sensors' noise in {noise}."
            )
        elif not plant.discrete and scaled_gain(problem, f) > LIMITED_GAIN:
            yield (
                "A reading is free of noise, so ever higher gains may give ever lower bounds, and the gain was "
                f"limited. Model the sensor's noise in {noise}."
            )

    def why_no_gain(self, problem: Problem, bounds: Mapping[str, float]) -> str:
        return "" if len(bounds) > 1 else why_no_gain(problem)  # its reasons speak of all outputs together


def _noise_sentence(problem: Problem, measure: str) -> str:
    """What w stands for, where the plant has covariances."""
    if measure != "h2":
        return "Here the noises are F w, where F F' is [Q N; N' R]."
    word = "covariance" if problem.plant.discrete else "intensity"
    return f"Here w stands for white noises with the {word} [Q N; N' R]."


@table("lti.one_output")
class OneOutput(Norm):
    """A measure of one row of the error. It is a corollary of `each_output`, and no file can name it."""

    opts_in = FEATURES

    measure: str = choice("h2", "hinf", "energy_to_peak")  # type: ignore[misc]
    only_row: int = integer(at_least=0)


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
