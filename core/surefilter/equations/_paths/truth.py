"""The true plant, for many paths at once. Every array has a row for each name and a column for each path.

The core evaluates the formulas as typed. q holds the ranged parameters, the disturbances and the sensors' noise.
"""

import math
from collections.abc import Callable, Iterable, Mapping
from functools import cached_property
from typing import Any

import numpy as np

from surefilter.equations._paths.degrees import is_affine
from surefilter.equations._plant import Model
from surefilter.equations._proof.system import DEFAULT_RANGE
from surefilter.plugin import Array, Expression

DIFFERENCE = 1e-6  # the step of a derivative, as a share of the span
STIFF = 4.0  # the fastest rate times the period, from which Runge-Kutta steps would be too many


class Truth:
    """
    low, high          the states' ranges, and `u_low`, `u_high` the inputs'. Each is a column
    centre, span       where paths should stay: a range's middle and half width, or 0 and 1 if there is no range
    q_low, q_high      the limits of each entry of q, equal for white noise; `sigma` is its size, or else 0
    """

    def __init__(self, model: Model) -> None:
        self.model, self.period = model, model.period
        self.sampled = "next" in next(iter(model.states.values()))
        self.low, self.high = _columns(state.get("range", DEFAULT_RANGE) for state in model.states.values())
        self.u_low, self.u_high = _columns(entry.get("range", DEFAULT_RANGE) for entry in model.inputs.values())
        self.centre, self.span = _centre_and_span(model.states)
        self.u_centre, self.u_span = _centre_and_span(model.inputs)
        self.every = np.array([[sensor.get("every", 1)] for sensor in model.sensors.values()])

        limits = {name: value for name, value in model.parameters.items() if isinstance(value, tuple)}
        sigmas = {}
        noises = [*model.disturbances.items(), *((f"{name}.", entry) for name, entry in model.sensors.items())]
        for name, entry in noises:
            for key in "peak", "sigma":
                if entry.get(key) or (key in entry and name in model.disturbances):
                    label = name if name in model.disturbances else name + key
                    limits[label] = (-entry[key], entry[key]) if key == "peak" else (0.0, 0.0)
                    sigmas[label] = entry[key] if key == "sigma" else 0.0
        self.unknowns = list(limits)
        self.q_low, self.q_high = _columns(limits.values())
        self.q0 = self.q_low / 2 + self.q_high / 2
        self.sigma = np.reshape([sigmas.get(name, 0.0) for name in limits], (-1, 1))
        self._into_readings = np.array(
            [[name.rpartition(".")[0] == sensor for name in limits] for sensor in model.sensors], dtype=float
        )

        self._numbers: dict[str, Any] = {name: np.array(value)[()] for name, value in model.parameters.items()}
        self._f = [state["next" if self.sampled else "rate"] for state in model.states.values()]
        self._h, self._g = ([entry["is"] for entry in table.values()] for table in (model.sensors, model.outputs))
        self._assumed = {name: entry["range"] for name, entry in model.define.items() if "range" in entry}
        self._tables = {name: _broken_line(entry["table"]) for name, entry in model.define.items() if "of" in entry}

    def f(self, x: Array, u: Array, q: Array) -> Array:
        """The rates, or the next states."""
        return self._evaluated(self._f, x, u, q)

    def drift(self, x: Array, u: Array, q: Array) -> Array:
        """Zero at an equilibrium."""
        return self.f(x, u, q) - x if self.sampled else self.f(x, u, q)

    def readings(self, x: Array, u: Array, q: Array) -> Array:
        noise: Array = self._into_readings @ q
        return self._evaluated(self._h, x, u, q) + noise

    def quantities(self, x: Array, u: Array, q: Array) -> Array:
        """The states, and then the outputs."""
        return np.concatenate([x, self._evaluated(self._g, x, u, q)]) if self._g else x

    def keeps_ranges(self, x: Array, u: Array, q: Array, margin: float = 0) -> Array:
        """For each path, whether the states and definitions are in their ranges, by this share of the span."""
        kept: Any = ((x >= self.low + margin * self.span) & (x <= self.high - margin * self.span)).all(axis=0)
        values = self._values(x, u, q) if self._assumed else {}
        for name, (low, high) in self._assumed.items():
            room = margin * (high - low) / 2
            kept = kept & (values[name] >= low + room) & (values[name] <= high - room)
        return kept

    def advanced(self, x: Array, u: Array, q: Array, steps: int, margin: float = 0) -> tuple[Array, Array]:
        """The states a period later, in so many steps, and whether each path kept the ranges at all of them."""
        kept = self.keeps_ranges(x, u, q, margin)
        if self.sampled:
            return self.f(x, u, q), kept
        step = self._exponential_step if self.is_stiff else self._runge_kutta_step
        for _ in range(steps):
            *between, x = step(x, u, q, self.period / steps)
            if between:
                count = len(between)
                inside = self.keeps_ranges(np.hstack(between), np.tile(u, count), np.tile(q, count), margin)
                kept &= inside.reshape(count, -1).all(axis=0)
            kept &= self.keeps_ranges(x, u, q, margin)
        return x, kept

    def steps_for(self, rate_times_step: float) -> int:
        """How many steps a period needs. An exponential one is exact for a plant that is affine in its states."""
        if self.sampled or (self.is_stiff and is_affine(self.model, self.model.states)):
            return 1
        return math.ceil((0.5 if self.is_stiff else max(self._fastest, 0.1)) / rate_times_step)

    def effects(self, function: Callable[..., Array], x: Array, u: Array) -> tuple[Array, Array]:
        """`f`, `readings` or `quantities` at q0, and its slopes from there to each unknown's upper end."""
        return jacobian(function, [x, u, self.q0], 2, self.q_high - self.q0)

    def slopes(self, function: Callable[..., Array], x: Array, u: Array) -> Array:
        """Its Jacobian in the states, at q0."""
        return np.nan_to_num(jacobian(function, [x, u, self.q0], 0, DIFFERENCE * self.span)[1])

    @cached_property
    def adrift(self) -> Array:
        """Which states have a range, but no input that moves them, not even through other states."""
        model = self.model
        formulas = {name: entry.get("is") or entry["of"] for name, entry in model.define.items()}
        formulas.update(zip(model.states, self._f, strict=True))
        moved = set(model.inputs)
        for _ in formulas:
            moved |= {name for name, formula in formulas.items() if formula.variables & moved}
        return np.array([name not in moved and "range" in state for name, state in model.states.items()])

    def work_of(self, steps: int) -> float:
        """The cost of a sample with so many steps, where a small plant with `next` costs 1."""
        return 1 + (0 if self.sampled else 3 if self.is_stiff else 0.3) * steps

    @property
    def is_stiff(self) -> bool:
        return self._fastest > STIFF

    @cached_property
    def _fastest(self) -> float:
        """The largest spectral radius of the Jacobian that some points of the ranges show, times the period."""
        rng = np.random.default_rng(0)
        x = self.centre + self.span * rng.uniform(-1, 1, (len(self.span), 32))
        u = self.u_centre + self.u_span * rng.uniform(-1, 1, (len(self.u_span), 32))
        q = rng.uniform(self.q_low, self.q_high, (len(self.q0), 32))
        _, J = jacobian(self.f, [x, u, q], 0, DIFFERENCE * self.span)
        return float(np.abs(np.linalg.eigvals(np.nan_to_num(J))).max() * self.period)

    def _runge_kutta_step(self, x: Array, u: Array, q: Array, h: float) -> list[Array]:
        k1 = self.f(x, u, q)
        k2 = self.f(x + h / 2 * k1, u, q)
        k3 = self.f(x + h / 2 * k2, u, q)
        k4 = self.f(x + h * k3, u, q)
        return [x + h / 6 * (k1 + 2 * (k2 + k3) + k4)]

    def _exponential_step(self, x: Array, u: Array, q: Array, h: float) -> list[Array]:
        """The flow of the plant linearised at x, at the times ..., h / 4, h / 2, h."""
        f, J = jacobian(self.f, [x, u, q], 0, DIFFERENCE * self.span)
        halvings = max(math.ceil(math.log2(16 * self._fastest * h / self.period)), 0)
        return [x + moved[..., 0].T for _, moved in flows(J, f.T[..., None], h, halvings)]

    def _evaluated(self, formulas: list[Expression], x: Array, u: Array, q: Array) -> Array:
        values, results = self._values(x, u, q), np.empty((len(formulas), x.shape[1]))
        for i, formula in enumerate(formulas):
            results[i] = _value(formula, values)
        return results

    def _values(self, x: Array, u: Array, q: Array) -> dict[str, Any]:
        model, values = self.model, dict(self._numbers)
        for names, rows in (model.states, x), (model.inputs, u), (self.unknowns, q):
            values.update(zip(names, rows, strict=True))
        for name, entry in model.define.items():
            if name in self._tables:
                values[name] = self._tables[name](_value(entry["of"], values))
            else:
                values[name] = _value(entry["is"], values)
        return values


