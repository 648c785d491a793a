"""Mean-square stability, in floating point: a second moment decays exactly if its map has a spectral radius below 1."""

from collections.abc import Callable

import numpy as np

from surefilter.plugin import Array, spectral_radius

DENSE = 144  # entries of the moments, up to which the map's whole matrix is formed


def mean_square_radius(A: Array, E: Array) -> float:
    """That of x+ = (A + E w) x: the spectral radius of A (x) A + E (x) E."""
    if not E.any():
        return spectral_radius(A) ** 2
    radius = _radius(lambda S: A @ S @ A.T + E @ S @ E.T, np.eye(len(A)))
    return spectral_radius(A) ** 2 if radius is None else radius  # a lower bound, so "infeasible" stays true


def jump_radius(chances: Array, A: Array) -> float | None:
    """That of x+ = A[j] x, where j follows a chain with the transition matrix `chances`. None if it is not found."""
    return _radius(
        lambda S: A @ np.tensordot(chances.T, S, 1) @ A.mT,
        np.broadcast_to(np.eye(A.shape[1]), A.shape),
    )


def _radius(step: Callable[[Array], Array], identity: Array) -> float | None:
    """Of a map that keeps moments positive, so that its radius is its rightmost eigenvalue."""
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
