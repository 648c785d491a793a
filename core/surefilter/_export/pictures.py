"""The report's pictures: a simulation, and one of the filter itself."""

from __future__ import annotations

import base64
import io
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from surefilter._errors import InputError
from surefilter._files.figures import MOST_PANELS, drawn
from surefilter._numerics.systems import resolvent
from surefilter._parts.runtime import AnyRuntime, GridRuntime
from surefilter._parts.simulator import Simulation
from surefilter._run.estimates import track_of
from surefilter._run.linear import LinearRuntime
from surefilter._run.named import input_names, reading_names
from surefilter._run.plots import plot_tracks
from surefilter._run.session import LiveFilter

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FREQUENCIES = 300
BEYOND_THE_POLES = 30  # how far the frequencies reach on either side


class Picture(NamedTuple):
    caption: str
    png: str  # in base 64


def pictures(simulation: Simulation | None, runtime: AnyRuntime) -> Iterator[Picture]:
    if simulation is not None:
        plot = simulation.problem.simulation.plot
        yield Picture("The simulated truth, estimate and error.", _png(lambda figure: plot(simulation, figure)))
    if isinstance(runtime, LinearRuntime):
        caption = "How strongly the filter passes a sinusoid of each frequency, from each signal to each estimate."
        yield Picture(caption, _png(lambda figure: _plot_gains(figure, runtime)))
    elif simulation is not None and (draw := _as_run(simulation, runtime)) is not None:
        yield Picture("What `run` makes of one simulated recording.", _png(draw))


def _as_run(simulation: Simulation, runtime: AnyRuntime) -> Callable[[Figure], None] | None:
    """None for a simulator whose signals are not laid out as a MonteCarlo's."""
    signals = simulation.signals
    try:
        live = LiveFilter(runtime, simulation.bounds, None, None)
        if isinstance(runtime, GridRuntime):
            estimates = live.run(signals["y"])
        else:
            estimates = live.run(signals["y"][..., 0], signals["t"], signals["u"][..., 0] if "u" in signals else None)
    except (KeyError, InputError):
        return None
    return lambda figure: plot_tracks(figure, {"": track_of(estimates)})


def _plot_gains(figure: Figure, runtime: LinearRuntime) -> None:
    poles, step = np.linalg.eigvals(runtime.A).astype(complex), 1.0 if runtime.period is None else runtime.period
    rates = np.abs(np.log(poles[poles != 0]) / step if step else poles)
    rates = rates[rates > 0] if rates.any() else np.array([1 / (step or 1)])
    highest = np.pi / step if step else BEYOND_THE_POLES * rates.max()
    w = np.geomspace(min(rates.min(), highest) / BEYOND_THE_POLES, highest, FREQUENCIES)
    s = np.exp(1j * w * step) if step else 1j * w
    gains = np.abs(
        [runtime.C[:MOST_PANELS] @ resolvent(point, runtime.A) @ runtime.B for point in s] + runtime.D[:MOST_PANELS]
    )

    count, names = min(runtime.outputs, MOST_PANELS), runtime.signal_names.outputs
    figure.set_figheight(1.5 + 1.3 * count)
    panels = figure.subplots(count, sharex=True, squeeze=False)[:, 0]
    for i, panel in enumerate(panels):
        for j, signal in enumerate([*reading_names(runtime), *input_names(runtime)][:MOST_PANELS]):
            panel.semilogx(w, gains[:, i, j], label=f"from {signal}".replace("$", r"\$"))
        panel.set_ylabel(f"gain to {names[i] if names else f'z{i + 1}'}", parse_math=False)
        panel.set_ylim(bottom=0)
    panels[0].legend(ncols=3)
    panels[-1].set_xlabel(f"frequency, in radians per {'sample' if runtime.period is None else 'unit of time'}")


def _png(draw: Callable[[Figure], None]) -> str:
    picture = io.BytesIO()
    drawn(draw, "", None, shown=False).savefig(picture, format="png", dpi=110, metadata={"Software": None})
    return base64.b64encode(picture.getvalue()).decode()
