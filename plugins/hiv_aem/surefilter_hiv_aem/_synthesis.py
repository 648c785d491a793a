"""The gain of each method. Both search over alpha, in which the inequalities are not linear."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar

import numpy as np
from scipy import linalg

from surefilter.plugin import (
    Array,
    Infeasible,
    Problem,
    Solver,
    Unverified,
    seconds_left,
    spectral_radius,
    unstable_mode,
)
from surefilter_hiv_aem import _inequalities as theorem
from surefilter_hiv_aem._channels import split
from surefilter_hiv_aem._plant import measures
from surefilter_hiv_aem._witness import ErrorSystem, at_radius, shares

Found = TypeVar("Found")

LEAST_SHARE = 1e-3  # of alpha; as a channel's share tends to 0, the gain can grow without limit
NEAR = 2  # decades of alpha on either side of the plant's rate
PRICE = 2e-3  # of each decade beyond, in decades of cost, so that an extreme filter has to buy something
MOST_DECADES = 30
OVERSPEED = 1.2  # the made-up noise rises to its limit from below, and need not get all the way
MOST_ROUNDS = 200


def covariance_gain(plant: Any, speed: float = math.inf) -> Array:
    """The gain with the least bound on `rms`. With no channel it is the Kalman-Bucy gain.

    A finite `speed` adds made-up noise of the intensity C Q C' / speed to the readings. The gain is L = Q C' R^-1
    for their whole intensity R, so the eigenvalues of L C are then at most `speed`.
    """
    try:
        return _least_gain(plant, speed)
    except Unverified:
        # A marginal mode that nothing drives has no best gain, so a little noise is made up for it.
        size = np.abs(plant.sigma).max(initial=0) or 1
        return _least_gain(plant.replace(sigma=np.hstack([plant.sigma, 1e-5 * size * np.eye(len(plant.Cz.T))])), speed)


def _least_gain(plant: Any, speed: float) -> Array:
    own = split(plant)
    A, inputs = own.A.astype(float), [at_radius(channel) for channel in own.channels]

    def at(alpha: float) -> tuple[float, Array]:
        """In turn, the best gain for the shares of alpha and the best shares for the gain."""
        share, before = shares(np.ones(len(inputs)), LEAST_SHARE), math.inf
        made_up = np.zeros((len(plant.C), len(plant.C)))
        for _ in range(MOST_ROUNDS):
            Q, L = _riccati(plant, A, inputs, alpha * share, made_up)
            errors = ErrorSystem.closed(plant, A, L, inputs)
            cost, g = errors.cost(plant.Cz, alpha)
            promised = np.trace(plant.Cz @ Q @ plant.Cz.T)
            if unstable_mode(errors.shifted(alpha)) is not None or not 0.01 * promised <= cost <= 1.01 * promised:
                raise Unverified("the Riccati equation has no accurate stabilising solution")
            made_up = plant.C @ Q @ plant.C.T / speed
            is_slow_enough = spectral_radius(L @ plant.C) <= OVERSPEED * speed
            if not is_slow_enough:
                cost = math.inf
            if (is_slow_enough and cost >= before * (1 - 1e-5)) or not seconds_left():
                break
            share, before = shares(g, LEAST_SHARE), cost
        return cost, L

    return _best_over_alpha(at, spectral_radius(A) or 1) if inputs else at(0)[1]


def _riccati(
    plant: Any, A: Array, inputs: list[tuple[Array, Array]], alphas: Array, made_up: Array
) -> tuple[Array, Array]:
    """The least Q that any gain gives for these alphas, and that gain. `made_up` is further noise on the readings."""
    Wx, R = plant.sigma @ plant.sigma.T, plant.eta @ plant.eta.T + made_up
    for (B, D), alpha in zip(inputs, alphas, strict=True):
        Wx, R = Wx + B @ B.T / alpha, R + D @ D.T / alpha
    try:
        white = linalg.solve_triangular(np.linalg.cholesky(R), np.eye(len(R)), lower=True)
        C, shifted = white @ plant.C, A + alphas.sum() / 2 * np.eye(len(A))
        Q = linalg.solve_continuous_are(shifted.T, C.T, Wx, np.eye(len(C)))
    except ValueError as error:
        raise Unverified(f"the Riccati equation failed ({error})") from None
    return Q, Q @ C.T @ white


def paper_gain(problem: Problem, solver: Solver) -> tuple[Array, dict[str, float]]:
    """The gain of Theorem 1, unless one is given, and the bounds that its ellipsoid claims."""
    plant, f = problem.plant, problem.filter
    limit = -2 * np.linalg.eigvals(f.A - f.L @ plant.C).real.max() if f.given else math.inf

    def at(alpha: float) -> tuple[float, tuple[Array, dict[str, float]]]:
        if alpha >= limit:
            raise Infeasible("alpha exceeds twice the error's slowest rate of decay")
        solution = solver.optimum(problem, partial(theorem.paper, alpha=alpha))
        Q = np.linalg.inv(solution["P"])
        claims = {measure: abs(np.trace(Cz @ Q @ Cz.T)) ** 0.5 for measure, Cz in measures(plant).items()}
        return claims["rms"] ** 2, (f.L if f.given else Q @ solution["Y"], claims)

    return _best_over_alpha(at, limit / 20 if f.given else spectral_radius(split(plant).A.astype(float)) or 1)


def _best_over_alpha(at: Callable[[float], tuple[float, Found]], rate: float) -> Found:
    """What `at` finds at the least cost: by decades around `rate`, on while an end wins, then closely."""
    from scipy.optimize import minimize_scalar

    costs: dict[float, float] = {}
    found: dict[float, Found] = {}

    def cost(decade: float) -> float:
        if decade not in costs and found and not seconds_left():
            costs[decade] = math.inf
        if decade not in costs:
            try:
                value, found[decade] = at(rate * 10.0**decade)
                costs[decade] = math.log10(value + 1e-300) + PRICE * max(abs(decade) - NEAR, 0)
            except (Infeasible, Unverified, np.linalg.LinAlgError):
                costs[decade] = math.inf
        return costs[decade]

    low, high = -NEAR, NEAR
    while (best := min(range(low, high + 1), key=cost)) in (low, high) and high - low < MOST_DECADES:
        if not seconds_left():
            break
        low, high = low - (best == low), high + (best == high)
    if not found and not seconds_left():
        raise Unverified("a certificate should exist, but the time ran out. Allow more")
    if not found:
        raise Unverified("a certificate should exist, but no alpha gave one. Try units that bring the data nearer 1")
    minimize_scalar(cost, bounds=(best - 1, best + 1), options={"xatol": 3e-3})
    return found[min(found, key=cost)]
