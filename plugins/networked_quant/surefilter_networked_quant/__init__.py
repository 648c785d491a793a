"""H-infinity filtering over a saturating, quantising, randomly delaying and lossy channel."""

from pathlib import Path

from surefilter.plugin import Published, hookimpl
from surefilter_networked_quant._certificate import Hinf
from surefilter_networked_quant._filter import Linear
from surefilter_networked_quant._plant import Stochastic
from surefilter_networked_quant._published import FIGURES
from surefilter_networked_quant._simulator import ChannelSimulator
from surefilter_networked_quant._uncertainty import Channel

__all__ = ["Channel", "ChannelSimulator", "Hinf", "Linear", "Stochastic"]


@hookimpl
def surefilter_plants() -> list[type]:
    return [Stochastic]


@hookimpl
def surefilter_uncertainties() -> list[type]:
    return [Channel]


@hookimpl
def surefilter_filters() -> list[type]:
    return [Linear]


@hookimpl
def surefilter_certificates() -> list[type]:
    return [Hinf]


@hookimpl
def surefilter_simulators() -> list[type]:
    return [ChannelSimulator]


@hookimpl
def surefilter_examples() -> Path:
    return Path(__file__).parent / "examples"


@hookimpl
def surefilter_published() -> list[Published]:
    return FIGURES
