"""A simulation as pictures."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from surefilter.plugin import Simulation

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import FigureBase

CERTIFIED: dict[str, Any] = {"color": "C3", "linestyle": ":", "label": "certified"}


def plot_grid(simulation: Simulation, figure: FigureBase) -> None:
    """Signal, estimate and error over the grid; under them the error by frequency and by anti-diagonal."""
    above, below = np.ravel(figure.subfigures(2, squeeze=False))
    _heat_maps(simulation, above)
    over_both, over_one, energy = below.subplots(1, 3, width_ratios=(1.15, 1, 1))
    _frequencies(simulation, over_both, over_one)
    _energy(simulation, energy)


def _heat_maps(simulation: Simulation, figure: FigureBase) -> None:
    """Of the output with the largest error, on one scale."""
    z, zhat = simulation.signals["z"], simulation.signals["zhat"]
    k = int(np.square(z - zhat).sum(axis=(0, 1)).argmax())
    maps = {f"signal z{k + 1}": z[..., k], "estimate": zhat[..., k], "error": z[..., k] - zhat[..., k]}
    limit = max(np.abs(values[np.isfinite(values)]).max(initial=0) for values in maps.values()) or 1
    panels = figure.subplots(1, 3, sharex=True, sharey=True)
    for panel, (title, values) in zip(panels, maps.items(), strict=True):
        image = panel.imshow(values, cmap="RdBu_r", vmin=-limit, vmax=limit, aspect="auto")
        panel.set(title=title, xlabel="column j")
        panel.grid(False)
    panels[0].set_ylabel("row i")
    figure.colorbar(image, ax=panels, pad=0.02)


def _frequencies(simulation: Simulation, over_both: Axes, over_one: Axes) -> None:
    along_i, along_j, gain = (simulation.signals[name] for name in ("along_i", "along_j", "error_gain"))
    bound = simulation.bounds.get("hinf")
    mesh = over_both.pcolormesh(along_j, along_i, gain, vmin=0, vmax=bound, rasterized=True)
    over_both.set(title="error gain", xlabel="rad per column", ylabel="rad per row")
    over_both.grid(False)
    over_both.figure.colorbar(mesh, label="up to the certified hinf" if bound else "")
    over_one.plot(along_j, gain.max(axis=0), label="at this alpha")
    if bound:
        over_one.axhline(bound, **CERTIFIED)
    over_one.set(title="worst error gain", xlabel="rad per column", ylim=(0, 1.1 * max(bound or 0, gain.max()) or 1))
    over_one.legend(loc="best")


def _energy(simulation: Simulation, panel: Axes) -> None:
    error, supplied = simulation.signals["square_error"], simulation.signals["square_disturbance"].cumsum()
    measure = "energy_to_peak" if "energy_to_peak" in simulation.bounds else "hinf"
    panel.plot(np.sqrt(error.cumsum() if measure == "hinf" else error), label="observed")
    starts = (simulation.problem.simulation.x0, simulation.problem.simulation.xhat0)
    if measure in simulation.bounds and not any(start is not None and start.any() for start in starts):
        panel.plot(simulation.bounds[measure] * np.sqrt(supplied), **CERTIFIED)
    title = "error norm over i+j <= n" if measure == "hinf" else "error norm on i+j = n"
    panel.set(title=title, xlabel="anti-diagonal n", ylim=(0, None))
    panel.legend(loc="best")