def jacobian(function: Callable[..., Array], arguments: list[Array], which: int, steps: Array) -> tuple[Array, Array]:
    """The function's value, and as (path, row, entry) its differences over `steps` in one argument, per unit."""
    count, paths = len(steps), arguments[0].shape[1]
    copies = [np.empty((len(argument), count + 1, paths)) for argument in arguments]
    for copy, argument in zip(copies, arguments, strict=True):
        copy[:] = argument[:, None, :]
    copies[which][np.arange(count), np.arange(1, count + 1)] += steps
    values = function(*(copy.reshape(len(copy), (count + 1) * paths) for copy in copies)).reshape(-1, count + 1, paths)
    differences = (values[:, 1:] - values[:, :1]) / np.where(steps == 0, 1, steps)
    return values[:, 0], differences.transpose(2, 0, 1)


def flows(A: Array, B: Array, time: float, halvings: int) -> list[tuple[Array, Array]]:
    """For stacks of matrices, exp(A t) - I and the integral of exp(A s) B, at t = time / 2^halvings, ..., time.

    At the first of them, A t must be small. The identity is kept out, as it would round a slow mode away.
    """
    At = A * (time / 2**halvings)
    series = np.eye(A.shape[-1]) + At / 10
    for k in range(9, 1, -1):
        series = np.eye(A.shape[-1]) + At @ series / k
    found = [(At @ series, series @ B * (time / 2**halvings))]
    for _ in range(halvings):
        growth, integral = found[-1]
        found.append((2 * growth + growth @ growth, 2 * integral + growth @ integral))
    return found


