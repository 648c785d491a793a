"""Robust state-estimation filters with error bounds proved in exact arithmetic."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from surefilter._version import __version__ as __version__

if TYPE_CHECKING:
    from surefilter._design.pipeline import design, simulate
    from surefilter._design.problem_file import load
    from surefilter._design.result import Design
    from surefilter._design.verifying import verify
    from surefilter._errors import InputError, SoundnessError
    from surefilter._parts.parameters import Parameters
    from surefilter._parts.problem import Problem
    from surefilter._parts.simulator import Simulation
    from surefilter._parts.uncertainty import Polytope
    from surefilter._run.estimates import Estimates
    from surefilter._run.session import LiveFilter
    from surefilter._sweep import Sweep, sweep

__all__ = [
    "Design",
    "Estimates",
    "InputError",
    "LiveFilter",
    "Parameters",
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
    "_design.result": ["Design"],
    "_errors": ["InputError", "SoundnessError"],
    "_parts.uncertainty": ["Polytope"],
    "_parts.parameters": ["Parameters"],
    "_parts.problem": ["Problem"],
    "_design.pipeline": ["design", "simulate"],
    "_design.verifying": ["verify"],
    "_design.problem_file": ["load"],
    "_run.estimates": ["Estimates"],
    "_run.session": ["LiveFilter"],
    "_parts.simulator": ["Simulation"],
    "_sweep": ["Sweep", "sweep"],
}


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"surefilter.{module}"), name)
    raise AttributeError(f"module 'surefilter' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
