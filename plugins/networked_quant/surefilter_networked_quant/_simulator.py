from collections.abc import Iterable, Iterator, Mapping, Sequence

import numpy as np

from surefilter.plugin import (
    Array,
    Clock,
    Expression,
    MonteCarlo,
    Problem,
    Sample,
    WorstCase,
    formulas,
    spectral_radius,
    table,
    vector,
)
from surefilter_networked_quant._falsifier import worst_case
from surefilter_networked_quant._plant import Stochastic


@table("networked_quant.monte_carlo")
class ChannelSimulator(MonteCarlo):
    """The real channel: the sensors `phi` (by default mid-sector), a logarithmic quantiser, and random fates."""

    plants = (Stochastic,)

    x0: Array | None = vector("n", None)
    disturbance: Sequence[Expression] | None = formulas("m", variables=("k", "t"), default=None)
    phi: Sequence[Expression] | None = formulas("p", variables=("y:p",), default=None)
    quantizer_level: Array = vector("p", 1, above=0)

    def default_clock(self, problem: Problem) -> Clock:
        settling = 20 / (1 - min(spectral_radius(problem.plant.A), 0.998))
        return Clock(max(100, round(settling)), problem.plant.dt or 1, discrete=True)

    def samples(self, problem: Problem, clock: Clock, paths: int, rng: np.random.Generator) -> Iterator[Sample]:
        plant, channel = problem.plant, problem.uncertainty
        K1, K2 = channel.K1[:, None], channel.K2[:, None]
        advance = problem.filter.runtime(problem).stepper(clock.step)
        x, xf = self.start("x0", len(plant.A), paths), self.start("xhat0", len(problem.filter.Af), paths)
        d = np.zeros((len(plant.C), paths))
        for v in self.disturbances(clock, problem.sizes["m"]):
            y = plant.C @ x
            a = (K1 + K2) / 2 * y if self.phi is None else sensed(self.phi, y)
            s = quantised(a, channel.delta[:, None], self.quantizer_level[:, None])
            fate = rng.random(paths)
            late, lost = fate < channel.delay_probability, fate >= 1 - channel.loss_probability
            yf = np.where(late, d, np.where(lost, 0, s)) + plant.D @ v
            zhat, xf = advance(xf, yf)
            in_sector = (a - K1 * y) * (K2 * y - a) >= -1e-12 * y**2
            yield Sample(plant.L @ x, zhat, yf, v, averaged={"outside_sector": ~in_sector})
            x, d = plant.A @ x + plant.B @ v + (plant.E @ x + plant.G @ v) * rng.standard_normal(paths), s

    def notes(self, problem: Problem, clock: Clock, signals: Mapping[str, Array]) -> Iterable[str]:
        for sensor, share in enumerate(signals["outside_sector"].mean(axis=0), 1):
            if share:
                yield f"Sensor {sensor} left its sector in {100 * share:.3g} % of samples: that voids the guarantee."

    def falsify(self, problem: Problem, measures: Iterable[str]) -> Mapping[str, WorstCase]:
        return {"hinf": worst_case(problem)}


def sensed(phi: Sequence[Expression], y: Array) -> Array:
    readings = {f"y{i}": row for i, row in enumerate(y, 1)}
    return np.array([np.broadcast_to(sensor(**readings), y.shape[1:]) for sensor in phi])


def quantised(a: Array, delta: Array, level: Array) -> Array:
    """To the nearest of the levels +-level rho^i, within the relative error delta."""
    rho = (1 - delta) / (1 + delta)
    with np.errstate(all="ignore"):
        q = np.sign(a) * level * rho ** np.floor(np.log(np.abs(a) * (1 - delta) / level) / np.log(rho))
    return np.where((rho == 1) | (a == 0), a, q)
