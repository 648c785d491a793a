"""The plot of simulated patients."""

from __future__ import annotations

import textwrap
from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from surefilter.plugin import Array
from surefilter_hiv_aem._visits.plant import CAVEAT

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import FigureBase

MARGIN = 3  # the factor by which a panel reaches beyond the truth and the measured bands


def plot_patients(figure: FigureBase, signals: Mapping[str, Array], factor: float) -> None:
    """Truth and band of a few patients on a log scale, and under them the worst of all beside the bound."""
    t, count = signals["t"], signals["z"].shape[2]
    grid = figure.add_gridspec(2, count, height_ratios=[2, 1])
    for patient in range(count):
        panel = figure.add_subplot(grid[0, patient])
        _plot_patient(panel, t, *(signals[name][:, 0, patient] for name in ("z", "zhat", "low", "high")))
        panel.set(title=f"patient {patient + 1}", xlabel="day")
        if patient == 0:
            panel.set_ylabel("infected cells")
            panel.legend(loc="upper right")

    below = figure.add_subplot(grid[1, :])
    below.plot(t, signals["factor"], "o", color="C0", label="the worst patient with a measured load")
    below.axhline(factor, color="C3", linestyle=":", label="certified")
    below.set(xlabel="day", ylabel="factor", ylim=(1, 1.3 * factor))
    below.legend(loc="upper right", ncols=2)
    figure.supxlabel(textwrap.fill(CAVEAT, 110), fontsize="small")


def _plot_patient(panel: Axes, t: Array, truth: Array, estimate: Array, low: Array, high: Array) -> None:
    measured = ~np.isnan(estimate)
    shown = np.concatenate([truth, low[measured], high[measured]])
    view = np.nanmin(shown) / MARGIN, np.nanmax(shown) * MARGIN
    panel.set(yscale="log", ylim=view)
    panel.minorticks_off()
    for rows, colour, label in (measured, "C0", "band"), (~measured, "0.55", "not measured"):
        ends = np.clip([low[rows], high[rows]], *view)
        panel.vlines(t[rows], *ends, color=colour, alpha=0.5, linewidth=3, label=label)
    panel.plot(t, truth, ".-", color="0.15", linewidth=0.6, label="truth")
