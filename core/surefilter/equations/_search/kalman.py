"""Steady Kalman gains, from which the search for a gain starts."""

import numpy as np
from scipy import linalg

from surefilter.equations._proof.columns import Columns
from surefilter.equations._proof.formulas import middle
from surefilter.plugin import Array

EXACT_SENSOR = 1e-12  # its variance, as a share of what the states' noise adds to its reading in one period


class KalmanGains:
    """The gains for (Phi, C*) when each term is uniform noise of its size, at errors of this `share` of the widths.

    The sources of noise are the columns of `kicks`, which move the states, and then the sensors. The last kicks give
    each state a drift of its own, since a state that nothing drives would get no gain.
    """

    def __init__(self, columns: Columns, share: float, drift: float) -> None:
        model, system = columns.model, columns.model.system
        self._Phi, self._C, self._every = model.Phi.middle, middle(model.C), system.every
        deviations = (model.d + model.S @ (share * system.width)).max(axis=0) / np.sqrt(3)
        f, h = model.groups.f, model.groups.h
        kicks = model.Gamma.middle @ np.hstack([middle(f.E) * deviations, middle(f.G)])
        sensed = np.hstack([middle(h.E) * deviations, middle(h.G)])
        variances = (sensed**2).sum(axis=1) + columns.rounding.innovation.base**2
        self._R = np.maximum(variances, EXACT_SENSOR * ((self._C @ kicks) ** 2).sum(axis=1)) * self._every

        self.units = np.minimum(self._least_visible(), system.width)
        self._kicks = kicks[:, kicks.any(axis=0)]
        self._drift = drift * self.units
        self.count = self._kicks.shape[1] + 1 + len(self._R)
        self.moving = np.arange(self.count) <= self._kicks.shape[1]
        """Which of the `count` sources move the states."""

    @property
    def natural(self) -> Array:
        """A size for each entry of a gain, in its units."""
        return self.units[:, None] / np.sqrt(self._R)

    def gain(self, log_factors: Array) -> Array | None:
        """With each source's variance multiplied by its factor. None if the Riccati equation has no solution."""
        factors = np.exp(np.clip(log_factors, -60, 60))
        *on_kicks, on_drift = factors[self.moving]
        deviations = np.sqrt(self._R * factors[~self.moving])
        kicks = np.hstack([self._kicks * np.sqrt(on_kicks), np.diag(self._drift) * np.sqrt(on_drift)])

        # In these units the equation is well scaled, and the same whatever units the user chose.
        Phi = self._Phi * self.units / self.units[:, None]
        C, G = self._C * self.units / deviations[:, None], kicks / self.units[:, None]
        try:
            P = linalg.solve_discrete_are(Phi.T, C.T, G @ G.T, np.eye(len(C)))
            L = np.linalg.solve(C @ P @ C.T + np.eye(len(C)), C @ P).T
        except (np.linalg.LinAlgError, ValueError):
            return None
        gain: Array = L * self.units[:, None] / deviations * self._every
        return gain

    def _least_visible(self) -> Array:
        """For each state, the error that shows as much as the sensors' noise within n samples."""
        seen, information = self._C / np.sqrt(self._R)[:, None], 0.0
        for _ in self._Phi:
            seen, information = seen @ self._Phi, information + (seen**2).sum(axis=0)
        return 1 / np.sqrt(information)
