"""The worst error, made smooth, as a function of a filter's entries.

The atoms v are each plant's error variance (h2), the eigenvalues of its covariance (energy_to_peak), or its squared
singular values at each frequency (hinf). The worst of them is the squared error. The cost is log(sum v^beta) / beta,
which tends to its logarithm as beta grows. The shares v^beta / sum are the weights.
"""

from collections.abc import Sequence

import attrs
import numpy as np
from scipy import linalg

from surefilter.lti._minimax.frequencies import Grid, Response, Table, continuous_poles, times
from surefilter.lti._system import System
from surefilter.plugin import Array

NEGLIGIBLE = 25  # an atom whose weight is below exp(-25) is left out
PENALTY = 0.02  # for a pole, times the squared logarithm of the ratio by which it is out. A hard wall stalls BFGS
NULL = 1e-6  # of the largest singular value: a change of the entries that does less than this changes nothing
SPARE_DIRECTIONS = 6  # are drawn beyond the number of ways in which a response can change


def squares(table: Table, E: Array, measure: str) -> Array:
    """Hermitian matrices whose eigenvalues are the atoms of the errors E, as (frequency or 1, plant, size, size)."""
    if measure == "h2" or E.shape[1] == 1:
        S = np.einsum("kajm,kajm->kj", E.view(float), E.view(float))[..., None, None]
    else:
        S = np.einsum("kajm,kbjm->kjab", E, E.conj())
    return S if measure == "hinf" else np.tensordot(table.grid.weights, S.real, 1)[None]


def tabled_errors(table: Table, f: System, measure: str) -> Array:
    """The error of the filter f for each plant."""
    S = squares(table, table.errors(Response.of(f, table.grid.points).whole), measure)
    largest = _spectra(S.reshape(-1, *S.shape[2:]))[0][:, -1].reshape(S.shape[:2])
    return np.sqrt(largest.max(axis=0))


def soft_maximum(S: Array, beta: float) -> tuple[float, Array, Array]:
    """The cost, its derivative by each matrix of S, and each matrix's weight."""
    traces = np.einsum("...ii", S).real
    counts = traces > traces.max() / S.shape[-1] * np.exp(-NEGLIGIBLE / beta)
    if not counts.any():  # the error is zero, or not a number
        return np.inf, np.zeros_like(S), np.zeros(traces.shape)
    atoms, projections = _spectra(S[counts])
    top = atoms.max()
    ratios = atoms.clip(0) / top
    total = (ratios**beta).sum()
    derivative, weights = np.zeros_like(S), np.zeros(traces.shape)
    derivative[counts] = np.einsum("ka,kaij->kij", ratios ** (beta - 1) / (top * total), projections)
    weights[counts] = (ratios**beta).sum(axis=1) / total
    return float(np.log(top) + np.log(total) / beta), derivative, weights


def _spectra(S: Array) -> tuple[Array, Array]:
    """The eigenvalues of each Hermitian matrix, and the projections on their eigenvectors.

    The formulas for one and two rows are many times as fast as a library call for each matrix.
    """
    size = S.shape[-1]
    if size == 1:
        return S[:, 0].real, np.ones((len(S), 1, 1, 1))
    if size == 2:
        mean = (S[:, 0, 0] + S[:, 1, 1]).real / 2
        radius = np.hypot(S[:, 0, 0].real - mean, np.abs(S[:, 0, 1]))
        axis = (S - mean[:, None, None] * np.eye(2)) / np.where(radius > 0, radius, 1)[:, None, None]
        return np.stack([mean - radius, mean + radius], 1), np.stack([np.eye(2) - axis, np.eye(2) + axis], 1) / 2
    values, vectors = np.linalg.eigh(S)
    return values, np.einsum("kia,kja->kaij", vectors, vectors.conj())


