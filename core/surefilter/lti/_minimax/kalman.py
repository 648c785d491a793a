"""The Kalman filter of a mixture of plants.

The plants run side by side, each driven by its own noise of variance mu_j, and their readings and their z are added
up. Any filter's error covariance on that is the sum of mu_j times its covariance on plant j.
"""

from collections.abc import Sequence
from functools import cached_property

import attrs
import numpy as np
from scipy import linalg

from surefilter.lti._minimax.plants import Member
from surefilter.lti._nominal import has_noisy_sensors
from surefilter.lti._system import System
from surefilter.plugin import Array

DOUBLINGS = 60  # enough for the slowest decay that float64 can tell from none
CONVERGED = 1e-9  # the size of a transition matrix whose square is lost in rounding
ADDED_NOISE = 0.01  # of a reading's size, if some combination of them has none


@attrs.frozen(eq=False, slots=False)
class Kalman:
    """For `plants` mixed in the shares `mu`. With `current`, a discrete estimate uses the present reading."""

    plants: Sequence[Member]
    mu: Array
    current: bool
    added_noise: float = ADDED_NOISE

    @cached_property
    def mixture(self) -> Member:
        plants, c = self.plants, np.sqrt(self.mu.clip(0))
        return Member(
            point=self.mu,
            A=linalg.block_diag(*(plant.A for plant in plants)),
            B=linalg.block_diag(*(c_j * plant.B for c_j, plant in zip(c, plants, strict=True))),
            C=np.hstack([plant.C for plant in plants]),
            D=np.hstack([c_j * plant.D for c_j, plant in zip(c, plants, strict=True)]),
            L=np.hstack([plant.L for plant in plants]),
            discrete=plants[0].discrete,
        )

    @cached_property
    def gains(self) -> tuple[Array, Array]:
        """K and M of xh+ = A xh + K (y - C xh) and zhat = L xh + M (y - C xh)."""
        A, B, C, D, L = (getattr(self.mixture, name) for name in "ABCDL")
        R = D @ D.T if has_noisy_sensors(D) else D @ D.T + self.added_noise**2 * np.eye(len(D))
        direct = np.linalg.solve(R, D @ B.T).T  # takes out of the process noise what the readings show of it
        rest = B - direct @ D
        forcing = rest @ rest.T + direct @ (R - D @ D.T) @ direct.T
        Q = self.doubled(A - direct @ C, forcing, C.T @ np.linalg.solve(R, C))
        if not self.mixture.discrete:
            return direct + np.linalg.solve(R, C @ Q).T, np.zeros((len(L), len(C)))
        V = C @ Q @ C.T + R
        M = np.linalg.solve(V, C @ Q @ L.T).T if self.current else np.zeros((len(L), len(C)))
        return np.linalg.solve(V, C @ Q @ A.T + D @ B.T).T, M

    @cached_property
    def filter(self) -> System:
        (K, M), mixture = self.gains, self.mixture
        return System(mixture.A - K @ mixture.C, K, mixture.L - M @ mixture.C, M, mixture.discrete)

    @cached_property
    def state_covariance(self) -> Array:
        """Of x - xh, from its Lyapunov equation. With precise sensors the Riccati solution is too rough."""
        forcing = self.mixture.B - self.filter.B @ self.mixture.D
        return self.doubled(self.filter.A, forcing @ forcing.T)

    @cached_property
    def covariance(self) -> Array:
        """Of the error."""
        f, D = self.filter, self.mixture.D
        return f.C @ self.state_covariance @ f.C.T + f.D @ D @ D.T @ f.D.T

    def directions(self, measure: str) -> Array:
        """The rows V for which the squared measure is the variance of V times the error."""
        return np.eye(len(self.covariance)) if measure == "h2" else np.linalg.eigh(self.covariance)[1].T[-1:]

    def variances(self, V: Array) -> Array:
        """Of V times the error, for each plant alone."""
        f = self.filter
        P = self.doubled(f.A.T, f.C.T @ V.T @ V @ f.C)
        variances = []
        for j, plant in enumerate(self.plants):
            n, forcing = len(plant.A), -f.B @ plant.D
            forcing[j * n : (j + 1) * n] += plant.B
            variances.append(np.sum(forcing * (P @ forcing)) + np.sum((V @ f.D @ plant.D) ** 2))
        return np.array(variances)

    def doubled(self, A: Array, W: Array, G: Array | None = None) -> Array:
        """The stabilising Q of He(A Q) + W - Q G Q = 0, or of Q = A Q (I + G Q)^-1 A' + W. Without G it is linear."""
        eye = np.eye(len(A))
        if not self.mixture.discrete:  # a Cayley transform, about a rate amid the plants' poles
            rates = np.abs(np.concatenate([plant.modes[0] for plant in self.plants]))
            shift = np.sqrt(rates.min() * rates.max())
            N = np.linalg.inv(A - shift * eye)
            T = N if G is None else np.linalg.inv(A - shift * eye + W @ N.T @ G)
            A, W, G = eye + 2 * shift * T, 2 * shift * T @ W @ N.T, None if G is None else 2 * shift * N.T @ G @ T
        for _ in range(DOUBLINGS):
            W = (W + W.T) / 2
            if np.abs(A).max() < CONVERGED:
                return W
            if G is None:
                A, W = A @ A, W + A @ W @ A.T
            else:
                step = np.linalg.solve(eye + G @ W, A.T).T  # A (I + W G)^-1
                G = G + A.T @ np.linalg.solve(eye + G @ W, G @ A)
                A, W, G = step @ A, W + step @ W @ A.T, (G + G.T) / 2
        raise np.linalg.LinAlgError("the Kalman filter of a mixture of plants is not stable")
