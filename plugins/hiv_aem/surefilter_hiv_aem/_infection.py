"""The nonlinear infection model in floating point. The first axis is the entry."""

import itertools

import numpy as np

from surefilter.plugin import Array
from surefilter_hiv_aem._plant import Hiv, ranges

SAMPLES = 1000  # of the parameters, beside the corners of their ranges


def rates(x: Array, parameters: Array) -> Array:
    (x1, x2, x3), (s, d, beta, delta, k, c) = x, parameters
    infections = beta * x1 * x3
    return np.array([s - d * x1 - infections, infections - delta * x2, k * x2 - c * x3])


def equilibria(parameters: Array) -> tuple[Array, Array]:
    """The infected and the healthy one. Where one does not exist, it is negative or not finite."""
    s, d, beta, delta, k, c = parameters
    with np.errstate(all="ignore"):
        x1 = delta * c / (beta * k)
        x2 = (s - d * x1) / delta
        return np.array([x1, x2, k * x2 / c]), np.array([s / d, 0 * s, 0 * s])


def in_box(plant: Hiv, x: Array) -> Array:
    return np.asarray(((plant.x_min <= x.T) & (x.T <= plant.x_max)).all(axis=-1).T)


def resting_states(plant: Hiv) -> tuple[Array, Array]:
    """Equilibria in the box, and the parameters that have them: corners of the ranges, and a sample."""
    low, high = ranges(plant).T
    sample = np.clip(low + (high - low) * np.random.default_rng(0).uniform(-1, 2, (SAMPLES, 6)), low, high)
    parameters = np.unique(np.hstack([corner_parameters(plant), sample.T]), axis=1)
    x = np.hstack(equilibria(parameters))
    return x[:, in_box(plant, x)], np.tile(parameters, 2)[:, in_box(plant, x)]


def corner_parameters(plant: Hiv) -> Array:
    return np.unique(list(itertools.product(*ranges(plant))), axis=0).T
