import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from concurrent.futures import Executor

import attrs
import numpy as np

from surefilter.plugin import (
    Array,
    Clock,
    Expression,
    MonteCarlo,
    Problem,
    Sample,
    Simulation,
    WorstCase,
    formulas,
    spectral_radius,
    table,
    vector,
)
from surefilter_networked_quant._chain import Chain
from surefilter_networked_quant._falsifier import worst_case
from surefilter_networked_quant._plant import Stochastic
from surefilter_networked_quant._runtime import StampedRuntime, State

FEWEST_STEPS = 100
# The error is the difference of the plant's state and the observer's, which both grow if the plant is unstable.
MOST_GROWTH = 1e8  # over the default horizon
SWAMPING_GROWTH = 1e13  # at which few of a double's digits are left for the error


@table("networked_quant.monte_carlo")
class ChannelSimulator(MonteCarlo):
    """The real channel: the sensors `phi` (by default mid-sector), a logarithmic quantiser, and random fates."""

    plants = (Stochastic,)

    x0: Array | None = vector("n", None)
    disturbance: Sequence[Expression] | None = formulas("m", variables=("k", "t"), default=None)
    phi: Sequence[Expression] | None = formulas("p", variables=("y:p",), default=None)
    quantizer_level: Array = vector("p", 1, above=0)

    def default_clock(self, problem: Problem) -> Clock:
        radius = spectral_radius(problem.plant.A)
        steps = max(FEWEST_STEPS, 20 / (1 - min(radius, 0.998)))
        if radius >= 1:  # the plant never settles, but its observer does
            steps = min(steps, max(FEWEST_STEPS, 10 * problem.filter.runtime(problem).memory))
        if radius > 1:
            steps = min(steps, max(2, math.log(MOST_GROWTH) / math.log(radius)))
        return Clock(round(steps), problem.plant.dt or 1, discrete=True)

    def simulate(self, problem: Problem, bounds: Mapping[str, float], executor: Executor | None) -> Simulation:
        simulation = super().simulate(problem, bounds, executor)
        columns = {"age" if name == "u1" else name: column for name, column in simulation.columns.items()}
        return attrs.evolve(simulation, columns=columns)

    def samples(self, problem: Problem, clock: Clock, paths: int, rng: np.random.Generator) -> Iterator[Sample]:
        plant, channel, chain = problem.plant, problem.uncertainty, problem.uncertainty.chain
        K1, K2 = channel.K1[:, None], channel.K2[:, None]
        runtime = problem.filter.runtime(problem)
        is_stamped = isinstance(runtime, StampedRuntime)
        advance = runtime.stepper() if is_stamped else runtime.stepper(clock.step)
        x, xf = self.start("x0", len(plant.A), paths), self.start("xhat0", problem.sizes["nf"], paths)
        state = State(xf, np.zeros(paths, int)) if is_stamped else xf
        by_age = np.zeros((chain.greatest_age + 1, len(plant.C), paths))
        ages = drawn_ages(chain, paths, rng)
        for v in self.disturbances(clock, problem.sizes["m"]):
            y = plant.C @ x
            a = (K1 + K2) / 2 * y if self.phi is None else sensed(self.phi, y)
            by_age = np.roll(by_age, 1, axis=0)
            by_age[0] = quantised(a, channel.delta[:, None], self.quantizer_level[:, None])
            age = next(ages)
            lost = age < 0
            yf = np.where(lost, 0, by_age[age, :, np.arange(paths)].T) + plant.D @ v
            kept = {}
            if is_stamped:
                yf, stamp = np.where(lost, np.nan, yf), np.where(lost, np.nan, age)[None]
                zhat, state = advance(state, yf, stamp)
                if runtime.inputs:
                    kept["u"] = stamp
            else:
                zhat, state = advance(state, yf)
            in_sector = (a - K1 * y) * (K2 * y - a) >= -1e-12 * y**2
            yield Sample(plant.L @ x, zhat, yf, v, kept=kept, averaged={"outside_sector": ~in_sector})
            x = plant.A @ x + plant.B @ v + (plant.E @ x + plant.G @ v) * rng.standard_normal(paths)

    def notes(self, problem: Problem, clock: Clock, signals: Mapping[str, Array]) -> Iterable[str]:
        for sensor, share in enumerate(signals["outside_sector"].mean(axis=0), 1):
            if share:
                yield f"Sensor {sensor} left its sector in {100 * share:.3g} % of samples: that voids the guarantee."
        radius = spectral_radius(problem.plant.A)
        if radius > 1 and clock.steps * math.log(radius) > math.log(SWAMPING_GROWTH):
            yield (
                "The plant is unstable, and over this horizon its state grows until rounding swamps the error. "
                "Shorten the horizon."
            )

    def falsify(self, problem: Problem, measures: Iterable[str]) -> Mapping[str, WorstCase]:
        return {"hinf": worst_case(problem)}


def drawn_ages(chain: Chain, paths: int, rng: np.random.Generator) -> Iterator[Array]:
    """For each step the paths' ages, with -1 for a loss. The chain starts from its stationary law."""
    ages = np.array([*chain.ages, *[-1] * chain.lost_states])
    order = np.argsort(np.where(ages > 0, 0, 1 - ages), kind="stable")  # along [0, 1): late, on time, lost
    thresholds = np.cumsum(chain.chances[:, order], axis=1)
    thresholds /= thresholds[:, -1:]
    states = np.zeros(paths, int)
    if len(chain.rows) > 1:
        states = rng.choice(len(ages), paths, p=chain.stationary)
    while True:
        states = order[(rng.random(paths)[:, None] >= thresholds[states]).sum(axis=1)]
        yield ages[states]


def sensed(phi: Sequence[Expression], y: Array) -> Array:
    readings = {f"y{i}": row for i, row in enumerate(y, 1)}
    return np.array([np.broadcast_to(sensor(**readings), y.shape[1:]) for sensor in phi])


def quantised(a: Array, delta: Array, level: Array) -> Array:
    """To the nearest of the levels +-level rho^i, within the relative error delta."""
    rho = (1 - delta) / (1 + delta)
    with np.errstate(all="ignore"):
        q = np.sign(a) * level * rho ** np.floor(np.log(np.abs(a) * (1 - delta) / level) / np.log(rho))
    return np.where((rho == 1) | (a == 0), a, q)
