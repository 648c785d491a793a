"""Worst cases of the infection model with sigma off: equilibria in the box, and pulses of the parameters from them."""

import itertools
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np

from surefilter.plugin import Array, WorstCase
from surefilter_hiv_aem._infection import equilibria, in_box, rates
from surefilter_hiv_aem._plant import PARAMETERS, Hiv, ranges
from surefilter_hiv_aem._response import Cases, Loop

SAMPLES = 1000  # of the parameters, beside the corners of their ranges
PULSES = 100  # that are followed, for each measure
RETURNS = 20  # pulses whose way back is checked, for each measure


def infection_cases(plant: Hiv, f: Any, loop: Loop, outputs: Mapping[str, Array]) -> Cases:
    x, parameters = resting_states(plant)
    if not x.size:
        return
    e = np.linalg.solve(loop.F, f.A @ x + f.b)
    found = [(m, int(_sizes(Cz, e).argmax()), None, {}) for m, Cz in outputs.items()]
    misreadings = [-r * column[:, None] for r, column in zip(plant.y_error, loop.L.T, strict=True) if r]
    for measure, i, error, pulse in [*found, *pulses(plant, f, loop, outputs, np.vstack([x, e]), parameters)]:
        Cz = outputs[measure]
        size, z = loop.peak(Cz, misreadings, Cz @ (error if pulse else e[:, i]))
        description = "at rest in x = ({:.4g}, {:.4g}, {:.4g})".format(*x[:, i])
        description += f", then other parameters for a time of {pulse['duration']:.3g}" if pulse else ""
        description += ", with reading errors of full size" * bool(misreadings)
        details = {"x": x[:, i], "parameters": _named(parameters[:, i]), **pulse, "direction": z}
        yield measure, WorstCase(size, description, details)


def resting_states(plant: Hiv) -> tuple[Array, Array]:
    """Equilibria in the box, and the parameters that have them: corners of the ranges, and a sample."""
    low, high = ranges(plant).T
    sample = np.clip(low + (high - low) * np.random.default_rng(0).uniform(-1, 2, (SAMPLES, 6)), low, high)
    parameters = np.unique(np.hstack([_corners(plant), sample.T]), axis=1)
    x = np.hstack(equilibria(parameters))
    return x[:, in_box(plant, x)], np.tile(parameters, 2)[:, in_box(plant, x)]


def pulses(
    plant: Hiv, f: Any, loop: Loop, outputs: Mapping[str, Array], rest: Array, parameters: Array
) -> Iterator[tuple[str, int, Array, dict[str, Any]]]:
    """For each measure a column of `rest` = [x; e], the error after a pulse from it, and that pulse.

    The state stays in the box on its way out and back, so the pulse can be repeated.
    """
    corners, width = _corners(plant), plant.x_max - plant.x_min
    decays = [rate for rate in (*plant.d, *plant.delta, *plant.c) if rate > 0]
    if corners.shape[1] == 1 or not decays:
        return

    # A pulse is promising if it would cause a large error while the state stood still.
    x = rest[:3, :, None]
    residuals = rates(x, corners[:, None]) - np.tensordot(f.A, x, 1) - f.b[..., None]
    promise = [_sizes(Cz @ np.linalg.inv(loop.F), residuals) for Cz in outputs.values()]
    chosen = np.unique(np.concatenate([_spread(sizes, PULSES) for sizes in promise]))
    start, corner = np.unravel_index(chosen, promise[0].shape)

    def with_error(state: Array) -> Array:
        dx = rates(state[:3], corners[:, corner])
        return np.vstack([dx, loop.F @ state[3:] + dx - f.A @ state[:3] - f.b])

    times = np.append(0, np.geomspace(0.01 / max(decays), 2 / min(decays), 150))
    way_out = _flow(with_error, rest[:, start], times, width)
    inside = np.logical_and.accumulate(in_box(plant, way_out[:3]), axis=0)[1:]
    peaks = [np.where(inside, _sizes(Cz, way_out[3:, 1:]), 0) for Cz in outputs.values()]
    which = np.concatenate([_spread(sizes.max(axis=0), RETURNS) for sizes in peaks])
    when = 1 + np.concatenate([sizes.argmax(axis=0)[_spread(sizes.max(axis=0), RETURNS)] for sizes in peaks])

    home, ends = start[which], way_out[:, when, which]
    later = np.append(0, np.geomspace(times[1], 30 / min(decays), 600))
    way_back = _flow(lambda x: rates(x, parameters[:, home]), ends[:3], later, width)
    arrived = (np.abs(way_back[:, -1] - rest[:3, home]).T <= 1e-4 * width).all(axis=1)
    repeatable = inside[when - 1, which] & in_box(plant, way_back).all(axis=0) & arrived
    for measure, Cz in outputs.items() if repeatable.any() else ():
        i = np.where(repeatable, _sizes(Cz, ends[3:]), -1).argmax()
        pulse = {"pulse": _named(corners[:, corner[which[i]]]), "duration": times[when[i]]}
        yield measure, home[i], ends[3:, i], pulse


def _flow(slope: Callable[[Array], Array], start: Array, times: Array, width: Array) -> Array:
    """Many paths at once, as (entry, time, path). They are NaN if the integration fails."""
    from scipy.integrate import odeint

    size = len(start)
    flat, report = odeint(
        lambda flat, _: slope(flat.reshape(-1, size).T).T.ravel(),
        start.T.ravel(),
        times,
        ml=size - 1,
        mu=size - 1,
        rtol=1e-7,
        atol=np.resize(1e-9 * width, start.size),
        full_output=True,
    )
    flat = flat if report["message"] == "Integration successful." else np.full_like(flat, np.nan)
    return np.asarray(flat.reshape(len(times), -1, size).transpose(2, 0, 1))


def _spread(sizes: Array, count: int) -> Array:
    """The flat places of the largest sizes, and ever fewer of the smaller ones, since the largest may fail."""
    ranks = np.unique(np.geomspace(1, sizes.size, count).astype(int)) - 1
    return np.argsort(-sizes, axis=None, kind="stable")[ranks]


def _sizes(Cz: Array, errors: Array) -> Array:
    return np.asarray(np.linalg.norm(np.tensordot(Cz, errors, 1), axis=0))


def _corners(plant: Hiv) -> Array:
    return np.unique(list(itertools.product(*ranges(plant))), axis=0).T


def _named(parameters: Array) -> dict[str, float]:
    return dict(zip(PARAMETERS, parameters.tolist(), strict=True))
