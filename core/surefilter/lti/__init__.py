"""Linear plants, continuous or discrete, nominal or uncertain. It loads by entry point like any other plugin."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from surefilter.lti._certificate import H2, EnergyToPeak, Hinf
from surefilter.lti._filter import CurrentObserver, FullOrder, Observer
from surefilter.lti._plant import StateSpace, adopt
from surefilter.lti._simulator import LinearSimulator
from surefilter.lti._uncertainty import NormBounded
from surefilter.plugin import hookimpl

__all__ = [
    "CurrentObserver",
    "EnergyToPeak",
    "FullOrder",
    "H2",
    "Hinf",
    "LinearSimulator",
    "NormBounded",
    "Observer",
    "StateSpace",
]


@hookimpl
def surefilter_plants() -> list[type]:
    return [StateSpace]


@hookimpl
def surefilter_uncertainties() -> list[type]:
    return [NormBounded]


@hookimpl
def surefilter_filters() -> list[type]:
    return [FullOrder, Observer, CurrentObserver]


@hookimpl
def surefilter_certificates() -> list[type]:
    return [H2, Hinf, EnergyToPeak]


@hookimpl
def surefilter_simulators() -> list[type]:
    return [LinearSimulator]


@hookimpl
def surefilter_examples() -> Path:
    return Path(__file__).parent / "examples"


@hookimpl
def surefilter_adopters() -> list[Callable[[Any], StateSpace | None]]:
    return [adopt]
