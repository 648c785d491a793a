from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from concurrent.futures import Executor
from typing import TYPE_CHECKING

import numpy as np

from surefilter.plugin import (
    Array,
    Expression,
    InputError,
    Problem,
    Simulation,
    Simulator,
    WorstCase,
    formulas,
    table,
    vector,
)
from surefilter_twod_nft._falsifier import instability, worst_gain, worst_peak
from surefilter_twod_nft._plant import FornasiniMarchesini
from surefilter_twod_nft._plots import plot_grid
from surefilter_twod_nft._uncertainty import Family
from surefilter_twod_nft._waves import error_gain

if TYPE_CHECKING:
    from matplotlib.figure import FigureBase

LONGEST_SIDE = 100_000
MOST_NUMBERS = 10**8  # sites times the entries of x, w, y, z and zhat


@table("twod_nft.wavefront")
class Wavefront(Simulator):
    """One run on a grid of `horizon` = [rows, columns], at `alpha` (by default the simplex's centre).

    `x0` and `xhat0` are the states at the site (0, 0). The `signals` are "w", "y", "z" and "zhat" as
    (row, column, entry); "square_error" and "square_disturbance", summed over each anti-diagonal; and
    "error_gain" over the frequencies "along_i" and "along_j".
    """

    plants = (FornasiniMarchesini,)

    horizon: Array = vector(2, 64, at_least=1, at_most=LONGEST_SIDE)
    alpha: Array | None = vector(None, None, at_least=0)
    disturbance: Sequence[Expression] | None = formulas("m", variables=("i", "j"), default=None)
    x0: Array | None = vector("n", None)
    xhat0: Array | None = vector(None, None)

    def check(self, problem: Problem) -> None:
        if (self.horizon % 1).any():
            raise InputError("give two whole numbers: the rows and the columns", "horizon")
        numbers = self.horizon.prod() * sum(problem.sizes[name] for name in "nmprr")
        if numbers > MOST_NUMBERS:
            raise InputError(
                f"the signals would hold {numbers:.3g} numbers, and the limit is {MOST_NUMBERS:.0e}. "
                "Use a smaller grid",
                "horizon",
            )
        if self.alpha is not None:
            parameters = Family.of(problem.plant, problem.uncertainty).parameters
            if len(self.alpha) != parameters:
                raise InputError(
                    f"this has {len(self.alpha)} entries, but needs {parameters}. "
                    "Give one for each vertex or parameter",
                    "alpha",
                )
            if abs(self.alpha.sum() - 1) > 1e-6:
                raise InputError(f"the entries add up to {self.alpha.sum():.7g}. Make them add up to 1", "alpha")
        order = problem.sizes["nf" if problem.filter.given else "n"]
        if self.xhat0 is not None and self.xhat0[order:].any():
            raise InputError(
                f"this has {len(self.xhat0)} entries, but the filter has {order} states. Shorten it", "xhat0"
            )

    def simulate(self, problem: Problem, bounds: Mapping[str, float], executor: Executor | None) -> Simulation:
        plant, family = problem.plant, Family.of(problem.plant, problem.uncertainty)
        alpha = np.ones(family.parameters) if self.alpha is None else self.alpha
        alpha = alpha / alpha.sum()
        M, w = family.at(alpha), self._disturbances(problem.sizes["m"])
        signals = from_rest = _signals(problem, M, w, np.zeros(0), np.zeros(0))
        notes = []
        starts = [np.zeros(0) if start is None else start for start in (self.x0, self.xhat0)]
        if any(start.any() for start in starts):
            signals = _signals(problem, M, w, *starts)
            notes.append("The bound is for a start from rest, so the observed gain is that of a second run, from rest.")
        observed = _gains(from_rest["square_error"], from_rest["square_disturbance"])
        if not np.isfinite(signals["square_error"].sum() + signals["square_disturbance"].sum()):
            notes.append("The simulation overflowed. Use a smaller disturbance or initial state.")
        elif not observed:
            notes.append("The disturbance is zero, so no gain is observed.")

        along_i, along_j = np.linspace(0, np.pi, 65), np.linspace(-np.pi, np.pi, 129)
        gain = error_gain(M, (plant.d1, plant.d2), problem.filter, along_i[:, None], along_j)
        columns = dict(zip("ij", np.indices(w.shape[:2]).reshape(2, -1), strict=True))
        for name in ("y", "z", "zhat"):
            entries = signals[name].reshape(len(columns["i"]), -1).T
            columns |= {f"{name}{k}": entry for k, entry in enumerate(entries, 1)}
        description = f"a grid of {w.shape[0]} x {w.shape[1]}"
        if len(alpha) > 1:
            description += ", at alpha = (" + ", ".join(f"{weight:.3g}" for weight in alpha) + ")"
        return Simulation(
            problem=problem,
            bounds=dict(bounds),
            observed={measure: observed[measure] for measure in bounds if measure in observed},
            description=description,
            signals=signals | {"along_i": along_i, "along_j": along_j, "error_gain": gain},
            columns=columns,
            notes=notes,
        )

    def plot(self, simulation: Simulation, figure: FigureBase) -> None:
        plot_grid(simulation, figure)

    def falsify(self, problem: Problem, measures: Iterable[str]) -> Mapping[str, WorstCase]:
        unstable, searches = instability(problem), {"hinf": worst_gain, "energy_to_peak": worst_peak}
        return {measure: unstable or searches[measure](problem) for measure in measures if measure in searches}

    def _disturbances(self, count: int) -> Array:
        """As (row, column, entry). By default each entry is a fading ripple of rising frequency."""
        rows, columns = map(int, self.horizon)
        i, j = np.ogrid[:rows, :columns]
        if self.disturbance is None:
            spread = ((i / rows) ** 2 + (j / columns) ** 2)[..., None]
            cycles = min(max(rows, columns) / 12, 20) * (1 + np.arange(count) / count)
            return np.exp(-1.5 * spread) * np.cos(2 * np.pi * cycles * spread)
        w = np.stack([np.broadcast_to(formula(i=i, j=j), (rows, columns)) for formula in self.disturbance], 2)
        if not np.isfinite(w).all():
            row, column, entry = np.argwhere(~np.isfinite(w))[0]
            raise InputError(
                f"'{self.disturbance[entry]}' is not finite at i = {row}, j = {column}. Correct the formula",
                "simulation.disturbance",
            )
        return w


