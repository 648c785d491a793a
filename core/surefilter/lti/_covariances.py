"""Noise that is given by its covariance W = [Q N; N' R], and a factor F with F F' >= W. This is trusted code.

Floating point only proposes F. `covers` decides in rational arithmetic, whenever a plant is made or read from a file.
The true noise is then F U w, for a unit w and some U of norm at most 1, so a bound for the noise F w holds for it too.
"""

from fractions import Fraction
from functools import lru_cache

import numpy as np

from surefilter.plugin import Array, InputError, exact_product, is_positive_definite, to_fractions

MARGIN = 2.0**-40  # of each variance: above the rounding of a Cholesky factor, and below anything that shows in a bound
MOST_EXCESS = Fraction(1, 2**38)


def joint_covariance(Q: Array, R: Array, N: Array) -> Array:
    """W, the covariance of the process noise v and the sensors' noise e together."""
    return np.block([[Q, N], [N.T, R]])


def checked_factor(Q: Array, R: Array, N: Array, F: Array | None) -> Array:
    """The given F, or else one that is found, once it is shown to cover W."""
    _require_symmetric(Q, "Q")
    _require_symmetric(R, "R")
    W = joint_covariance(Q, R, N)
    if F is not None:
        if not covers(F, W):
            raise InputError("F F' does not cover [Q N; N' R] closely. Leave F out, and it is computed", "F")
        return F
    if (F := _factor(W)) is not None:
        return F
    for name, M in ("Q", Q), ("R", R):
        if _factor(M) is None:
            raise InputError("this is not positive semidefinite, so it is no covariance. Correct it", name)
    raise InputError("[Q N; N' R] is not positive semidefinite, so no noises are this correlated. Reduce N", "N")


def covers(F: Array, W: Array) -> bool:
    """Whether W < F F' < W + MOST_EXCESS diag W on the rows that have a variance, and W and F are zero in the others.

    A bound rests on the first inequality. The second keeps an error that is attained with F true for W.
    """
    return F.shape == W.shape and _covers(F.tobytes(), W.tobytes(), len(W))


@lru_cache(maxsize=8)  # every vertex and every frozen plant asks again
def _covers(factor: bytes, covariance: bytes, size: int) -> bool:
    F, W = (np.frombuffer(entries).reshape(size, size) for entries in (factor, covariance))
    noisy = W.diagonal() > 0
    if W[~noisy].any() or F[~noisy].any():
        return False
    excess = exact_product(F[noisy], F[noisy].T) - to_fractions(W[np.ix_(noisy, noisy)])
    allowed = MOST_EXCESS * to_fractions(np.diag(W.diagonal()[noisy]))
    return is_positive_definite(excess) and is_positive_definite(allowed - excess)


def _factor(W: Array) -> Array | None:
    """The Cholesky factor of W + MARGIN diag W, if it covers W."""
    noisy = np.ix_(*[W.diagonal() > 0] * 2)
    deviations = np.sqrt(W[noisy].diagonal())
    F = np.zeros(W.shape)
    try:
        with np.errstate(all="ignore"):
            correlation = W[noisy] / deviations / deviations[:, None]
            F[noisy] = deviations[:, None] * np.linalg.cholesky(correlation + MARGIN * np.eye(len(deviations)))
    except np.linalg.LinAlgError:
        return None
    return F if np.isfinite(F).all() and covers(F, W) else None


def _require_symmetric(M: Array, name: str) -> None:
    for i, j in np.argwhere(M != M.T).tolist():
        raise InputError(
            f"a covariance must be symmetric, but entry ({i + 1}, {j + 1}) is {float(M[i, j])!r} and entry "
            f"({j + 1}, {i + 1}) is {float(M[j, i])!r}. If that is rounding, give ({name} + {name}') / 2",
            name,
        )
