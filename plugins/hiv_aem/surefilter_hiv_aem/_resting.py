"""Equilibria of a quasi-Lipschitz plant at which the error is large, for the falsifier.

With the noise off, a constant w holds the plant at x for ever. That case is admissible if

    A x + b + B w = 0,    |x|^2 <= Xplus,    |w|^2 <= c0 + c1 |x|^2.

It leaves the steady error -Cz F^-1 B w, and allows a reading error v of size sqrt(c2 + c3 |x|^2) on top. A local
optimiser proposes x and w. It is not trusted: the equation holds by construction, and the two inequalities are
checked on its answers.
"""

from collections.abc import Iterator
from typing import Any

import attrs
import numpy as np
from scipy import linalg

from surefilter.plugin import Array, in_time
from surefilter_hiv_aem._response import Loop, unit_vectors

IMBALANCE = 1e-12  # the most that rounding explains in A x + b + B w = 0, with rows of length 1
TOLERANCE = 1e-7  # of the optimiser
MARGIN = 1e-5  # left in each inequality: well above TOLERANCE, so that the optimiser's answer passes the check
MOST_ITERATIONS = 40

# A search starts at this blend of two unit vectors: towards a large state, and towards a large steady error.
LARGE_STATE_WEIGHT = 0.8
LARGE_ERROR_WEIGHT = 0.4


def resting_points(plant: Any, loop: Loop, Cz: Array) -> Iterator[tuple[Array, Array]]:
    """Admissible x (n,) and w (m,), most of which are local maxima of the error in some direction."""
    equilibria = _Equilibria.of(plant)
    if equilibria is None:
        return
    for theta in _Search(plant, loop, Cz, equilibria).proposals():
        if (equilibria.room(theta) >= 0).all():
            yield equilibria.x_and_w(theta)


@attrs.frozen(eq=False)
class _Equilibria:
    """The solutions of A x + b + B w = 0, as u = [x / x_radius; w / w_radius] = origin + free theta.

    The radii are the largest admissible |x| and |w|, so the optimiser sees numbers of order 1.
    """

    states: int
    x_radius: float
    w_radius: float
    origin: Array  # (n + m,)
    free: Array  # (n + m, entries of theta), with orthonormal columns
    limits: Array  # (2,), and
    weights: Array  # (2, n + m): the two inequalities are limits + weights u^2 >= 0, with u squared entry by entry

    @staticmethod
    def of(plant: Any) -> "_Equilibria | None":
        """None if no w holds the plant at rest."""
        n, m = plant.B.shape
        x_radius = np.sqrt(plant.Xplus)
        w_radius = np.sqrt(plant.c0 + plant.c1 * plant.Xplus)

        rows = unit_vectors(np.hstack([x_radius * plant.A, w_radius * plant.B, plant.b]))
        balance, b = rows[:, :-1], rows[:, -1]
        origin = np.linalg.lstsq(balance, -b)[0]
        free = linalg.null_space(balance)
        if np.abs(balance @ origin + b).max() > IMBALANCE:
            return None

        # In these units the inequalities are |x|^2 <= 1 and |w|^2 <= c0_share + (1 - c0_share) |x|^2.
        c0_share = plant.c0 / w_radius**2 if w_radius else 1
        limits = np.array([1, c0_share])
        weights = np.array(
            [
                [-1] * n + [0] * m,
                [1 - c0_share] * n + [-1] * m,
            ]
        )
        return _Equilibria(n, x_radius, w_radius, origin, free, limits, weights)

    def u(self, theta: Array) -> Array:
        return np.asarray(self.origin + self.free @ theta)

    def x_and_w(self, theta: Array) -> tuple[Array, Array]:
        """In the plant's own units."""
        u = self.u(theta)
        return self.x_radius * u[: self.states], self.w_radius * u[self.states :]

    def room(self, theta: Array) -> Array:
        """What is left of the bounds on |x|^2 and on |w|^2. The point is admissible if neither is negative."""
        return np.asarray(self.limits + self.weights @ self.u(theta) ** 2)

    def room_jacobian(self, theta: Array) -> Array:
        return np.asarray((2 * self.weights * self.u(theta)) @ self.free)


