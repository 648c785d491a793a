"""H-infinity filtering over a saturating, quantising, delaying and lossy channel, whose losses may come in bursts."""

from pathlib import Path
from typing import Any

from surefilter.plugin import Published, hookimpl
from surefilter_networked_quant._certificate import Hinf
from surefilter_networked_quant._filter import Linear
from surefilter_networked_quant._fitting import ChannelFit, fit_channel
from surefilter_networked_quant._plant import Stochastic
from surefilter_networked_quant._published import FIGURES
from surefilter_networked_quant._simulator import ChannelSimulator
from surefilter_networked_quant._stamped import Stamped
from surefilter_networked_quant._uncertainty import Channel

__all__ = ["Channel", "ChannelFit", "ChannelSimulator", "Hinf", "Linear", "Stamped", "Stochastic", "fit_channel"]


@hookimpl
def surefilter_plants() -> list[type]:
    return [Stochastic]


@hookimpl
def surefilter_uncertainties() -> list[type]:
    return [Channel]


@hookimpl
def surefilter_filters() -> list[type]:
    return [Linear, Stamped]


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


@hookimpl
def surefilter_commands() -> list[Any]:
    from surefilter_networked_quant._command import fit_channel_command

    return [fit_channel_command]
