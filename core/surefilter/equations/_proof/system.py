"""A model's names, ranges and formulas, as the proof and the filter read them."""

import math
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np

from surefilter.equations._proof.arithmetic import Change, exactly
from surefilter.equations._proof.formulas import Precision, interpreted, lowered, middle
from surefilter.plugin import Array, Expression, InputError, Interval, OutOfDomain, under

DEFAULT_RANGE = (-1e6, 1e6)  # of a state or an input that has none, since rounding needs one


class System:
    """What a `Model` says, with its ranges rounded outward to the filter's precision, so that clipping is exact.

    x_range, u_range  an Interval with an entry for each state, and for each input
    unknowns          the range of each ranged parameter and each peak
    sigmas            the size of each white noise
    numbers           what the filter takes for each parameter and disturbance: its middle, and 0 for noise
    definitions       in the order of their use. `assumed` has the ranges of those that have one
    f, h, g           the formulas of the states, sensors and outputs, by name
    readings          h with the sensors' own noise, whose names are "SENSOR.peak" and "SENSOR.sigma"
    """

    def __init__(self, model: Any, precision: str) -> None:
        self.precision = Precision(precision)
        self.period: float = model.period
        self.states, self.inputs = tuple(model.states), tuple(model.inputs)
        self.sampled = "next" in model.states[self.states[0]]
        self.every = np.array([sensor.get("every", 1) for sensor in model.sensors.values()])
        self.unranged = {name for name, entry in {**model.states, **model.inputs}.items() if "range" not in entry}

        self.x_range = self.precision.outward(_ranges(model.states, "range"))
        self.u_range = self.precision.outward(_ranges(model.inputs, "range"))
        self.start = _ranges(model.states, "start")
        if not (np.isfinite(self.x_range.magnitude).all() and np.isfinite(self.u_range.magnitude).all()):
            raise InputError(f"a range overflows {precision}. Narrow it, or choose other units", "states")

        self.unknowns: dict[str, Interval] = {}
        self.sigmas: dict[str, float] = {}
        self.numbers: dict[str, float] = {}
        for name, value in model.parameters.items():
            if isinstance(value, tuple):
                self.unknowns[name] = Interval(*value)
            self.numbers[name] = float(middle(self.unknowns[name])) if name in self.unknowns else value
        for name, entry in model.disturbances.items():
            self._add_noise(name, entry.get("peak", 0), entry.get("sigma", 0))
        varying = self.unknowns.keys() | self.sigmas.keys()
        self._constants = {name: Interval(value) for name, value in self.numbers.items() if name not in varying}

        self.definitions: dict[str, Expression] = {}
        self.assumed = {name: Interval(*entry["range"]) for name, entry in model.define.items() if "range" in entry}
        self._reach: dict[str, frozenset[str]] = {}
        for name, entry in model.define.items():
            self._define(name, entry)

        self.f = self._lowered("states", model.states, "next" if self.sampled else "rate")
        self.h = self._lowered("sensors", model.sensors, "is")
        self.g = self._lowered("outputs", model.outputs, "is")
        self.readings = {name: self._with_noise(name, sensor) for name, sensor in model.sensors.items()}

    @property
    def quantities(self) -> tuple[str, ...]:
        """What the filter reports: the states, and then the outputs."""
        return (*self.states, *self.g)

    @property
    def measures(self) -> tuple[str, ...]:
        return tuple(f"{'rms' if self.sigmas else 'peak'}_{name}" for name in self.quantities)

    @property
    def due(self) -> Array:
        """For each sample of one cycle, whether each sensor is read."""
        due: Array = np.arange(math.lcm(*self.every))[:, None] % self.every == 0
        return due

    @property
    def width(self) -> Array:
        return (Interval(self.x_range.hi) - self.x_range.lo).hi

    @property
    def first_estimate(self) -> Array:
        return self.precision.nearest(middle(self.start))

    def first_error(self, estimate: Array) -> Array:
        """e0: the distance from a first estimate to the farther end of `start`."""
        return (self.start - estimate).magnitude

    def constant(self, formula: Expression) -> Interval | None:
        """The value of a formula that holds only constants, or else None."""
        if not formula.variables <= self._constants.keys():
            return None
        values = {name: Change.none(self._constants[name]) for name in formula.variables}
        return interpreted(formula, values, exactly).v

    def names_in(self, formulas: Iterable[Expression]) -> frozenset[str]:
        """Every name that these formulas use, also through definitions."""
        direct = frozenset[str]().union(*(formula.variables for formula in formulas))
        return direct.union(*(self._reach.get(name, ()) for name in direct))

    @contextmanager
    def blaming(self, key: str, formulas: Iterable[Expression]) -> Iterator[None]:
        """Make bad input, under `key`, of a formula that leaves its domain."""
        try:
            yield
        except OutOfDomain as error:
            names = self.names_in(formulas)
            ranged = [name for name in (*self.states, *self.inputs, *self.unknowns) if name in names]
            if unranged := [name for name in ranged if name in self.unranged]:
                cure = f"Give {', '.join(unranged)} a `range`: without one it is +-{DEFAULT_RANGE[1]:g}"
            elif ranged:
                cure = f"Narrow the range of {', '.join(ranged)}, or keep the argument in bounds with max or min"
            else:
                cure = "Correct the formula or its parameters"
            raise InputError(f"{error}. {cure}", key) from None

    def _add_noise(self, name: str, peak: float, sigma: float) -> None:
        self.numbers[name] = 0.0
        if peak:
            self.unknowns[name] = Interval(-peak, peak)
        if sigma:
            self.sigmas[name] = sigma

    def _with_noise(self, name: str, sensor: Mapping[str, Any]) -> Expression:
        self._add_noise(f"{name}.peak", sensor.get("peak", 0), 0)
        self._add_noise(f"{name}.sigma", 0, sensor.get("sigma", 0))
        reading = self.h[name]
        for key in ("peak", "sigma"):
            if sensor.get(key):
                reading = Expression("+", (reading, Expression("variable", value=f"{name}.{key}")))
        return reading

    def _define(self, name: str, entry: Mapping[str, Any]) -> None:
        typed = Expression("table", (entry["of"],), entry["table"]) if "table" in entry else entry["is"]
        with self.blaming(f"define.{name}", [typed]):
            with under(f"define.{name}"):
                formula = self.definitions[name] = lowered(typed, self.constant)
            self._reach[name] = self.names_in([formula])
            if (value := self.constant(formula)) is not None:
                self._constants[name] = value

    def _lowered(self, heading: str, entries: Mapping[str, Any], key: str) -> dict[str, Expression]:
        formulas = {}
        for name, entry in entries.items():
            with self.blaming(f"{heading}.{name}", [entry[key]]), under(f"{heading}.{name}"):
                formulas[name] = lowered(entry[key], self.constant)
        return formulas


def _ranges(entries: Mapping[str, Any], key: str) -> Interval:
    ends = [entry.get(key, entry.get("range", DEFAULT_RANGE)) for entry in entries.values()]
    return Interval(*np.reshape(ends, (-1, 2)).T)
