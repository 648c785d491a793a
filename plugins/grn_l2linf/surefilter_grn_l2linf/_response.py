"""The mean-square error of a linear loop under an input that is a sum of rising exponentials.

Let the input be u(t) = sum of c_j exp(r_j t) for t <= 0, with given rates r_j > 0. Then, in the symbols of `Loop`,

    its energy is                     sum of c_i' c_j / (r_i + r_j),
    the mean state is                 sum of M_j c_j exp(r_j t),    M_j = R(r_j) B,
    dw_k is multiplied on average by  sum of S_jk c_j exp(r_j t),   S_jk = E_k (species k of M_j) + Ev_k.

So each pair of rates makes noise whose intensity grows as exp((r_i + r_j) t). With Pi_ij for the `Moments.Pi` of
that shift, the squared mean and the variance of the error add up to

    E|e(0)|^2 = sum over i, j of c_i' (M_i' H' H M_j + sum over k of S_ik' Pi_ij S_jk) c_j.

Energy and error are both quadratic forms in the c_j, so the worst such input is an eigenvector.
"""

from collections.abc import Iterator
from functools import cached_property
from itertools import combinations_with_replacement
from typing import NamedTuple

import attrs
import numpy as np

from surefilter.plugin import Array
from surefilter_grn_l2linf._moments import Loop, Moments


class LoopGradient(NamedTuple):
    """A gradient with respect to each of a `Loop`'s matrices, in that matrix's shape."""

    A: Array
    B: Array
    E: Array
    Ev: Array


@attrs.frozen(eq=False, slots=False)
class Response:
    """E|e(0)|^2 for the inputs with these `rates`. `spacing` is that of `Moments`."""

    loop: Loop
    rates: Array
    spacing: float

    @cached_property
    def M(self) -> Array:
        """The mean state for each rate, as (rates, 4n, m)."""
        return self.loop.resolvent(self.rates) @ self.loop.B

    @cached_property
    def S(self) -> Array:
        """The mean of what multiplies each dw_k, as (rates, 2, 4n, m)."""
        return self.loop.E @ self.loop.species_rows(self.M) + self.loop.Ev

    def _noisy_pairs(self) -> Iterator[tuple[int, int, Moments]]:
        """Each i <= j, with the moments for the shift r_i + r_j. There are none if the input excites no noise."""
        if not self.S.any():
            return
        for i, j in combinations_with_replacement(range(len(self.rates)), 2):
            yield i, j, Moments(self.loop, self.rates[i] + self.rates[j], self.spacing)

    @cached_property
    def form(self) -> Array:
        """E|e(0)|^2 as a quadratic form in the stacked c_j, of the shape (rates * m, rates * m)."""
        mean_errors = self.loop.H @ self.M
        blocks = mean_errors.mT[:, None] @ mean_errors  # (rates, rates, m, m)
        for i, j, moments in self._noisy_pairs():
            blocks[i, j] += (self.S[i].mT @ moments.Pi @ self.S[j]).sum(axis=0)
            blocks[j, i] = blocks[i, j].T
        block_columns = np.concatenate(blocks, axis=1)
        return np.concatenate(block_columns, axis=1)

    @cached_property
    def worst(self) -> Array:
        """The c_j of the input of unit energy that gives the largest error, as (rates, m)."""
        energy = 1 / np.add.outer(self.rates, self.rates)
        whitening = np.linalg.inv(np.linalg.cholesky(energy))
        T = np.kron(whitening, np.eye(self.loop.B.shape[1]))  # c = T' y has the energy |y|^2
        _, eigenvectors = np.linalg.eigh(T @ self.form @ T.T)
        c = eigenvectors[:, -1] @ T
        return c.reshape(len(self.rates), -1)

    def square(self, c: Array) -> float:
        """E|e(0)|^2 under the input with these coefficients."""
        return float(c.ravel() @ self.form @ c.ravel())

    def gradients(self) -> LoopGradient:
        """Half the gradients of the largest E|e(0)|^2.

        The worst input is held fixed: it is a maximum, so its own change has no first-order effect. The chain
        rule then runs backwards, from the error to the noises S_jk c_j, the means M_j c_j and the matrices.
        """
        loop = self.loop
        c = self.worst[..., None]  # (rates, m, 1)
        means = self.M @ c  # (rates, 4n, 1)
        noises = self.S @ c[:, None]  # (rates, 2, 4n, 1)
        by_A, by_E, by_noises = self._variance_gradients(noises)

        # A mean counts in the mean error, and its two species also drive the noises.
        through_error = loop.H.T @ loop.H @ means.sum(axis=0)
        by_means = np.tile(through_error, (len(c), 1, 1))
        by_means[:, : 2 * loop.genes] += (loop.E.mT @ by_noises).reshape(len(c), -1, 1)

        adjoints = loop.resolvent(self.rates).mT @ by_means
        by_A += np.tensordot(loop.lags(self.rates), adjoints @ means.mT, 1)
        by_B = (adjoints @ c.mT).sum(axis=0)
        by_E += (by_noises @ loop.species_rows(means).mT).sum(axis=0)
        by_Ev = (by_noises @ c.mT[:, None]).sum(axis=0)
        return LoopGradient(by_A, by_B, by_E, by_Ev)

    def _variance_gradients(self, noises: Array) -> tuple[Array, Array, Array]:
        """Half the gradients of the error's variance: by A and by E with the noises fixed, and by the noises."""
        by_A = np.zeros_like(self.loop.A)
        by_E = np.zeros_like(self.loop.E)
        by_noises = np.zeros_like(noises)
        for i, j, moments in self._noisy_pairs():
            intensity = np.zeros_like(self.loop.A[0])
            for first, second in {(i, j), (j, i)}:  # a set, so that i = j counts once
                intensity += (noises[first] @ noises[second].mT).sum(axis=0)
                by_noises[first] += moments.Pi @ noises[second]
            pair_by_A, pair_by_E = moments.gradients(intensity)
            by_A += pair_by_A
            by_E += pair_by_E
        return by_A, by_E, by_noises