_FUNCTIONS: dict[str, Any] = {"min": np.minimum, "max": np.maximum, "pi": lambda: np.float64(np.pi)}


def _call(name: str, *arguments: Any) -> Any:
    return (_FUNCTIONS.get(name) or getattr(np, name))(*arguments)


def _value(formula: Expression, values: Mapping[str, Any]) -> Any:
    return formula.interpret(values, np.float64, _call)


def _broken_line(points: Iterable[tuple[float, float]]) -> Callable[[Array], Array]:
    x, y = np.array(points).T
    first, last = (y[1] - y[0]) / (x[1] - x[0]), (y[-1] - y[-2]) / (x[-1] - x[-2])
    return lambda a: np.interp(a, x, y) + first * np.minimum(a - x[0], 0) + last * np.maximum(a - x[-1], 0)


def _columns(ranges: Iterable[tuple[float, float]]) -> tuple[Array, Array]:
    ends = np.reshape(list(ranges), (-1, 2))
    return ends[:, :1], ends[:, 1:]


def _centre_and_span(entries: Mapping[str, Any]) -> tuple[Array, Array]:
    def region(entry: Mapping[str, Any]) -> tuple[float, float]:
        if "range" in entry:
            return entry["range"]
        low, high = entry.get("start", (-1.0, 1.0))
        return (low, high) if low < high else (low - 1, high + 1)

    low, high = _columns(map(region, entries.values()))
    return low / 2 + high / 2, high / 2 - low / 2
