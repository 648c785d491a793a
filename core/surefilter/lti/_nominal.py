"""Nominal plants need no SDP: Riccati and Lyapunov equations give the gain and the witness."""

from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import attrs
import numpy as np
from scipy import linalg

from surefilter.lti._system import System
from surefilter.plugin import Array, Unverified

CLOSE = 1.001  # a norm within this factor of the best is as good


def optimal_gain(plant: System, L: Array, measure: str) -> Array:
    """The observer's K. With a singular sensor noise, the mildest one that is as good as any that is tried."""
    c, states = plant.scales()
    readings = plant.output_sizes(states)
    scaled, L = plant.scaled(c, states, readings), L * states
    L = L / (np.linalg.norm(L, axis=1).max() or 1)
    K = _gain(scaled, L, measure, 0) if np.linalg.eigvalsh(scaled.D @ scaled.D.T)[0] > 1e-8 else None
    if K is None:
        exact_first = [0.0] * bool(np.linalg.matrix_rank(scaled.D) == len(scaled.D))
        gains = [
            K for rho in (1e-2, 1e-4, 1e-6, 1e-8, *exact_first) if (K := _gain(scaled, L, measure, rho)) is not None
        ]
        norms = [_error(scaled, L, K).norm(measure) for K in gains]
        if not gains:
            raise Unverified(
                "the Riccati equation has no usable solution. A mode may be all but hidden from the sensors"
            )
        K = next(K for K, norm in zip(gains, norms, strict=True) if norm <= CLOSE * min(norms))
    return c * states[:, None] * K / readings


def _error(plant: System, L: Array, K: Array) -> System:
    return System(plant.A - K @ plant.C, plant.B - K @ plant.D, L, np.zeros((len(L), plant.B.shape[1])), plant.discrete)


def _gain(plant: System, L: Array, measure: str, rho: float) -> Array | None:
    """The Kalman gain, or for hinf the gain at just above the least level that works."""
    K = _riccati_gain(plant, L, rho, np.inf)
    if K is None or measure != "hinf":
        return K
    best = _error(plant, L, K).norm("hinf")
    works, fails = best, 0.0
    while works > 1.0002 * fails and works > 1e-6:
        level = np.sqrt(works * fails) if fails else works / 2
        works, fails = (works, level) if _riccati_gain(plant, L, rho, level) is None else (level, fails)
    # In continuous time the gain may grow without limit as the level falls, so stop short of it.
    better = _riccati_gain(plant, L, rho, 1.0005 * works) if 1.0005 * works < best else None
    return K if better is None else better


def _riccati_gain(plant: System, L: Array, rho: float, level: float) -> Array | None:
    A, B, C, D = plant.A, plant.B, plant.C, plant.D
    Wx, Ry, cross = B @ B.T + rho * np.eye(len(A)), D @ D.T + rho * np.eye(len(C)), B @ D.T
    Lg = L / level if level < np.inf else L[:0]
    solve = linalg.solve_discrete_are if plant.discrete else linalg.solve_continuous_are
    with suppress(linalg.LinAlgError, ValueError):
        weights = linalg.block_diag(Ry, -np.eye(len(Lg)))
        Q = solve(A.T, np.vstack([C, Lg]).T, Wx, weights, s=np.pad(cross, ((0, 0), (0, len(Lg)))))
        if plant.discrete:
            Q = Q + Q @ Lg.T @ np.linalg.solve(np.eye(len(Lg)) - Lg @ Q @ Lg.T, Lg @ Q)
            K = np.linalg.solve(C @ Q @ C.T + Ry, (A @ Q @ C.T + cross).T).T
        else:
            K = np.linalg.solve(Ry, (Q @ C.T + cross).T).T
        error = _error(plant, L, K)
        decays = attrs.evolve(error, A=error.A * (1 + 1e-8) if plant.discrete else error.A + 1e-8 * np.eye(len(A)))
        if decays.stable and (level == np.inf or error.norm("hinf") <= level):
            return K
    return None


def witnesses(loop: System, measure: str) -> Iterator[tuple[dict[str, Any], float]]:
    """Strict witnesses for a stable error system with their bounds, each with a wider margin than the last."""
    c, states = loop.scales()
    output = loop.output_sizes(states).max()
    scaled, congruence = loop.scaled(c, states, output), np.outer(states, states)
    norm = max(scaled.norm(measure), 1e-6)
    for t in (1e-4, 1e-3, 1e-2, 1e-1):
        with suppress(linalg.LinAlgError, ValueError):
            if measure == "hinf":
                P = _storage(scaled, norm, t)
                yield {"P": P / congruence * (output**2 / c)}, output * norm * np.sqrt(1 + 3 * t)
            else:
                Q, Z = _covariances(scaled, norm, t)
                size = np.trace(Z) if measure == "h2" else np.linalg.eigvalsh(Z)[-1]
                yield ({"Q": Q * congruence * c, "Z1": Z * (output**2 * c)}, output * np.sqrt((1 + t) * size * c))


def _covariances(loop: System, norm: float, t: float) -> tuple[Array, Array]:
    C, D = loop.C, loop.D
    everywhere = loop.gramian(np.eye(len(loop.A)))  # keeps Q definite even if a state is undriven
    Q = loop.gramian() + t * norm**2 * everywhere / (np.trace(C @ everywhere @ C.T) or 1)
    Z = C @ Q @ C.T + D @ D.T + t * norm**2 * np.eye(len(C)) / len(C)
    return Q, (Z + Z.T) / 2


def _storage(loop: System, norm: float, t: float) -> Array:
    A, B, C, D = loop.A, loop.B, loop.C / norm, loop.D / norm
    to_state = attrs.evolve(loop, C=np.eye(len(A)), D=np.zeros(B.shape)).norm("hinf") or 1.0
    solve = linalg.solve_discrete_are if loop.discrete else linalg.solve_continuous_are
    state_weight = C.T @ C + t / to_state**2 * np.eye(len(A))  # keeps P definite even if a state is unseen
    P = solve(A, B, state_weight, D.T @ D - (1 + 2 * t) * np.eye(B.shape[1]), s=C.T @ D)
    return np.asarray(P + P.T) * (norm**2 / 2)
