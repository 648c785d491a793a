from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, Self

import numpy as np

from surefilter.lti._certificate import H2
from surefilter.lti._error_loop import error_loop
from surefilter.lti._falsifier import worst_case
from surefilter.lti._filter import AnyObserver
from surefilter.lti._hidden import harmless_modes
from surefilter.lti._plant import StateSpace
from surefilter.lti._standard import float_standard, input_sizes, with_unit_noise
from surefilter.plugin import (
    Array,
    Clock,
    Expression,
    InputError,
    MonteCarlo,
    Problem,
    Sample,
    SignalNames,
    WorstCase,
    discretised,
    flag,
    formulas,
    table,
    vector,
)

MEASURES = ("h2", "hinf", "energy_to_peak")


@table("lti.monte_carlo")
class LinearSimulator(MonteCarlo):
    """One plant drawn from the set, stepped exactly. For h2, `white_noise` is the default disturbance.

    `input` is the known input u. It is zero by default, or with an `input_size` part of the default disturbance.
    """

    plants = (StateSpace,)

    x0: Array | None = vector("n", None)
    disturbance: Sequence[Expression] | None = formulas("m", variables=("t", "k"), default=None)
    input: Sequence[Expression] | None = formulas("nu", variables=("t", "k"), default=None)
    white_noise: bool = flag(False)

    def completed(self, bounds: Mapping[str, float], witness: Mapping[str, Array]) -> Self:
        return self.replace(white_noise=True) if "h2" in bounds and self.disturbance is None else self

    def check(self, problem: Problem) -> None:
        super().check(problem)
        if self.white_noise and self.disturbance is not None:
            raise InputError("w cannot be both this and `disturbance`. Leave one out", "white_noise")

    def _plant(self, problem: Problem) -> Any:
        uncertainty = problem.uncertainty
        return uncertainty.sample(problem.plant, np.random.default_rng(self.seed)) if uncertainty else problem.plant

    def default_paths(self, problem: Problem) -> int:
        return 500 if self.white_noise else 1

    def default_clock(self, problem: Problem) -> Clock:
        plant = self._plant(problem)
        loop = error_loop(float_standard(problem, plant), problem.filter, harmless_modes(problem))
        errors, own = np.linalg.eigvals(loop.A), np.linalg.eigvals(plant.A)
        errors, own = (np.log(np.abs(s) + 1e-300) if plant.discrete else s.real for s in (errors, own))
        horizon = 12 / max(-errors.max(), own.max())  # long enough to settle, too short to overflow
        if plant.discrete:
            return Clock(int(np.clip(horizon, 10 if own.max() > 0 else 100, 10_000)), float(plant.dt), discrete=True)
        step = max(min(problem.filter.runtime(problem).longest_gap / 4, horizon / 500), horizon / 5000)
        step = max(tidy for tidy in 10 ** np.floor(np.log10(step)) * np.array([0.5, 1, 2, 5]) if tidy <= step)
        return Clock(round(horizon / step), float(step))

    def samples(self, problem: Problem, clock: Clock, paths: int, rng: np.random.Generator) -> Iterator[Sample]:
        member, runtime = self._plant(problem), problem.filter.runtime(problem)
        plant, advance = with_unit_noise(member), runtime.stepper(clock.step)
        loop = error_loop(float_standard(problem, member), problem.filter, harmless_modes(problem))
        A, B, Ac, Bc = plant.A, np.hstack([plant.B, plant.Bu]), loop.A, loop.B
        if not plant.discrete:
            (A, B), (Ac, Bc) = discretised(A, B, clock.step), discretised(Ac, Bc, clock.step)
        m, sizes = plant.B.shape[1], input_sizes(problem)[:, None]
        x, xf = self.start("x0", len(A), paths), self.start("xhat0", len(runtime.A), paths)
        # The bound is for a filter that sees y at all times, so its error is stepped beside the sampled filter.
        s = x - xf if isinstance(problem.filter, AnyObserver) else np.vstack([x, xf])
        for w, u in self._drives(problem, clock, paths, rng):
            whole = np.vstack(np.broadcast_arrays(*w, *(u / sizes))) if len(sizes) else w  # the w of the bound
            y, z = plant.C @ x + plant.D @ w + plant.Du @ u, plant.L @ x
            zhat, xf = advance(xf, np.vstack([y, np.broadcast_to(u, (len(u), paths))]) if len(u) else y)
            yield Sample(
                z,
                zhat,
                y,
                whole,
                error=loop.C @ s + loop.D @ whole,
                kept={"u": u} if len(u) else {},
                averaged={} if plant.discrete else {"sampled_square_error": (z - zhat) ** 2},
            )
            x, s = A @ x + B[:, :m] @ w + B[:, m:] @ u, Ac @ s + Bc @ whole

    def _drives(
        self, problem: Problem, clock: Clock, paths: int, rng: np.random.Generator
    ) -> Iterator[tuple[Array, Array]]:
        """w and u at each of the clock's times, with one column or a column for each path."""
        m, sizes = problem.sizes["m"], input_sizes(problem)[:, None]
        inputs = np.zeros((clock.steps, problem.sizes["nu"], 1))
        for i, formula in enumerate(self.input or ()):
            inputs[:, i, 0] = clock.values(formula, "input")
        drawn_inputs = len(sizes) if self.input is None and self.disturbance is None else 0
        for w, u in zip(self.disturbances(clock, m + drawn_inputs), inputs, strict=True):
            if self.white_noise:
                w = rng.standard_normal((len(w), paths)) / np.sqrt(1 if clock.discrete else clock.step)
            yield w[:m], sizes * w[m:] if drawn_inputs else u

    def signal_names(self, problem: Problem) -> SignalNames:
        names: SignalNames = problem.plant.signal_names
        return names

    def observe(self, problem: Problem, clock: Clock, signals: Mapping[str, Array]) -> dict[str, float]:
        observed = self._observed(problem, clock, signals)
        for row, errors in enumerate(signals["square_error"].T, 1):
            alone = self._observed(problem, clock, {**signals, "square_error": errors[:, None]})
            observed |= {f"{measure}_z{row}": value for measure, value in alone.items()}
        return observed

    def _observed(self, problem: Problem, clock: Clock, signals: Mapping[str, Array]) -> dict[str, float]:
        observed = super().observe(problem, clock, signals)
        # The h2 norm also bounds the peak error for each unit of a disturbance's energy.
        stand_in = "rms" if self.white_noise else "energy_to_peak"
        return observed | ({"h2": observed[stand_in]} if stand_in in observed else {})

    def notes(self, problem: Problem, clock: Clock, signals: Mapping[str, Array]) -> Iterable[str]:
        if problem.uncertainty:
            yield "The plant is one constant member of the uncertainty set, drawn by the seed."
        if isinstance(problem.certificate, H2) and not self.white_noise:
            yield "With a given disturbance, h2 is seen as the peak error for unit energy. Omit it for white noise."
        if self.white_noise and self.input is not None and len(input_sizes(problem)):
            yield "The RMS bound takes the known input for white noise, so it does not cover the given `input`."
        ideal = signals["square_error"].sum()
        if not problem.plant.discrete and (sampled := signals["sampled_square_error"].sum()) > 1.2 * ideal > 0:
            yield (
                f"The observed error is the continuous filter's. The plotted estimate holds y for {clock.step:.3g}, "
                f"and its RMS error is {np.sqrt(sampled / ideal):.3g} times as large. A shorter step closes the gap."
            )

    def falsify(self, problem: Problem, measures: Iterable[str]) -> Mapping[str, WorstCase]:
        problems = {"": problem, **{f"_{name}": one for name, one in problem.certificate.corollaries(problem).items()}}
        known = {measure + suffix: (one, measure) for suffix, one in problems.items() for measure in MEASURES}
        return {measure: worst_case(*known[measure]) for measure in measures if measure in known}
