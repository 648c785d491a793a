"""The plot of a filter's estimates on data."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from surefilter._simulate.plots import MOST_PANELS

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from surefilter._run.estimates import Estimates


def plot_estimates(subjects: Mapping[str, Estimates], figure: Figure) -> None:
    first = next(iter(subjects.values()))
    count = min(first.z.shape[-1], MOST_PANELS)
    if first.z.ndim == 3:
        for i, panel in enumerate(figure.subplots(1, count, squeeze=False)[0]):
            figure.colorbar(panel.imshow(first.z[..., i]), shrink=0.7)
            panel.set(title=f"estimate of z{i + 1}", xlabel="column j", ylabel="row i")
            panel.grid(False)
        return
    panels = figure.subplots(count, sharex=True, squeeze=False)[:, 0]
    for i, panel in enumerate(panels):
        for number, (subject, found) in enumerate(subjects.items()):
            t = found.t / np.timedelta64(1, "s") if found.t.dtype.kind == "m" else found.t
            z, colour, label = found.z[:, i], f"C{number}", subject.replace("$", r"\$")[:20] or "estimate"
            panel.plot(t, z, color=colour, marker="." if len(z) < 100 else "", label=label)
            if len(subjects) > 1:
                panel.plot(t[~found.covered], z[~found.covered], "x", color=colour)
                continue
            if "bound" in found.columns and found.covered.any():
                bound = found.columns["bound"]
                panel.fill_between(
                    t, z - bound, z + bound, color=colour, alpha=0.15, linewidth=0, label="certified RMS error"
                )
            if not found.covered.all():
                across = panel.get_xaxis_transform()
                panel.fill_between(
                    t,
                    0,
                    1,
                    where=~found.covered,
                    transform=across,
                    color="C3",
                    alpha=0.12,
                    linewidth=0,
                    label="not covered",
                )
        panel.set_ylabel(f"z{i + 1}")
    panels[0].legend(loc="best", ncols=4, title="first subjects; x: not covered" if len(subjects) > 1 else None)
    panels[-1].set_xlabel("time")
    if first.t.dtype.kind == "M":
        panels[-1].tick_params(axis="x", labelrotation=30)
