"""Mean-square stability, in floating point: a second moment decays exactly if its map has a spectral radius below 1."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from scipy import linalg

from surefilter.plugin import Array, spectral_radius, unstable_mode

MomentMap: TypeAlias = Callable[[Array], Array]

DENSE = 144  # entries of the moments, up to which the map's whole matrix is formed
SOLVED = 2500  # and up to which it is formed to confirm a radius of 1 or more


def mean_square_radius(A: Array, E: Array) -> float | None:
    """That of x+ = (A + E w) x: the spectral radius of A (x) A + E (x) E. None if it is not found."""
    if not E.any():
        radius = spectral_radius(A) ** 2
        return radius if radius < 1 or unstable_mode(A, discrete=True, exactly=True) is not None else None
    A, E = _balanced(np.array([A, E]))
    return _radius(lambda S: A @ S @ A.T + E @ S @ E.T, np.eye(len(A)))


def jump_radius(chances: Array, A: Array) -> float | None:
    """That of x+ = A[j] x, where j follows a chain with the transition matrix `chances`. None if it is not found."""
    A = _balanced(A)
    return _radius(
        lambda S: A @ np.tensordot(chances.T, S, 1) @ A.mT,
        np.broadcast_to(np.eye(A.shape[1]), A.shape),
    )


def _balanced(matrices: Array) -> Array:
    """In units of the states that even out the entries. They are powers of 2, so nothing is rounded."""
    _, (units, _) = linalg.matrix_balance(np.abs(matrices).sum(axis=0), permute=False, separate=True)
    return np.asarray(matrices * units / units[:, None])


def _radius(step: MomentMap, identity: Array) -> float | None:
    """Of a map that keeps moments positive, so that its radius is its rightmost eigenvalue.

    Rounding scatters a repeated eigenvalue: for a cascade of 14 equal lags, 0.64 is computed as 1.07. So a radius of 1
    or more is believed only if the map is shown not to decay.
    """
    radius = _rightmost_eigenvalue(step, identity)
    if radius is None or radius < 1 or _fails_to_decay(step, identity):
        return radius
    midway = (1 + radius) / 2  # in case another eigenvalue is 1
    return radius if _fails_to_decay(lambda S: step(S) / midway, identity) else None


def _fails_to_decay(step: MomentMap, identity: Array) -> bool:
    """Whether some S has step(S) > S and a positive eigenvalue, by more than rounding can explain.

    Then S <= step^k(S) for every k. If the map decayed, that would give S <= 0.
    """
    if identity.size > SOLVED:
        return False
    try:
        S = np.linalg.solve(_matrix(step, identity) - np.eye(identity.size), identity.ravel()).reshape(identity.shape)
    except np.linalg.LinAlgError:
        return False
    S = (S + S.mT) / 2
    rounding = identity.size * np.finfo(float).eps * np.linalg.norm(S) * (1 + np.linalg.norm(step(identity)))
    if not np.isfinite(rounding):
        return False
    return bool(np.linalg.eigvalsh(step(S) - S).min() > rounding and np.linalg.eigvalsh(S).max() > rounding)


def _matrix(step: MomentMap, identity: Array) -> Array:
    return np.transpose([step(unit.reshape(identity.shape)).ravel() for unit in np.eye(identity.size)])


def _rightmost_eigenvalue(step: MomentMap, identity: Array) -> float | None:
    """Its size, or None if the iteration for a large map fails."""
    from scipy.sparse.linalg import ArpackError, LinearOperator, eigs

    def flat_step(moment: Array) -> Array:
        return step(moment.reshape(identity.shape)).ravel()

    if identity.size <= DENSE:
        return spectral_radius(_matrix(step, identity))
    if not step(identity).any():  # which ARPACK takes for a failure
        return 0.0
    try:
        operator = LinearOperator((identity.size, identity.size), flat_step, dtype=float)
        return float(abs(eigs(operator, 1, which="LR", v0=identity.ravel())[0][0]))
    except ArpackError:
        return None
