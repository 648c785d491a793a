"""Whether a model is affine, by the form of its formulas."""

from collections import defaultdict
from collections.abc import Iterable

from surefilter.equations._plant import Model
from surefilter.plugin import Expression


def is_affine(model: Model, names: Iterable[str], *, also_readings: bool = False) -> bool:
    """Whether the states' formulas are affine in these names together, and perhaps the sensors' and outputs' too."""
    degrees = defaultdict(int, dict.fromkeys(names, 1))
    for name, entry in model.define.items():
        degrees[name] = _degree(entry["is"], degrees) if "is" in entry else 2 * _degree(entry["of"], degrees)
    formulas = [state.get("rate") or state["next"] for state in model.states.values()]
    if also_readings:
        formulas += [entry["is"] for entry in (*model.sensors.values(), *model.outputs.values())]
    return all(_degree(formula, degrees) <= 1 for formula in formulas)


def _degree(formula: Expression, degrees: dict[str, int]) -> int:
    """0 for a constant, 1 for an affine formula, and more for any other."""
    if formula.op == "variable":
        return degrees[formula.value]
    inner = [_degree(arg, degrees) for arg in formula.args]
    if formula.op in ("+", "-", "neg"):
        return max(inner)
    if formula.op == "*":
        return sum(inner)
    if formula.op == "/":
        return inner[0] + 2 * inner[1]
    return 2 * sum(inner)
