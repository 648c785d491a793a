"""The error of a frozen loop, from its frequency response.

With the weights, the residuals and the delay tau held constant, plant and filter are one linear Ito equation in
xi = [x; xh], where a final d marks a delayed signal:

    dxi = (A0 xi + A1 xid + B v) dt + Lb u dW,      u = [h; j] = H z,  z = [x; xd; v],      e = C xi.

The mean of xi obeys the same equation without dW. The mean of u multiplies the noise and so makes variance, which
passes through u again and makes more. For a deterministic v, the error's energy is

    E integral of |e|^2 dt = integral of (|mean e|^2 + (mean u)' W (mean u)) dt.

The matrix W, not to be confused with the Wiener process, counts all those passes. It solves

    W = (1 / 2 pi) integral of (Te* Te + Tu* W Tu) dw,      Te = C R Lb,  Tu = Hw R Lb,

where R = (i w I - A0 - A1 exp(-i w tau))^-1, and Hw takes xi to u at the frequency w. By Parseval's identity the
error's energy is then an integral over frequency, which gives both measures:

    hinf       the root of the largest ratio of the error's energy to v's, which a long sinusoid approaches
    the cost   the error's energy for v = 0, from a constant history of x whose second moment is M

Sizes: x has n entries, y has l and v has nv. Below, xi has N entries, u has n + l, and z has 2n + nv.
"""

from functools import cached_property
from typing import NamedTuple

import attrs
import numpy as np
from scipy.linalg import block_diag

from surefilter.plugin import Array, Problem, frequency_rule, peak, resolvent

ROUGH_NODES = 64  # frequencies, which are enough to rank cases
SHARP_NODES = 4 * ROUGH_NODES  # frequencies among which a peak that will be reported is sought
REACH = 1e3  # the integrals end this far above the fastest rate. The tail is positive, so leaving it out is safe
SHRINK = 0.995  # every integral is lowered by this factor, to allow for the error of the quadrature
ROUNDING = 1e-13  # of the fastest mode: a slower decay may be none

# The iteration for W. It only rises, so it is safe to stop anywhere.
MOST_PASSES = 100
LEAST_GROWTH = 1e-5  # a pass that adds a smaller share is the last
DIVERGED = 1e100  # stop well before an overflow


@attrs.frozen(eq=False)
class Family:
    """The frozen loops of one problem, and the weights that a search should try."""

    problem: Problem
    vertices: Array  # the plant's matrix at each vertex: (vertices, 2 (n + l), 2n + nv)
    models: Array | None  # the interpolated filter's [A0, A1; Q0, Q1] at each point, or None for a linear filter
    mixtures: list[Array]  # weights of the plant's vertices
    schedules: list[Array]  # weights of the filter's points


class Loop(NamedTuple):
    """The matrices of the equation at the top of this file."""

    A0: Array  # (N, N)
    A1: Array  # (N, N)
    B: Array  # (N, nv)
    Lb: Array  # (N, n + l): diag(I, Bf), from [dx; dy] to dxi
    H: Array  # (n + l, 2n + nv)
    C: Array  # (errors, N)


class Estimate(NamedTuple):
    """The value of a measure, and what it was computed from."""

    value: float
    W: Array  # (n + l, n + l)
    frequencies: Array  # for hinf only that of the peak, and for the cost the nodes of the integral


