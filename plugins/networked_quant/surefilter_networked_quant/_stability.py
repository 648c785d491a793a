"""Mean-square stability, in floating point: a second moment decays exactly if its map has a spectral radius below 1."""

from collections.abc import Callable

import numpy as np

from surefilter.plugin import Array, spectral_radius

DENSE = 144  # entries of the moments, up to which the map's whole matrix is formed
WATCHED_STEPS = 1000  # over which a moment's growth is measured, after as many in which it settles
ROUNDING = 1e-12  # of that growth


def mean_square_radius(A: Array, E: Array) -> float | None:
    """That of x+ = (A + E w) x: the spectral radius of A (x) A + E (x) E. None if it is not found."""
    if not E.any():
        return spectral_radius(A) ** 2
    return _radius(lambda S: A @ S @ A.T + E @ S @ E.T, np.eye(len(A)))


def jump_radius(chances: Array, A: Array) -> float | None:
    """That of x+ = A[j] x, where j follows a chain with the transition matrix `chances`. None if it is not found."""
    return _radius(
        lambda S: A @ np.tensordot(chances.T, S, 1) @ A.mT,
        np.broadcast_to(np.eye(A.shape[1]), A.shape),
    )


def _radius(step: Callable[[Array], Array], identity: Array) -> float | None:
    """Of a map that keeps moments positive, so that its radius is its rightmost eigenvalue.

    Rounding scatters a repeated eigenvalue: for a cascade of 14 equal lags, 0.64 is computed as 1.07. So a radius of 1
    or more is believed only if a moment is seen to grow at about that rate.
    """
    radius = _rightmost_eigenvalue(step, identity)
    if radius is None or radius < 1:
        return radius
    is_seen = abs(_growth(step, identity) - radius) <= (radius - 1) / 2 + ROUNDING
    return radius if is_seen else None


def _growth(step: Callable[[Array], Array], moment: Array) -> float:
    """The geometric mean of the factors by which the map multiplies the moment's size, once it has settled."""
    factors = []
    for _ in range(2 * WATCHED_STEPS):
        moment = step(moment)
        factor = np.abs(moment).max()
        if factor == 0:
            return 0.0
        moment = moment / factor
        factors.append(factor)
    return float(np.exp(np.log(factors[WATCHED_STEPS:]).mean()))


def _rightmost_eigenvalue(step: Callable[[Array], Array], identity: Array) -> float | None:
    """Its size, or None if the iteration for a large map fails."""
    from scipy.sparse.linalg import ArpackError, LinearOperator, eigs

    def flat_step(moment: Array) -> Array:
        return step(moment.reshape(identity.shape)).ravel()

    if identity.size <= DENSE:
        return spectral_radius(np.array([flat_step(unit) for unit in np.eye(identity.size)]))
    if not step(identity).any():  # which ARPACK takes for a failure
        return 0.0
    try:
        operator = LinearOperator((identity.size, identity.size), flat_step, dtype=float)
        return float(abs(eigs(operator, 1, which="LR", v0=identity.ravel())[0][0]))
    except ArpackError:
        return None
