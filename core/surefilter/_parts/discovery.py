"""Finds the installed plugins and loads each apart from the others, so that none can break another."""

from __future__ import annotations

import inspect
import re
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from importlib import metadata
from pathlib import Path
from typing import Any

import attrs
import pluggy

from surefilter._host import output_to_standard_error
from surefilter._parts.certificate import Certificate
from surefilter._parts.filter import FilterStructure
from surefilter._parts.hooks import Hooks
from surefilter._parts.part import Part
from surefilter._parts.plant import Plant
from surefilter._parts.simulator import Simulator
from surefilter._parts.uncertainty import Uncertainty
from surefilter._version import __version__

GROUP = "surefilter"  # of entry points

PARTS: dict[str, type[Part]] = {  # by their headings in a problem file
    "plant": Plant,
    "uncertainty": Uncertainty,
    "filter": FilterStructure,
    "certificate": Certificate,
    "simulation": Simulator,
}
_HOOKS = dict(zip(PARTS, ("plants", "uncertainties", "filters", "certificates", "simulators"), strict=True))
_UPGRADE = f"it needs a newer surefilter than {__version__}"


@attrs.define
class Plugin:
    name: str
    version: str
    classes: list[type[Part]] = attrs.field(factory=list)
    examples: Path | None = None
    published: list[Any] = attrs.field(factory=list)
    adopters: list[Callable[[Any], Plant | None]] = attrs.field(factory=list)
    commands: Callable[[], Any] = tuple  # calls the hook, which only the command line does
    failure: str = ""
    unfinished: bool = False  # its module was still being imported, so it may have more to give


def entry_points() -> list[tuple[metadata.EntryPoint, str]]:
    """Ours first, each with the name of its package. A package whose metadata is damaged is passed over."""
    found: dict[str, list[metadata.EntryPoint]] = {}
    for package in metadata.distributions():
        with suppress(Exception):  # damaged metadata fails in many ways
            if points := list(package.entry_points.select(group=GROUP)):
                found.setdefault(_canonical(package.name), points)  # the first on the path is the one in use
    named = [(point, name) for name, points in found.items() for point in points]
    return sorted(named, key=lambda pair: (pair[1] != "surefilter", pair[0].name, pair[0].value))


def loaded(point: metadata.EntryPoint) -> Plugin:
    """The plugin, or why it failed. What it prints meanwhile goes to standard error."""
    plugin = Plugin(point.name, "unknown")
    try:
        if point.dist is not None:
            plugin.version = point.dist.version
            plugin.failure = _unmet_need(point.dist)
        if not plugin.failure:
            with output_to_standard_error:
                _ask(plugin, point.load())
    except pluggy.PluginValidationError as error:
        plugin.failure = f"a hook or an argument is misspelt, or {_UPGRADE} ({' '.join(str(error).split())})"
    except (Exception, SystemExit) as error:
        newer = isinstance(error, ImportError) and (error.name or "").partition(".")[0] == "surefilter"
        plugin.failure = f"{type(error).__name__}: {error}" + (f"; perhaps {_UPGRADE}" if newer else "")
    plugin.unfinished = _being_imported(point.value.partition(":")[0].strip())
    return plugin


def _canonical(name: str) -> str:
    return re.sub(r"[-_.]+", "-", name).lower()


def _unmet_need(package: metadata.Distribution) -> str:
    from packaging.requirements import InvalidRequirement, Requirement

    for line in package.requires or ():
        with suppress(InvalidRequirement):
            need = Requirement(line)
            if _canonical(need.name) != "surefilter" or (need.marker and not need.marker.evaluate({"extra": ""})):
                continue
            if not need.specifier.contains(__version__, prereleases=True):
                return f"it needs {need}, and this is {__version__}; upgrade surefilter or the plugin"
    return ""


def _being_imported(module: str) -> bool:
    """Whether this module, or a package around it, has yet to reach its last line. The import system marks that."""
    parts = module.split(".")
    modules = (sys.modules.get(".".join(parts[: depth + 1])) for depth in range(len(parts)))
    return any(getattr(getattr(found, "__spec__", None), "_initializing", False) for found in modules)


def _ask(plugin: Plugin, module: object) -> None:
    manager = pluggy.PluginManager("surefilter")
    manager.add_hookspecs(Hooks)
    manager.register(module, plugin.name)
    manager.check_pending()
    for name in (name for name in dir(module) if name.startswith("surefilter_") and callable(getattr(module, name))):
        if manager.parse_hookimpl_opts(module, name) is None:
            raise TypeError(f"{name} is not marked with @hookimpl")

    def answer(name: str) -> Any:
        hook: Callable[..., list[Any]] = getattr(manager.hook, f"surefilter_{name}")
        return next(iter(hook(core_version=__version__)), None)

    for heading, name in _HOOKS.items():
        for cls in answer(name) or ():
            if not (isinstance(cls, type) and issubclass(cls, PARTS[heading]) and vars(cls).get("kind")):
                raise TypeError(
                    f"surefilter_{name} gave {cls!r}, which is no {PARTS[heading].__name__} under @table(kind)"
                )
            if inspect.isabstract(cls):
                raise TypeError(f"{cls.__name__} lacks {', '.join(sorted(vars(cls)['__abstractmethods__']))}")
            plugin.classes.append(cls)
    folder = answer("examples")
    plugin.examples, plugin.published = folder and Path(folder), list(answer("published") or ())
    plugin.adopters = list(answer("adopters") or ())
    plugin.commands = partial(answer, "commands")
