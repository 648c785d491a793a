"""The LMIs that design a filter. They are not trusted, since the theorems of `_inequalities` prove the result."""

from collections.abc import Mapping
from typing import Any

import attrs
import numpy as np

from surefilter.lmi import He, Matrix, Unknowns, block, eye, inv, signals, sq, stack, zeros
from surefilter.lti._inequalities import (
    Lines,
    dV,
    loop_size,
    multiplier,
    noise_size,
    open_loop,
    output_bound,
    supply,
    vertices,
)
from surefilter.lti._plant import StateSpace
from surefilter.lti._standard import standard_sizes
from surefilter.plugin import Array, Problem


def plant_stability(problem: Problem, unknown: Unknowns, *, with_slack: bool, damping: float = 0) -> Lines:
    """What either kind of witness needs of the plant alone, once every mode decays faster by `damping`."""
    n, m = problem.sizes["n"], noise_size(problem)
    x, q, a = signals(x=n, q=loop_size(problem), a=n if with_slack else 0)
    eps = multiplier(problem, unknown, "eps")
    for i, plant in enumerate(vertices(problem)):
        P = unknown.symmetric(f"P{i}" if with_slack else "P0", n)
        f, _, p = open_loop(problem, plant, x, zeros(m, x.shape[1]), q)
        if damping:
            f = f - damping * (f if plant.discrete else x)
        yield P > 0
        if with_slack:
            yield dV(plant, x, a, P) + He(unknown.full("N", *x.shape).T @ (f - a)) < 0
        else:
            yield dV(plant, x, f, P) + eps * (sq(p) - sq(q)) < 0


@attrs.frozen
class Synthesis:
    """With one matrix, or with slack variables if `tau` is a time. W = Y Af and U = Y Bf make the lines linear.

    With e = x - xf, the one matrix is P = [X + Y, -Y; -Y, Y], whose storage is x' X x + e' Y e. The slack matrix is
    N = [Nx; -Y' h], where `ax` and `af` stand for x+ and xf+.

    A `gain_limit` is (k, c, Sx, Sy): with time, states and readings in those scales, [Af Bf] has norm at most k.
    """

    tau: float | None = None
    gain_limit: tuple[float, float, Array, Array] | None = None

    def __call__(self, problem: Problem, unknown: Unknowns) -> Lines:
        n, r, (m, p) = problem.sizes["n"], problem.sizes["r"], standard_sizes(problem)
        W, U, Cf = unknown.full("W", n, n), unknown.full("U", n, p), unknown.full("Cf", r, n)
        with_slack = self.tau is not None
        free = n if with_slack else 0
        x, xf, w, q, ax, af = signals(x=n, xf=n, w=m, q=loop_size(problem), ax=free, af=free)
        s, e = stack(x, xf), x - xf
        Y = unknown.full("Y", n, n) if with_slack else unknown.symmetric("Y", n)
        eps1 = multiplier(problem, unknown, "eps1")
        if len(q):
            yield eps1 >= 0
        for i, plant in enumerate(vertices(problem), 1):
            f, y, p_loop = open_loop(problem, plant, x, w, q)
            if with_slack:
                P, Nx = unknown.symmetric(f"P{i}", 2 * n), unknown.full("Nx", *x.shape)
                h = self.h(plant, e, ax - af)
                change = dV(plant, s, stack(ax, af), P) + He(Nx.T @ (f - ax) - h.T @ (W @ xf + U @ y - Y @ af))
            else:
                X = unknown.symmetric("X", n)
                P, R = block([[X + Y], [-Y, Y]]), Y @ f - W @ xf - U @ y  # R is Y e+
                change = sq(f, X) + sq(R, inv(Y)) - sq(s, P) if plant.discrete else He(x.T @ X @ f + e.T @ R)
            yield (change + supply(problem, unknown, plant.L @ x - Cf @ xf, w) + eps1 * (sq(p_loop) - sq(q)) < 0)
            yield from output_bound(problem, unknown, i, plant, P)
        if self.gain_limit:
            k, c, Sx, Sy = self.gain_limit
            y0, gains = unknown.scalar("y0"), block([[Sx @ W @ Sx, Sx @ U @ Sy]]) / (k * c)
            yield He(Sx @ Y @ Sx) / 2 > y0 * eye(n)
            yield y0 * eye(n + p) > sq(gains, inv(y0 * eye(n)))

    def h(self, plant: StateSpace, e: Matrix, next_e: Matrix) -> Matrix:
        """The signal by which the slack multiplies the filter's equation."""
        return next_e if plant.discrete else e + (self.tau or 0) * next_e

    def recover(self, problem: Problem, solution: Mapping[str, Any]) -> dict[str, Any]:
        """Af and Bf, and the P or the N of the witness."""
        Y, n = solution["Y"], problem.sizes["n"]
        found = {"Af": np.linalg.solve(Y, solution["W"]), "Bf": np.linalg.solve(Y, solution["U"])}
        if self.tau is None:
            return found | {"P": np.block([[solution["X"] + Y, -Y], [-Y, Y]])}
        x, xf, _, ax, af = signals(x=n, xf=n, w=noise_size(problem), ax=n, af=n)
        return found | {"N": np.vstack([solution["Nx"], -Y.T @ self.h(problem.plant, x - xf, ax - af).rounded()])}
