"""One linear system in float64 or in high precision: its scales and its norms."""

from functools import cached_property
from typing import Any

import attrs
import numpy as np
from scipy import linalg

from surefilter.lti._precise import is_precise, precise_lyapunov, rounded, solve, widened
from surefilter.plugin import Array, lyapunov, resolvent, spectral_radius, unstable_mode

ROUNDING = 1e-15  # what a dense solver's rounding amounts to, as a share of its data
TAME = 1e-7  # float64 will do for a system if rounding changes its norms by less than this share
LARGE = 30  # from this order, a mode within rounding of the edge is not worth deciding in high precision


@attrs.frozen(eq=False, slots=False)
class System:
    """s+ = A s + B w, out = C s + D w.

    It is precise if A is. Only a system in float64 has `scales`, `doubt`, `norm` and the gains.
    """

    A: Array
    B: Array
    C: Array
    D: Array
    discrete: bool

    @property
    def is_precise(self) -> bool:
        return is_precise(self.A)

    def rounded(self) -> "System":
        return System(rounded(self.A), rounded(self.B), rounded(self.C), rounded(self.D), self.discrete)

    @cached_property
    def stable(self) -> bool:
        if not self.is_precise:
            return unstable_mode(self.A, discrete=self.discrete) is None
        if len(self.A) > LARGE:
            A = rounded(self.A)
            nudged = (
                A * (1 + 10 * ROUNDING) if self.discrete else A + 10 * ROUNDING * spectral_radius(A) * np.eye(len(A))
            )
            return unstable_mode(nudged, discrete=self.discrete) is None
        try:
            self.gramian(np.zeros(self.A.shape))
        except np.linalg.LinAlgError:
            return False
        return True

    def gramian(self, forcing: Array | None = None) -> Array:
        """The steady covariance of s under unit white w, or under noise of the intensity `forcing`."""
        equation = precise_lyapunov if self.is_precise else lyapunov
        return equation(self.A, self.B @ self.B.T if forcing is None else forcing, discrete=self.discrete)

    @cached_property
    def doubt(self) -> float:
        """The share by which rounding may change the output's variance, to first order. It depends on the scales.

        Rounding acts as a forcing of about ROUNDING |A| |Q| on every state, where Q is their covariance.
        """
        if not self.stable:
            return np.inf
        Q, everywhere = self.gramian(), self.gramian(np.eye(len(self.A)))
        variance, reach = (np.trace(self.C @ X @ self.C.T) for X in (Q, everywhere))
        if not (variance > 0 and reach > 0 and np.isfinite(Q).all()):
            return np.inf
        reach += ROUNDING * np.trace(np.abs(self.C) @ np.abs(everywhere) @ np.abs(self.C).T)  # it may have cancelled
        size = np.linalg.norm(self.A, 2)
        return float(ROUNDING * (1 + size**2 if self.discrete else 2 * size) * np.linalg.norm(Q, 2) * reach / variance)

    @property
    def is_tame(self) -> bool:
        return self.doubt < TAME

    def scales(self) -> tuple[float, Array]:
        """A rate c, and the size of each state under unit white w once time is multiplied by c."""
        A, (balance, _) = linalg.matrix_balance(self.A, permute=False, separate=True)
        radius, c = spectral_radius(A), 1.0
        if self.discrete:
            A = A / (1.05 * radius) if radius > 1 - 1e-9 else A
        else:
            c = radius or 1.0
            growth = np.linalg.eigvals(A).real.max() / c
            A = A / c - (growth + 1) * np.eye(len(A)) if growth > -1e-9 else A / c
        variances = attrs.evolve(self, A=A, B=self.B / balance[:, None] / c).gramian().diagonal()
        driven, links = self.B.any(axis=1), self.A != 0
        for _ in range(len(A)):
            driven = driven | links[:, driven].any(axis=1)
        driven &= variances > 0
        sizes = np.where(driven, np.sqrt(np.abs(variances)) * balance, 0)
        for _ in range(len(A)):  # a state that nothing drives is sized by what it acts on
            if sizes.all():
                break
            effect = (np.abs(self.A[sizes > 0]) / c / sizes[sizes > 0, None]).max(axis=0, initial=0)
            seen = np.abs(self.C) @ sizes + np.abs(self.D).sum(axis=1)
            effect = np.maximum(effect, (np.abs(self.C[seen > 0]) / seen[seen > 0, None]).max(axis=0, initial=0))
            sizes = np.where((sizes == 0) & (effect > 0), 1 / np.where(effect > 0, effect, 1), sizes)
        return c, np.where(sizes > 0, sizes, sizes.max() or 1.0)

    def scaled(self, c: float, sizes: Array, outputs: Any = 1.0) -> "System":
        rows, outputs = sizes[:, None], np.reshape(outputs, (-1, 1))
        if self.is_precise:  # its matrices may hold plain floats, whose products would be rounded
            sizes, rows, outputs = widened(sizes), widened(rows), widened(outputs)
        A, B = self.A * sizes / rows / c, self.B / rows / c
        return System(A, B, self.C * sizes / outputs, self.D / outputs, self.discrete)

    def output_sizes(self, sizes: Array) -> Array:
        norms = np.linalg.norm(np.hstack([self.C * sizes, self.D]), axis=1)
        return np.where(norms > 0, norms, norms.max() or 1.0)

    def norm(self, measure: str) -> float:
        if not self.stable:
            return np.inf
        if measure == "hinf":
            return self.peak_gain()[0]
        return self._covariance_norm(measure)

    def accurate_norm(self, measure: str) -> tuple[float, float]:
        """Of a precise system: a norm that rounding has not raised, and for hinf the frequency that attains it."""
        c, sizes = self.rounded().scales()
        precise = self.scaled(c, sizes)
        floats = precise.rounded()
        if not floats.is_tame and not precise.stable:
            return np.inf, 0.0
        share = 1 - floats.doubt if floats.is_tame else 1 - ROUNDING
        if measure == "hinf":
            gain, frequency = floats.peak_gain()
            return share * (gain if floats.is_tame else precise._precise_gain(frequency)), c * frequency
        return share * np.sqrt(c) * (floats if floats.is_tame else precise)._covariance_norm(measure), 0.0

    def _precise_gain(self, frequency: float) -> float:
        """The largest singular value at one frequency. A complex matrix X + jY is written [X, -Y; Y, X]."""
        angle = widened(frequency).item()
        real, imaginary = (angle.cos(), angle.sin()) if self.discrete else (0, angle)
        X, Y = real * np.eye(len(self.A)) - self.A, imaginary * np.eye(len(self.A))
        parts = np.vsplit(solve(np.block([[X, -Y], [Y, X]]), np.vstack([self.B, 0 * self.B])), 2)
        return float(np.linalg.norm(rounded(self.C @ parts[0] + self.D) + 1j * rounded(self.C @ parts[1]), 2))

    def _covariance_norm(self, measure: str) -> float:
        if rounded(self.D).any() and not self.discrete:
            return np.inf
        S = rounded(self.C @ self.gramian() @ self.C.T + self.D @ self.D.T)
        return float(np.sqrt(max(np.trace(S) if measure == "h2" else np.linalg.eigvalsh(S)[-1], 0)))

    def gains(self, frequencies: Array) -> Array:
        """The largest singular value at each frequency, in radians per unit of time or per step."""
        points = np.exp(1j * frequencies) if self.discrete else 1j * frequencies
        batches = np.array_split(points, 1 + len(points) * self.A.size // 10**6)
        response = np.concatenate([self.C @ resolvent(s, self.A) @ self.B for s in batches]) + self.D
        return np.linalg.svd(response, compute_uv=False)[:, 0]

    def peak_gain(self) -> tuple[float, float]:
        """The H-infinity norm as a gain that is attained, and its frequency (Bruinsma and Steinbuch)."""
        A, B, C, D = self.A, self.B, self.C, self.D
        if self.discrete:  # to continuous time by z = (1 + s) / (1 - s)
            M = np.linalg.inv(A + np.eye(len(A)))
            A, B, C, D = (A - np.eye(len(A))) @ M, 2 * M @ B, C @ M, D - C @ M @ B
        poles = np.linalg.eigvals(A)
        resonant = poles[np.argsort(-poles.real / np.abs(poles))[:8]]
        trials = np.array([0, *np.abs(resonant), 0.37 * np.abs(poles).min(), 1e8 * np.abs(poles).max()])
        best = (0.0, 0.0)
        for _ in range(30):
            frequencies = 2 * np.arctan(trials) if self.discrete else trials
            gains = self.gains(frequencies)
            if gains.max() <= best[0] * (1 + 1e-7):
                break
            best = (float(gains.max()), float(frequencies[gains.argmax()]))
            # The gain crosses a level where this Hamiltonian has imaginary eigenvalues.
            level = max(best[0], float(np.linalg.norm(D, 2))) * (1 + 1e-6)
            Cg, Dg = C / level, D / level
            R = np.linalg.inv(np.eye(D.shape[1]) - Dg.T @ Dg)
            F = A + B @ R @ Dg.T @ Cg
            roots = np.linalg.eigvals(np.block([[F, B @ R @ B.T], [-Cg.T @ (Cg + Dg @ R @ Dg.T @ Cg), -F.T]]))
            crossings = np.sort(roots.imag[np.abs(roots.real) < 1e-3 * roots.imag])
            if not len(crossings):
                break
            crossings = np.append(0, crossings)
            trials = np.concatenate([(crossings[1:] + crossings[:-1]) / 2, np.sqrt(crossings[1:] * crossings[:-1])])
        return best
