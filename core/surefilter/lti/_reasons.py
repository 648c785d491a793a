"""Why there is no filter, no proof, or no gain. Each reason says only what has been shown."""

from contextlib import suppress

import numpy as np

from surefilter.lti import _inequalities as theorem
from surefilter.lti._error_loop import observer_error
from surefilter.lti._filter import AnyObserver, uses_present_reading
from surefilter.lti._frozen import FrozenPlants, ParameterBox
from surefilter.lti._hidden import exactly_tamed, harmful_mode, harmless_modes, tamed
from surefilter.lti._nominal import optimal_gains
from surefilter.lti._plant import StateSpace
from surefilter.lti._precise import precision, rounded, widened
from surefilter.lti._standard import standard, standard_ball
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
    unstable_mode,
)

WORTHWHILE = 0.95  # of the error of estimating zero
QUIETER = 1e-3  # the sensors' noise in the trial that tells whether it is to blame
PASSES_NOISE = "this measure is infinite: Df passes the disturbance straight to the error. Drop Df, or use hinf"


def refuse_the_impossible(problem: Problem) -> None:
    plant = problem.plant
    if problem.uncertainty is None and (hidden := harmful_mode(problem)) is not None:
        raise Infeasible(
            f"no filter can exist whose error decays: {hidden.description} does not decay and is hidden from the "
            "sensors, so (A, C) is not detectable, and the estimate depends on that mode. Add a sensor that sees it, "
            "or choose an L that leaves it out"
        )
    if isinstance(problem.filter, AnyObserver):
        return
    if isinstance(problem.uncertainty, Parameters):
        _refuse_among_parameters(problem)
        return
    for number, vertex in enumerate(theorem.vertices(problem), 1):
        who = "the plant" if vertex is plant else f"vertex {number}"
        cure = "Use the filter lti.observer" if problem.uncertainty is None else "Stabilise the plant first"
        _refuse_if_unstable(problem, vertex.A, who, cure)
    if _must_not_pass_noise(problem) and _passes_noise(problem):
        raise Infeasible(PASSES_NOISE)


def refuse_unstable_member(problem: Problem, plants: FrozenPlants, point: Array) -> None:
    """Raise Infeasible if the plant at this point of the set is unstable."""
    who, cure = f"the plant at {plants.describe(point)}", "Stabilise the plant first, or narrow the uncertainty"
    _refuse_if_unstable(problem, plants.exact_matrices(point).A, who, cure)


def _refuse_if_unstable(problem: Problem, A: Array, who: str, cure: str) -> None:
    """A must not be rounded, since that can take a slow mode to the edge."""
    A = exactly_tamed(problem, A)
    if (mode := unstable_mode(A, discrete=problem.plant.discrete, exactly=True)) is not None:
        raise Infeasible(
            "no filter of this form can be certified, since the guarantee needs a stable plant: in "
            f"{mode_states(rounded(A), mode)}, {who} has the unstable mode {mode_text(mode)}. {cure}"
        )


def _must_not_pass_noise(problem: Problem) -> bool:
    """Whether the filter is given, and the measure is infinite if w reaches the error directly."""
    return problem.filter.given and not problem.plant.discrete and problem.certificate.measure != "hinf"


def _passes_noise(problem: Problem) -> bool:
    """Whether Df D is not zero for some plant of a hull or a norm ball. Rounding could leave a rest of a zero."""
    Df = problem.filter.Df
    if theorem.loop_size(problem):
        ball = standard_ball(problem)
        if exact_product(Df, ball.H2).any() and ball.E2.any():
            return True
    return any(exact_product(Df, standard(problem, vertex).D).any() for vertex in theorem.vertices(problem))


def _refuse_among_parameters(problem: Problem) -> None:
    """Control points need not be plants of the set, so they show nothing. Its own plants are tried instead."""
    plants, f, discrete = ParameterBox(problem), problem.filter, problem.plant.discrete
    points = plants.spread(np.random.default_rng(0))
    A, _, _, D, _ = plants.matrices(points)
    modes = np.linalg.eigvals(A)
    growth = (np.abs(modes) - 1 if discrete else modes.real).max(axis=1)
    refuse_unstable_member(problem, plants, points[growth.argmax()])
    if _must_not_pass_noise(problem):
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
    members = [problem.plant] if isinstance(problem.uncertainty, Parameters) else theorem.vertices(problem)
    plants = [tamed(problem, member) for member in members]
    centre = plants[0].replace(**{name: np.mean([getattr(v, name) for v in plants], axis=0) for name in "ABCDL"})
    with precision(), suppress(Unverified, np.linalg.LinAlgError):
        if problem.uncertainty is not None and _gains(problem, centre, centre.D):
            return "The uncertainty is the cause: for the plant at the centre of the set alone, a filter would gain."
        cause = _why_no_gain_for(problem, centre)
        if problem.uncertainty is None:
            return cause[0].upper() + cause[1:]
        return f"For the plant at the centre of the set, {cause}"  # which need not be so for the others
    return ""


def _why_no_gain_for(problem: Problem, plant: StateSpace) -> str:
    p = problem.sizes["p"]
    quieter = np.vstack([QUIETER * plant.D[:p], plant.D[p:]])  # the further rows read the known inputs
    if plant.D[:p].any() and _gains(problem, plant, quieter):
        noise = "D" if problem.plant.Q is None else "R"
        return f"the sensors' noise is the cause: with much less of it in {noise}, a filter would gain."
    if not plant.C.any():
        return "the readings do not depend on the state, as C is zero."
    if plant.discrete and not uses_present_reading(problem):
        cure = "Try lti.current_observer" if isinstance(problem.filter, AnyObserver) else "Try feedthrough = true"
        return (
            "even with far less noise, the earlier readings tell next to nothing about what is estimated, and this "
            f"filter does not use the present one. {cure}, or add a sensor nearer to where the disturbance enters."
        )
    return "even with far less noise, the readings tell next to nothing about what is estimated. Add a sensor."


def _gains(problem: Problem, plant: StateSpace, D: Array) -> bool:
    """Whether the best observer for the plant with this D is clearly better than estimating zero."""
    measure, current = problem.certificate.measure, uses_present_reading(problem)
    A, B, C, D = map(widened, (plant.A, plant.B, plant.C, D))
    system = System(A, B, C, D, plant.discrete)
    best = observer_error(system, plant.L, *optimal_gains(system, plant.L, measure, current=current))
    no_feedthrough = np.zeros((len(plant.L), B.shape[1]))
    zero = System(A, B, plant.L, no_feedthrough, plant.discrete)
    return best.accurate_norm(measure)[0] < WORTHWHILE * zero.accurate_norm(measure)[0]
