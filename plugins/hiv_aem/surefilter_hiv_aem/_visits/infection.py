"""Infected cells and virus under constant rates. This serves the simulation and the falsifier, and not the proof.

    d/dt [x2; x3] = M [x2; x3],    M = [-delta, beta x1; k, -c]

With the dominant eigenvalue lambda of M, the numbers p = lambda + delta and q = lambda + c are not negative.
Their product is k beta x1, and their sum is the distance to the other eigenvalue.
"""

import itertools

import numpy as np

from surefilter.plugin import Array
from surefilter_hiv_aem._visits.plant import Visits

QUANTITIES = ("beta", "healthy", "delta", "k", "c")  # the rows of an array of rates, with a column for each patient


def ranges(plant: Visits) -> Array:
    """A row [low, high] for each of QUANTITIES."""
    return np.array([getattr(plant, name) for name in QUANTITIES])


def corners(plant: Visits) -> Array:
    """The rates at the 32 corners of their ranges."""
    return np.array(list(itertools.product(*ranges(plant)))).T


def settled_ratio(rates: Array) -> Array:
    """x2 / x3 on the dominant eigenvector, where it stays while the load rises or falls."""
    beta, x1, delta, k, c = rates
    p, q = _shifted_eigenvalue(rates)
    return np.divide(beta * x1, p, out=q / k, where=c < delta)


def advanced(ratio: Array, log_virus: Array, rates: Array, time: float) -> tuple[Array, Array]:
    """x2 / x3 and log x3 after `time`. With f = exp(-(p + q) time), no term of the matrix exponential cancels:

    exp(M time) = exp(lambda time) [q + f p, (1 - f) beta x1; (1 - f) k, p + f q] / (p + q)
    """
    beta, x1, delta, k, _ = rates
    p, q = _shifted_eigenvalue(rates)
    left, faded = np.exp(-(p + q) * time), -np.expm1(-(p + q) * time)
    cells = (q + left * p) * ratio + faded * beta * x1
    virus = faded * k * ratio + p + left * q
    return cells / virus, log_virus + (p - delta) * time + np.log(virus / (p + q))


def _shifted_eigenvalue(rates: Array) -> tuple[Array, Array]:
    """p and q. The smaller comes from their product, since a difference would cancel."""
    beta, x1, delta, k, c = rates
    coupling = np.sqrt(k) * np.sqrt(beta * x1)
    larger = (np.abs(c - delta) + np.hypot(c - delta, 2 * coupling)) / 2
    smaller = coupling * (coupling / larger)
    return np.where(c < delta, larger, smaller), np.where(c < delta, smaller, larger)
