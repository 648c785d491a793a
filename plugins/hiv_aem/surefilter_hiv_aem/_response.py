"""How the error responds to noise and to bounded inputs, for the falsifier."""

from collections.abc import Iterator, Sequence
from typing import TypeAlias

import attrs
import numpy as np
from scipy import linalg

from surefilter.plugin import Array, WorstCase, lyapunov

Cases: TypeAlias = Iterator[tuple[str, WorstCase]]  # each with its measure

PIECES = 300  # of a piecewise constant input


def covariance(F: Array, noise: Array) -> Array:
    return lyapunov(F, noise @ noise.T)


def mean_square(Cz: Array, S: Array) -> float:
    return max(float(np.vdot(Cz, Cz @ S)), 0)


@attrs.frozen(eq=False)
class Loop:
    """The error's dynamics, and what an input that was held between two of the `lags` adds to it now."""

    F: Array
    L: Array
    lags: Array
    pieces: Array

    @staticmethod
    def of(F: Array, L: Array) -> "Loop":
        modes = np.linalg.eigvals(F)
        fastest, slowest = np.abs(modes).max(), -modes.real.max()
        lags = np.sinh(np.linspace(0, np.arcsinh(12 * fastest / slowest), PIECES + 1)) / fastest
        F_balanced, (unit, _) = linalg.matrix_balance(F, permute=False, separate=True)
        pieces = np.linalg.solve(F_balanced, np.diff(linalg.expm(lags[:, None, None] * F_balanced), axis=0))
        return Loop(F, L, lags, unit[:, None] * pieces / unit)

    def peak(self, Cz: Array, inputs: Sequence[Array], offset: Array) -> tuple[float, Array]:
        """The largest |offset + Cz e| found under inputs G w with |w| <= 1, and its direction z.

        The input that attains it is the unit vector along G' exp(F' lag) Cz' z, averaged over each piece.
        """
        kernels = [Cz @ self.pieces @ G for G in inputs]
        gramian = sum((np.einsum("kim,kjm->ij", K, K) for K in kernels), np.zeros((len(Cz), len(Cz))))
        found = []
        for z in [unit_vectors(offset), *np.linalg.eigh(gramian)[1].T[-3:]]:
            size = 0.0
            for _ in range(30):
                reached = offset + sum(np.einsum("kim,km->i", K, unit_vectors(z @ K)) for K in kernels)
                before, size, z = size, float(np.linalg.norm(reached)), unit_vectors(reached)
                if size <= before * (1 + 1e-6):
                    break
            found.append((size, z))
        return max(found, key=lambda pair: pair[0])


def unit_vectors(rows: Array) -> Array:
    sizes = np.linalg.norm(rows, axis=-1, keepdims=True)
    return np.asarray(rows / np.where(sizes > 0, sizes, 1))
