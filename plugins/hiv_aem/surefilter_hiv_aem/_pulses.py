"""Worst cases of the infection model with sigma off: equilibria, and pulses of the parameters from them."""

import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from typing import Any, TypeAlias

import numpy as np

from surefilter.plugin import Array, WorstCase
from surefilter_hiv_aem._infection import corner_parameters, in_box, rates, resting_states
from surefilter_hiv_aem._plant import PARAMETERS, Hiv, ranges
from surefilter_hiv_aem._response import Cases, Loop

Found: TypeAlias = tuple[str, Any, Array, dict[str, Any]]  # measure, equilibrium, error and pulse

PULSES = 80  # that are followed, for each measure and each pool
RETURNS = 20  # pulses whose way back is checked, for each measure


def infection_cases(plant: Hiv, f: Any, loop: Loop, outputs: Mapping[str, Array]) -> Cases:
    x, parameters = resting_states(plant)
    if not x.size:
        return
    e = np.linalg.solve(loop.F, f.A @ x + f.b)
    worst = {measure: _sizes(Cz, e).argmax() for measure, Cz in outputs.items()}
    found: list[Found] = [(measure, i, e[:, i], {}) for measure, i in worst.items()]
    misreadings = [-r * column[:, None] for r, column in zip(plant.y_error, loop.L.T, strict=True) if r]
    for measure, i, error, pulse in [*found, *pulses(plant, f, loop, outputs, np.vstack([x, e]), parameters)]:
        Cz = outputs[measure]
        size, z = loop.peak(Cz, misreadings, Cz @ error)
        description = "at rest in x = ({:.4g}, {:.4g}, {:.4g})".format(*x[:, i])
        description += f", then other parameters for a time of {pulse['duration']:.3g}" if pulse else ""
        description += ", with reading errors of full size" * bool(misreadings)
        details = {"x": x[:, i], "parameters": _named(parameters[:, i]), **pulse, "direction": z}
        yield measure, WorstCase(size, description, details)


def pulses(
    plant: Hiv, f: Any, loop: Loop, outputs: Mapping[str, Array], rest: Array, parameters: Array
) -> Iterator[Found]:
    """For each measure a column of `rest` = [x; e], the error after a pulse from it, and that pulse.

    The state stays in the box on its way out and back, so the pulse can be repeated.
    """
    corners, width = corner_parameters(plant), plant.x_max - plant.x_min
    decays = [rate for rate in (*plant.d, *plant.delta, *plant.c) if rate > 0]
    if corners.shape[1] == 1 or not decays:
        return

    # A pulse is promising if it would cause a large error while the state stood still.
    x = rest[:3, :, None]
    residuals = rates(x, corners[:, None]) - np.tensordot(f.A, x, 1) - f.b[..., None]
    promise = [_sizes(Cz @ np.linalg.inv(loop.F), residuals) for Cz in outputs.values()]
    # The few equilibria of corners get picks of their own, or the sample would crowd them out.
    extreme = (parameters.T[..., None] == ranges(plant)).any(axis=2).all(axis=1)[:, None]
    picks = [_spread(pool, PULSES) for sizes in promise for pool in (sizes, sizes * extreme)]
    start, corner = np.unravel_index(np.unique(np.concatenate(picks)), promise[0].shape)

    def with_error(state: Array) -> Array:
        dx = rates(state[:3], corners[:, corner])
        return np.vstack([dx, loop.F @ state[3:] + dx - f.A @ state[:3] - f.b])

    times = np.geomspace(0.01 / max(decays), 2 / min(decays), 150)
    way_out = _flow(with_error, rest[:, start], times, width)
    inside = np.logical_and.accumulate(in_box(plant, way_out[:3]), axis=0)
    peaks = [np.where(inside, _sizes(Cz, way_out[3:]), 0) for Cz in outputs.values()]
    best = [(sizes, i) for sizes in peaks for i in _spread(sizes.max(axis=0), RETURNS)]
    when, which = np.unique([(sizes[:, i].argmax(), i) for sizes, i in best], axis=0).T

    home, ends = start[which], way_out[:, when, which]
    later = np.geomspace(times[0], 30 / min(decays), 500)
    way_back = _flow(lambda x: rates(x, parameters[:, home]), ends[:3], later, width)
    arrived = (np.abs(way_back[:, -1] - rest[:3, home]).T <= 1e-4 * width).all(axis=1)
    repeatable = inside[when, which] & in_box(plant, way_back).all(axis=0) & arrived
    for measure, Cz in outputs.items() if repeatable.any() else ():
        i = np.where(repeatable, _sizes(Cz, ends[3:]), -1).argmax()
        pulse = {"pulse": _named(corners[:, corner[which[i]]]), "duration": times[when[i]]}
        if _sizes(Cz, ends[3:, i]) > 1.001 * _sizes(Cz, rest[3:]).max():
            yield measure, home[i], ends[3:, i], pulse


def _flow(slope: Callable[[Array], Array], start: Array, times: Array, width: Array) -> Array:
    """Many paths at once, as (entry, time, path). They are NaN from where the integration fails."""
    from scipy.integrate import ode

    size = len(start)
    solver = ode(lambda _, flat: slope(flat.reshape(-1, size).T).T.ravel())
    atol = np.resize(1e-10 * width, start.size)
    solver.set_integrator("vode", method="bdf", lband=size - 1, uband=size - 1, rtol=1e-8, atol=atol)
    solver.set_initial_value(start.T.ravel())
    flat = np.full((len(times), start.size), np.nan)
    with warnings.catch_warnings(action="error", category=UserWarning), suppress(UserWarning):
        for row, time in zip(flat, times, strict=True):
            row[:] = solver.integrate(time)
    return flat.reshape(len(times), -1, size).transpose(2, 0, 1)


def _spread(sizes: Array, count: int) -> Array:
    """The flat places of the largest sizes and, since those may fail, of ever fewer smaller ones."""
    ranks = np.unique(np.geomspace(1, sizes.size, count).astype(int)) - 1
    return np.argsort(-sizes, axis=None, kind="stable")[ranks]


def _sizes(Cz: Array, errors: Array) -> Array:
    return np.asarray(np.linalg.norm(np.tensordot(Cz, errors, 1), axis=0))


def _named(parameters: Array) -> dict[str, float]:
    return dict(zip(PARAMETERS, parameters.tolist(), strict=True))
