"""Why there is no filter, no proof, or no gain. Each reason says only what has been shown."""

from contextlib import suppress

import numpy as np

from surefilter.lti import _inequalities as theorem
from surefilter.lti._error_loop import observer_error
from surefilter.lti._filter import AnyObserver, uses_present_reading
from surefilter.lti._frozen import FrozenPlants, ParameterBox
from surefilter.lti._hidden import harmful_mode, harmless_modes, tamed
from surefilter.lti._nominal import optimal_gains
from surefilter.lti._plant import StateSpace
from surefilter.lti._precise import precision, widened
from surefilter.lti._standard import float_standard, standard_ball
from surefilter.lti._system import System
from surefilter.plugin import (
    Array,
    Infeasible,
    Parameters,
    Problem,
    Unverified,
    exact_product,
    hidden_mode,
    mode_states,
    mode_text,
    to_fractions,
    unstable_mode,
)

WORTHWHILE = 0.95  # of the error of estimating zero
QUIETER = 1e-3  # the sensors' noise in the trial that tells whether it is to blame
PASSES_NOISE = "this measure is infinite: Df passes the disturbance straight to the error. Drop Df, or use hinf"


def refuse_the_impossible(problem: Problem) -> None:
    plant, f, discrete = problem.plant, problem.filter, problem.plant.discrete
    if problem.uncertainty is None and (hidden := harmful_mode(problem)) is not None:
        raise Infeasible(
            f"no filter can exist whose error decays: {hidden.description} does not decay and is hidden from the "
            "sensors, so (A, C) is not detectable, and the estimate depends on that mode. Add a sensor that sees it, "
            "or choose an L that leaves it out"
        )
    if isinstance(f, AnyObserver):
        return
    if isinstance(problem.uncertainty, Parameters):
        _refuse_among_parameters(problem)
        return
    for number, vertex in enumerate(theorem.vertices(problem), 1):
        A = tamed(problem, vertex).A
        if (mode := unstable_mode(A, discrete=discrete, exactly=True)) is not None:
            who = "the plant" if vertex is plant else f"vertex {number}"
            cure = "Use the filter lti.observer" if problem.uncertainty is None else "Stabilise the plant first"
            raise Infeasible(
                f"no filter of this form can be certified, since the guarantee needs a stable plant: in "
                f"{mode_states(A, mode)}, {who} has the unstable mode {mode_text(mode)}. {cure}"
            )
    if f.given and not discrete and problem.certificate.measure != "hinf":
        loop = standard_ball(problem) if theorem.loop_size(problem) else problem.uncertainty
        through_loop = theorem.loop_size(problem) and (f.Df @ loop.H2).any() and loop.E2.any()
        plants = [float_standard(problem, vertex) for vertex in theorem.vertices(problem)]
        if through_loop or any((f.Df @ vertex.D).any() for vertex in plants):
            raise Infeasible(PASSES_NOISE)


def _refuse_among_parameters(problem: Problem) -> None:
    """Control points need not be plants of the set, so they show nothing. Its own plants are tried instead."""
    plants, f, discrete = ParameterBox(problem), problem.filter, problem.plant.discrete
    points = plants.spread(np.random.default_rng(0))
    A, _, _, D, _ = plants.matrices(points)
    modes = np.linalg.eigvals(A)
    growth = (np.abs(modes) - 1 if discrete else modes.real).max(axis=1)
    refuse_unstable_member(problem, plants, points[growth.argmax()])
    if f.given and not discrete and problem.certificate.measure != "hinf":
        loudest = points[np.abs(f.Df @ D).max(axis=(1, 2)).argmax()]
        if exact_product(f.Df, plants.exact_matrices(loudest).D).any():
            raise Infeasible(PASSES_NOISE)


