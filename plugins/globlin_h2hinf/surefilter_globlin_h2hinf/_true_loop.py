"""The formulas themselves in floating point, and their steps together with a linear filter.

Nothing here is enclosed or linearised, so it shares nothing with the certificate. With X = [x; xh], one step is

    X+ = X + Gamma (the drift of X + the diffusion of X times dW / h),      Gamma = int_0^h exp(L s) ds,

where L is the Jacobian of X's drift at the origin, without its delayed part. This is the exponential Euler method,
which is stable however fast the filter is (Hochbruck and Ostermann, Exponential integrators).

Arrays of signals have their entries first. Their further axes, such as steps and paths, are evaluated all at once.
"""

import numpy as np
from scipy.linalg import block_diag

from surefilter.plugin import Array, Problem, discretised
from surefilter_globlin_h2hinf._plant import Nonlinear


class Formulas:
    """The plant's coefficients at given x and xd, which are (n, ...)."""

    def __init__(self, plant: Nonlinear) -> None:
        self.plant = plant
        self.rows = plant.shape[0] // 2
        self._drift = [entry for entry in plant.entries if entry.column is None and entry.row < self.rows]
        self._diffusion = [entry for entry in plant.entries if entry.row >= self.rows]
        self._first_v = 2 * plant.sizes["n"]
        self._constant_gain = np.zeros((self.rows, plant.sizes["nv"]))
        self._varying_gains = []
        for entry in plant.entries:
            if entry.column is not None and entry.formula.variables:
                self._varying_gains.append((entry.row, entry.column - self._first_v, entry.formula))
            elif entry.column is not None:
                self._constant_gain[entry.row, entry.column - self._first_v] = entry.formula()

    def free_drift(self, x: Array, xd: Array) -> Array:
        """[f; q], as (n + l, ...)."""
        at, values = self.plant.named(x, xd), np.zeros((self.rows, *x.shape[1:]))
        for entry in self._drift:
            values[entry.row] = entry.formula(**at)
        return values

    def gain(self, x: Array, xd: Array) -> Array:
        """[g; k], as (n + l, nv, ...)."""
        at, values = self.plant.named(x, xd), np.multiply.outer(self._constant_gain, np.ones(x.shape[1:]))
        for row, column, formula in self._varying_gains:
            values[row, column] = formula(**at)
        return values

    def drift(self, x: Array, xd: Array, v: Array) -> Array:
        """[f + g v; q + k v], as (n + l, ...)."""
        return self.free_drift(x, xd) + (self.gain(x, xd) * v).sum(axis=1)

    def diffusion(self, x: Array, xd: Array) -> Array:
        """[h; j], as (n + l, ...)."""
        at, values = self.plant.named(x, xd), np.zeros((self.rows, *x.shape[1:]))
        for entry in self._diffusion:
            values[entry.row - self.rows] = entry.formula(**at)
        return values


class Loop:
    """X+ = A X + B (the rate of [x; y] over the step) and e = C X, for steps of length h.

    `jacobian` is that of [f; q] with respect to x at the origin, (n + l, n). It sets the accuracy, but not the limit.
    """

    def __init__(self, problem: Problem, jacobian: Array, h: float) -> None:
        given, n = problem.filter, problem.sizes["n"]
        self.formulas, self.h, self.n = Formulas(problem.plant), h, n
        self.order = n + len(given.Af)
        filter_alone = block_diag(np.zeros((n, n)), given.Af)
        Lb = block_diag(np.eye(n), given.Bf)
        L = filter_alone + Lb @ jacobian @ np.eye(n, self.order)
        _, Gamma = discretised(L, np.eye(self.order), h)
        self.A = np.eye(self.order) + Gamma @ filter_alone
        self.B = Gamma @ Lb
        self.C = np.hstack([problem.plant.G, -given.Cf])

    def without_noise(self, v: Array, lags: Array) -> Array:
        """X from rest, as (steps + 1, order, runs), for v of (steps, nv, runs) and each run's delay in steps."""
        X = np.zeros((len(v) + 1, self.order, len(lags)))
        runs = np.arange(len(lags))
        for k, vk in enumerate(v):
            xd = X[np.maximum(k - lags, 0), : self.n, runs].T  # the history is X[0], which is zero
            X[k + 1] = self.A @ X[k] + self.B @ self.formulas.drift(X[k, : self.n], xd, vk)
        return X
