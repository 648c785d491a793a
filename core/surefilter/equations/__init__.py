"""A model typed as on paper, a sampled observer, and a proved band for each state. It loads like any other plugin."""

from pathlib import Path

from surefilter.equations._certificate import Band
from surefilter.equations._filter import Observer
from surefilter.equations._paths.simulator import Paths
from surefilter.equations._plant import Model
from surefilter.plugin import hookimpl

__all__ = ["Band", "Model", "Observer", "Paths"]


@hookimpl
def surefilter_plants() -> list[type]:
    return [Model]


@hookimpl
def surefilter_filters() -> list[type]:
    return [Observer]


@hookimpl
def surefilter_certificates() -> list[type]:
    return [Band]


@hookimpl
def surefilter_simulators() -> list[type]:
    return [Paths]


@hookimpl
def surefilter_examples() -> Path:
    return Path(__file__).parent / "examples"
