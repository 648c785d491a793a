"""Software sensors with a certified RMS error, for quasi-Lipschitz plants and a model of HIV infection."""

from pathlib import Path

from surefilter.plugin import Published, hookimpl
from surefilter_hiv_aem._certificate import Ellipsoid
from surefilter_hiv_aem._filter import Luenberger
from surefilter_hiv_aem._plant import Hiv, QuasiLipschitz
from surefilter_hiv_aem._published import FIGURES
from surefilter_hiv_aem._simulator import HivSimulator, QuasiLipschitzSimulator

__all__ = ["Ellipsoid", "Hiv", "HivSimulator", "Luenberger", "QuasiLipschitz", "QuasiLipschitzSimulator"]


@hookimpl
def surefilter_plants() -> list[type]:
    return [QuasiLipschitz, Hiv]


@hookimpl
def surefilter_filters() -> list[type]:
    return [Luenberger]


@hookimpl
def surefilter_certificates() -> list[type]:
    return [Ellipsoid]


@hookimpl
def surefilter_simulators() -> list[type]:
    return [QuasiLipschitzSimulator, HivSimulator]


@hookimpl
def surefilter_examples() -> Path:
    return Path(__file__).parent / "examples"


@hookimpl
def surefilter_published() -> list[Published]:
    return FIGURES
