from __future__ import annotations

import math
from abc import abstractmethod
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from types import MappingProxyType
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
from scipy.linalg import block_diag

from surefilter.plugin import (
    Array,
    Clock,
    Expression,
    History,
    InputError,
    MonteCarlo,
    Problem,
    Sample,
    Simulation,
    WorstCase,
    formulas,
    ito_paths,
    key,
    number,
    spectral_radius,
    table,
    to_number,
    vector,
)
from surefilter_hiv_aem._falsifier import worst_cases
from surefilter_hiv_aem._infection import equilibria, in_box, rates
from surefilter_hiv_aem._plant import MEASURED, PARAMETERS, Hiv, QuasiLipschitz, ranges
from surefilter_hiv_aem._plots import plot_sensor

if TYPE_CHECKING:
    from matplotlib.figure import FigureBase

# (step, x) -> f, g, and the signals by which `notes` judges the assumptions
Dynamics: TypeAlias = Callable[[int, Array], tuple[Array, Array, dict[str, Array]]]

VOIDS = "voids the guarantee"
SLACK = 1 + 1e-9  # rounding does not break an assumption


@table()
class SensorSimulator(MonteCarlo):
    """Euler-Maruyama for the plant, and the filter's exact step on dy / dt. `xhat0` defaults to `x0`."""

    x0: Array | None = vector("n", None)
    xhat0: Array | None = vector("n", None)

    @abstractmethod
    def dynamics(self, problem: Problem, clock: Clock) -> Dynamics: ...

    def default_start(self, problem: Problem) -> Array:
        return np.zeros(problem.sizes["n"])

    def confine(self, x: Array) -> Array:
        return x

    def default_paths(self, problem: Problem) -> int:
        return 50

    def default_clock(self, problem: Problem) -> Clock:
        f = problem.filter
        modes, growth = np.linalg.eigvals(f.A - f.L @ problem.plant.C), np.linalg.eigvals(f.A).real.max()
        # The error of a step grows with the state, so an unstable plant is not followed far.
        horizon = 1 / max(-modes.real.max() / 20, growth / 2)
        step = min(0.05 / np.abs(modes).max(), 0.01 / (spectral_radius(f.A) or 1 / horizon), horizon / 500)
        return Clock(min(round(horizon / step), 10_000), step)

    def samples(self, problem: Problem, clock: Clock, paths: int, rng: np.random.Generator) -> Iterator[Sample]:
        plant, r = problem.plant, problem.sizes["r"]
        dynamics, advance = self.dynamics(problem, clock), problem.filter.runtime(problem).stepper(clock.step)
        diffusions = [column[:, None] for column in block_diag(plant.sigma, plant.eta).T if column.any()]
        audit: dict[str, Array] = {}

        def coefficients(k: int, x: Array, past: History) -> tuple[Array, Sequence[Array]]:
            f, g, signals = dynamics(k, x)
            audit.update(signals)
            return np.concatenate([f, g]), diffusions

        x0 = self.default_start(problem) if self.x0 is None else self.x0
        start, xhat = (np.tile(x[:, None], paths) for x in (x0, x0 if self.xhat0 is None else self.xhat0))
        for x, y in ito_paths(coefficients, start, clock.step, rng, confine=self.confine):
            estimates, following = advance(xhat, y)
            averaged = {"square_state_error": (x - xhat) ** 2, **audit}
            yield Sample(plant.Cz @ x, estimates[:r], y, kept={"x": x, "xhat": xhat}, averaged=averaged)
            xhat = following

    def observe(self, problem: Problem, clock: Clock, signals: Mapping[str, Array]) -> dict[str, float]:
        squares = signals["square_state_error"][clock.steps // 2 :].mean(axis=0)
        states = {f"rms_x{i}": math.sqrt(square) for i, square in enumerate(squares, 1)}
        return super().observe(problem, clock, signals) | states

    def notes(self, problem: Problem, clock: Clock, signals: Mapping[str, Array]) -> Iterable[str]:
        modes = np.linalg.eigvals(problem.filter.A - problem.filter.L @ problem.plant.C)
        if clock.step * (fastest := np.abs(modes).max()) > 1:
            yield f"The step is too long for the filter's fastest mode. Use one under {0.5 / fastest:.2g}."
        if signals["square_state_error"][0].any() and clock.times[-1] * -modes.real.max() < 10:
            yield "The error of the start has not died out by the second half, where the error is observed."

    def plot(self, simulation: Simulation, figure: FigureBase) -> None:
        plot_sensor(simulation, figure)

    def falsify(self, problem: Problem, measures: Iterable[str]) -> Mapping[str, WorstCase]:
        return worst_cases(problem, measures)


@table("hiv_aem.monte_carlo")
class QuasiLipschitzSimulator(SensorSimulator):
    """The plant's own `f` and `g`. Without them, w is the `disturbance` (by default 0) and v is 0."""

    plants = (QuasiLipschitz,)

    disturbance: Sequence[Expression] | None = formulas("m", variables=("t", "k"), default=None)

    def check(self, problem: Problem) -> None:
        super().check(problem)
        if self.disturbance and problem.plant.f:
            raise InputError("the plant's f already sets w. Leave out one of the two", "disturbance")

    def dynamics(self, problem: Problem, clock: Clock) -> Dynamics:
        plant, m = problem.plant, problem.sizes["m"]
        given = self.disturbances(clock, m) if self.disturbance else np.zeros((clock.steps, m, 1))
        to_w = np.linalg.pinv(plant.B)

        def at(k: int, x: Array) -> tuple[Array, Array, dict[str, Array]]:
            affine, linear, size = plant.A @ x + plant.b, plant.C @ x, _squares(x)
            f = _evaluated(plant.f, x, clock.times[k]) if plant.f else affine + plant.B @ given[k]
            g = _evaluated(plant.g, x, clock.times[k]) if plant.g else linear
            w = to_w @ (f - affine) if plant.f else given[k]
            broken = _squares(w) > (plant.c0 + plant.c1 * size) * SLACK + 1e-24 * _squares(to_w @ f)
            if plant.f:
                broken |= _squares(f - affine - plant.B @ w) > 1e-18 * (_squares(f) + _squares(affine))
            misread = _squares(g - linear) > (plant.c2 + plant.c3 * size) * SLACK + 1e-24 * _squares(g)
            return f, g, {"outside_class": np.array([broken, misread]), "square_state": size[None]}

        return at

    def notes(self, problem: Problem, clock: Clock, signals: Mapping[str, Array]) -> Iterable[str]:
        plant = problem.plant
        yield from super().notes(problem, clock, signals)
        for name, share in zip("fg", signals["outside_class"].mean(axis=0), strict=True):
            if share:
                yield f"{name} was outside its class {100 * share:.3g} % of the time, which {VOIDS}."
        size = signals["square_state"][clock.steps // 2 :].mean()
        if (plant.c1 or plant.c3) and size > plant.Xplus:
            yield f"The mean of |x|^2 was {size:.3g}, above Xplus, which {VOIDS}."
        if not plant.f and np.linalg.eigvals(plant.A).real.max() * clock.times[-1] > 3:
            yield "The plant is unstable, and the error of a step grows with its state. Shorten the horizon."


def _true_values(values: Any) -> Mapping[str, Any]:
    if not isinstance(values, Mapping) or not set(values) <= set(PARAMETERS):
        raise InputError(f"give a table such as {{ beta = 3e-5 }}, with names among {', '.join(PARAMETERS)}")
    parsed = {name: Expression.parse(v) if isinstance(v, str) else v for name, v in values.items()}
    for name, value in parsed.items():
        if not isinstance(value, Expression):
            parsed[name] = to_number(value)
        elif value.variables - {"t"}:
            raise InputError(f"'{value}' has a variable other than t. Use only t", name)
    return MappingProxyType(parsed)


@table("hiv_aem.infection")
class HivSimulator(SensorSimulator):
    """The nonlinear model, reflected at 0, with the true `parameters`: numbers or formulas in t.

    Readings are taken every `sample_period` and held, and the `disturbance` is added to them. With neither
    key, their error is a slow sine of amplitude y_error.
    """

    plants = (Hiv,)

    disturbance: Sequence[Expression] | None = formulas("p", variables=("t", "k"), default=None)
    parameters: Mapping[str, Any] | None = key(_true_values, None)
    sample_period: float | None = number(None, above=0)

    def true_parameters(self, plant: Hiv, clock: Clock) -> Array:
        """As (time, parameter)."""
        values = dict(zip(PARAMETERS, ranges(plant).mean(axis=1), strict=True))
        for name, value in (self.parameters or {}).items():
            values[name] = clock.values(value, f"parameters.{name}") if callable(value) else value
        return np.column_stack([np.broadcast_to(value, clock.steps) for value in values.values()])

    def default_start(self, problem: Problem) -> Array:
        plant = problem.plant
        resting = equilibria(self.true_parameters(plant, Clock(1, 1))[0])
        return next((x for x in resting if in_box(plant, x)), (plant.x_min + plant.x_max) / 2)

    def confine(self, x: Array) -> Array:
        return np.abs(x)

    def dynamics(self, problem: Problem, clock: Clock) -> Dynamics:
        plant, parameters = problem.plant, self.true_parameters(problem.plant, clock)
        if self.disturbance:
            errors = self.disturbances(clock, 2)
        elif self.sample_period is None:
            phases = np.linspace(0, 2 * np.pi, clock.steps)[:, None] * [3, 4]
            errors = (np.sin(phases) * plant.y_error)[..., None]
        else:  # holding the samples is already an error of the readings
            errors = np.zeros((clock.steps, 2, 1))
        stride = max(round(min((self.sample_period or 0) / clock.step, clock.steps)), 1)
        reading = np.zeros((2, 1))

        def at(k: int, x: Array) -> tuple[Array, Array, dict[str, Array]]:
            nonlocal reading
            measured = x[MEASURED]
            if k % stride == 0:
                reading = measured + errors[k]
            audit = {"outside_box": ~in_box(plant, x)[None], "square_y_error": (reading - measured) ** 2}
            return rates(x, parameters[k]), reading, audit

        return at

    def notes(self, problem: Problem, clock: Clock, signals: Mapping[str, Array]) -> Iterable[str]:
        plant, share = problem.plant, signals["outside_box"].mean()
        yield from super().notes(problem, clock, signals)
        outside = f"The state was outside the box {100 * share:.3g} % of the time"
        if share:
            outside += ", and the guarantee does not cover that"
        yield f"{outside}."
        for name, values in zip(PARAMETERS, self.true_parameters(plant, clock).T, strict=True):
            low, high = getattr(plant, name)
            if values.min() < low / SLACK or values.max() > high * SLACK:
                yield f"{name} left its range, which {VOIDS}."
        for i, worst in enumerate(np.sqrt(signals["square_y_error"].max(axis=0))):
            if worst > plant.y_error[i] * SLACK:
                yield f"The RMS error of y{i + 1} reached {worst:.3g}, above y_error, which {VOIDS}."
        yield plant.caveat


def _squares(columns: Array) -> Array:
    return np.asarray((columns * columns).sum(axis=0))


def _evaluated(entries: Sequence[Expression], x: Array, t: float) -> Array:
    variables = {f"x{i}": row for i, row in enumerate(x, 1)}
    values = np.empty((len(entries), x.shape[1]))
    for row, entry in zip(values, entries, strict=True):
        row[:] = entry(t=t, **variables)
    return values
