"""The plot of a quantity that is enclosed at each sample: a panel for each subject, all on one scale."""

from __future__ import annotations

import math
import textwrap
from collections.abc import Mapping
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from surefilter._types import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

PANEL_INCHES = (2.1, 1.5)
FRAME_INCHES = 1.2  # of height, for the title and the caption
LETTERS_PER_INCH = 13
MARGIN = 0.08  # of the span that is shown, at either end
LARGEST_SHOWN = 1e100  # ticks on a logarithmic axis overflow well before the numbers do


class Panels(NamedTuple):
    """The label and the scale of their vertical axis, and the text under them."""

    quantity: str
    log_scale: bool
    caption: str


class Enclosed(NamedTuple):
    """One subject. Each array has an entry for each sample, with NaN where there is no estimate or no end."""

    t: Array
    z: Array
    low: Array
    high: Array
    covered: Array


def plot_enclosures(figure: Figure, subjects: Mapping[str, Enclosed], panels: Panels) -> None:
    """A bar at each sample. The bars are not joined, since they say nothing of the time between them."""
    columns = math.ceil(math.sqrt(len(subjects)))
    rows = math.ceil(len(subjects) / columns)
    width = max(figure.get_figwidth(), PANEL_INCHES[0] * columns)
    figure.set_size_inches(width, max(figure.get_figheight(), PANEL_INCHES[1] * rows + FRAME_INCHES))

    view = _view(subjects, panels.log_scale)
    dated = next(iter(subjects.values())).t.dtype.kind == "M"
    first = None
    for place, (subject, enclosed) in enumerate(subjects.items()):
        # Subjects have dates of their own, but plain times are usually counted from a like start.
        panel = figure.add_subplot(rows, columns, place + 1, sharex=None if dated else first)
        first = first or panel
        panel.set(yscale="log" if panels.log_scale else "linear", ylim=view)
        panel.minorticks_off()
        panel.tick_params(labelleft=place % columns == 0, labelsize="small")
        if dated:
            _short_dates(panel)
        else:
            panel.tick_params(labelbottom=place + columns >= len(subjects))
        panel.set_title(subject[:20], parse_math=False, y=1)
        _draw(panel, enclosed, view)

    _legend(figure, panels.caption, width)
    figure.supylabel(panels.quantity, fontsize="medium", parse_math=False)


def _draw(panel: Axes, enclosed: Enclosed, view: tuple[float, float]) -> None:
    t, z, low, high, covered = enclosed
    bottoms = np.clip(np.nan_to_num(low, nan=view[0]), *view)
    tops = np.clip(np.nan_to_num(high, nan=view[1]), *view)
    estimated = ~np.isnan(z)
    for rows, colour in (covered & estimated, "C0"), (covered & ~estimated, "0.55"), (~covered, "C3"):
        if rows.any():
            panel.vlines(t[rows], bottoms[rows], tops[rows], color=colour, alpha=0.5, linewidth=2.5)
            panel.plot(t[rows], z[rows], ".", color=colour)
            panel.plot(t[rows & ~estimated], high[rows & ~estimated], "v", color=colour, markersize=4)


def _view(subjects: Mapping[str, Enclosed], log_scale: bool) -> tuple[float, float]:
    """It holds each band that has an estimate, and the lowest upper end. Other bands can be vast."""
    _, z, low, high, _ = map(np.concatenate, zip(*subjects.values(), strict=True))
    ends = np.concatenate([low[~np.isnan(z)], high[~np.isnan(z)], np.sort(high)[:1]])
    ends = ends[np.abs(ends) < LARGEST_SHOWN]
    if log_scale:
        ends = np.log10(ends[ends > 1 / LARGEST_SHOWN])
    least, most = (ends.min(), ends.max()) if len(ends) else (0.0, 0.0)
    margin = MARGIN * (most - least) or 1.0
    least, most = least - margin, most + margin
    return (10**least, 10**most) if log_scale else (least, most)


def _short_dates(panel: Axes) -> None:
    from matplotlib.dates import AutoDateLocator, ConciseDateFormatter

    locator = AutoDateLocator(minticks=2, maxticks=5)
    panel.xaxis.set(major_locator=locator, major_formatter=ConciseDateFormatter(locator))


def _legend(figure: Figure, caption: str, width: float) -> None:
    """Under the panels: the name of their horizontal axis, the caption, and what the marks mean."""
    from matplotlib.lines import Line2D

    marks = [
        Line2D([], [], color="C0", marker=".", label="estimate in its band"),
        Line2D([], [], color="0.55", marker="v", label="band without an estimate, and its upper end"),
        Line2D([], [], color="C3", label="not covered"),
    ]
    text = "\n".join(["time", "", *textwrap.wrap(caption, int(LETTERS_PER_INCH * width))])
    legend = figure.legend(handles=marks, loc="outside lower center", ncols=len(marks), title=text, frameon=False)
    legend.get_title().set(multialignment="center", parse_math=False)
