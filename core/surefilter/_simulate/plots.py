"""The plot that every simulation over time starts from."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from surefilter._files.figures import MOST_PANELS
from surefilter._parts.runtime import SignalNames
from surefilter._types import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import FigureBase


def plot_paths(
    figure: FigureBase,
    signals: Mapping[str, Array],
    caption: str,
    further: Sequence[Callable[[Axes], None]],
    names: SignalNames,
) -> None:
    """Truth against estimate on one path, and under them the error over all paths beside its bound."""
    t, z, zhat = signals["t"], signals["z"], signals["zhat"]
    count = min(z.shape[1], MOST_PANELS)
    if hasattr(figure, "set_figheight"):  # a subfigure has none
        figure.set_figheight(max(6.5, 1.4 * (count + 1 + len(further))))
    axes = figure.subplots(count + 1 + len(further), sharex=True)
    panels, below = axes[:count], axes[count]
    for draw, panel in zip(further, axes[count + 1 :], strict=True):
        draw(panel)
    axes[-1].set_xlabel("time")
    for i, panel in enumerate(panels):
        panel.plot(t, z[:, i, 0], color="0.25", label="truth")
        panel.plot(t, zhat[:, i, 0], color="C1", linestyle="--", label="estimate")
        name = names.outputs[i] if names.outputs else f"z{i + 1}"
        panel.set_ylabel(f"{name} ({names.units[name]})" if names.units.get(name) else name, parse_math=False)
    panels[0].legend(loc="upper right", ncols=2)
    if z.shape[1] > MOST_PANELS:
        panels[0].set_title(f"the first {MOST_PANELS} of {z.shape[1]} outputs")

    below.plot(t, np.sqrt(signals["square_error"].sum(axis=1)), color="C0", label="RMS error over the paths")
    if "ceiling" in signals:
        below.plot(t, signals["ceiling"], color="C3", linestyle=":", label="certified")
    below.set(ylabel="error", ylim=(0, None))
    below.legend(loc="upper right", ncols=2)
    below.set_title(caption)
