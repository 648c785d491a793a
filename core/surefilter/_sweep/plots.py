"""The trade-off plot of a sweep."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def plot_sweep(
    figure: Figure, keys: Sequence[str], measures: Sequence[str], points: Sequence[Mapping[str, Any]]
) -> None:
    """Each bound against the first key, with a curve for each value of the others. Two bounds also face each other."""
    first, *others = keys
    curves = defaultdict(list)
    for row in points:
        curves[", ".join(f"{key.partition('.')[2]} = {row[key]:.4g}" for key in others)].append(row)
    views = [(first, measure) for measure in measures[:4]] or [(first, "no certified bound")]
    if len(measures) == 2:
        views.append((measures[0], measures[1]))

    def column(rows: list[Any], name: str) -> list[float]:
        return [row.get(name, np.nan) for row in rows]

    for panel, (x, y) in zip(figure.subplots(len(views), squeeze=False)[:, 0], views, strict=True):
        for number, (label, rows) in enumerate(curves.items()):
            panel.plot(
                column(rows, x), column(rows, y), "o-", color=f"C{number}", markersize=4, label=label or "certified"
            )
            if x == first and any(f"attained_{y}" in row for row in rows):
                label = "attained" if number == len(curves) - 1 else ""
                panel.plot(column(rows, x), column(rows, f"attained_{y}"), ".:", color=f"C{number}", label=label)
        if x == first and (lost := [row[x] for row in points if row["status"] != "certified"]):
            top = panel.get_xaxis_transform()
            panel.plot(lost, np.ones(len(lost)), "x", color="C3", transform=top, clip_on=False, label="no certificate")
        panel.set(xlabel=x, ylabel=y)
    if len(curves) <= 12:
        figure.axes[0].legend()
