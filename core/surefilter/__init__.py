"""Robust state-estimation filters with error bounds proved in exact arithmetic."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from surefilter._design import Design
    from surefilter._errors import InputError, SoundnessError
    from surefilter._model.polytope import Polytope
    from surefilter._model.problem import Problem
    from surefilter._pipeline import design, simulate, verify
    from surefilter._read.problem_file import load
    from surefilter._run.estimates import Estimates
    from surefilter._run.session import LiveFilter
    from surefilter._simulate.simulation import Simulation
    from surefilter._sweep import Sweep, sweep

__version__ = "0.1.0"

__all__ = [
    "Design",
    "Estimates",
    "InputError",
    "LiveFilter",
    "Polytope",
    "Problem",
    "Simulation",
    "SoundnessError",
    "Sweep",
    "design",
    "load",
    "simulate",
    "sweep",
    "verify",
]

# Names load on first use, so that the command's help needs no numerical library.
_HOMES = {
    "_design": ["Design"],
    "_errors": ["InputError", "SoundnessError"],
    "_model.polytope": ["Polytope"],
    "_model.problem": ["Problem"],
    "_pipeline": ["design", "simulate", "verify"],
    "_read.problem_file": ["load"],
    "_run.estimates": ["Estimates"],
    "_run.session": ["LiveFilter"],
    "_simulate.simulation": ["Simulation"],
    "_sweep": ["Sweep", "sweep"],
}


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"surefilter.{module}"), name)
    raise AttributeError(f"module 'surefilter' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
