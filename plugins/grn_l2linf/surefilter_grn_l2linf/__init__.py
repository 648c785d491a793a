"""Energy-to-peak filtering for gene networks with noise, time-varying delays and uncertain rates."""

from pathlib import Path

from surefilter.plugin import Published, hookimpl
from surefilter_grn_l2linf._certificate import Krasovskii
from surefilter_grn_l2linf._filter import FullOrder, Joint
from surefilter_grn_l2linf._plant import Hill, Sector
from surefilter_grn_l2linf._published import FIGURES
from surefilter_grn_l2linf._simulator import NetworkSimulator
from surefilter_grn_l2linf._uncertainty import NormBounded

__all__ = ["FullOrder", "Hill", "Joint", "Krasovskii", "NetworkSimulator", "NormBounded", "Sector"]


@hookimpl
def surefilter_plants() -> list[type]:
    return [Sector, Hill]


@hookimpl
def surefilter_uncertainties() -> list[type]:
    return [NormBounded]


@hookimpl
def surefilter_filters() -> list[type]:
    return [FullOrder, Joint]


@hookimpl
def surefilter_certificates() -> list[type]:
    return [Krasovskii]


@hookimpl
def surefilter_simulators() -> list[type]:
    return [NetworkSimulator]


@hookimpl
def surefilter_examples() -> Path:
    return Path(__file__).parent / "examples"


@hookimpl
def surefilter_published() -> list[Published]:
    return FIGURES
