"""Matrix exponentials, and the integral over one period T by which the terms move the error.

The integral of exp(A tau) E xi(T - tau) is taken on nodes 0 = tau_0 < ... < tau_m = T. Replace exp(A tau) E by its
chords: a sum of its values at the nodes, times hat functions. Node i then gets its hat's area as a weight. The size of
xi is concave in the time s since the sample, so by Jensen's inequality the node gets the size at its hat's centroid.
On a piece of length l, the chord misses at most l^3 / 12 times the largest second derivative.
"""

import math
from collections.abc import Sequence
from functools import cached_property

import attrs
import numpy as np
from flint import arb, arb_mat

from surefilter.equations._proof.balls import Ball, up
from surefilter.plugin import Array, Interval, Unverified, arb_precision

BITS = 200  # of Arb's balls


@attrs.frozen(eq=False)
class Mesh:
    """
    columns  (state, node * term): weight_i exp(A tau_i) E
    times    for each node, the time s_i into the period at which its terms are sized
    bend     (state, term): what the chords miss, for terms of size 1
    """

    columns: Ball
    times: Array
    bend: Array


class Flow:
    """Of de/dt = A e + E xi over one period: Phi = exp(A T), and Gamma, its integral."""

    def __init__(self, A: Interval, E: Interval, period: float) -> None:
        self._A, self._E, self.period = A, E, period
        self._at_node: dict[float, tuple[Ball, Array]] = {}
        n = len(A.lo)
        lo, hi = (np.block([[end, np.eye(n)], [np.zeros((n, 2 * n))]]) for end in (A.lo, A.hi))
        with arb_precision(BITS):
            blocks = _ball((_arb(Interval(lo, hi)) * arb(period)).exp())
        self.Phi, self.Gamma = blocks[:n, :n], blocks[:n, n:]

    def mesh(self, inner_nodes: Sequence[float]) -> Mesh:
        tau = np.array([0.0, *inner_nodes, self.period])
        before, after = np.append(0.0, tau[:-1]), np.append(tau[1:], self.period)
        weights = up((after - before) / 2)
        columns = [self._at(node)[0] * weight for node, weight in zip(tau.tolist(), weights, strict=True)]
        times = up(((self.period - before) + (self.period - tau) + (self.period - after)) / 3)
        return Mesh(Ball.joined(columns, axis=1), times, up(self.bends(tau).sum(axis=0)))

    def bends(self, tau: Array) -> Array:
        """(piece, state, term): l^3 / 12 W |A^2 exp(A tau_i) E|, where tau_i is the piece's left end."""
        curvatures = np.array([self._at(node)[1] for node in tau[:-1].tolist()])
        return up(up(np.diff(tau) ** 3 / 12)[:, None, None] * up(self._W @ curvatures))

    def _at(self, tau: float) -> tuple[Ball, Array]:
        """exp(A tau) E, and |A^2 exp(A tau) E|."""
        if tau not in self._at_node:
            with arb_precision(BITS):
                A = _arb(self._A)
                value = (A * arb(tau)).exp() * _arb(self._E)
                self._at_node[tau] = _ball(value), _ball(A * (A * value)).magnitude()
        return self._at_node[tau]

    @cached_property
    def _W(self) -> Array:
        """Bounds |exp(A t)| on [0, T]. On a short [0, h], exp(|A| h) does; then h is doubled."""
        size = self._A.magnitude
        halvings = max(math.frexp(64 * self.period * max(map(math.fsum, size)))[1], 0)
        with arb_precision(BITS):
            h = arb(self.period) / arb(2) ** halvings
            W = _ball((_arb(Interval(size)) * h).exp()).magnitude()
            for _ in range(halvings):
                W = np.maximum(W, up(_ball((_arb(self._A) * h).exp()).magnitude() @ W))
                h = 2 * h
        return W


def _arb(M: Interval) -> arb_mat:
    entries = [arb(lo).union(arb(hi)) for lo, hi in zip(M.lo.ravel().tolist(), M.hi.ravel().tolist(), strict=True)]
    return arb_mat(*M.lo.shape, entries)


def _ball(M: arb_mat) -> Ball:
    entries, shape = M.entries(), (M.nrows(), M.ncols())
    middles = [float(entry.mid()) for entry in entries]
    radii = [float((entry - arb(centre)).abs_upper()) for entry, centre in zip(entries, middles, strict=True)]
    if not np.isfinite([middles, radii]).all():
        raise Unverified("the model's growth over one period overflows. Shorten the period, or correct the rates")
    return Ball(np.reshape(middles, shape), up(np.reshape(radii, shape)))
