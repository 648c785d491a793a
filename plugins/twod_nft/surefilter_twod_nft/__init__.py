"""Robust filtering of 2-D state-delayed systems with polytopic, fractional or polynomial uncertainty."""

from pathlib import Path

from surefilter.plugin import Published, hookimpl
from surefilter_twod_nft._certificate import EnergyToPeak, Hinf, Mixed, is_stable
from surefilter_twod_nft._filter import FullOrder
from surefilter_twod_nft._plant import FornasiniMarchesini
from surefilter_twod_nft._published import FIGURES
from surefilter_twod_nft._simulator import Wavefront
from surefilter_twod_nft._uncertainty import Nft, Polynomial

__all__ = [
    "EnergyToPeak",
    "FornasiniMarchesini",
    "FullOrder",
    "Hinf",
    "Mixed",
    "Nft",
    "Polynomial",
    "Wavefront",
    "is_stable",
]


@hookimpl
def surefilter_plants() -> list[type]:
    return [FornasiniMarchesini]


@hookimpl
def surefilter_uncertainties() -> list[type]:
    return [Nft, Polynomial]


@hookimpl
def surefilter_filters() -> list[type]:
    return [FullOrder]


@hookimpl
def surefilter_certificates() -> list[type]:
    return [Hinf, EnergyToPeak, Mixed]


@hookimpl
def surefilter_simulators() -> list[type]:
    return [Wavefront]


@hookimpl
def surefilter_examples() -> Path:
    return Path(__file__).parent / "examples"


@hookimpl
def surefilter_published() -> list[Published]:
    return FIGURES
