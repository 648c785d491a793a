"""The second moments of a linear Ito equation with constant delays, by integrals over frequency."""

import math
from collections.abc import Iterator
from functools import cached_property
from itertools import combinations_with_replacement

import attrs
import numpy as np

from surefilter.plugin import Array, frequency_rule, resolvent


@attrs.frozen(eq=False, slots=False)
class Loop:
    """dx = (sum of A_i x(t - tau_i) + B u) dt + sum of (E_k x_k + Ev_k u) dw_k and e = H x, where tau_0 = 0.

    x is (x_0, x_1, the filter's state), for the mRNA x_0 and the protein x_1.
    """

    A: Array
    tau: Array
    B: Array
    E: Array
    Ev: Array
    H: Array
    slowest: float
    fastest: float

    @property
    def delayed(self) -> list[tuple[Array, float]]:
        return list(zip(self.A[1:], self.tau[1:], strict=True))

    def resolvent(self, s: Array) -> Array:
        return resolvent(s, self.A[0], self.delayed)

    def own(self, x: Array) -> Array:
        """x_0 and x_1, from the rows of x."""
        n = self.E.shape[2]
        return np.stack([x[..., :n, :], x[..., n : 2 * n, :]], axis=-3)

    def own_blocks(self, X: Array) -> Array:
        """The diagonal blocks of x_0 and x_1."""
        n = self.E.shape[2]
        return np.array([X[:n, :n], X[n : 2 * n, n : 2 * n]])


@attrs.frozen(eq=False, slots=False)
class Moments:
    """What becomes of noise that grows as exp(shift t), on log-frequencies `spacing` apart."""

    loop: Loop
    shift: float
    spacing: float

    @cached_property
    def rule(self) -> tuple[Array, Array, Array]:
        """The nodes s, their weights, and the resolvent R at each."""
        centre, reach = (
            self.shift / 2 + self.loop.slowest,
            (self.shift + self.loop.fastest) * 300 / self.spacing**2,
        )
        w, weights = frequency_rule(centre, reach, math.ceil(math.asinh(reach / centre) / self.spacing))
        s = self.shift / 2 + 1j * w
        return s, weights[:, None, None] / np.pi, self.loop.resolvent(s)

    def integral(self, F: Array) -> Array:
        """Of F* F, for F at each node."""
        rows = (np.sqrt(self.rule[1]) * F).reshape(-1, F.shape[2])
        return rows.real.T @ rows.real + rows.imag.T @ rows.imag

    def backward(self, W: Array) -> Array:
        _, weights, R = self.rule
        return (weights * R.conj().mT @ (W @ R)).real.sum(axis=0)

    def forward(self, N: Array) -> Array:
        _, weights, R = self.rule
        return (weights * R @ N @ R.conj().mT).real.sum(axis=0)

    @cached_property
    def feedback(self) -> Array:
        """The map from weights on x_0 and x_1 to those that one more pass through the noise puts on them."""
        _, weights, R = self.rule
        n = self.loop.E.shape[2]
        G = (self.loop.own(np.sqrt(weights) * R)[:, None] @ self.loop.E[:, None]).reshape(-1, 2, 2, n * n)
        G = np.ascontiguousarray(np.concatenate([G.real, G.imag]).transpose(1, 2, 0, 3))
        return (G.mT @ G).reshape(2, 2, n, n, n, n).transpose(0, 3, 5, 1, 2, 4).reshape(2 * n * n, -1)

    def _repeated(self, feedback: Array, first: Array) -> Array:
        return np.linalg.solve(np.eye(first.size) - feedback, first.ravel()).reshape(first.shape)

    @cached_property
    def W(self) -> Array:
        """The weight on the state: the error's own, and that of all the noise which the state drives."""
        E, H, n = self.loop.E, self.loop.H, self.loop.E.shape[2]
        W, direct = H.T @ H, E.mT @ self.integral(H @ self.rule[2]) @ E
        for k, block in enumerate(self._repeated(self.feedback, direct)):
            W[k * n : (k + 1) * n, k * n : (k + 1) * n] += block
        return W

    @cached_property
    def Pi(self) -> Array:
        """Noise of intensity N exp(shift t) adds trace(Pi N) to E|e(0)|^2."""
        return self.backward(self.W)

    def gradients(self, N: Array) -> tuple[Array, Array]:
        """Half the gradients of trace(Pi N) with respect to the A_i and the E_k."""
        (s, weights, R), E = self.rule, self.loop.E
        X = self._repeated(self.feedback.T, self.loop.own_blocks(self.forward(N)))
        through = weights * R @ (N + (E @ X @ E.mT).sum(axis=0)) @ R.conj().mT @ self.W @ R
        return np.tensordot(np.exp(-np.outer(self.loop.tau, s)), through, 1).real.mT, self.Pi @ E @ X