def _signals(problem: Problem, M: Mapping[str, Array], w: Array, x0: Array, xhat0: Array) -> dict[str, Array]:
    plant, (rows, columns, _) = problem.plant, w.shape
    forcing = np.zeros((rows, columns, problem.sizes["n"]))
    forcing[0, 0, : len(x0)] = x0
    forcing[:, 1:] += w[:, :-1] @ M["B1"].T
    forcing[1:] += w[:-1] @ M["B2"].T
    taps = [(M["A1"], 0, 1), (M["A2"], 1, 0), (M["Ad1"], 0, plant.d1 + 1), (M["Ad2"], plant.d2 + 1, 0)]
    x = sweep(taps, forcing)
    y, z = x @ M["C"].T + w @ M["D"].T, x @ M["L"].T

    start = np.zeros((columns, problem.sizes["nf"]))
    start[0, : len(xhat0)] = xhat0[: start.shape[1]]
    zhat, _ = problem.filter.runtime(problem).advance(start, y)
    diagonal = np.add(*np.ogrid[:rows, :columns]).ravel()
    error, disturbance = (np.bincount(diagonal, np.vecdot(u, u).ravel()) for u in (z - zhat, w))
    return {"w": w, "y": y, "z": z, "zhat": zhat, "square_error": error, "square_disturbance": disturbance}


def sweep(taps: Sequence[tuple[Array, int, int]], forcing: Array) -> Array:
    """x(i,j) = forcing(i,j) + the sum of A x(i-di, j-dj) over the taps (A, di, dj), from rest.

    The sites of an anti-diagonal are independent of one another, and in a padded array form a strided slice.
    """
    rows, columns, _ = forcing.shape
    taps = [(A, di, dj) for A, di, dj in taps if di < rows and dj < columns and A.any()]
    top, left = max([0, *(di for _, di, _ in taps)]), max([1, *(dj for _, _, dj in taps)])
    x, width = np.pad(forcing, ((top, 0), (left, 0), (0, 0))), left + columns
    sites = x.reshape(-1, x.shape[2])
    for k in range(1, rows + columns - 1):
        first, last = ((top + i) * width + left + k - i for i in (max(0, k - columns + 1), min(k, rows - 1)))
        for A, di, dj in taps:
            back = di * width + dj
            sites[first : last + 1 : width - 1] += sites[first - back : last + 1 - back : width - 1] @ A.T
    return x[top:, left:]


def _gains(error: Array, disturbance: Array) -> dict[str, float]:
    """The guarantee's two ratios at their worst n, from the energy on each anti-diagonal."""
    supplied = disturbance.cumsum()
    counts = supplied > 1e-24 * supplied[-1]
    if not counts.any():
        return {}
    spent = {"hinf": error.cumsum(), "energy_to_peak": error}
    return {measure: float(np.sqrt((e[counts] / supplied[counts]).max())) for measure, e in spent.items()}