@attrs.frozen(eq=False, slots=False)
class Case:
    """One frozen loop, and the measure by which it is judged."""

    family: Family
    measure: str
    mixture: Array  # the weights of the plant's vertices
    schedule: Array  # the weights of the filter's points
    delay: float
    residual: Array  # a constant addition to the plant's matrix

    @cached_property
    def loop(self) -> Loop:
        problem = self.family.problem
        n = problem.sizes["n"]
        plant_matrix = np.tensordot(self.mixture, self.family.vertices, 1) + self.residual
        F, H = np.vsplit(plant_matrix, 2)  # the drift and the diffusion of [x; y]
        Af, Ad, Bf, Cf = self._filter_matrices()

        Lb = block_diag(np.eye(n), Bf)
        from_x, from_xd, B = np.hsplit(Lb @ F, [n, 2 * n])
        zero = np.zeros((n, len(Af)))  # the filter does not act on the plant
        A0 = np.hstack([from_x, np.vstack([zero, Af])])
        A1 = np.hstack([from_xd, np.vstack([zero, Ad])])
        C = np.hstack([problem.plant.G, -Cf])
        return Loop(A0, A1, B, Lb, H, C)

    def _filter_matrices(self) -> tuple[Array, Array, Array, Array]:
        """Af, Ad, Bf and Cf of the frozen filter dxh = (Af xh + Ad xhd) dt + Bf dy, shat = Cf xh."""
        problem = self.family.problem
        given = problem.filter
        if self.family.models is None:
            return given.Af, 0 * given.Af, given.Bf, given.Cf
        n = problem.sizes["n"]
        model = np.tensordot(self.schedule, self.family.models, 1)
        L = np.tensordot(self.schedule, given.L, 1)
        Af, Ad = np.hsplit(model[:n] - L @ model[n:], 2)  # [A0 - L Q0, A1 - L Q1]
        return Af, Ad, L, problem.plant.G

    @cached_property
    def modes(self) -> Array:
        """Stand-ins for the characteristic roots: the modes without the delayed term, and with it undelayed.

        A plant may be held only by its delayed term. Modes that do not decay without it stand for no root.
        """
        A0, A1 = self.loop.A0, self.loop.A1
        without, undelayed = np.linalg.eigvals([A0, A0 + A1])
        decaying = without.real < -ROUNDING * np.abs(without).max()
        return np.concatenate([without[decaying], undelayed])

    def quadrature(self, count: int) -> tuple[Array, Array]:
        """`count` positive frequencies, and weights for (1 / 2 pi) times an even function's integral over all."""
        rates = list(np.abs(self.modes[self.modes != 0]))
        if self.delay:
            rates.append(1 / self.delay)
        nodes, widths = frequency_rule(min(rates), REACH * max(rates), count)
        return nodes, SHRINK * widths / np.pi

    def _lag(self, w: Array) -> Array:
        """exp(-i w tau), as (frequencies, 1, 1)."""
        return np.exp(-1j * w * self.delay)[:, None, None]

    def R(self, w: Array) -> Array:
        """The resolvent, as (frequencies, N, N)."""
        return resolvent(1j * w, self.loop.A0, [(self.loop.A1, self.delay)])

    def Hw(self, w: Array) -> Array:
        """The map from xi to u, as (frequencies, n + l, N). The filter's state has no part in u."""
        H, n = self.loop.H, self.family.problem.sizes["n"]
        Hw = np.zeros((len(w), len(H), len(self.loop.A0)), dtype=complex)
        Hw[..., :n] = H[:, :n] + H[:, n : 2 * n] * self._lag(w)
        return Hw

    def noise_weight(self, w: Array, weights: Array) -> Array:
        """W, by iterating its equation from 0 on the quadrature (w, weights).

        Each step adds one more pass through the noise, and a pass adds a positive semidefinite matrix. So every
        iterate is at most the true W. If the loop is not mean-square stable, the iterates grow without bound.
        """
        size = len(self.loop.H)
        W = np.zeros((size, size))
        if not self.loop.H.any():
            return W

        def stacked(T: Array) -> Array:
            """One frequency's rows under another's, so that a matrix product sums over the frequencies."""
            return T.reshape(-1, size)

        noise_to_xi = np.sqrt(weights)[:, None, None] * self.R(w) @ self.loop.Lb
        Te = stacked(self.loop.C @ noise_to_xi)
        Tu = self.Hw(w) @ noise_to_xi
        Tu_adjoint = stacked(Tu).conj().T
        first_pass = (Te.conj().T @ Te).real
        for _ in range(MOST_PASSES):
            before = W
            W = first_pass + (Tu_adjoint @ stacked(before @ Tu)).real
            converged = (W.diagonal() <= (1 + LEAST_GROWTH) * before.diagonal()).all()
            if converged or W.max() > DIVERGED:
                break
        return W

    def means(self, w: Array) -> tuple[Array, Array]:
        """The transforms of the means of xi and z: (frequencies, N, inputs) and (frequencies, 2n + nv, inputs).

        For hinf the inputs are the entries of v. For the cost they are constant histories: the columns of a
        square root of M, whose energies add up to that of a random history with the second moment M.
        """
        loop, n = self.loop, self.family.problem.sizes["n"]
        nv = loop.B.shape[1]
        lag = self._lag(w)
        if self.measure == "hinf":
            v = np.eye(nv)
            history = np.zeros(loop.B.shape)
            xi = self.R(w) @ loop.B
        else:
            v = np.zeros((nv, n))
            start = self._starts()
            history = start * (1 - lag) / (1j * w[:, None, None])  # the transform of xid over 0 <= t < tau
            xi = self.R(w) @ (start + loop.A1 @ history)
        xid = lag * xi + history
        z = np.concatenate([xi[:, :n], xid[:, :n], np.tile(v, (len(w), 1, 1))], axis=1)
        return xi, z

    def _starts(self) -> Array:
        """A square root of M above zeros, since the filter starts at rest. It is (N, n)."""
        M = self.family.problem.certificate.M
        variances, axes = np.linalg.eigh(M)
        return np.eye(len(self.loop.A0), len(M)) @ axes * np.sqrt(np.maximum(variances, 0))

    def energies(self, w: Array, W: Array) -> Array:
        """The error's energy as a Hermitian form on the inputs of `means`: (frequencies, inputs, inputs)."""
        xi, z = self.means(w)
        e = self.loop.C @ xi
        u = self.loop.H @ z
        return e.conj().mT @ e + u.conj().mT @ W @ u

    def strongest_input(self, w: Array, W: Array) -> Array:
        """The complex amplitudes of v, as (nv, 1), that have the largest gain at the one frequency in `w`."""
        _, eigenvectors = np.linalg.eigh(self.energies(w, W))
        return eigenvectors[0, :, -1:]

    def estimate(self, count: int, *, sharp: bool = False) -> Estimate:
        """The measure, by a quadrature of `count` nodes. With `sharp`, a peak is also sought between grid points."""
        w, weights = self.quadrature(count)
        W = self.noise_weight(w, weights)
        if self.measure == "hinf":
            return self.peak_gain(W, sharp=sharp)
        cost = weights @ np.trace(self.energies(w, W), axis1=1, axis2=2).real
        return Estimate(float(cost), W, w)

    @cached_property
    def rough(self) -> Estimate:
        """The estimate by which cases are ranked."""
        return self.estimate(ROUGH_NODES)

    def peak_gain(self, W: Array, *, sharp: bool) -> Estimate:
        """The largest gain that is found over the frequencies. Missing the true peak only lowers it."""

        def gains(w: Array) -> Array:
            largest_energies = np.linalg.eigvalsh(self.energies(w, W))[:, -1]
            return np.sqrt(np.abs(largest_energies))

        nodes, _ = self.quadrature(SHARP_NODES if sharp else ROUGH_NODES)
        resonances = np.abs(self.modes.imag)
        grid = np.unique([0, *nodes, *resonances])
        if sharp:
            gain, frequency = peak(gains, grid)
        else:
            gain, frequency = max(zip(gains(grid), grid, strict=True))
        return Estimate(float(gain), W, np.array([frequency]))
