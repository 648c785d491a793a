"""Monte Carlo over time: a family yields samples for all paths at once, and the core keeps the statistics."""

from __future__ import annotations

import itertools
import logging
import math
from abc import abstractmethod
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import Executor
from functools import cached_property
from typing import TYPE_CHECKING, ClassVar

import attrs
import numpy as np

from surefilter import _limits
from surefilter._errors import InputError, under
from surefilter._model.expressions import Expression
from surefilter._model.keys import formulas, integer, number, vector
from surefilter._model.parts import Simulator
from surefilter._model.problem import Problem
from surefilter._model.table import table
from surefilter._simulate.plots import plot_paths
from surefilter._simulate.simulation import Simulation
from surefilter._types import Array
from surefilter._write.tables import numbered

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import FigureBase

log = logging.getLogger("surefilter")

BATCH = 2000  # paths that share a random stream, so that results do not depend on the number of workers


@attrs.frozen(slots=False)
class Clock:
    """`steps` samples, `step` apart. In discrete time `step` is only the label of the axis."""

    steps: int
    step: float
    discrete: bool = False

    @cached_property
    def times(self) -> Array:
        return np.arange(self.steps) * self.step

    def values(self, formula: Expression, key: str) -> Array:
        """A formula in t and k at every sample. `key` names it if it is not finite."""
        values = np.broadcast_to(formula(t=self.times, k=np.arange(self.steps)), self.steps)
        if not np.isfinite(values).all():
            when = self.times[~np.isfinite(values)][0]
            raise InputError(f"'{formula}' is not finite at time {when:g}. Correct the formula", key)
        return values


@attrs.frozen(eq=False)
class Sample:
    """One instant of all paths. Each array has a row for each entry, and one column or a column for each path."""

    z: Array
    zhat: Array
    y: Array  # what the filter is fed; for a continuous one, what it holds until the next sample
    w: Array | None = None  # the disturbance, whose energy the gains divide by
    counted: Array | None = None  # for each path, whether the guarantee still speaks of it
    error: Array | None = None  # z - zhat, if it is known more exactly than by subtracting
    kept: Mapping[str, Array] = attrs.field(factory=dict)  # more signals, kept for a few paths
    averaged: Mapping[str, Array] = attrs.field(factory=dict)  # more signals, averaged over all paths


@table()
class MonteCarlo(Simulator):
    """A simulator with the common keys. A subclass may declare `x0`, `xhat0` and `disturbance` again, with sizes.

    Its `signals` are "t"; "z", "zhat", "y" and the samples' `kept`, as (time, entry, path) for a few paths;
    and "square_error", "square_disturbance", "counted" and the samples' `averaged`, as (time, entry) means.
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

    def panels(self, simulation: Simulation) -> Sequence[Callable[[Axes], None]]:
        """Functions that each draw one more panel over time, under the usual ones."""
        return ()

    def plot(self, simulation: Simulation, figure: FigureBase) -> None:
        plot_paths(simulation, figure, self.panels(simulation))

    def check(self, problem: Problem) -> None:
        if self.horizon and self.step:
            self._require_modest(self.horizon / self.step, self.paths or 1)

    def simulate(self, problem: Problem, bounds: Mapping[str, float], executor: Executor | None) -> Simulation:
        with under("simulation"):
            clock, paths = self._clock(problem), self.paths or self.default_paths(problem)
            self._require_modest(clock.steps, paths)
            signals = self._signals(problem, clock, paths, executor)
            observed, notes = self.observe(problem, clock, signals), list(self.notes(problem, clock, signals))
            at_rest = self.starts_at_rest(problem)
            gains = bounds.keys() & {"hinf", "energy_to_peak", "h2"}
            if gains and not at_rest:
                rest = self.replace(x0=None, xhat0=None)
                from_rest = rest.observe(problem, clock, rest._signals(problem, clock, paths, executor))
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
        columns = {"t": clock.times}
        for name in ("y", "u", "z", "zhat"):
            columns |= numbered(name, signals[name][..., 0]) if name in signals else {}
        spacing = "" if clock.discrete else f" of {clock.step:.3g}"
        return Simulation(
            problem=problem,
            bounds=dict(bounds),
            observed={measure: observed[measure] for measure in bounds if measure in observed},
            description=f"{paths} path{'s' * (paths > 1)}, {clock.steps} steps{spacing}, seed {self.seed}",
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

    def _signals(self, problem: Problem, clock: Clock, paths: int, executor: Executor | None) -> dict[str, Array]:
        counts = [min(BATCH, paths - done) for done in range(0, paths, BATCH)]
        jobs = [(self, problem, clock, count, batch) for batch, count in enumerate(counts)]
        if executor is None:
            results: Iterable[tuple[dict[str, Array], dict[str, Array]]] = itertools.starmap(_batch, jobs)
        else:
            results = executor.map(_batch, *zip(*jobs, strict=True))
        signals = {"t": clock.times}
        for kept, sums in results:
            signals |= kept | {name: signals.get(name, 0) + total / paths for name, total in sums.items()}
        return signals


def _batch(
    simulator: MonteCarlo, problem: Problem, clock: Clock, paths: int, batch: int
) -> tuple[dict[str, Array], dict[str, Array]]:
    """The first paths of the first batch, and sums over the paths."""
    rng = np.random.default_rng([simulator.seed, batch])
    keep = min(simulator.kept_paths, paths)
    kept: dict[str, Array] = {}
    sums: dict[str, Array] = {}
    with np.errstate(all="ignore"):
        for k, sample in zip(range(clock.steps), simulator.samples(problem, clock, paths, rng), strict=False):
            error = sample.z - sample.zhat if sample.error is None else sample.error
            squares = {"square_error": error, "square_disturbance": _NONE if sample.w is None else sample.w}
            averaged = {"counted": _ALL, **sample.averaged}
            if sample.counted is not None:
                squares = {name: np.where(sample.counted, value, 0) for name, value in squares.items()}
                averaged["counted"] = sample.counted[None]
            shown = {"z": sample.z, "zhat": sample.zhat, "y": sample.y, **sample.kept} if batch == 0 else {}
            if k == 0:
                _require_room(clock.steps * sum(keep * len(v) for v in shown.values()))
                kept = {name: np.empty((clock.steps, len(value), keep)) for name, value in shown.items()}
                sums = {name: np.empty((clock.steps, len(value))) for name, value in (squares | averaged).items()}
            for name, value in shown.items():
                kept[name][k] = value[:, :keep]
            for name, value in squares.items():
                sums[name][k] = np.vecdot(value, value) * (paths / value.shape[1])
            for name, value in averaged.items():
                sums[name][k] = value.sum(axis=1) * (paths / value.shape[1])
            if k % 1000 == 0:
                log.info(
                    "simulating paths %d to %d: step %d of %d", batch * BATCH + 1, batch * BATCH + paths, k, clock.steps
                )
    return kept, sums


_NONE, _ALL = np.zeros((1, 1)), np.ones((1, 1))


def _require_room(numbers: int) -> None:
    if numbers > _limits.KEPT_NUMBERS:
        raise InputError(
            f"the kept paths would hold {numbers:.3g} numbers, and the limit is {_limits.KEPT_NUMBERS:.0e}. Shorten it",
            "horizon",
        )
