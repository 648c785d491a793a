"""Pulses of the infection model's parameters that cause a large error, with the noise off.

Plant and filter start at rest. The parameters jump to a corner of their ranges, stay for a while and jump back:

    dx/dt = f(x, parameters),    de/dt = F e + f(x, parameters) - A x - b,    with the filter's A and b.

The error at the end of the pulse is attained, because the guarantee lets the parameters vary in any way within
their ranges. A pulse is kept only if the state stays in the box on its way out and back, and comes to rest where
it began. That return is checked only to within AT_HOME, which is taken as evidence that the pulse can be repeated
for ever, and so counts towards a limsup.

This is floating-point evidence: the paths are integrated numerically, and the box is checked on a grid of times.
"""

from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from typing import Any

import attrs
import numpy as np

from surefilter.plugin import Array, in_time, own_warnings
from surefilter_hiv_aem._infection import corner_parameters, in_box, rates, resting_states
from surefilter_hiv_aem._plant import Hiv, ranges
from surefilter_hiv_aem._response import Loop, error_sizes

# For each measure, so many pulses are followed from all equilibria, and again from those at corner parameters.
PULSES = 80
RETURNS = 20  # pulses whose way back is checked, for each measure

# The lengths of pulse that are tried, in time constants of the fastest and of the slowest decay.
SHORTEST_PULSE = 0.01
LONGEST_PULSE = 2
DURATIONS = 150

LONGEST_RETURN = 30  # time constants of the slowest decay, in which the state has to come back
RETURN_CHECKS = 500  # times on the way back at which it has to be in the box
AT_HOME = 1e-4  # of the box's width: a state this near its equilibrium has come back

LEAST_GAIN = 1.001  # over the worst equilibrium, which is the simpler case to report

# The integrator's tolerances are far below AT_HOME. The absolute one is a share of the box's width.
RELATIVE_TOLERANCE = 1e-8
ABSOLUTE_TOLERANCE = 1e-10


@attrs.frozen(eq=False)
class Equilibria:
    """States in the box at which plant and filter rest, one in each column."""

    x: Array  # (3, equilibria)
    e: Array  # (3, equilibria)
    parameters: Array  # (6, equilibria), for which they are equilibria

    @staticmethod
    def of(plant: Hiv, luenberger: Any, loop: Loop) -> "Equilibria | None":
        """At rest f = 0, so e = F^-1 (A x + b). None if no equilibrium is found in the box."""
        x, parameters = resting_states(plant)
        if not x.size:
            return None
        e = np.linalg.solve(loop.F, luenberger.A @ x + luenberger.b)
        return Equilibria(x, e, parameters)


@attrs.frozen(eq=False)
class Pulse:
    """Other parameters for a while, and the error at the end of that while."""

    equilibrium: int  # the column of the Equilibria from which it starts
    parameters: Array  # (6,)
    duration: float
    error: Array  # (3,)


def worst_pulses(
    plant: Hiv, luenberger: Any, loop: Loop, outputs: Mapping[str, Array], rest: Equilibria
) -> Iterator[tuple[str, Pulse]]:
    """Each measure with the worst repeatable pulse found for it, if that is worse than staying at rest."""
    corners = corner_parameters(plant)  # (6, corners)
    decays = [rate for rate in (*plant.d, *plant.delta, *plant.c) if rate > 0]
    if corners.shape[1] == 1 or not decays:
        return  # no parameter can move, or no decay sets a time scale
    durations = np.geomspace(SHORTEST_PULSE / max(decays), LONGEST_PULSE / min(decays), DURATIONS)
    return_times = np.geomspace(durations[0], LONGEST_RETURN / min(decays), RETURN_CHECKS)

    # Follow the promising pulses. A path is an equilibrium paired with a corner.
    starts, corner_columns = _promising_pairs(plant, luenberger, loop, outputs, rest, corners)
    pulsed = corners[:, corner_columns]
    at_rest = np.vstack([rest.x, rest.e])
    way_out = _way_out(plant, luenberger, loop, at_rest[:, starts], pulsed, durations)
    stayed_inside = np.logical_and.accumulate(in_box(plant, way_out[:3]), axis=0)  # (time, path)

    # Cut the best paths off where their error peaks. These candidates have to find their way home.
    times, paths = _peaks(outputs, way_out[3:], stayed_inside)
    homes = starts[paths]
    ends = way_out[:, times, paths]
    end_states, end_errors = ends[:3], ends[3:]
    comes_back = _comes_back(plant, end_states, rest.x[:, homes], rest.parameters[:, homes], return_times)
    repeatable = stayed_inside[times, paths] & comes_back
    if not repeatable.any():
        return

    for measure, Cz in outputs.items():
        best = np.where(repeatable, error_sizes(Cz, end_errors), -1).argmax()
        error = end_errors[:, best]
        if error_sizes(Cz, error) > LEAST_GAIN * error_sizes(Cz, rest.e).max():
            yield measure, Pulse(homes[best], pulsed[:, paths[best]], durations[times[best]], error)


