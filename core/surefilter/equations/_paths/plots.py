"""The plot of a simulation: for each quantity, one path, and the error of all paths beside its band."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from surefilter.equations._plant import units_of
from surefilter.plugin import Simulation

if TYPE_CHECKING:
    from matplotlib.figure import FigureBase

MOST_ROWS, ROW_INCHES = 8, 1.6


def plot_bands(simulation: Simulation, figure: FigureBase) -> None:
    model, signals = simulation.problem.plant, simulation.signals
    units, names = units_of(model), [*model.states, *model.outputs]
    wanted = simulation.problem.certificate.minimize or ()
    shown = sorted(sorted(range(len(names)), key=lambda i: names[i] not in wanted)[:MOST_ROWS])
    if hasattr(figure, "set_figheight"):  # a subfigure has none
        figure.set_figheight(max(4, 1 + ROW_INCHES * len(shown)))
    axes = figure.subplots(len(shown), 2, sharex=True, squeeze=False)

    t, path = signals["t"], signals["is_counted"][:, 0, :].sum(axis=0).argmax()  # the one that counts longest
    counted = signals["is_counted"][:, 0, path] > 0
    for i, (left, right) in zip(shown, axes, strict=True):
        name = names[i]
        left.plot(t[counted], signals["z"][counted, i, path], color="0.25", label="truth")
        left.plot(t[counted], signals["zhat"][counted, i, path], color="C1", linestyle="--", label="estimate")
        left.set_ylabel(f"{name} ({units[name]})" if name in units else name, parse_math=False)

        is_rms = f"rms_{name}" in simulation.bounds
        measure = f"{'rms' if is_rms else 'peak'}_{name}"
        bound = simulation.bounds[measure]
        if measure not in simulation.observed:
            text = "less than the simulation's own error"
            right.text(0.5, 0.5, text, transform=right.transAxes, ha="center", va="center", color="0.4")
            right.set_yticks([])
            continue
        error = np.sqrt(signals["square_error"][:, i]) if is_rms else signals["largest_error"][:, i]
        right.plot(t, error, color="C0", linewidth=1, label="RMS" if is_rms else "largest")
        right.axhline(bound, color="C3", linestyle=":", label="certified")
        right.set_ylim(0, 1.35 * max(bound, error[len(t) // 2 :].max()))

    for column, title in enumerate(["one path", "the error over all paths"]):
        axes[0, column].set_title(title)
        for panel in [panel for panel in axes[:, column] if panel.lines][:1]:
            panel.legend(loc="best" if column == 0 else "upper right", ncols=2)
        axes[-1, column].set_xlabel("time")
