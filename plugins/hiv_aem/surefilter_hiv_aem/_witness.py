"""The least ellipsoid for a given gain, from Lyapunov equations in floating point."""

from collections.abc import Sequence
from typing import Any

import attrs
import numpy as np

from surefilter.plugin import Array, Problem, lyapunov
from surefilter_hiv_aem._channels import Channel, channels

LEAST_SHARE = 1e-6  # of alpha, for a channel that the bound does not feel


@attrs.frozen(eq=False)
class ErrorSystem:
    """F, the noise's intensity N, and r_j G_j for each channel."""

    F: Array
    N: Array
    G: Sequence[Array]

    @staticmethod
    def of(problem: Problem) -> "ErrorSystem":
        plant, f = problem.plant, problem.filter
        return ErrorSystem.closed(plant, f.A, f.L, [at_radius(channel) for channel in channels(plant, f)])

    @staticmethod
    def closed(plant: Any, A: Array, L: Array, inputs: Sequence[tuple[Array, Array]]) -> "ErrorSystem":
        noise = np.hstack([plant.sigma, L @ plant.eta])
        return ErrorSystem(A - L @ plant.C, noise @ noise.T, [B - L @ D for B, D in inputs])

    def shifted(self, alpha: float) -> Array:
        return self.F + alpha / 2 * np.eye(len(self.F))

    def cost(self, Cz: Array, alpha: float) -> tuple[float, Array]:
        """The least tr(Cz Q Cz') at this sum of the alphas, and the g_j that it shares them out by."""
        X = lyapunov(self.shifted(alpha).T, Cz.T @ Cz)
        g = np.sqrt([abs(np.vdot(G, X @ G)) for G in self.G])
        return float(abs(np.vdot(X, self.N)) + (g.sum() ** 2 / alpha if len(g) else 0)), g

    def best_alphas(self, Cz: Array) -> Array:
        from scipy.optimize import minimize_scalar

        if not self.G:
            return np.zeros(0)
        limit = -2 * np.linalg.eigvals(self.F).real.max()

        def alpha(logit: float) -> float:
            return float(limit / (1 + np.exp(-logit)))

        # The cost is log-convex in alpha, so it has one minimum.
        best = minimize_scalar(lambda x: self.cost(Cz, alpha(x))[0], bounds=(-16, 9), options={"xatol": 2e-3})
        return alpha(best.x) * shares(self.cost(Cz, alpha(best.x))[1], LEAST_SHARE)

    def ellipsoid(self, alphas: Array, margin: float) -> Array:
        """The least Q for these alphas, enlarged by about `margin` so that the inequality is strict."""
        F = self.shifted(alphas.sum())
        W = self.N + sum(G @ G.T / alpha for G, alpha in zip(self.G, alphas, strict=True))
        Q0 = lyapunov(F, W)
        Q0 += lyapunov(F, F @ Q0 + Q0 @ F.T + W)  # refined, for the states that are small beside the others
        size = np.maximum(np.diag(Q0), margin**2 * (np.diag(Q0).max() or 1))  # nothing may drive a state
        Q1 = lyapunov(F, np.diag(size))
        Q = (1 + margin) * Q0 + margin * Q1 / (np.diag(Q1) / size).max()
        return np.asarray((Q + Q.T) / 2)


def at_radius(channel: Channel) -> tuple[Array, Array]:
    """r_j B_j and r_j D_j."""
    r = float(channel.r2) ** 0.5
    return r * channel.B.astype(float), r * channel.D.astype(float)


def shares(g: Array, least: float) -> Array:
    """Shares in proportion to g, but none under `least` of the largest."""
    floored = np.maximum(g, least * g.max(initial=0) or 1)
    return np.asarray(floored / floored.sum())