def _promising_pairs(
    plant: Hiv, luenberger: Any, loop: Loop, outputs: Mapping[str, Array], rest: Equilibria, corners: Array
) -> tuple[Array, Array]:
    """The pulses that are worth following, as columns of `rest` and the matching columns of `corners`.

    A pulse's promise is the error at which it would settle if the state stood still: |Cz F^-1 (f - A x - b)|.
    """
    x = rest.x[:, :, None]
    modelled = np.tensordot(luenberger.A, x, 1)
    residuals = rates(x, corners[:, None]) - modelled - luenberger.b[..., None]  # (3, equilibria, corners)

    # The few equilibria of corners get picks of their own, or the sampled ones would crowd them out.
    at_end_of_range = (rest.parameters.T[..., None] == ranges(plant)).any(axis=2)  # (equilibria, 6)
    is_corner = at_end_of_range.all(axis=1)

    picks = []
    for Cz in outputs.values():
        promise = error_sizes(Cz @ np.linalg.inv(loop.F), residuals)
        promise_of_corners = promise * is_corner[:, None]
        picks.append(_mostly_largest(promise, PULSES))
        picks.append(_mostly_largest(promise_of_corners, PULSES))
    starts, corner_columns = np.unravel_index(np.unique(np.concatenate(picks)), residuals.shape[1:])
    return starts, corner_columns


def _way_out(plant: Hiv, luenberger: Any, loop: Loop, start: Array, parameters: Array, times: Array) -> Array:
    """[x; e] as (6, time, path), from `start` (6, path) under the constant `parameters` (6, path)."""

    def slope(joint: Array) -> Array:
        x, e = joint[:3], joint[3:]
        dx = rates(x, parameters)
        de = loop.F @ e + dx - luenberger.A @ x - luenberger.b
        return np.vstack([dx, de])

    return _integrate(slope, start, times, plant.x_max - plant.x_min)


def _peaks(outputs: Mapping[str, Array], errors: Array, stayed_inside: Array) -> tuple[Array, Array]:
    """The indices (times, paths) at which some of the `errors` (3, time, path) peak before leaving the box."""
    found = []
    for Cz in outputs.values():
        sizes = np.where(stayed_inside, error_sizes(Cz, errors), 0)
        for path in _mostly_largest(sizes.max(axis=0), RETURNS):
            found.append((sizes[:, path].argmax(), path))
    times, paths = np.unique(found, axis=0).T
    return times, paths


def _comes_back(plant: Hiv, start: Array, home: Array, parameters: Array, times: Array) -> Array:
    """For each column, whether the state goes from `start` to `home` under `parameters` without leaving the box."""
    width = plant.x_max - plant.x_min
    way_back = _integrate(lambda x: rates(x, parameters), start, times, width)
    stayed_inside = in_box(plant, way_back).all(axis=0)
    distance = np.abs(way_back[:, -1] - home)
    arrived = (distance.T <= AT_HOME * width).all(axis=1)
    return np.asarray(stayed_inside & arrived)


def _integrate(slope: Callable[[Array], Array], start: Array, times: Array, width: Array) -> Array:
    """Many paths of d state/dt = slope(state) at once: (entry, path) gives (entry, time, path).

    They are NaN from where the integration fails or the time runs out, and so count as outside the box.
    """
    from scipy.integrate import ode

    entries = len(start)

    # The solver's vector holds one path after another. They do not interact, so its Jacobian is banded.
    def flat_slope(_time: float, flat: Array) -> Array:
        state = flat.reshape(-1, entries).T
        return slope(state).T.ravel()

    solver = ode(flat_slope)
    solver.set_integrator(
        "vode",
        method="bdf",  # the model and the filter's gains make it stiff
        lband=entries - 1,
        uband=entries - 1,
        rtol=RELATIVE_TOLERANCE,
        atol=np.resize(ABSOLUTE_TOLERANCE * width, start.size),
    )
    solver.set_initial_value(start.T.ravel())

    history = np.full((len(times), start.size), np.nan)
    # The solver reports a failure by a warning. As an exception, that ends the loop.
    with own_warnings("error", UserWarning), suppress(UserWarning):
        for row, time in in_time(enumerate(times)):
            history[row] = solver.integrate(time)
    return history.reshape(len(times), -1, entries).transpose(2, 0, 1)


def _mostly_largest(sizes: Array, count: int) -> Array:
    """At most `count` flat indices: of the largest sizes and, since those may fail, of ever fewer smaller ones."""
    largest_first = np.argsort(-sizes, axis=None, kind="stable")
    ranks = np.unique(np.geomspace(1, sizes.size, count).astype(int)) - 1
    return largest_first[ranks]
