"""Lower bounds on the worst RMS error, sqrt(limsup E|Cz e|^2), from cases that meet every assumption.

With F = A - L C stable, and the residuals w and v that the filter's model leaves out, the error obeys

    de = (F e + B w - L v) dt + sigma dW - L eta dV.

A quasi-Lipschitz plant limits the residuals by four constants c0 to c3, and the state by Xplus:

    |w|^2 <= c0 + c1 |x|^2,    |v|^2 <= c2 + c3 |x|^2,    E|x|^2 <= Xplus in the long run.

Each case names residuals, and a strength of the noise, that the guarantee covers. Its value is the error that
they cause, so it is attained, and the true worst case is no smaller. A poor search only gives a smaller value.
The bound is a limsup, so a case counts only if it lasts or can be repeated for ever.

    plant                         its cases
    quasi-Lipschitz, c1 = c3 = 0  the full noise, and residuals of full size that push the error one way
    quasi-Lipschitz, otherwise    equilibria (`_resting`), and residuals that feed the state back (`_feedback`)
    infection model               equilibria, and pulses of the parameters from them (`_pulses`)

The noise V on the readings is independent of all else, so the mean square that it causes adds to every case.
"""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any, TypeAlias

import attrs
import numpy as np

from surefilter.plugin import Array, Problem, WorstCase, lyapunov, seconds_left
from surefilter_hiv_aem._feedback import worsening_feedbacks
from surefilter_hiv_aem._plant import PARAMETERS, Hiv, QuasiLipschitz, measures
from surefilter_hiv_aem._pulses import Equilibria, Pulse, worst_pulses
from surefilter_hiv_aem._response import Loop, covariance, error_sizes, mean_square
from surefilter_hiv_aem._resting import resting_points
from surefilter_hiv_aem._witness import ErrorSystem

Outputs: TypeAlias = Mapping[str, Array]  # for each measure its Cz, (r, n)
Cases: TypeAlias = Iterator[tuple[str, WorstCase]]  # each with its measure, and still without V


def worst_cases(problem: Problem, wanted: Iterable[str]) -> dict[str, WorstCase]:
    """The worst case found for each wanted measure. One has no entry if no case meets the assumptions."""
    plant, luenberger = problem.plant, problem.filter
    outputs = {measure: measures(plant)[measure] for measure in wanted}
    loop = Loop.of(luenberger.A - luenberger.L @ plant.C, luenberger.L)

    if isinstance(plant, Hiv):
        cases = _infection_cases(plant, luenberger, loop, outputs)
    elif plant.c1 or plant.c3:
        cases = _growing_residual_cases(plant, loop, outputs)
    else:
        cases = _bounded_residual_cases(plant, loop, outputs)
    mildest_first = sorted(cases, key=lambda measure_and_case: measure_and_case[1].value)
    worst = dict(mildest_first)  # keeps the last case of each measure

    S_readings = covariance(loop.F, luenberger.L @ plant.eta)
    with_reading_noise = {}
    for measure, Cz in outputs.items():
        if measure in worst:
            value = np.sqrt(worst[measure].value ** 2 + mean_square(Cz, S_readings))
            with_reading_noise[measure] = attrs.evolve(worst[measure], value=value)
    return with_reading_noise


def rough_error(problem: Problem) -> float:
    """`rms` if each channel could push at its full radius, which the plant may not allow. It only guides a design."""
    errors, Cz = ErrorSystem.of(problem), problem.plant.Cz
    peak, _ = Loop.of(errors.F, problem.filter.L).peak(Cz, errors.G, np.zeros(len(Cz)))
    return float(np.sqrt(peak**2 + mean_square(Cz, lyapunov(errors.F, errors.N))))


