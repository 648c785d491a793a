"""Whether the bounds that `run` writes beside its estimates hold on simulated recordings."""

import numpy as np

from surefilter._design.pipeline import simulate
from surefilter._design.result import Design, runtime_of
from surefilter._parts.runtime import TimeRuntime
from surefilter._run.estimates import Estimates
from surefilter._types import Array

SEEDS = 8  # simulations, of which each keeps a few paths
THINNINGS = (1, 4, 16)  # every n-th sample is kept, as by a slower logger
OUTAGE = slice(30, 45)  # samples that one variant of each recording lacks
CLEARLY_ABOVE = 1.25  # an RMS over paths is an estimate, and may exceed a bound by this factor and its own scatter
SCATTER = 4  # standard errors


def check_written_bounds(design: Design) -> int:
    """Assert that `bound`, and each output's own bound, holds in RMS where it is written. Returns how many are.

    The recordings are the paths of the design's simulator, which must be a MonteCarlo whose default disturbance is
    the one that an RMS bound is for. They are run as they are, thinned, and with an outage.
    """
    runtime = runtime_of(design)
    if not isinstance(runtime, TimeRuntime):
        return 0
    if not {"h2", "rms"} & design.bounds.keys() and not runtime.signal_names.outputs:
        return 0
    ratios: dict[tuple[int, bool], list[Array]] = {}
    for seed in range(SEEDS):
        simulation = simulate(design, seed=seed, paths=5)
        signals, xhat0 = simulation.signals, getattr(simulation.problem.simulation, "xhat0", None)
        for path in range(signals["y"].shape[2]):
            t, y, z = signals["t"], signals["y"][..., path], signals["z"][..., path]
            u = signals["u"][..., min(path, signals["u"].shape[2] - 1)] if "u" in signals else None
            for thinning, outage in _variants(runtime):
                kept = slice(None, None, thinning)
                readings = y[kept].copy()
                if outage:
                    readings[OUTAGE] = np.nan
                estimates = design.run(readings, t[kept], None if u is None else u[kept], xhat0=xhat0)
                ratios.setdefault((thinning, outage), []).append(_square_ratios(runtime, estimates, z[kept]))
    for (thinning, outage), paths in ratios.items():
        means = np.array([square.mean() for square in paths if square.size])
        if len(means) > 1:
            lowest = means.mean() - SCATTER * means.std() / np.sqrt(len(means))
            assert lowest <= CLEARLY_ABOVE**2, (
                f"the RMS error is {np.sqrt(means.mean()):.3g} times the written bound, with one sample in {thinning}"
                f"{' and an outage' if outage else ''}, for\n{design.to_json()}"
            )
    return sum(square.size for paths in ratios.values() for square in paths)


def _variants(runtime: TimeRuntime) -> list[tuple[int, bool]]:
    """Pairs of a thinning and whether there is an outage. A discrete filter has but one period."""
    thinnings = THINNINGS if runtime.period == 0 else (1,)
    return [(1, True), *((thinning, False) for thinning in thinnings)]


def _square_ratios(runtime: TimeRuntime, estimates: Estimates, z: Array) -> Array:
    """(error / bound)^2 wherever a bound is written."""
    errors, columns = estimates.z - z, estimates.columns
    ratios = [np.linalg.norm(errors, axis=1) / columns["bound"]] if "bound" in columns else []
    for name, error in zip(runtime.signal_names.outputs, errors.T, strict=False):
        if f"bound_{name}" in columns:
            ratios.append(error / columns[f"bound_{name}"])
    square: Array = np.ravel(ratios) ** 2
    return square[~np.isnan(square)]