@attrs.frozen(eq=False)
class Objective:
    """The cost near the filter `start`, whose matrices that are named in `free` may change."""

    table: Table
    measure: str
    beta: float
    speed_limit: float
    start: System
    free: Sequence[str]
    response: Response = attrs.field(init=False)
    basis: Array = attrs.field(init=False)

    def __attrs_post_init__(self) -> None:
        object.__setattr__(self, "response", Response.of(self.start, self.table.grid.points))
        object.__setattr__(self, "basis", self._whitening())

    def filter_at(self, x: Array) -> System:
        changes = self._unpacked(self.basis @ x)
        return attrs.evolve(self.start, **{name: getattr(self.start, name) + M for name, M in changes.items()})

    def __call__(self, x: Array) -> tuple[float, Array]:
        f, table = self.filter_at(x), self.table
        penalty, on_A = 0.0, np.zeros(f.A.shape)
        if "A" in self.free:
            modes = np.linalg.eig(f.A)
            penalty, on_A = _pole_penalty(*modes, table.grid, self.speed_limit)
            if not np.isfinite(penalty):
                return np.inf, x
            response = Response.of(f, table.grid.points, modes)
        else:
            response = attrs.evolve(self.response, whole=f.C @ self.response.to_state + f.D)

        E = table.errors(response.whole)
        cost, by_S, _ = soft_maximum(squares(table, E, self.measure), self.beta)
        if self.measure != "hinf":
            by_S = table.grid.weights[:, None, None, None] * by_S
        by_E = E * by_S[:, None, :, 0] if by_S.shape[-1] == 1 else np.einsum("kjab,kbjm->kajm", by_S, E)
        by_F = -2 * _rows(by_E.conj()) @ _rows(table.Gy).mT
        gradients = _pulled_back(response, by_F)
        gradients["A"] += on_A
        return cost + penalty, self._packed(gradients) @ self.basis

    def _whitening(self) -> Array:
        """Changes of the entries, as columns, for which the Gauss-Newton matrix of the mean squared error is I.

        A response can change in only nf (p + r) + p r ways, so a few more random gradients than that span them all.
        """
        table, response = self.table, self.response
        (frequencies, r, p), plants = response.whole.shape, table.Gy.shape[2]
        spectrum = table.spectrum(np.full(plants, 1 / plants))
        size = sum(getattr(self.start, name).size for name in self.free)
        draws = len(self.start.A) * (p + r) + p * r + SPARE_DIRECTIONS
        span = np.eye(size)
        if draws < size:
            noise = np.random.default_rng(0).standard_normal((draws, frequencies, r, 2 * p)).view(complex)
            gradients = [self._packed(_pulled_back(response, draw @ spectrum.mT)) for draw in noise]
            span = linalg.qr(np.transpose(gradients), mode="economic")[0]
        effects = [(_pushed(response, self._unpacked(change)) @ spectrum).ravel().view(float) for change in span.T]
        if not effects:
            return span
        _, sizes, directions = np.linalg.svd(np.linalg.qr(np.transpose(effects), mode="r"), full_matrices=False)
        E = table.errors(response.whole)
        error = np.sqrt(squares(table, E, "h2").mean())
        matters = sizes > NULL * sizes[0]
        return span @ directions[matters].T * (error / sizes[matters])

    def _packed(self, matrices: dict[str, Array]) -> Array:
        return np.concatenate([matrices[name].ravel() for name in self.free])

    def _unpacked(self, entries: Array) -> dict[str, Array]:
        matrices, at = {}, 0
        for name in self.free:
            like = getattr(self.start, name)
            matrices[name] = entries[at : at + like.size].reshape(like.shape)
            at += like.size
        return matrices


def _rows(G: Array) -> Array:
    """A table's array with its plants side by side."""
    return G.reshape(*G.shape[:2], -1)


def _pushed(response: Response, change: dict[str, Array]) -> Array:
    """dF = C R dA R B + C R dB + dC R B + dD."""
    left = change["C"] + (times(response.from_state, change["A"]) if "A" in change else 0)
    dF = left @ response.to_state + change.get("D", 0)
    return dF + times(response.from_state, change["B"]) if "B" in change else dF


def _pulled_back(response: Response, by_F: Array) -> dict[str, Array]:
    """The gradients by A, B, C and D of a cost that changes by the real part of the sum of by_F * dF."""
    on_C = by_F @ response.to_state.mT
    from_state = response.from_state.reshape(-1, on_C.shape[-1]).T
    return {
        "A": (from_state @ on_C.reshape(-1, on_C.shape[-1])).real,
        "B": (from_state @ by_F.reshape(-1, by_F.shape[-1])).real,
        "C": on_C.sum(axis=0).real,
        "D": by_F.sum(axis=0).real,
    }


def _pole_penalty(poles: Array, shapes: Array, grid: Grid, speed_limit: float) -> tuple[float, Array]:
    """For poles that are too fast, or so lightly damped that they could hide between frequencies. With its gradient."""
    s = continuous_poles(poles.astype(complex), grid.discrete)
    if not (s.real < 0).all():
        return np.inf, np.zeros(shapes.shape)
    w, log_spacings = np.abs(s.imag), np.log(grid.spacings)
    too_sharp = (np.interp(w, grid.frequencies, log_spacings) - np.log(-s.real)).clip(0)
    too_fast = np.log(np.abs(s) / speed_limit).clip(0)
    if not (too_sharp.any() or too_fast.any()):
        return 0.0, np.zeros(shapes.shape)
    above = np.searchsorted(grid.frequencies, w).clip(1, len(grid.frequencies) - 1)
    slope = np.sign(s.imag) * np.diff(log_spacings)[above - 1] / np.diff(grid.frequencies)[above - 1]
    # The penalty changes by the real part of by_s ds.
    by_s = 2 * PENALTY * (too_sharp * (-1 / s.real - 1j * slope) + too_fast / s)
    by_pole = by_s * 2 / (poles + 1) ** 2 if grid.discrete else by_s
    gradient = np.linalg.lstsq(shapes.T, (shapes * by_pole).T, rcond=None)[0].real
    return float(PENALTY * (too_sharp**2 + too_fast**2).sum()), gradient
