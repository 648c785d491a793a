"""A model as on paper: named states, inputs, parameters, disturbances, definitions, sensors and outputs."""

import math
from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import Any

from surefilter.equations import _entries
from surefilter.equations._entries import Entry, Range
from surefilter.equations._proof.system import DEFAULT_RANGE, System
from surefilter.equations._proof.tables import tables_of
from surefilter.equations._search.choices import input_parts
from surefilter.plugin import Expression, InputError, Plant, Uncertainty, key, number, suggestion, table

LONGEST_CYCLE = 100  # samples, after which all sensors are read together again
LARGEST_CYCLE = 1600  # the cycle times the square of the number of states, which sets the cost of a proof
TABLES = ("states", "inputs", "parameters", "disturbances", "define", "sensors", "outputs")


@table("equations.model")
class Model(Plant):
    """dx/dt = f(x, u, q), or x(k+1) = f(x, u, q), with readings h(x, u, q) every `period` and outputs g(x, u, q).

    Each table is a dict from names to entries, as in the problem file:

    states        {"rate" or "next": formula, "range": [low, high], "start": [low, high], "unit": text}
    inputs        [low, high], or {"range", "unit"}. They are known, and held over each period
    parameters    a number, or [low, high]
    disturbances  {"peak": size} for any signal within it, or {"sigma": size} for white noise
    define        a formula, {"is": formula, "range"}, or a broken line {"of": formula, "table": [[x, y], ...]}
    sensors       a formula, or {"is", "peak", "sigma", "every", "unit"}
    outputs       a formula, or {"is", "unit"}
    """

    period: float = number(above=0, at_most=_entries.LARGEST)
    states: Mapping[str, Entry] = key(_entries.named(_entries.state, 16))
    inputs: Mapping[str, Entry] = key(_entries.named(_entries.known_input, 16), {})
    parameters: Mapping[str, float | Range] = key(_entries.named(_entries.parameter, 256), {})
    disturbances: Mapping[str, Entry] = key(_entries.named(_entries.disturbance, 32), {})
    define: Mapping[str, Entry] = key(_entries.named(_entries.definition, 256), {})
    sensors: Mapping[str, Entry] = key(_entries.named(_entries.sensor, 8))
    outputs: Mapping[str, Entry] = key(_entries.named(_entries.output, 16), {})

    def __attrs_post_init__(self) -> None:
        super().__attrs_post_init__()
        _require_states_and_sensors(self)
        _require_distinct_names(self)
        _require_known_names(self)
        _require_short_cycle(self)
        require_evaluable(self, "float64")

    @property
    def fixed_sizes(self) -> Mapping[str, int]:  # type: ignore[override]
        return {"n": len(self.states), "p": len(self.sensors), "r": len(self.outputs)}

    def defaults(self, uncertainty: Uncertainty | None) -> Mapping[str, str]:
        return {"filter": "equations.observer", "certificate": "equations.band", "simulation": "equations.paths"}

    @cached_property
    def _systems(self) -> dict[str, System]:
        return {}


def system_of(model: Model, precision: str) -> System:
    """The model as the proof and the filter read it. It is derived once for each precision."""
    if precision not in model._systems:
        model._systems[precision] = System(model, precision)
    return model._systems[precision]


def require_evaluable(model: Model, precision: str) -> None:
    """Raise InputError if a formula can leave its domain or overflow, anywhere in the ranges."""
    system = system_of(model, precision)
    tables_of(system, input_parts(system))


def units_of(model: Model) -> dict[str, str]:
    """The unit of each name that has one."""
    tables = (model.states, model.inputs, model.disturbances, model.sensors, model.outputs)
    return {name: entry["unit"] for entries in tables for name, entry in entries.items() if entry.get("unit")}


def _require_states_and_sensors(model: Model) -> None:
    for heading in ("states", "sensors"):
        if not getattr(model, heading):
            raise InputError("this table is empty. Give at least one", heading)
    first = next(iter(model.states))
    form = "rate" if "rate" in model.states[first] else "next"
    for name, state in model.states.items():
        if form not in state:
            raise InputError(f"'{first}' has `{form}`, and all states must be alike. Give `{form}`", f"states.{name}")
        low, high = state.get("range", DEFAULT_RANGE)
        if not all(low <= end <= high for end in state.get("start", ())):
            raise InputError(
                f"this leaves the state's range [{low:g}, {high:g}]. Narrow it, or widen `range`",
                f"states.{name}.start",
            )


def _require_distinct_names(model: Model) -> None:
    homes: dict[str, str] = {}
    for heading in TABLES:
        for name in getattr(model, heading):
            if name in homes:
                raise InputError(f"this name is also under `{homes[name]}`. Rename one of them", f"{heading}.{name}")
            homes[name] = heading


def _formulas(model: Model) -> Iterator[tuple[str, str, Expression]]:
    for heading in ("define", "states", "sensors", "outputs"):
        for name, entry in getattr(model, heading).items():
            yield heading, name, next(value for value in entry.values() if isinstance(value, Expression))


def _require_known_names(model: Model) -> None:
    usable = [*model.states, *model.inputs, *model.parameters, *model.disturbances]
    uses = {name: formula.variables for heading, name, formula in _formulas(model) if heading == "define"}
    for heading, name, formula in _formulas(model):
        for unknown in sorted(formula.variables.difference(usable)):
            raise InputError(_why_unusable(model, name, unknown, usable, uses), f"{heading}.{name}")
        if heading == "define":
            usable.append(name)


def _why_unusable(model: Model, user: str, name: str, usable: list[str], uses: Mapping[str, Any]) -> str:
    if name in model.define:
        if chain := _chain(name, user, uses):
            return f"the definitions form a cycle: {' uses '.join([user, *chain])}. Break it, or make one a state"
        return f"this uses '{name}', which is defined below it. Move '{name}' above '{user}'"
    if name in model.sensors or name in model.outputs:
        return f"'{name}' is a sensor or an output, which no formula can use. Put what they share under `define`"
    if name == "t":
        return "a formula cannot use the time t. Make what changes with time an input"
    return f"this uses '{name}', which no table names. {suggestion(name, usable)}"


def _chain(first: str, last: str, uses: Mapping[str, Any]) -> list[str]:
    """Definitions from `first` to `last`, each of which uses the next. It is empty if there are none."""
    chains, waiting = {first: [first]}, [first]
    for name in waiting:
        for used in sorted(uses[name] & uses.keys() - chains.keys()):
            chains[used] = [*chains[name], used]
            waiting.append(used)
    return chains.get(last, [])


def _require_short_cycle(model: Model) -> None:
    longest = min(LONGEST_CYCLE, LARGEST_CYCLE // len(model.states) ** 2)
    cycle = 1
    for name, sensor in model.sensors.items():
        cycle = math.lcm(cycle, sensor.get("every", 1))
        if cycle > longest:
            raise InputError(
                f"the readings repeat only after {cycle} samples, and with {len(model.states)} states the limit is "
                f"{longest}. Use a longer period, or values of `every` that divide one another",
                f"sensors.{name}.every",
            )