def _bounded_residual_cases(plant: QuasiLipschitz, loop: Loop, outputs: Outputs) -> Cases:
    """With c1 = c3 = 0, any |w|^2 <= c0 and |v|^2 <= c2 is admissible, whatever the state does.

    The residuals set the error's mean and the noise its covariance, so their mean squares add.
    """
    S = covariance(loop.F, plant.sigma)
    from_w = plant.c0**0.5 * plant.B
    from_v = -(plant.c2**0.5) * loop.L
    for measure, Cz in outputs.items():
        peak, direction = loop.peak(Cz, [from_w, from_v], np.zeros(len(Cz)))
        value = np.sqrt(peak**2 + mean_square(Cz, S))
        description = "the noise"
        if peak > 0:
            description += ", and residuals of full size that push the error one way"
        yield measure, WorstCase(value, description, {"direction": direction})


def _growing_residual_cases(plant: QuasiLipschitz, loop: Loop, outputs: Outputs) -> Cases:
    """With c1 or c3 the residuals may grow with the state, which has to keep E|x|^2 <= Xplus."""
    for measure, Cz in outputs.items():
        for x, w in resting_points(plant, loop, Cz):
            yield measure, _resting_case(plant, loop, Cz, x, w)

    for feedback in worsening_feedbacks(plant, loop):
        details = {"K": feedback.K, "M": feedback.M, "share_of_noise": feedback.share_of_noise}
        for measure, Cz in outputs.items():
            value = mean_square(Cz, feedback.error_moment) ** 0.5
            yield measure, WorstCase(value, "the noise, with w = K x and v = M x", details)


def _resting_case(plant: QuasiLipschitz, loop: Loop, Cz: Array, x: Array, w: Array) -> WorstCase:
    """The plant rests at x under a constant w, with sigma off, and v adds what it can to the steady error."""
    steady_error = -Cz @ np.linalg.solve(loop.F, plant.B @ w)
    v_size = np.sqrt(plant.c2 + (plant.c3 * x) @ x)
    peak, direction = loop.peak(Cz, [-v_size * loop.L], steady_error)

    description = f"a constant w holds the plant at |x| = {np.linalg.norm(x):.4g}"
    if plant.c2 or plant.c3:
        description += ", and v pushes the error one way"
    return WorstCase(peak, description, {"x": x, "w": w, "direction": direction})


def _infection_cases(plant: Hiv, luenberger: Any, loop: Loop, outputs: Outputs) -> Cases:
    """The worst equilibrium and the worst pulse. sigma is off, since it would take the state out of the box."""
    rest = Equilibria.of(plant, luenberger, loop)
    if rest is None:
        return
    for measure, Cz in outputs.items():
        equilibrium = int(error_sizes(Cz, rest.e).argmax())
        yield measure, _infection_case(plant, loop, Cz, rest, equilibrium, pulse=None)
    if not seconds_left():
        return
    for measure, pulse in worst_pulses(plant, luenberger, loop, outputs, rest):
        yield measure, _infection_case(plant, loop, outputs[measure], rest, pulse.equilibrium, pulse)


def _infection_case(
    plant: Hiv, loop: Loop, Cz: Array, rest: Equilibria, equilibrium: int, pulse: Pulse | None
) -> WorstCase:
    """The error at an equilibrium, or after a pulse from it, plus the most that errors within y_error add."""
    x = rest.x[:, equilibrium]
    description = "at rest in x = ({:.4g}, {:.4g}, {:.4g})".format(*x)
    details: dict[str, Any] = {"x": x, "parameters": _by_name(rest.parameters[:, equilibrium])}

    if pulse is None:
        error = rest.e[:, equilibrium]
    else:
        error = pulse.error
        description += f", then other parameters for a time of {pulse.duration:.3g}"
        details["pulse"] = _by_name(pulse.parameters)
        details["duration"] = pulse.duration

    # Each reading's error is an input of its own. It does not move the plant, so its effect just adds.
    misreadings = [-radius * gain[:, None] for radius, gain in zip(plant.y_error, loop.L.T, strict=True) if radius]
    if misreadings:
        description += ", with reading errors of full size"
    peak, direction = loop.peak(Cz, misreadings, Cz @ error)
    details["direction"] = direction
    return WorstCase(peak, description, details)


def _by_name(parameters: Array) -> dict[str, float]:
    return dict(zip(PARAMETERS, parameters.tolist(), strict=True))
