"""The guarantee and its assumptions, in words."""

from collections.abc import Iterator, Mapping
from decimal import Decimal

from surefilter.equations._plant import Model, system_of, units_of
from surefilter.equations._proof.system import DEFAULT_RANGE
from surefilter.plugin import Problem

GAINS_NOTHING = 0.99  # of what is known with no filter


def guarantee(problem: Problem, bounds: Mapping[str, str]) -> str:
    model: Model = problem.plant
    system, units = system_of(model, problem.filter.precision), units_of(model)
    bands = [
        f"{bounds[measure]} {units.get(name, '')}".strip() + f" in {name}"
        for name, measure in zip(system.quantities, system.measures, strict=True)
    ]
    ranges = [f"{name} in {_range(ends)}" for name, ends, _ in _kept_ranges(model)]
    error = "the root mean square error" if system.sigmas else "the error"
    text = (
        f"At every sample, {error} of the sampled filter in {system.precision.name} is at most {_listed(bands)}, "
        f"plus a part that fades from the start. It assumes the exact sample period {_number(model.period)}, that no "
        f"reading is lost, and that the plant keeps {_listed(ranges)}"
    )
    if not system.sampled:
        text += ", also between samples"
    text += "."
    if system.unknowns:
        text += " Each ranged parameter and each peak may vary in any way within its limits."
    if system.sigmas:
        text += (
            " White noise has zero mean, and no correlation between samples or names. It may drive the plant out of "
            "its ranges, and such paths count as zero from then on: the bound says little once that is likely."
        )
    return (
        f"{text} The arithmetic is IEEE's, without overflow, with library functions within 4 units in the last place."
    )


def assumptions(model: Model) -> list[list[str]]:
    """A table of all that the guarantee takes on trust, beside the formulas."""
    units = units_of(model)
    rows = [["name", "unit", "assumption"]]

    def add(name: str, text: str) -> None:
        rows.append([name, units.get(name, ""), text])

    for name, ends, is_default in _kept_ranges(model):
        text = f"stays in {_range(ends)}" + (", as it has no range" if is_default else "")
        if "start" in model.states.get(name, {}):
            text += f", and starts in {_range(model.states[name]['start'])}"
        add(name, f"is known, held over each period, and {text}" if name in model.inputs else text)
    for name, value in model.parameters.items():
        if isinstance(value, tuple):
            add(name, f"is anywhere in {_range(value)}, and may vary")
    for name, entry in model.disturbances.items():
        add(name, f"is {_noise(entry)}")
    for name, sensor in model.sensors.items():
        when = f"once in {sensor['every']} samples" if sensor.get("every", 1) > 1 else "at every sample"
        add(name, f"is read {when}, and its error is {_noise(sensor)}")
    return rows if units else [[name, text] for name, _, text in rows]


def without_a_filter(problem: Problem) -> dict[str, float]:
    """For each state that has a range, by its measure: how far the middle of that range can be off."""
    model: Model = problem.plant
    measures = system_of(model, problem.filter.precision).measures
    ranges = {measure: state.get("range") for measure, state in zip(measures, model.states.values(), strict=False)}
    # In the decimals that were typed, so that half of [-0.11, 0.25] reads 0.18.
    return {m: float((Decimal(repr(ends[1])) - Decimal(repr(ends[0]))) / 2) for m, ends in ranges.items() if ends}


def warnings(problem: Problem, bounds: Mapping[str, float]) -> Iterator[str]:
    model: Model = problem.plant
    system, known = system_of(model, problem.filter.precision), without_a_filter(problem)
    useless = [
        name
        for name, measure in zip(model.states, system.measures, strict=False)
        if bounds[measure] >= GAINS_NOTHING * known.get(measure, DEFAULT_RANGE[1])
    ]
    if useless:
        yield (
            f"The band of {_listed(useless)} is hardly narrower than half the range, if at all, so there the filter "
            "tells next to nothing new. The budget shows what widens it."
        )


def _kept_ranges(model: Model) -> Iterator[tuple[str, tuple[float, float], bool]]:
    """Each name that must keep a range, the range, and whether that is the default."""
    for name, entry in {**model.states, **model.inputs}.items():
        yield name, entry.get("range", DEFAULT_RANGE), "range" not in entry
    for name, entry in model.define.items():
        if "range" in entry:
            yield name, entry["range"], False


def _noise(entry: Mapping[str, float]) -> str:
    parts = []
    if entry.get("peak"):
        parts.append(f"anything within +-{_number(entry['peak'])}")
    if entry.get("sigma"):
        parts.append(f"white noise with a standard deviation of {_number(entry['sigma'])}")
    return " plus ".join(parts) or "zero"


def _range(ends: tuple[float, float]) -> str:
    return f"[{_number(ends[0])}, {_number(ends[1])}]"


def _number(value: float) -> str:
    """Short, and exactly this float."""
    return f"{value:g}" if float(f"{value:g}") == value else repr(value)


def _listed(items: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(items[:-1]), items[-1]]))