class _Search:
    """Local maxima over the equilibria of the error along a unit vector z, which is taken to be

        z' steady_gain u + v_gain sqrt(c2 + c3 |x|^2).

    That is exact only if v does its worst along z too. It just guides the search: the caller finds the true error.
    """

    def __init__(self, plant: Any, loop: Loop, Cz: Array, equilibria: _Equilibria) -> None:
        self.plant = plant
        self.loop = loop
        self.Cz = Cz
        self.equilibria = equilibria

        # (r, n + m), from u to the steady error. Only w counts, since the filter has the plant's A and b.
        from_w = (-equilibria.w_radius * Cz) @ np.linalg.solve(loop.F, plant.B)
        self.steady_gain = np.hstack([0 * Cz, from_w])
        # The peak error under |v| <= 1, and its direction.
        self.v_gain, self.v_direction = loop.peak(Cz, [loop.L], np.zeros(len(Cz)))
        self.v_radius = np.sqrt(plant.c2 + plant.c3 * plant.Xplus)
        # The order of the largest error, which makes the optimiser's tolerance a relative one.
        self.error_scale = (np.linalg.norm(self.steady_gain) + self.v_gain * self.v_radius) or 1

    def proposals(self) -> list[Array]:
        """Values of theta: the smallest equilibrium, and local maxima. They need not be admissible."""
        found = [np.zeros(self.equilibria.free.shape[1])]
        for z in in_time(self.directions()):
            theta = self.climb(self.start(z), z)
            found.append(theta)

            # A vector error may peak in another direction than z. Climb once more, along that.
            steady_error = self.steady_gain @ self.equilibria.u(theta)
            if len(self.Cz) > 1 and np.isfinite(steady_error).all():
                _, peak_direction = self.loop.peak(self.Cz, [self.v_radius * self.loop.L], steady_error)
                found.append(self.climb(theta, peak_direction))
        return found

    def directions(self) -> list[Array]:
        """Both signs of the direction in which v does most and, for a vector error, of that in which w does."""
        axes = [self.v_direction]
        if len(self.Cz) > 1:
            U, _, _ = np.linalg.svd(self.steady_gain @ self.equilibria.free)
            axes.append(U[:, 0])
        return [sign * axis for axis in axes for sign in (1, -1)]

    def start(self, z: Array) -> Array:
        """A theta with a large state, which allows large residuals, and a large steady error along z."""
        free = self.equilibria.free
        _, _, Vt = np.linalg.svd(free[: self.equilibria.states])
        large_state = Vt[0]
        large_error = unit_vectors(z @ self.steady_gain @ free)
        same_side = np.copysign(1, large_state @ large_error)
        return np.asarray(LARGE_STATE_WEIGHT * same_side * large_state + LARGE_ERROR_WEIGHT * large_error)

    def climb(self, start: Array, z: Array) -> Array:
        """The theta at which the optimiser stops, whether or not it has converged."""
        from scipy.optimize import minimize

        def loss(theta: Array) -> float:
            return -self.error_along(z, theta) / self.error_scale

        admissible = {
            "type": "ineq",
            "fun": lambda theta: self.equilibria.room(theta) - MARGIN,
            "jac": self.equilibria.room_jacobian,
        }
        result = minimize(loss, start, constraints=admissible, tol=TOLERANCE, options={"maxiter": MOST_ITERATIONS})
        return np.asarray(result.x)

    def error_along(self, z: Array, theta: Array) -> float:
        u = self.equilibria.u(theta)
        scaled_x = u[: self.equilibria.states]
        scaled_c3 = self.plant.c3 * self.equilibria.x_radius**2
        v_size = np.sqrt(self.plant.c2 + (scaled_c3 * scaled_x) @ scaled_x)
        return float(z @ self.steady_gain @ u + self.v_gain * v_size)
