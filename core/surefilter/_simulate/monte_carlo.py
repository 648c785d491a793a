"""Monte Carlo over time: a family yields samples for all paths at once, and the core keeps the statistics."""

from __future__ import annotations

import math
import re
from abc import abstractmethod
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import Executor
from functools import partial
from typing import TYPE_CHECKING, ClassVar

import attrs
import numpy as np

from surefilter import _limits
from surefilter._errors import InputError, under
from surefilter._files.tables import numbered
from surefilter._numerics.rounding import printed
from surefilter._parts.problem import Problem
from surefilter._parts.runtime import SignalNames
from surefilter._parts.simulator import Simulation, Simulator
from surefilter._simulate.batches import Clock, Sample, signals_of
from surefilter._simulate.plots import plot_paths
from surefilter._tables.expressions import Expression
from surefilter._tables.keys import formulas, integer, number, vector
from surefilter._tables.table import table
from surefilter._types import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import FigureBase

GAIN = re.compile(r"(hinf|energy_to_peak|h2)(_z\d+)?")  # a measure from rest, of all outputs or of one


@table()
class MonteCarlo(Simulator):
    """A simulator with the common keys. A subclass may declare `x0`, `xhat0` and `disturbance` again, with sizes.

    Its `signals` are "t"; "z", "zhat", "y" and the samples' `kept`, as (time, entry, path) for a few paths;
    and "square_error", "square_disturbance", "counted" and the samples' `averaged`, as (time, entry) means.
    The samples' `largest` are (time, entry) maxima.
    """

    horizon: float | None = number(None, above=0)
    step: float | None = number(None, above=0)
    paths: int | None = integer(None, at_least=1, at_most=_limits.PATHS)
    seed: int = integer(0, at_least=0)
    x0: Array | None = vector(None, None)
    xhat0: Array | None = vector(None, None)
    disturbance: Sequence[Expression] | None = formulas(None, variables=("t", "k"), default=None)

    kept_paths: ClassVar[int] = 5

    @abstractmethod
    def default_clock(self, problem: Problem) -> Clock:
        """The timing when `horizon` and `step` are absent."""

    @abstractmethod
    def samples(self, problem: Problem, clock: Clock, paths: int, rng: np.random.Generator) -> Iterator[Sample]:
        """One Sample for each of the clock's times."""

    def default_paths(self, problem: Problem) -> int:
        return 200

    def starts_at_rest(self, problem: Problem) -> bool:
        """Whether this run starts where a gain is measured from. If not, gains come from a second run that does."""
        return not any(start is not None and start.any() for start in (self.x0, self.xhat0))

    def disturbances(self, clock: Clock, count: int) -> Array:
        """The disturbance as (time, entry, 1). By default each entry is a fading sweep through frequency."""
        if self.disturbance is not None:
            return np.stack([clock.values(formula, "disturbance") for formula in self.disturbance], 1)[..., None]
        share = np.linspace(0, 1, clock.steps)[:, None, None]
        cycles = min(clock.steps / 8, 20) * (1 + np.arange(count)[:, None] / count)
        return np.exp(-4 * share) * np.sin(2 * np.pi * cycles * share**2 + np.pi / 4)

    def start(self, key: str, size: int, paths: int) -> Array:
        """`x0` or `xhat0` as (entry, path). A short `xhat0` is padded with zeros."""
        given = np.zeros(0) if getattr(self, key) is None else getattr(self, key)
        if given[size:].any():
            raise InputError(f"this has {len(given)} entries, but the state has {size}. Shorten it", key)
        return np.tile(np.pad(given[:size], (0, max(size - len(given), 0)))[:, None], paths)

    def observe(self, problem: Problem, clock: Clock, signals: Mapping[str, Array]) -> dict[str, float]:
        """Every measure that these signals estimate. Those without a bound are dropped."""
        error = signals["square_error"].sum(axis=1)
        observed = {"rms": math.sqrt(error[len(error) // 2 :].mean())}
        if energy := signals["square_disturbance"].sum():
            observed["hinf"] = math.sqrt(error.sum() / energy)
            observed["energy_to_peak"] = math.sqrt(error.max() / energy / (1 if clock.discrete else clock.step))
        return observed

    def notes(self, problem: Problem, clock: Clock, signals: Mapping[str, Array]) -> Iterable[str]:
        """Where this run left the guarantee's assumptions, and what else its reader must know."""
        return ()

    def signal_names(self, problem: Problem) -> SignalNames:
        """The names and units for the plot, and for the columns that are saved."""
        return SignalNames()

    def panels(self, simulation: Simulation) -> Sequence[Callable[[Axes], None]]:
        """Functions that each draw one more panel over time, under the usual ones."""
        return ()

    def plot(self, simulation: Simulation, figure: FigureBase) -> None:
        compared = [
            f"{measure}: observed {value:.3g}, certified {printed(simulation.bounds[measure])}"
            for measure, value in simulation.observed.items()
        ]
        names = self.signal_names(simulation.problem)
        plot_paths(figure, simulation.signals, ";  ".join(compared[:2]), self.panels(simulation), names)

    def check(self, problem: Problem) -> None:
        if self.horizon and self.step:
            self._require_modest(self.horizon / self.step, self.paths or 1)

    def simulate(self, problem: Problem, bounds: Mapping[str, float], executor: Executor | None) -> Simulation:
        with under("simulation"):
            clock, paths = self._clock(problem), self.paths or self.default_paths(problem)
            self._require_modest(clock.steps, paths)
            signals = _signals(self, problem, clock, paths, executor)
            observed, notes = self.observe(problem, clock, signals), list(self.notes(problem, clock, signals))
            at_rest = self.starts_at_rest(problem)
            gains = {measure for measure in bounds if GAIN.fullmatch(measure)}
            if gains and not at_rest:
                rest = self.replace(x0=None, xhat0=None)
                from_rest = rest.observe(problem, clock, _signals(rest, problem, clock, paths, executor))
                observed = {m: v for m, v in observed.items() if m not in gains}
                observed |= {m: v for m, v in from_rest.items() if m in gains}
                notes.append(
                    "The bound is for a start from rest, so the observed gain is that of a second run, from rest."
                )
        if not np.isfinite(signals["square_error"]).all():
            notes.append("The simulation overflowed. Use a smaller step, disturbance or initial state.")
        elif any(observed.get(measure, 0) > bound for measure, bound in bounds.items()):
            notes.append(
                "An observed value is above its bound. Unless an assumption was left, that is the error of sampling"
                + (": use more paths." if clock.discrete else " and of stepping: use more paths or a smaller step.")
            )
        if level := bounds.get("rms") or (self.disturbance is None and bounds.get("h2")):
            signals["ceiling"] = np.full(clock.steps, level)
        elif at_rest and (gain := bounds.get("energy_to_peak") or bounds.get("h2")):
            energy = signals["square_disturbance"].sum(axis=1).cumsum() * (1 if clock.discrete else clock.step)
            signals["ceiling"] = gain * np.sqrt(energy)
        columns = {"t": clock.times, **_first_path(signals, self.signal_names(problem))}
        spacing = "" if clock.discrete else f" of {clock.step:.3g}"
        return Simulation(
            problem=problem,
            bounds=dict(bounds),
            observed={measure: observed[measure] for measure in bounds if measure in observed},
            description=f"{paths} {'path' if paths == 1 else 'paths'}, {clock.steps} steps{spacing}, seed {self.seed}",
            signals=signals,
            columns=columns,
            notes=notes,
        )

    def _clock(self, problem: Problem) -> Clock:
        default = self.default_clock(problem)
        if default.discrete:
            return attrs.evolve(default, steps=math.ceil(self.horizon or default.steps))
        horizon = self.horizon or default.steps * default.step
        step = self.step or min(max(default.step, horizon / 100_000), horizon / 100)
        self._require_modest(horizon / step, 1)
        return Clock(round(horizon / step) + 1, step)

    def _require_modest(self, steps: float, paths: int) -> None:
        if steps > _limits.STEPS or steps * paths > _limits.PATH_STEPS:
            raise InputError(
                f"{steps:.3g} steps of {paths} paths exceed the limits ({_limits.STEPS:,} steps, "
                f"{_limits.PATH_STEPS:.0e} in all). Shorten it, or use a longer step or fewer paths",
                "horizon",
            )


def _first_path(signals: Mapping[str, Array], names: SignalNames) -> dict[str, Array]:
    """A column for each reading, input, output and estimate, under its name if it has one."""
    estimates = [f"{name}_estimate" for name in names.outputs]
    columns: dict[str, Array] = {}
    for letter, headings in ("y", names.readings), ("u", names.inputs), ("z", names.outputs), ("zhat", estimates):
        if letter in signals:
            path = signals[letter][..., 0]
            columns |= dict(zip(headings, path.T, strict=True)) if headings else numbered(letter, path)
    return columns


def _signals(
    simulator: MonteCarlo, problem: Problem, clock: Clock, paths: int, executor: Executor | None
) -> dict[str, Array]:
    samples = partial(simulator.samples, problem, clock)
    return signals_of(samples, clock, paths, executor, seed=simulator.seed, kept_paths=simulator.kept_paths)
