"""Strict witnesses for one stable error system, from Lyapunov and Riccati equations."""

from collections.abc import Iterator
from contextlib import suppress

import attrs
import numpy as np

from surefilter.lti._precise import riccati, rounded, witness_entries
from surefilter.lti._system import System
from surefilter.plugin import Array

NEGLIGIBLE = 1e-10  # of the size of the output's terms: a smaller norm is taken as this, to leave room for a margin
MOST_DOUBLINGS = 40  # of a level that float64 has put too low


def witnesses(loop: System, measure: str) -> Iterator[tuple[dict[str, Array], float]]:
    """Witnesses with their bounds, for a precise `loop`. Each is dearer than the last, or has a wider margin t."""
    floats = loop.rounded()
    c, states = floats.scales()
    output = floats.output_sizes(states).max()
    precise = loop.scaled(c, states, output)
    norm = max(precise.accurate_norm(measure)[0], NEGLIGIBLE)
    if norm == np.inf:
        return
    trials = [(precise, 1e-4), (precise, 1e-2)]
    if (scaled := precise.rounded()).is_tame:
        trials = [(scaled, 1e-4), (scaled, 1e-3), *trials]
    for system, t in trials:
        with suppress(np.linalg.LinAlgError):
            if measure == "hinf":
                P, level = _least_storage(system, norm, t)
                P = P / states / states[:, None] * output * output / c
                yield witness_entries("P", (P + P.T) / 2), output * level * np.sqrt(1 + 3 * t)
            else:
                Q, Z = _covariances(system, norm, t)
                Q = Q * states * states[:, None] * c
                size = np.trace(Z) if measure == "h2" else np.linalg.eigvalsh(Z)[-1]
                witness = witness_entries("Q", (Q + Q.T) / 2) | {"Z1": Z * (output**2 * c)}
                yield witness, output * np.sqrt((1 + t) * size * c)


def _covariances(loop: System, norm: float, t: float) -> tuple[Array, Array]:
    """Q, above the covariance of the state, and Z, above that of the output."""
    C, D = loop.C, loop.D
    everywhere = loop.gramian(np.eye(len(loop.A)))  # keeps Q definite even if a state is undriven
    Q = loop.gramian() + t * norm**2 * everywhere / (float(np.trace(C @ everywhere @ C.T)) or 1)
    Z = rounded(C @ Q @ C.T + D @ D.T) + t * norm**2 * np.eye(len(C)) / len(C)
    return Q, (Z + Z.T) / 2


def _least_storage(loop: System, norm: float, t: float) -> tuple[Array, float]:
    """P and its level. That is `norm`, unless the search for the peak gain has missed it."""
    whole_state = attrs.evolve(loop.rounded(), C=np.eye(len(loop.A)), D=np.zeros(loop.B.shape))
    to_state = whole_state.peak_gain()[0] or 1.0

    def storage(level: float) -> Array | None:
        A, B, C, D = loop.A, loop.B, loop.C / level, loop.D / level
        state_weight = C.T @ C + t / to_state**2 * np.eye(len(A))  # keeps P definite even if a state is unseen
        input_weight = D.T @ D - (1 + 2 * t) * np.eye(B.shape[1])
        try:
            return riccati(A.T, B.T, state_weight, input_weight, C.T @ D, discrete=loop.discrete) * level * level
        except np.linalg.LinAlgError:
            return None

    fails, works, P = norm, norm, storage(norm)
    for _ in range(MOST_DOUBLINGS if loop.is_precise else 0):
        if P is None:
            fails, works, P = works, 2 * works, storage(2 * works)
    if P is None:
        raise np.linalg.LinAlgError("no level has a storage")
    while works > (1 + t) * fails:
        level = np.sqrt(works * fails)
        lower = storage(level)
        fails, works, P = (level, works, P) if lower is None else (fails, level, lower)
    return P, works
