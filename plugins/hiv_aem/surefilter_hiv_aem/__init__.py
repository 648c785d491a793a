"""Software sensors with a certified RMS error, and a proved band for HIV-infected cells at clinic visits."""

from pathlib import Path

from surefilter.plugin import Published, hookimpl
from surefilter_hiv_aem._certificate import Ellipsoid
from surefilter_hiv_aem._filter import Luenberger
from surefilter_hiv_aem._plant import Hiv, QuasiLipschitz
from surefilter_hiv_aem._published import FIGURES
from surefilter_hiv_aem._simulator import HivSimulator, QuasiLipschitzSimulator
from surefilter_hiv_aem._visits.certificate import Factor
from surefilter_hiv_aem._visits.filter import Band
from surefilter_hiv_aem._visits.plant import Visits
from surefilter_hiv_aem._visits.simulator import Patients

__all__ = [
    "Band",
    "Ellipsoid",
    "Factor",
    "Hiv",
    "HivSimulator",
    "Luenberger",
    "Patients",
    "QuasiLipschitz",
    "QuasiLipschitzSimulator",
    "Visits",
]


@hookimpl
def surefilter_plants() -> list[type]:
    return [QuasiLipschitz, Hiv, Visits]


@hookimpl
def surefilter_filters() -> list[type]:
    return [Luenberger, Band]


@hookimpl
def surefilter_certificates() -> list[type]:
    return [Ellipsoid, Factor]


@hookimpl
def surefilter_simulators() -> list[type]:
    return [QuasiLipschitzSimulator, HivSimulator, Patients]


@hookimpl
def surefilter_examples() -> Path:
    return Path(__file__).parent / "examples"


@hookimpl
def surefilter_published() -> list[Published]:
    return FIGURES
