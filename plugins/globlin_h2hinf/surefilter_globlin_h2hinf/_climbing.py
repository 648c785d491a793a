"""A search for a large disturbance under which the formulas, without their noise, give the filter a large error.

It climbs from several starts at once, each with its own delay and its own share of the box, on

    log(sum |e|^2 / sum |v|^2) - PENALTY * the mean over the steps of |excess|^2,

where the excess is how far x lies beyond its share of the box, over the distance of the farther wall. The gradient
comes from the adjoint recursion. No value from here is reported, so a poor search cannot make a lower bound false.

Arrays are (steps, entries, starts). v is constant on each step.
"""

import logging
from typing import NamedTuple

import numpy as np

from surefilter.plugin import Array, seconds_left
from surefilter_globlin_h2hinf._true_loop import Loop

log = logging.getLogger("surefilter")

STARTS = 24
DELAYS = (1, 1, 0, 0.5)  # shares of the longest, through which the starts cycle
SHARES = (0.95, 0.85, 0.7)  # of the box. With noise, a path that hugs a wall leaves early, so a lower share may win
LEEWAY = 0.03  # of the box: the penalty is soft, so a run counts until it is this far beyond its share
PENALTY = 300
ROUNDS = 60
MOMENTUM = 0.7
RATES = (0.3, 0.01)  # the size of the first and of the last change, as shares of the size of v
FIRST_AMPLITUDE = 1e-6
RESCALINGS = 3  # that bring a start to its size, since the response is not proportional
FIRST_USE = (0.3, 1)  # of its share of the box
FIRST_SIZE = (0.3, 10)  # of the state, where no wall gives it a scale
DIFFERENCE = 1e-6  # of a variable's largest size along the run


class Candidate(NamedTuple):
    """A disturbance, as (steps, nv), and a delay in steps."""

    v: Array
    lag: int


def leaders(loop: Loop, steps: int, longest_lag: int, band: tuple[float, float]) -> list[Candidate]:
    """The best that is found for each share of the box. The first inputs have frequencies within `band`."""
    lags = (np.resize(DELAYS, STARTS) * longest_lag).astype(int)
    shares = np.resize(SHARES, STARTS)
    v = _first_inputs(loop, steps, lags, shares, band)
    best_ratios, best_inputs = np.zeros(STARTS), np.zeros_like(v)
    direction = np.zeros_like(v)
    for number, rate in enumerate(np.geomspace(*RATES, ROUNDS), 1):
        log.debug("large signals, round %d of %d", number, ROUNDS)
        X = loop.without_noise(v, lags)
        ratios, counted_inputs = _counted(loop, X, v, shares)
        improved = ratios > best_ratios
        best_ratios[improved], best_inputs[..., improved] = ratios[improved], counted_inputs[..., improved]
        if not seconds_left():
            break

        gradient = _gradient(loop, X, v, lags, shares)
        overflowed = ~np.isfinite(_size(gradient))
        gradient[..., overflowed] = 0
        direction = MOMENTUM * direction + _unit(gradient)
        v = np.where(overflowed, v / 2, v + rate * _size(v) * _unit(direction))

    winners = [np.argmax(np.where(shares == share, best_ratios, -1)) for share in SHARES]
    return [Candidate(best_inputs[..., start], int(lags[start])) for start in winners if best_ratios[start] > 0]


def _first_inputs(loop: Loop, steps: int, lags: Array, shares: Array, band: tuple[float, float]) -> Array:
    """Constants and cosines in turn, in random directions, and large enough to meet the nonlinear terms."""
    rng = np.random.default_rng(0)
    frequencies = _log_uniform(rng, *band)
    frequencies[::2] = 0
    waves = np.cos(loop.h * np.arange(steps)[:, None, None] * frequencies)
    v = FIRST_AMPLITUDE * waves * rng.standard_normal((loop.formulas.plant.sizes["nv"], STARTS))
    wanted_use = shares * rng.uniform(*FIRST_USE, STARTS)
    wanted_size = _log_uniform(rng, *FIRST_SIZE)
    for _ in range(RESCALINGS):
        x = loop.without_noise(v, lags)[:, : loop.n]
        use = _use_of_box(loop, x).max(axis=0)
        factor = np.where(use > 0, wanted_use / use, wanted_size / np.abs(x).max(axis=(0, 1)))
        v = v * np.where(np.isfinite(factor) & (factor > 0), factor, 0.1)  # after an overflow, try less
    return v


