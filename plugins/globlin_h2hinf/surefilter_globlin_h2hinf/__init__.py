"""H-infinity and mixed filters for nonlinear Ito plants with a time-varying delay."""

from pathlib import Path

from surefilter.plugin import Published, hookimpl
from surefilter_globlin_h2hinf._certificate import Hinf, Mixed
from surefilter_globlin_h2hinf._filter import Interpolated, Linear
from surefilter_globlin_h2hinf._plant import Nonlinear, Vertices
from surefilter_globlin_h2hinf._published import FIGURES
from surefilter_globlin_h2hinf._simulator import ItoSimulator
from surefilter_globlin_h2hinf._uncertainty import Residuals

__all__ = ["Hinf", "Interpolated", "ItoSimulator", "Linear", "Mixed", "Nonlinear", "Residuals", "Vertices"]


@hookimpl
def surefilter_plants() -> list[type]:
    return [Nonlinear, Vertices]


@hookimpl
def surefilter_uncertainties() -> list[type]:
    return [Residuals]


@hookimpl
def surefilter_filters() -> list[type]:
    return [Linear, Interpolated]


@hookimpl
def surefilter_certificates() -> list[type]:
    return [Hinf, Mixed]


@hookimpl
def surefilter_simulators() -> list[type]:
    return [ItoSimulator]


@hookimpl
def surefilter_examples() -> Path:
    return Path(__file__).parent / "examples"


@hookimpl
def surefilter_published() -> list[Published]:
    return FIGURES
