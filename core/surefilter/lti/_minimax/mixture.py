"""The floor for h2 and energy_to_peak: the mixture of plants whose Kalman filter has the largest error."""

from contextlib import suppress

import attrs
import numpy as np
from scipy import optimize

from surefilter.lti._minimax.frequencies import Table
from surefilter.lti._minimax.kalman import Kalman
from surefilter.lti._minimax.objective import tabled_errors
from surefilter.lti._minimax.polishing import Tuned
from surefilter.lti._minimax.pool import Pool
from surefilter.plugin import Array

FIRST_PLANTS, MOST_PLANTS = 4, 12
MOST_STATES = 240  # of a mixture of more than two plants, since its witness is a full matrix of that size
ROUNDS = 5  # of maximising. After each but the last, the plants that are worst for its filter join
JOINING = 3  # plants, at most, in one round
ENOUGH = 1.001  # no round follows if no plant's error under the Kalman filter is this much above the floor
LEAST_SHARE = 1e-4  # a plant with less is dropped
STEPS, TOLERANCE = 40, 1e-5  # of SLSQP, on the logarithm of the variance


def hardest_mixture(pool: Pool, tuned: Tuned, current: bool) -> Kalman:
    """It starts from the plants that hold the `tuned` filter back."""
    most = int(np.clip(MOST_STATES // len(tuned.worst.A), 2, MOST_PLANTS))
    kalman = Kalman(*tuned.heaviest(min(FIRST_PLANTS, most)), current)
    found = []
    for _ in range(ROUNDS):
        kalman = _maximised(kalman, pool)
        found.append(kalman)
        if not pool.has_time():
            break
        floor, V = floor_of(kalman, pool.measure), kalman.directions(pool.measure)
        table, f = pool.table(kalman.filter), kalman.filter
        along = Table(table.grid, table.Gy, np.einsum("ab,kbjm->kajm", V, table.Gz))
        errors = tabled_errors(along, attrs.evolve(f, C=V @ f.C, D=V @ f.D), "h2")
        harder = [pool.plants[j] for j in np.argsort(-errors) if errors[j] > ENOUGH * floor]
        joining = [plant for plant in harder if plant not in kalman.plants][: min(JOINING, most - 1)]
        if not joining:
            break
        staying = np.argsort(-kalman.mu)[: most - len(joining)]
        mu = np.append(kalman.mu[staying], np.full(len(joining), 0.1 / len(joining)))
        kalman = Kalman([*(kalman.plants[j] for j in staying), *joining], mu / mu.sum(), current)
    return max(found, key=lambda kalman: floor_of(kalman, pool.measure))


def floor_of(kalman: Kalman, measure: str) -> float:
    V = kalman.directions(measure)
    return float(np.sqrt(max(np.trace(V @ kalman.covariance @ V.T), 0)))


def _maximised(start: Kalman, pool: Pool) -> Kalman:
    """Over the shares. For h2 the variance is concave in them, and its gradient is each plant's own variance."""
    best = -np.inf, start.mu

    def cost(mu: Array) -> tuple[float, Array]:
        nonlocal best
        mu = mu.clip(0) / mu.clip(0).sum()
        kalman = attrs.evolve(start, mu=mu)
        variances = kalman.variances(kalman.directions(pool.measure))
        variance = mu @ variances
        if variance > best[0]:
            best = variance, mu
        if not pool.has_time():
            raise TimeoutError
        return -np.log(variance), -variances / variance

    if len(start.mu) == 1:
        return start
    whole = {"type": "eq", "fun": lambda mu: mu.sum() - 1, "jac": np.ones_like}
    limits, options = [(0, 1)] * len(start.mu), {"maxiter": STEPS, "ftol": TOLERANCE}
    with suppress(TimeoutError):
        optimize.minimize(cost, start.mu, jac=True, method="SLSQP", bounds=limits, constraints=whole, options=options)
    kept = np.flatnonzero(best[1] > LEAST_SHARE)
    return Kalman([start.plants[j] for j in kept.tolist()], best[1][kept] / best[1][kept].sum(), start.current)
