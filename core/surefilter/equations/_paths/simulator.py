"""Random paths of the true plant, with the delivered filter beside it."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from concurrent.futures import Executor
from typing import TYPE_CHECKING

import attrs
import numpy as np

from surefilter.equations._paths.attack import time_constant
from surefilter.equations._paths.falsifier import FINE_STEP, ROUNDING, worst_cases
from surefilter.equations._paths.fleet import Fleet
from surefilter.equations._paths.plots import plot_bands
from surefilter.equations._paths.steering import equilibria, held_back, regulators, steered
from surefilter.equations._paths.truth import Truth
from surefilter.equations._plant import Model
from surefilter.plugin import (
    Array,
    Clock,
    InputError,
    MonteCarlo,
    Problem,
    Sample,
    Simulation,
    WorstCase,
    table,
    vector,
)

if TYPE_CHECKING:
    from matplotlib.figure import FigureBase

TIME_CONSTANTS, FEWEST_SAMPLES, MOST_SAMPLES = 10, 300, 2000
RESOLUTION = 1e-6  # of the way that a quantity travels: the error of integrating the true plant
AIMS = 5  # points to which the inputs steer the plant in turn
REACH = 0.6  # of each span, within which those lie
PARAMETER_DRAWS, PEAK_DRAWS = 0.02, 0.3  # the chance of a new value at each sample


@table("equations.paths")
class Paths(MonteCarlo):
    """The inputs steer the plant between random points, and the unknowns jump at random within their limits.

    Each path counts until it leaves a range. `horizon` is in samples. The plant starts at `x0`, by default where the
    filter does; otherwise only the second half of the run is observed, as the start adds to the bands.
    """

    plants = (Model,)

    x0: Array | None = vector("n", None)
    xhat0: Array | None = vector("n", None)

    def check(self, problem: Problem) -> None:
        if self.disturbance is not None:
            raise InputError("the model names its own disturbances, which are drawn. Leave this out", "disturbance")
        if self.step is not None:
            raise InputError("the step is the model's period. Leave this out", "step")
        truth = Truth(problem.plant)
        if self.x0 is not None and not ((truth.low[:, 0] <= self.x0) & (self.x0 <= truth.high[:, 0])).all():
            raise InputError("this is outside the states' ranges. Start inside them", "x0")

    def default_clock(self, problem: Problem) -> Clock:
        samples = TIME_CONSTANTS * time_constant(Truth(problem.plant), Fleet(problem))
        return Clock(int(np.clip(samples, FEWEST_SAMPLES, MOST_SAMPLES)), problem.plant.period, discrete=True)

    def samples(self, problem: Problem, clock: Clock, paths: int, rng: np.random.Generator) -> Iterator[Sample]:
        truth, fleet = Truth(problem.plant), Fleet(problem)
        xh = np.tile(fleet.nearest(fleet.first_estimate if self.xhat0 is None else self.xhat0)[:, None], paths)
        x = xh if self.x0 is None else np.tile(self.x0[:, None], paths)
        steps = truth.steps_for(FINE_STEP)
        counted = np.ones(paths, dtype=bool)

        signals = zip(range(clock.steps), _aims(truth, x, clock.steps, rng), _unknowns(truth, paths, rng), strict=False)
        for k, (aim, u_aim, gains), drawn in signals:
            u = steered(truth, gains, x, aim, u_aim)
            q = held_back(truth, x, u, drawn, fleet.Gamma, 0.01)
            q = q + truth.sigma * rng.standard_normal(q.shape)

            y, z = truth.readings(x, u, q), truth.quantities(x, u, q)
            counted = counted & truth.keeps_ranges(x, u, q)
            zhat, xh = fleet.step(k, xh, y, u)
            kept = {"is_counted": counted[None]} | ({"u": u} if len(u) else {})
            largest = {"largest_error": np.where(counted, np.abs(z - zhat), 0)}
            yield Sample(
                z, zhat, np.where(k % truth.every == 0, y, np.nan), counted=counted, kept=kept, largest=largest
            )

            moved, stayed = truth.advanced(x, u, q, steps)
            counted = counted & stayed
            x = np.where(counted, moved, x)

    def observe(self, problem: Problem, clock: Clock, signals: Mapping[str, Array]) -> dict[str, float]:
        measures, half = Fleet(problem).measures, clock.steps // 2
        if measures[0].startswith("rms"):
            errors = np.sqrt(signals["square_error"][half:].mean(axis=0))
        else:
            errors = signals["largest_error"][0 if self.x0 is None else half :].max(axis=0)
        resolution = RESOLUTION * np.ptp(signals["z"], axis=(0, 2)) + ROUNDING * np.abs(signals["z"]).max(axis=(0, 2))
        return {m: float(error) for m, error, least in zip(measures, errors, resolution, strict=True) if error > least}

    def notes(self, problem: Problem, clock: Clock, signals: Mapping[str, Array]) -> Iterable[str]:
        if (left := 1 - signals["counted"][-1, 0]) > 1e-9:
            yield f"{100 * left:.3g} % of the paths left a range, and count only until then."
        if len(self.observe(problem, clock, signals)) < signals["z"].shape[1]:
            yield "An error that is not shown is smaller than the simulation's own."
        if self.x0 is not None:
            yield "Only the second half is observed. The error of the start may not have faded by then."

    def simulate(self, problem: Problem, bounds: Mapping[str, float], executor: Executor | None) -> Simulation:
        """With columns under the model's names: a recording of the first path, for as long as it counts."""
        simulation = super().simulate(problem, bounds, executor)
        model, signals = problem.plant, simulation.signals
        quantities = [*model.states, *model.outputs]
        named = {
            "y": model.sensors,
            "u": model.inputs,
            "z": [f"true {name}" for name in quantities],
            "zhat": quantities,
        }
        rows = max(int(signals["is_counted"][:, 0, 0].sum()), 1)
        columns = {"t": signals["t"][:rows]}
        for signal, names in named.items():
            columns |= {name: signals[signal][:rows, i, 0] for i, name in enumerate(names)}
        return attrs.evolve(simulation, columns=columns)

    def plot(self, simulation: Simulation, figure: FigureBase) -> None:
        plot_bands(simulation, figure)

    def falsify(self, problem: Problem, measures: Iterable[str]) -> Mapping[str, WorstCase]:
        return worst_cases(problem)


