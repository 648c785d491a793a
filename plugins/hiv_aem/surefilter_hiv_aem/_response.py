"""How the error responds to white noise and to bounded inputs, for the falsifier.

The error obeys de = (F e + sum G_j w_j) dt + noise, with F = A - L C stable.

The response to noise is the solution of a Lyapunov equation. The response to inputs with |w_j| <= 1 is attained,
not estimated: only piecewise constant inputs are tried, and their effect is integrated in closed form. A coarse
grid or an early stop gives a smaller value, but still that of an admissible input.
"""

from collections.abc import Sequence

import attrs
import numpy as np
from scipy import linalg

from surefilter.plugin import Array, lyapunov

PIECES = 300  # of a piecewise constant input
MEMORY = 12  # time constants of the slowest mode. What came earlier has decayed by exp(-12)
PRINCIPAL_AXES = 3  # from which the search for a peak starts, since it finds only local maxima
MOST_CLIMBS = 30  # steps from each start
LEAST_GROWTH = 1e-6  # relative, for a step to be worth another


def covariance(F: Array, noise: Array) -> Array:
    """The steady S = E e e' of de = F e dt + noise dW, from F S + S F' + noise noise' = 0."""
    return lyapunov(F, noise @ noise.T)


def mean_square(Cz: Array, S: Array) -> float:
    """E|Cz e|^2 = tr(Cz S Cz') for S = E e e'. Rounding is kept from making it negative."""
    return max(float(np.vdot(Cz, Cz @ S)), 0)


def error_sizes(Cz: Array, errors: Array) -> Array:
    """|Cz e| for many errors at once: (n, ...) gives (...)."""
    return np.asarray(np.linalg.norm(np.tensordot(Cz, errors, 1), axis=0))


def unit_vectors(rows: Array) -> Array:
    """Each row scaled to length 1. A row of zeros stays zero."""
    lengths = np.linalg.norm(rows, axis=-1, keepdims=True)
    return np.asarray(rows / np.where(lengths > 0, lengths, 1))


@attrs.frozen(eq=False)
class Loop:
    """The error's dynamics, with the past cut into pieces.

    An input G w that was held from lags[k + 1] ago until lags[k] ago adds pieces[k] G w to the present error:

        pieces[k] = integral of exp(F t) from lags[k] to lags[k + 1] = F^-1 (exp(F lags[k + 1]) - exp(F lags[k]))
    """

    F: Array  # (n, n)
    L: Array  # (n, p)
    lags: Array  # (PIECES + 1,), rising from 0
    pieces: Array  # (PIECES, n, n)

    @staticmethod
    def of(F: Array, L: Array) -> "Loop":
        lags = _lags(F)
        return Loop(F, L, lags, _integrals_between(F, lags))

    def peak(self, Cz: Array, inputs: Sequence[Array], offset: Array) -> tuple[float, Array]:
        """The largest |offset + Cz e| found under the inputs G w with |w| <= 1, and its direction z.

        Cz is (r, n), each G of `inputs` is (n, entries of its w), and `offset` and z are (r,).
        On piece k, the input that attains it is the unit vector along (Cz pieces[k] G)' z.
        """
        kernels = [Cz @ self.pieces @ G for G in inputs]  # each is (PIECES, r, entries of its w)
        starts = [unit_vectors(offset), *_principal_axes(kernels, len(Cz))]
        peaks = [_climb(kernels, offset, z) for z in starts]
        return max(peaks, key=lambda size_and_direction: size_and_direction[0])


def _lags(F: Array) -> Array:
    """The ends of the pieces: evenly spaced within the fastest mode's time constant, geometrically beyond it."""
    modes = np.linalg.eigvals(F)
    fastest = np.abs(modes).max()
    slowest = -modes.real.max()
    last = np.arcsinh(MEMORY * fastest / slowest)
    return np.asarray(np.sinh(np.linspace(0, last, PIECES + 1)) / fastest)


def _integrals_between(F: Array, lags: Array) -> Array:
    """The integral of exp(F t) over each piece. Balancing keeps badly scaled states from costing digits."""
    F_balanced, (units, _) = linalg.matrix_balance(F, permute=False, separate=True)
    exponentials = linalg.expm(lags[:, None, None] * F_balanced)
    integrals = np.linalg.solve(F_balanced, np.diff(exponentials, axis=0))
    return np.asarray(units[:, None] * integrals / units)


def _principal_axes(kernels: Sequence[Array], outputs: int) -> Array:
    """As rows, the directions that the inputs move most: the leading eigenvectors of the sum of all K K'."""
    gramian = np.zeros((outputs, outputs))
    for K in kernels:
        gramian = gramian + np.einsum("kim,kjm->ij", K, K)
    _, axes = np.linalg.eigh(gramian)
    return np.asarray(axes.T[-PRINCIPAL_AXES:])


def _climb(kernels: Sequence[Array], offset: Array, z: Array) -> tuple[float, Array]:
    """Push the output as far as possible along z, turn z to where it went, and repeat. Its size never falls."""
    size = 0.0
    for _ in range(MOST_CLIMBS):
        size_before = size
        reached = offset + sum(_furthest_push(K, z) for K in kernels)
        size = float(np.linalg.norm(reached))
        z = unit_vectors(reached)
        if size <= size_before * (1 + LEAST_GROWTH):
            break
    return size, z


def _furthest_push(K: Array, z: Array) -> Array:
    """The output sum_k K[k] w[k] of the input with |w[k]| <= 1 that goes furthest along z."""
    w = unit_vectors(z @ K)
    return np.asarray(np.einsum("kim,km->i", K, w))
