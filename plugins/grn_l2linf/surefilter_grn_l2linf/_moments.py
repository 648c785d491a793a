"""The variance of a linear Ito equation with constant delays, by integrals over frequency.

Write R(s) = (s I - sum of A_i exp(-s tau_i))^-1 for the resolvent of a stable `Loop`. Let white noise of
intensity N exp(shift t) enter its state during t <= 0. If the state drove no further noise then, by Parseval's
identity along s = shift / 2 + i w,

    the covariance of x(0) would be   forward(N) = (1 / 2 pi) integral of R N R* dw,
    and E x(0)' W x(0) would be       trace(backward(W) N),  where backward(W) = (1 / 2 pi) integral of R* W R dw.

But the state does drive noise, through the E_k, and that noise drives more. With every pass counted, the noise
adds trace(Pi N) to E|e(0)|^2, where Pi solves the linear equation

    Pi = backward(H' H + sum of E_k' Pi E_k).

E_k acts on the n entries of one species alone, so the equation has only 2 n^2 unknowns: the matrices V_k = E_k' Pi E_k.
Its solution is the sum of the passes only if the spectral radius of one pass, `Moments.feedback`, is below 1.
"""

import math
from functools import cached_property
from typing import NamedTuple

import attrs
import numpy as np

from surefilter.plugin import Array, frequency_rule, resolvent

# The integrals end at REACH / spacing^2 times the fastest rate. The tail that this leaves out falls as
# spacing^2, so a comparison of two spacings reveals it too.
REACH = 300


@attrs.frozen(eq=False, slots=False)
class Loop:
    """A linear network of n genes and its filter, with m disturbances u and the error e:

        dx = (sum of A_i x(t - tau_i) + B u) dt + sum of (E_k x_k + Ev_k u) dw_k,      e = H x.

    x has 4n entries: the mRNA x_m (n), the protein x_p (n) and the filter's state (2n). x_m and x_p are called
    the two species, and k is m or p. Each has a Brownian motion of its own.
    """

    A: Array  # (3, 4n, 4n)
    tau: Array  # (3,), with tau_0 = 0
    B: Array  # (4n, m)
    E: Array  # (2, 4n, n)
    Ev: Array  # (2, 4n, m)
    H: Array  # (errors, 4n)
    slowest: float  # rough rates of network and filter, which place the grid of frequencies
    fastest: float

    @property
    def genes(self) -> int:
        return self.E.shape[2]

    @property
    def delayed(self) -> list[tuple[Array, float]]:
        """The pairs (A_i, tau_i) after the first."""
        return list(zip(self.A[1:], self.tau[1:], strict=True))

    def resolvent(self, s: Array) -> Array:
        """R at each s, as (len(s), 4n, 4n)."""
        return resolvent(s, self.A[0], self.delayed)

    def lags(self, s: Array) -> Array:
        """exp(-s tau_i), as (3, len(s))."""
        return np.exp(-np.outer(self.tau, s))

    def species_rows(self, x: Array) -> Array:
        """The rows of x_m and of x_p: from (..., 4n, columns) to (..., 2, n, columns)."""
        n = self.genes
        return np.stack([x[..., :n, :], x[..., n : 2 * n, :]], axis=-3)

    def species_blocks(self, X: Array) -> Array:
        """The diagonal blocks of x_m and of x_p: from (4n, 4n) to (2, n, n)."""
        n = self.genes
        return np.array([X[:n, :n], X[n : 2 * n, n : 2 * n]])


class Quadrature(NamedTuple):
    """Nodes at positive frequencies, and the resolvent there.

    The negative frequencies give the complex conjugates. So (1 / 2 pi) times the integral of F over all
    frequencies is the real part of the sum of weights * F.
    """

    s: Array  # (nodes,)
    weights: Array  # (nodes, 1, 1)
    R: Array  # (nodes, 4n, 4n)


