"""The plot of a filter's estimates on data."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from surefilter._files.figures import MOST_PANELS, add_caption
from surefilter._run.enclosure_plots import Enclosed, Panels, plot_enclosures
from surefilter._types import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


PANEL_INCHES = 1.3
PLOTTED_POINTS = 20_000
WIDEST_SHOWN, NARROWEST_TIMES = 0.5, 5  # of a band: times the span of the estimates, plus times its narrowest


class Legend(NamedTuple):
    """The names of the entries of z, if they have any, their units, and what a band around them means.

    With `panels`, z lies between the columns "low" and "high", and each subject is drawn by itself.
    """

    names: Sequence[str] = ()
    units: Mapping[str, str] = {}
    band: str = "certified RMS error"
    panels: Panels | None = None
    caption: str = ""


class Track(NamedTuple):
    """One subject's estimates. Each array has a row for each sample."""

    t: Array
    z: Array
    covered: Array
    columns: Mapping[str, Array]
    legend: Legend


class ThinnedTrack:
    """Every n-th estimate of a recording that comes in pieces, where n doubles whenever there are too many."""

    def __init__(self) -> None:
        self._parts: list[Track] = []
        self._stride = 1

    @property
    def track(self) -> Track:
        return _joined(self._parts, 1)

    def extend(self, piece: Track) -> None:
        parts = [*self._parts, _joined([piece], self._stride)]
        thinning = 2 if sum(len(part.t) for part in parts) > PLOTTED_POINTS else 1
        self._parts = [_joined(parts, thinning)]
        self._stride *= thinning


def _joined(parts: list[Track], stride: int) -> Track:
    """Every `stride`-th sample. It counts as covered only if those that it stands for all are."""
    t, z, covered = (np.concatenate([getattr(part, name) for part in parts]) for name in ("t", "z", "covered"))
    covered = np.logical_and.reduceat(covered, np.arange(0, len(t), stride))
    columns = {name: np.concatenate([part.columns[name] for part in parts])[::stride] for name in parts[0].columns}
    return Track(t[::stride], z[::stride], covered, columns, parts[0].legend)


def plot_tracks(figure: Figure, subjects: Mapping[str, Track]) -> None:
    """A panel for each entry of z. A lone subject has the name ""."""
    first = next(iter(subjects.values()))
    names, units, band_label, apart, caption = first.legend
    if apart is not None:
        plot_enclosures(figure, {subject: _enclosed(track) for subject, track in subjects.items()}, apart)
        return
    count = len(names) or min(first.z.shape[-1], MOST_PANELS)
    if first.z.ndim == 3:
        _plot_grids(figure, first.z[..., :count])
        return
    figure.set_figheight(max(figure.get_figheight(), PANEL_INCHES * count))
    panels = figure.subplots(count, sharex=True, squeeze=False)[:, 0]
    for i, panel in enumerate(panels):
        name = names[i] if names else f"z{i + 1}"
        for number, (subject, track) in enumerate(subjects.items()):
            t = _times(track)
            z, colour, label = track.z[:, i], f"C{number}", subject.replace("$", r"\$")[:20] or "estimate"
            panel.plot(t, z, color=colour, marker="." if len(z) < 100 else "", label=label)
            if len(subjects) > 1:
                panel.plot(t[~track.covered], z[~track.covered], "x", color=colour)
                continue
            band = track.columns.get(f"bound_{name}", track.columns.get("bound"))
            if band is not None and np.isfinite(band).any():
                panel.fill_between(t, z - band, z + band, color=colour, alpha=0.2, linewidth=0, label=band_label)
                _keep_in_view(panel, z, band)
            _shade_uncovered(panel, t, track.covered)
        panel.set_ylabel(f"{name} ({units[name]})" if units.get(name) else name, parse_math=False)
    panels[0].legend(loc="best", ncols=4, title="first subjects; x: not covered" if len(subjects) > 1 else None)
    panels[-1].set_xlabel("time")
    add_caption(figure, caption)
    if first.t.dtype.kind == "M":
        panels[-1].tick_params(axis="x", labelrotation=30)


def _times(track: Track) -> Array:
    return track.t / np.timedelta64(1, "s") if track.t.dtype.kind == "m" else track.t


def _enclosed(track: Track) -> Enclosed:
    return Enclosed(_times(track), track.z[:, 0], track.columns["low"], track.columns["high"], track.covered)


def _plot_grids(figure: Figure, z: Array) -> None:
    for i, panel in enumerate(figure.subplots(1, z.shape[-1], squeeze=False)[0]):
        figure.colorbar(panel.imshow(z[..., i]), shrink=0.7)
        panel.set(title=f"estimate of z{i + 1}", xlabel="column j", ylabel="row i")
        panel.grid(False)


def _keep_in_view(panel: Axes, z: Array, band: Array) -> None:
    """A band can be vast at the start, and would flatten all that follows."""
    reach = WIDEST_SHOWN * np.ptp(z) + NARROWEST_TIMES * np.nanmin(band)
    if 0 < reach < np.nanmax(band):
        panel.set_ylim(z.min() - reach, z.max() + reach)


def _shade_uncovered(panel: Axes, t: Array, covered: Array) -> None:
    if not covered.all():
        across = panel.get_xaxis_transform()
        panel.fill_between(
            t,
            0,
            1,
            where=~covered,
            transform=across,
            facecolor=("C3", 0.12),
            edgecolor=("C3", 0.4),
            label="not covered",
        )  # the edge shows a single sample
