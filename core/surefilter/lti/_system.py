"""One linear system in floating point: its scales and its norms."""

from typing import Any

import attrs
import numpy as np
from scipy import linalg

from surefilter.plugin import Array, lyapunov, resolvent, spectral_radius, unstable_mode


@attrs.frozen(eq=False)
class System:
    """s+ = A s + B w, out = C s + D w."""

    A: Array
    B: Array
    C: Array
    D: Array
    discrete: bool

    @property
    def stable(self) -> bool:
        return unstable_mode(self.A, discrete=self.discrete) is None

    def gramian(self, forcing: Array | None = None) -> Array:
        """The steady covariance of s under unit white w, or under noise of the intensity `forcing`."""
        return lyapunov(self.A, self.B @ self.B.T if forcing is None else forcing, discrete=self.discrete)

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
        rows, outputs = c * sizes[:, None], np.reshape(outputs, (-1, 1))
        return System(self.A * sizes / rows, self.B / rows, self.C * sizes / outputs, self.D / outputs, self.discrete)

    def output_sizes(self, sizes: Array) -> Array:
        norms = np.linalg.norm(np.hstack([self.C * sizes, self.D]), axis=1)
        return np.where(norms > 0, norms, norms.max() or 1.0)

    def norm(self, measure: str) -> float:
        if not self.stable:
            return np.inf
        if measure == "hinf":
            return self.peak_gain()[0]
        if self.D.any() and not self.discrete:
            return np.inf
        S = self.C @ self.gramian() @ self.C.T + self.D @ self.D.T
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