@attrs.frozen(eq=False, slots=False)
class Moments:
    """What becomes of noise whose intensity grows as exp(shift t).

    `spacing` is the step of the grid in the logarithm of the frequency. A smaller one is more accurate.
    """

    loop: Loop
    shift: float
    spacing: float

    @cached_property
    def quadrature(self) -> Quadrature:
        """The nodes are evenly spaced below the frequency `knee`, and geometrically above it."""
        knee = self.shift / 2 + self.loop.slowest
        highest = (self.shift + self.loop.fastest) * REACH / self.spacing**2
        count = math.ceil(math.asinh(highest / knee) / self.spacing)
        frequencies, widths = frequency_rule(knee, highest, count)
        s = self.shift / 2 + 1j * frequencies
        return Quadrature(s, widths[:, None, None] / np.pi, self.loop.resolvent(s))

    def gramian(self, F: Array) -> Array:
        """(1 / 2 pi) times the integral of F* F, for F of the shape (nodes, rows, columns)."""
        weighted = np.sqrt(self.quadrature.weights) * F
        rows = weighted.reshape(-1, F.shape[2])
        return rows.real.T @ rows.real + rows.imag.T @ rows.imag

    def backward(self, W: Array) -> Array:
        """(1 / 2 pi) times the integral of R* W R: from a weight on x(0) to a weight on the noise."""
        _, weights, R = self.quadrature
        return (weights * R.conj().mT @ (W @ R)).real.sum(axis=0)

    def forward(self, N: Array) -> Array:
        """(1 / 2 pi) times the integral of R N R*: from the noise's intensity to the covariance of x(0)."""
        _, weights, R = self.quadrature
        return (weights * R @ N @ R.conj().mT).real.sum(axis=0)

    @cached_property
    def feedback(self) -> Array:
        """One pass through the noise: the map from (V_m, V_p) to the E_k' backward(diag(V_m, V_p, 0)) E_k.

        It is a (2 n^2, 2 n^2) matrix on the flattened V_k. With G_kl for the rows of species l in R E_k,

            new V_k[b, d] = sum over l, a, c of V_l[a, c] (1 / 2 pi) integral of conj(G_kl[a, b]) G_kl[c, d] dw.

        At shift 0, a spectral radius above 1 means that the second moment grows without bound.
        """
        _, weights, R = self.quadrature
        n = self.loop.genes
        rows = self.loop.species_rows(np.sqrt(weights) * R)
        G = rows[:, None] @ self.loop.E[:, None]  # [node, k, l, a, b]
        G = G.reshape(-1, 2, 2, n * n)
        # With the imaginary parts as further nodes, each integral is one real matrix product.
        G = np.concatenate([G.real, G.imag])
        G = np.ascontiguousarray(G.transpose(1, 2, 0, 3))  # [k, l, node, (a, b)]
        integrals = (G.mT @ G).reshape(2, 2, n, n, n, n)  # [k, l, a, b, c, d]
        return integrals.transpose(0, 3, 5, 1, 2, 4).reshape(2 * n * n, -1)  # [(k, b, d), (l, a, c)]

    @cached_property
    def W(self) -> Array:
        """H' H + diag(V_m, V_p, 0), as (4n, 4n): what the state costs as error, and by the noise that it drives."""
        E, H, n = self.loop.E, self.loop.H, self.loop.genes
        first_pass = E.mT @ self.gramian(H @ self.quadrature.R) @ E
        V = _all_passes(self.feedback, first_pass)
        W = H.T @ H
        W[:n, :n] += V[0]
        W[n : 2 * n, n : 2 * n] += V[1]
        return W

    @cached_property
    def Pi(self) -> Array:
        """Noise of intensity N exp(shift t) adds trace(Pi N) to E|e(0)|^2. Both are (4n, 4n)."""
        return self.backward(self.W)

    def gradients(self, N: Array) -> tuple[Array, Array]:
        """Half the gradients of trace(Pi N) with respect to the loop's A and E, in their shapes.

        Let X_k be the covariance of species k, and N + sum of E_k X_k E_k' the intensity of all the noise. Then

            by A_i:  the transpose of (1 / 2 pi) integral of exp(-s tau_i) R (all the noise) R* W R dw,
            by E_k:  Pi E_k X_k.
        """
        s, weights, R = self.quadrature
        E = self.loop.E
        first_pass = self.loop.species_blocks(self.forward(N))
        X = _all_passes(self.feedback.T, first_pass)
        all_noise = N + (E @ X @ E.mT).sum(axis=0)
        integrand = weights * R @ all_noise @ R.conj().mT @ self.W @ R
        by_A = np.tensordot(self.loop.lags(s), integrand, 1).real.mT
        by_E = self.Pi @ E @ X
        return by_A, by_E


def _all_passes(feedback: Array, first_pass: Array) -> Array:
    """(I + feedback + feedback^2 + ...) applied to `first_pass`, which is (2, n, n).

    The sum is (I - feedback)^-1 only if the feedback's spectral radius is below 1, as it is for a certified loop.
    """
    total = np.linalg.solve(np.eye(first_pass.size) - feedback, first_pass.ravel())
    return total.reshape(first_pass.shape)
