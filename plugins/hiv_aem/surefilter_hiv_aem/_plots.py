"""Estimates in their certified band, and the ellipsoid over the error's paths."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from surefilter.plugin import Array, Simulation
from surefilter_hiv_aem._plant import Hiv
from surefilter_hiv_aem._witness import ErrorSystem

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import FigureBase

MOST_STATES = 3
MOST_POINTS = 3000
INFECTION = ("healthy cells x1", "infected cells x2", "virus x3")


def plot_sensor(simulation: Simulation, figure: FigureBase) -> None:
    """Left: the first states along one path. Right: two planes, and the RMS error over all paths."""
    signals, bounds, problem = simulation.signals, simulation.bounds, simulation.problem
    shown = slice(None, None, len(signals["t"]) // MOST_POINTS + 1)
    t, x, xhat = (signals[name][shown] for name in ("t", "x", "xhat"))
    count = min(x.shape[1], MOST_STATES)
    left, right = figure.subplots(count, 2, width_ratios=(3, 2), squeeze=False).T

    for i, panel in enumerate(left):
        estimate, bound = xhat[:, i, 0], bounds[f"rms_x{i + 1}"]
        panel.fill_between(
            t, estimate - bound, estimate + bound, color="C1", alpha=0.2, linewidth=0, label="certified RMS"
        )
        panel.plot(t, estimate, color="C1", label="estimate")
        panel.plot(t, x[:, i, 0], color="0.25", linewidth=0.9, label="truth")
        panel.set_ylabel(INFECTION[i] if isinstance(problem.plant, Hiv) else f"x{i + 1}")
    left[0].legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3, frameon=False)
    left[-1].set_xlabel("time")

    for j, panel in enumerate(right[:-1], 1):
        _plane(panel, simulation, (x - xhat)[:, [0, j]], j)
    if count > 1:
        right[0].legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2, frameon=False)

    rms = np.sqrt(signals["square_error"].sum(axis=1))[shown]
    right[-1].plot(t, rms, color="C0", label="over the paths")
    right[-1].axhline(bounds["rms"], color="C3", linestyle=":", label="certified")
    right[-1].set(xlabel="time", ylabel="RMS error of Cz x", ylim=(0, 1.4 * _reach(rms, bounds["rms"])))
    right[-1].legend(loc="upper right", ncols=2)
    if problem.plant.caveat:
        figure.supxlabel(problem.plant.caveat, fontsize="small")


def _plane(panel: Axes, simulation: Simulation, e: Array, j: int) -> None:
    """The paths of (e1, ej+1), and the ellipse of a Q that is chosen to be small in this plane."""
    errors = ErrorSystem.of(simulation.problem)
    plane = np.eye(len(errors.F))[[0, j]]
    sizes = np.array([[simulation.bounds[f"rms_x{i + 1}"]] for i in (0, j)])
    Q = plane @ errors.ellipsoid(errors.best_alphas(plane / sizes), 1e-6) @ plane.T
    squares, axes = np.linalg.eigh(Q)
    angles = np.linspace(0, 2 * np.pi, 200)
    ellipse = axes * np.sqrt(np.abs(squares)) @ [np.cos(angles), np.sin(angles)]

    panel.plot(e[:, 0], e[:, 1], color="C0", alpha=0.4, linewidth=0.5)[0].set_label("error")
    panel.plot(*ellipse, color="C3", label="RMS ellipsoid")
    width, height = (1.15 * _reach(e[:, i], Q[i, i] ** 0.5) for i in (0, 1))
    panel.set(xlabel="e1", ylabel=f"e{j + 1}", xlim=(-width, width), ylim=(-height, height))


def _reach(error: Array, bound: float) -> float:
    """The range of an axis: the bound and the settled error, however large the error of the start."""
    settled = np.abs(error[len(error) // 2 :])
    return float(settled[np.isfinite(settled)].max(initial=bound))
