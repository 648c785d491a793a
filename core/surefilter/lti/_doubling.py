"""Lyapunov and Riccati equations of many systems at once, by doubling. The first axis of each array counts them.

An equation that has no stabilising solution gives NaN.
"""

import attrs
import numpy as np

from surefilter.plugin import Array

DOUBLINGS = 45  # as many as 2^45 steps of the system
SETTLED = 1e-9  # an entry of the transition over all steps so far. What is left out is about its square
RESIDUAL = 1e-6  # of a Riccati equation, beside its solution


@attrs.frozen(eq=False)
class Systems:
    """s+ = A s + B w, out = C s + D w. `rate` is 0 in discrete time, and else about the size of the poles."""

    A: Array
    B: Array
    C: Array
    D: Array
    rate: float

    def observability(self, forcing: Array) -> Array:
        """The P with He(P A) + forcing = 0, or in discrete time A' P A - P + forcing = 0."""
        return _lyapunov(self.A, forcing, self.rate)

    def controllability(self) -> Array:
        return _lyapunov(T(self.A), self.B @ T(self.B), self.rate)

    def riccati(self, gamma: float) -> Array:
        """The stabilising solution of the bounded-real equation at this level."""
        A, B, C, D = self._discrete()
        R = gamma**2 * np.eye(B.shape[-1]) - T(D) @ D
        is_above = np.linalg.eigvalsh(R)[:, 0] > 0
        R[~is_above] = np.eye(B.shape[-1])
        gain = np.linalg.solve(R, T(D) @ C)
        first = A + B @ gain, -B @ np.linalg.solve(R, T(B)), T(C) @ (C + D @ gain)
        (A, G, P), I = first, np.eye(A.shape[-1])
        for _ in range(DOUBLINGS):
            over_A, over_G = np.split(np.linalg.solve(I + G @ P, np.concatenate([A, G], axis=-1)), 2, axis=-1)
            # Without symmetry, a level that has no solution converges to a false one.
            A, G, P = A @ over_A, symmetric(G + A @ over_G @ T(A)), symmetric(P + T(A) @ P @ over_A)
            if not (_size(A) > SETTLED).any():
                break
        has_settled, (A, G, H) = _size(A) <= SETTLED, first
        residual = H + T(A) @ P @ np.linalg.solve(I + G @ P, A) - P
        return _where(is_above & has_settled & (_size(residual) <= RESIDUAL * _size(P)), P)

    def _discrete(self) -> tuple[Array, Array, Array, Array]:
        """By the Cayley transform, which keeps the Gramians and the Riccati solution."""
        if not self.rate:
            return self.A, self.B, self.C, self.D
        A, M = _cayley(self.A, self.rate)
        root = np.sqrt(2 * self.rate)
        return A, root * M @ self.B, root * self.C @ M, self.D + self.C @ M @ self.B


def T(M: Array) -> Array:
    return M.swapaxes(-1, -2)


def symmetric(M: Array) -> Array:
    return (M + T(M)) / 2


def _cayley(A: Array, rate: float) -> tuple[Array, Array]:
    """(rate I + A) M, and M = (rate I - A)^-1."""
    I = np.eye(A.shape[-1])
    M = np.linalg.inv(rate * I - A)
    return 2 * rate * M - I, M


def _lyapunov(A: Array, forcing: Array, rate: float) -> Array:
    P = np.broadcast_to(forcing, A.shape)
    if rate:
        A, M = _cayley(A, rate)
        P = 2 * rate * T(M) @ P @ M
    for _ in range(DOUBLINGS):
        A, P = A @ A, P + T(A) @ P @ A
        if not (_size(A) > SETTLED).any():
            break
    return _where(_size(A) <= SETTLED, symmetric(P))


def _size(M: Array) -> Array:
    return np.asarray(np.abs(M).max(axis=(-1, -2)))


def _where(is_solved: Array, P: Array) -> Array:
    return np.where(is_solved[:, None, None], P, np.nan)