def _aims(truth: Truth, x: Array, samples: int, rng: np.random.Generator) -> Iterator[tuple[Array, Array, Array]]:
    """At each sample the point to steer to, the inputs that hold it, and the gains. It glides between equilibria."""
    aim, u_aim = equilibria(truth, x, np.tile(truth.u_centre, x.shape[1]))
    leg = samples // AIMS + 1
    while True:
        goal, u_goal = (
            centre + span * rng.uniform(-REACH, REACH, (len(span), x.shape[1]))
            for centre, span in ((truth.centre, truth.span), (truth.u_centre, truth.u_span))
        )
        goal, u_goal = equilibria(truth, goal, u_goal, REACH)
        gains = regulators(truth, goal, u_goal, np.ones_like(goal), np.full_like(u_goal, 4))
        for share in (1 - np.cos(np.linspace(0, np.pi, leg))) / 2:
            yield aim + share * (goal - aim), u_aim + share * (u_goal - u_aim), gains
        aim, u_aim = goal, u_goal


def _unknowns(truth: Truth, paths: int, rng: np.random.Generator) -> Iterator[Array]:
    """Each keeps its value for a random time, and is often at an end of its range."""
    chance = np.array([[PARAMETER_DRAWS if name in truth.model.parameters else PEAK_DRAWS] for name in truth.unknowns])
    shape = (len(truth.q0), paths)

    def drawn() -> Array:
        return np.clip(truth.q0 + (truth.q_high - truth.q0) * rng.uniform(-1.3, 1.3, shape), truth.q_low, truth.q_high)

    q = drawn()
    while True:
        yield q
        q = np.where(rng.random(shape) < chance.reshape(-1, 1), drawn(), q)
