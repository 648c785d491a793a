"""The nonlinear infection model, for the simulator and the falsifier. The first axis is the entry."""

import numpy as np

from surefilter.plugin import Array
from surefilter_hiv_aem._plant import Hiv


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