def why_unverified(problem: Problem) -> str:
    """For a nominal plant, whose search has failed."""
    plant = tamed(problem)
    if (mode := hidden_mode(plant.A, plant.C, discrete=plant.discrete)) is not None:
        return (
            f"the mode {mode_text(mode)} of {mode_states(plant.A, mode, plant.C)} does not decay, and is hidden from "
            "the sensors to within rounding. Add a sensor that sees it"
        )
    if problem.filter.given:
        return "the error system is too near instability to bound. Correct the filter, or design one"
    return (
        "no gain in float64 was found whose error can be proved stable. A mode may be all but hidden from the "
        "sensors: add one that sees it"
    )


def harmless_warning(problem: Problem) -> str:
    hidden = harmless_modes(problem)
    if hidden is None:
        return ""
    return (
        f"{hidden.description[0].upper()}{hidden.description[1:]} does not decay, and no sensor sees it. That does no "
        "harm, since the estimate does not depend on it, but the filter's own state does not follow it."
    )


def why_no_gain(problem: Problem) -> str:
    """Found by designing for easier plants: one without the uncertainty, and then one with quieter sensors."""
    measure, current = problem.certificate.measure, uses_present_reading(problem)
    p = problem.sizes["p"]
    members = [problem.plant] if isinstance(problem.uncertainty, Parameters) else theorem.vertices(problem)
    plants = [tamed(problem, member) for member in members]
    centre = plants[0].replace(**{name: np.mean([getattr(v, name) for v in plants], axis=0) for name in "ABCDL"})
    with precision(), suppress(Unverified, np.linalg.LinAlgError):
        if problem.uncertainty is not None and _gains(centre, centre.D, measure, current):
            return "The uncertainty is the cause: for the plant at the centre of the set alone, a filter would gain."
        quieter = np.vstack([QUIETER * centre.D[:p], centre.D[p:]])  # the further rows read the known inputs
        if centre.D[:p].any() and _gains(centre, quieter, measure, current):
            noise = "D" if problem.plant.Q is None else "R"
            return f"The sensors' noise is the cause: with much less of it in {noise}, a filter would gain."
        if not centre.C.any():
            return "The readings do not depend on the state, as C is zero."
        if centre.discrete and not current:
            cure = "Try lti.current_observer" if isinstance(problem.filter, AnyObserver) else "Try feedthrough = true"
            return (
                "Even with far less noise, the earlier readings tell next to nothing about what is estimated, and "
                f"this filter does not use the present one. {cure}, or add a sensor nearer to where the disturbance "
                "enters."
            )
        return "Even with far less noise, the readings tell next to nothing about what is estimated. Add a sensor."
    return ""


def _gains(plant: StateSpace, D: Array, measure: str, current: bool) -> bool:
    """Whether the best observer for the plant with this D is clearly better than estimating zero."""
    A, B, C, D = map(widened, (plant.A, plant.B, plant.C, D))
    system = System(A, B, C, D, plant.discrete)
    best = observer_error(system, plant.L, *optimal_gains(system, plant.L, measure, current=current))
    no_feedthrough = np.zeros((len(plant.L), B.shape[1]))
    zero = System(A, B, plant.L, no_feedthrough, plant.discrete)
    return best.accurate_norm(measure)[0] < WORTHWHILE * zero.accurate_norm(measure)[0]


def refuse_unstable_member(problem: Problem, plants: FrozenPlants, point: Array) -> None:
    """Raise Infeasible if the plant at this point of the set is unstable."""
    A, hidden = plants.exact_matrices(point).A, harmless_modes(problem)
    A = A if hidden is None else hidden.tamed(A, to_fractions)
    if (mode := unstable_mode(A, discrete=problem.plant.discrete, exactly=True)) is not None:
        raise Infeasible(
            "no filter of this form can be certified, since the guarantee needs a stable plant: in "
            f"{mode_states(A.astype(float), mode)}, the plant at {plants.describe(point)} has the unstable mode "
            f"{mode_text(mode)}. Stabilise the plant first, or narrow the uncertainty"
        )
