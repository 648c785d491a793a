import itertools
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence

import numpy as np

from surefilter.plugin import (
    Array,
    Clock,
    Expression,
    History,
    InputError,
    MonteCarlo,
    Problem,
    Sample,
    WorstCase,
    delay_values,
    formulas,
    ito_paths,
    spectral_radius,
    table,
    vector,
)
from surefilter_grn_l2linf._coefficients import coefficients
from surefilter_grn_l2linf._falsifier import attained
from surefilter_grn_l2linf._plant import Hill, Network

TOLERANCE = 1e-9
FINE = 0.1  # the step times the fastest rate, up to which Euler's method is trusted


@table("grn_l2linf.monte_carlo")
class NetworkSimulator(MonteCarlo):
    """Euler-Maruyama from the constant history `x0` = (mRNA, protein), which by default is the equilibrium.

    The delays are by default the longest, and Delta is 0.
    """

    plants = (Network,)

    x0: Array | None = vector("2*n", None)
    xhat0: Array | None = vector("2*n", None)
    disturbance: Sequence[Expression] | None = formulas("m", variables=("t",), default=None)
    tau1: Expression | None = formulas(variables=("t",), default=None)
    tau2: Expression | None = formulas(variables=("t",), default=None)
    Delta: Sequence[Sequence[Expression]] | None = formulas(
        "Delta_rows", "Delta_columns", variables=("t",), default=None
    )

    def check(self, problem: Problem) -> None:
        super().check(problem)
        clock = Clock(1001, (self.horizon or settling_time(problem)) / 1000)
        self.delays(problem, clock)
        next(self.Deltas(problem, clock))

    def default_clock(self, problem: Problem) -> Clock:
        horizon, coarsest = settling_time(problem), FINE / 2 / problem.plant.rates()[1]
        # The filter steps exactly, so a very fast one need not be resolved.
        step = min(coarsest, max(FINE / fastest_rate(problem), horizon / 10_000))
        return Clock(min(math.ceil(horizon / step), 100_000), step)

    def starts_at_rest(self, problem: Problem) -> bool:
        rest = problem.plant.equilibrium()
        return all(start is None or np.array_equal(start, rest) for start in (self.x0, self.xhat0))

    def samples(self, problem: Problem, clock: Clock, paths: int, rng: np.random.Generator) -> Iterator[Sample]:
        plant, n, equations = problem.plant, problem.sizes["n"], coefficients(problem)
        u, (tau1, tau2) = self.disturbances(clock, problem.sizes["m"]), self.delays(problem, clock)
        fixed = itertools.repeat(equations.nominal)
        matrices = fixed if self.Delta is None else map(equations.at, self.Deltas(problem, clock))

        def terms(k: int, x: Array, past: History) -> tuple[Array, Sequence[Array]]:
            dm, g = past.ago(tau2[k])[:n], plant.regulation(past.ago(tau1[k])[n:])
            drift, *diffusions = next(matrices) @ np.concatenate([x, dm, g, u[k].repeat(paths, axis=1)])
            return drift, diffusions

        rest, H = plant.equilibrium()[:, None], plant.estimated()
        y_at_rest = plant.sensors() @ rest
        x0, xf = (np.tile(rest if x is None else x[:, None], paths) for x in (self.x0, self.xhat0))
        advance = problem.filter.runtime(problem).stepper(clock.step)
        longest = min(max(tau1.max(), tau2.max()), clock.steps * clock.step)
        deviations = ito_paths(terms, x0 - rest, clock.step, rng, longest_delay=longest)
        for w, (x, y) in zip(u, deviations, strict=False):
            x, y = x + rest, y + y_at_rest
            zhat, xf = advance(xf, y)
            yield Sample(H @ x, zhat, y, w, averaged={"negative": (x < 0).any(axis=0, keepdims=True)})

    def delays(self, problem: Problem, clock: Clock) -> list[Array]:
        """tau1 and tau2 at each time. They are refused outside the plant's bounds."""
        found = []
        for key in ("tau1", "tau2"):
            longest, rate = getattr(problem.plant, key), getattr(problem.plant, f"{key}_rate")
            if (formula := getattr(self, key)) is None:
                found.append(np.full(clock.steps, longest))
            else:
                found.append(delay_values(formula, clock.times, key, longest=longest, rate=rate))
        return found

    def Deltas(self, problem: Problem, clock: Clock) -> Iterator[Array]:
        """Delta at each time. It is refused where its norm exceeds 1."""
        for t in np.array_split(clock.times, math.ceil(clock.steps / 2000)):
            Delta = np.zeros((len(t), *problem.uncertainty.shape))
            if self.Delta is not None:
                for i, j in np.ndindex(Delta.shape[1:]):
                    Delta[:, i, j] = self.Delta[i][j](t=t)
                refuse(~np.isfinite(Delta).all(axis=(1, 2)), t, "it is not finite", "Delta")
                norms = np.linalg.matrix_norm(Delta, ord=2)
                refuse(norms > 1 + TOLERANCE, t, "its norm exceeds 1", "Delta")
            yield from Delta

    def notes(self, problem: Problem, clock: Clock, signals: Mapping[str, Array]) -> Iterable[str]:
        if clock.step * (rate := fastest_rate(problem)) > 2 * FINE:
            yield f"The step is coarse for the fastest mode of plant and filter, which needs {FINE / rate:.2g}."
        if isinstance(problem.plant, Hill) and (share := signals["negative"].mean()):
            yield f"A concentration is negative in {100 * share:.3g} % of the samples. The model allows that."

    def falsify(self, problem: Problem, measures: Iterable[str]) -> Mapping[str, WorstCase]:
        found = attained(problem)
        return {} if found is None else {"energy_to_peak": found}


def settling_time(problem: Problem) -> float:
    plant = problem.plant
    return float(10 / plant.rates()[0] + 2 * (plant.tau1 + plant.tau2))


def fastest_rate(problem: Problem) -> float:
    return float(max(problem.plant.rates()[1], spectral_radius(problem.filter.joined()[0])))


def refuse(wrong: Array | np.bool_, times: Array, fault: str, key: str) -> None:
    if wrong.any():
        raise InputError(f"{fault} at time {times[wrong.argmax()]:g}. Correct the formula", key)