@attrs.frozen(eq=False, slots=False)
class Response:
    """E|e(0)|^2 under the inputs u(t) = sum of c_j exp(rates_j t) for t <= 0."""

    loop: Loop
    rates: Array
    spacing: float

    @cached_property
    def means(self) -> Array:
        """The mean state is the sum of means_j c_j exp(rates_j t)."""
        return self.loop.resolvent(self.rates) @ self.loop.B

    @cached_property
    def noises(self) -> Array:
        """Likewise for the mean of what multiplies each dw_k."""
        return self.loop.E @ self.loop.own(self.means) + self.loop.Ev

    def _pairs(self) -> Iterator[tuple[int, int, Moments]]:
        for i, j in combinations_with_replacement(range(len(self.rates) if self.noises.any() else 0), 2):
            yield i, j, Moments(self.loop, self.rates[i] + self.rates[j], self.spacing)

    @cached_property
    def form(self) -> Array:
        """E|e(0)|^2, as a quadratic form in the stacked c_j."""
        errors = self.loop.H @ self.means
        blocks = errors.mT[:, None] @ errors
        for i, j, moments in self._pairs():
            blocks[i, j] += (self.noises[i].mT @ moments.Pi @ self.noises[j]).sum(axis=0)
            blocks[j, i] = blocks[i, j].T
        return np.concatenate(np.concatenate(blocks, axis=1), axis=1)

    @cached_property
    def worst(self) -> Array:
        """The c_j of the input of unit energy that gives the largest error."""
        whitening = np.linalg.inv(np.linalg.cholesky(1 / np.add.outer(self.rates, self.rates)))
        T = np.kron(whitening, np.eye(self.loop.B.shape[1]))
        return (np.linalg.eigh(T @ self.form @ T.T)[1][:, -1] @ T).reshape(len(self.rates), -1)

    def square(self, c: Array) -> float:
        return float(c.ravel() @ self.form @ c.ravel())

    def gradients(self) -> tuple[Array, Array, Array, Array]:
        """Half the gradients of the largest E|e(0)|^2 with respect to the loop's A, B, E and Ev."""
        loop, c = self.loop, self.worst[..., None]
        means, noises = self.means @ c, self.noises @ c[:, None]
        dA, dE, pulls = np.zeros_like(loop.A), np.zeros_like(loop.E), np.zeros_like(noises)
        for i, j, moments in self._pairs():
            N = np.zeros_like(loop.A[0])
            for a, b in {(i, j), (j, i)}:
                N += (noises[a] @ noises[b].mT).sum(axis=0)
                pulls[a] += moments.Pi @ noises[b]
            by_A, by_E = moments.gradients(N)
            dA, dE = dA + by_A, dE + by_E
        on_means = np.tile(loop.H.T @ loop.H @ means.sum(axis=0), (len(c), 1, 1))
        on_means[:, : 2 * loop.E.shape[2]] += (loop.E.mT @ pulls).reshape(len(c), -1, 1)
        adjoints = loop.resolvent(self.rates).mT @ on_means
        dA += np.tensordot(np.exp(-np.outer(loop.tau, self.rates)), adjoints @ means.mT, 1)
        dE += (pulls @ loop.own(means).mT).sum(axis=0)
        return dA, (adjoints @ c.mT).sum(axis=0), dE, (pulls @ c.mT[:, None]).sum(axis=0)
