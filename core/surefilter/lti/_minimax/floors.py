"""Hands a design's floor to the solver, with a witness in the problem's own units where it has one."""

import math
from collections.abc import Iterator
from contextlib import suppress
from decimal import ROUND_FLOOR, Context

import attrs
import numpy as np

from surefilter.lti._minimax.kalman import Kalman
from surefilter.lti._minimax.mixture import floor_of
from surefilter.lti._minimax.pool import Pool
from surefilter.lti._minimax.steps import Designer
from surefilter.plugin import Array, Problem, Solver, Unverified, seconds_left

MARGINS = (2e-4, 1e-5, 1e-7)  # the shares of the variance that a witness gives up, to be strict
TRACE_OF_NOISE = 1e-5  # what a noise-free reading gets, for the gain behind a witness. The check is without it
DIGITS = Context(7, ROUND_FLOOR)  # of a reported floor


def report_floor(problem: Problem, solver: Solver, designer: Designer) -> None:
    """For h2 and energy_to_peak there is none unless a witness passes."""
    pool, measure = designer.pool, designer.pool.measure
    if measure == "hinf" and 0 < designer.floor < math.inf:
        solver.floor(problem, measure, _reported(pool, designer.floor))
    if designer.mixture is None:
        return
    kalman = attrs.evolve(designer.mixture, added_noise=TRACE_OF_NOISE)
    with suppress(np.linalg.LinAlgError):
        for X, Z, floor in _witnesses(kalman, measure):
            if not seconds_left():
                break
            if pool.frozen.is_exact:
                with suppress(Unverified):
                    solver.floor(problem, measure, _reported(pool, floor), _own_witness(pool, kalman, X, Z))
                    break
            elif _holds_when_rounded(kalman, X):
                solver.floor(problem, measure, _reported(pool, floor))
                break


def _witnesses(kalman: Kalman, measure: str) -> Iterator[tuple[Array, Array, float]]:
    """X, Z and the floor, with ever less margin. X lies just below the covariance of the Kalman filter's error."""
    f, Q, V = kalman.filter, kalman.state_covariance, kalman.directions(measure)
    C, D, L = kalman.mixture.C, kalman.mixture.D, kalman.mixture.L
    variances = Q.diagonal()
    Y = kalman.doubled(f.A, np.diag(np.where(variances > 0, variances, variances.max())))
    variance, price = floor_of(kalman, measure) ** 2, np.trace(V @ f.C @ Y @ f.C.T @ V.T)
    if not (variance > 0 and price > 0):
        return
    for margin in MARGINS:
        X, spare = Q - margin * variance / price * Y, margin / 10
        Z = L @ X @ L.T
        if kalman.current:
            Z -= L @ X @ C.T @ np.linalg.solve(C @ X @ C.T + D @ D.T, C @ X @ L.T)
        Z -= spare * variance / len(V) * np.eye(len(Z))
        yield X, Z, math.sqrt(max(np.trace(V @ Z @ V.T), 0) * (1 - spare))


def _own_witness(pool: Pool, kalman: Kalman, X: Array, Z: Array) -> dict[str, Array]:
    states = np.tile(pool.states, len(kalman.plants))
    X, Z = pool.rate * np.outer(states, states) * X, pool.rate * pool.output**2 * Z
    return {
        "points": np.array([plant.point for plant in kalman.plants]),
        "c": np.sqrt(kalman.mu)[:, None],
        "X": (X + X.T) / 2,
        "Z": (Z + Z.T) / 2,
        "v": kalman.directions(pool.measure).T,
    }


def _holds_when_rounded(kalman: Kalman, X: Array) -> bool:
    """The theorem's first line, in floating point. The others hold by the choice of Z and of the floor."""
    mixture = kalman.mixture
    G, noise = np.vstack([mixture.A, mixture.C]), np.vstack([mixture.B, mixture.D])
    S = np.eye(*G.shape)
    change = G @ X @ G.T - S @ X @ S.T if mixture.discrete else G @ X @ S.T + S @ X @ G.T
    try:
        np.linalg.cholesky(change + noise @ noise.T)
    except np.linalg.LinAlgError:
        return False
    return True


def _reported(pool: Pool, floor: float) -> float:
    return float(DIGITS.create_decimal_from_float(pool.own_error(floor)))
