"""Whether the bounds that `run` writes beside its estimates hold on simulated recordings."""

from collections.abc import Iterator
from itertools import islice
from typing import Any

import numpy as np

from surefilter._design.pipeline import simulate
from surefilter._design.result import Design, runtime_of
from surefilter._parts.runtime import Runtime, TimeRuntime
from surefilter._parts.simulator import Simulation
from surefilter._run.estimates import Estimates
from surefilter._run.named import output_names
from surefilter._types import Array
from surefilter.testing._conformance import Conformance

DESIGNS = 4  # that write a bound
SEEDS, PATHS = 3, 5  # simulations, and the paths that each keeps
SHARES = (0.2, 0.9)  # of a continuous filter's longest gap, as further steps
SLOWER = 8  # times the default step, for one that has no longest gap
STEPS = 500  # of a simulation at such a step, so that the plant has time to move
OUTAGE = slice(30, 45)  # samples that one variant of each recording lacks
LARGEST = 1e9  # times the bound. In the path of a plant that has run away further, rounding hides the error
CLEARLY_ABOVE = 1.25  # an RMS over paths is an estimate, and may exceed a bound by this factor and its own scatter
SCATTER = 4  # standard errors


class WrittenBounds(Conformance):
    """The conformance suite with one more check, for a family whose `run` writes bounds on the RMS error."""

    def test_a_bound_that_run_writes_holds_in_simulation(self) -> None:
        counts = filter(None, map(check_written_bounds, self._certified()))
        assert list(islice(counts, DESIGNS)), "`run` wrote no bound, so nothing was checked"


def check_written_bounds(design: Design) -> int:
    """Assert that `bound`, and each output's own bound, holds in RMS where it is written. Returns how many are.

    The recordings are the paths of the design's simulator, which must be a MonteCarlo whose default disturbance is
    the one that an RMS bound is for. They are run whole and with an outage, and in continuous time at longer steps.
    """
    runtime = runtime_of(design)
    if not isinstance(runtime, TimeRuntime):
        return 0
    if not {"h2", "rms"} & design.bounds.keys() and not runtime.signal_names.outputs:
        return 0
    if isinstance(runtime, Runtime) and runtime.period == 0 and runtime.longest_gap == 0:
        return 0  # it covers no samples at all
    written = 0
    for keys in {}, *_other_steps(design, runtime):
        simulations = [simulate(design, seed=seed, paths=PATHS, **keys) for seed in range(SEEDS)]
        for outage in slice(0, 0), OUTAGE:
            paths = [ratios for simulation in simulations for ratios in _paths(design, runtime, simulation, outage)]
            written += sum(ratios.size for ratios in paths)
            means = np.array([ratios.mean() for ratios in paths if ratios.size])
            if len(means) > 1:
                lowest = means.mean() - SCATTER * means.std() / np.sqrt(len(means))
                assert lowest <= CLEARLY_ABOVE**2, (
                    f"the RMS error is {np.sqrt(means.mean()):.3g} times the written bound, in "
                    f"{simulations[0].description} with {outage.stop - outage.start} samples missing, for\n"
                    f"{design.to_json()}"
                )
    return written


def _other_steps(design: Design, runtime: TimeRuntime) -> list[dict[str, Any]]:
    """Keys of [simulation] that sample a continuous filter about as coarsely as its runtime allows."""
    if not isinstance(runtime, Runtime) or runtime.period != 0:
        return []
    if np.isfinite(runtime.longest_gap):
        steps = [share * runtime.longest_gap for share in SHARES]
        return [{"step": step, "horizon": STEPS * step} for step in steps]
    t = simulate(design, paths=1).signals["t"]
    return [{"step": SLOWER * (t[1] - t[0])}]


def _paths(design: Design, runtime: TimeRuntime, simulation: Simulation, outage: slice) -> Iterator[Array]:
    """The square ratios of each path that the simulation kept."""
    signals, xhat0 = simulation.signals, getattr(simulation.problem.simulation, "xhat0", None)
    for path in range(signals["y"].shape[2]):
        y, z = signals["y"][..., path].copy(), signals["z"][..., path]
        if not np.abs(z).max() < LARGEST * max(design.bounds.values()) or not np.isfinite(y).all():
            continue
        y[outage] = np.nan
        u = signals["u"][..., min(path, signals["u"].shape[2] - 1)] if "u" in signals else None
        yield _square_ratios(runtime, design.run(y, signals["t"], u, xhat0=xhat0), z)


def _square_ratios(runtime: TimeRuntime, estimates: Estimates, z: Array) -> Array:
    """(error / bound)^2 wherever a bound is written."""
    errors, columns = estimates.z - z, estimates.columns
    ratios = [np.linalg.norm(errors, axis=1) / columns["bound"]] if "bound" in columns else []
    for name, error in zip(output_names(runtime), errors.T, strict=False):
        if f"bound_{name}" in columns:
            ratios.append(error / columns[f"bound_{name}"])
    square: Array = np.ravel(ratios) ** 2
    return square[~np.isnan(square)]