def _log_uniform(rng: np.random.Generator, least: float, most: float) -> Array:
    return np.exp(rng.uniform(np.log(least), np.log(most), STARTS))


def _use_of_box(loop: Loop, x: Array) -> Array:
    """How much of the way to a wall x has gone, as (steps, starts)."""
    lo, hi = np.hsplit(loop.formulas.plant.limits, 2)
    return np.maximum(x / lo, x / hi).max(axis=1)


def _counted(loop: Loop, X: Array, v: Array, shares: Array) -> tuple[Array, Array]:
    """Each start's ratio of energies until it passes its share of the box, and its v set to zero from then on."""
    inside = np.logical_and.accumulate(_use_of_box(loop, X[1:, : loop.n]) <= shares + LEEWAY)[:, None]
    e, v = np.where(inside, loop.C @ X[1:], 0), np.where(inside, v, 0)
    ratios = (_size(e) / _size(v)) ** 2
    return np.where(np.isfinite(ratios), ratios, 0), v


def _gradient(loop: Loop, X: Array, v: Array, lags: Array, shares: Array) -> Array:
    """Of the objective with respect to v. The costate at k is its gradient with respect to X at step k."""
    n, starts = loop.n, np.arange(len(lags))
    earlier = np.maximum(np.arange(len(v))[:, None] - lags, 0)
    x, xd = X[:-1, :n].transpose(1, 0, 2), X[earlier, :n, starts].transpose(2, 0, 1)
    jacobians = _jacobians(loop, x, xd, v.transpose(1, 0, 2))

    e = loop.C @ X
    costates = 2 * loop.C.T @ e / _size(e) ** 2
    costates[:, :n] -= _penalty_gradient(loop, X[:, :n], shares)
    for k in reversed(range(len(v))):
        by_z = (jacobians[k] * (loop.B.T @ costates[k + 1])).sum(axis=1)
        costates[k] += loop.A.T @ costates[k + 1]
        costates[k, :n] += by_z[:n]
        costates[earlier[k], :n, starts] += by_z[n:].T
    through_loop = np.einsum("ijks,kis->kjs", loop.formulas.gain(x, xd), loop.B.T @ costates[1:])
    return through_loop - 2 * v / _size(v) ** 2


def _jacobians(loop: Loop, x: Array, xd: Array, v: Array) -> Array:
    """Of the drift of [x; y] with respect to [x; xd], by differences, as (steps, 2n, n + l, starts).

    Here x, xd and v are (entries, steps, starts).
    """
    z = np.concatenate([x, xd])
    drift = loop.formulas.drift(x, xd, v)
    columns = []
    for variable in range(len(z)):
        reach = np.abs(z[variable]).max(axis=0)
        difference = DIFFERENCE * np.where(reach > 0, reach, 1)
        moved = z.copy()
        moved[variable] += difference
        columns.append((loop.formulas.drift(moved[: loop.n], moved[loop.n :], v) - drift) / difference)
    return np.array(columns).transpose(2, 0, 1, 3)


def _penalty_gradient(loop: Loop, x: Array, shares: Array) -> Array:
    limits = loop.formulas.plant.limits
    lo, hi = np.hsplit(limits, 2)
    farther_wall = np.where(np.isfinite(limits), np.abs(limits), 0).max(axis=1, keepdims=True)
    beyond = x - np.clip(x, shares * lo, shares * hi)
    return 2 * PENALTY / len(x) * beyond / np.where(farther_wall > 0, farther_wall, 1) ** 2


def _size(signal: Array) -> Array:
    """The root of its sum of squares, for each start."""
    return np.sqrt((signal**2).sum(axis=(0, 1)))


def _unit(signal: Array) -> Array:
    size = _size(signal)
    return signal / np.where(size > 0, size, 1)
