"""Loads the plugins, each apart from the others, and finds classes by kind."""

from __future__ import annotations

import inspect
import logging
from collections.abc import Callable
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any

import attrs
import pluggy

from surefilter._errors import InputError, shown, suggestion
from surefilter._parts.certificate import Certificate
from surefilter._parts.filter import FilterStructure
from surefilter._parts.hooks import Hooks
from surefilter._parts.part import Part
from surefilter._parts.plant import Plant
from surefilter._parts.simulator import Simulator
from surefilter._parts.uncertainty import Polytope, Uncertainty
from surefilter._version import __version__

log = logging.getLogger("surefilter")

PARTS: dict[str, type[Part]] = {  # by their headings in a problem file
    "plant": Plant,
    "uncertainty": Uncertainty,
    "filter": FilterStructure,
    "certificate": Certificate,
    "simulation": Simulator,
}
_HOOKS = dict(zip(PARTS, ("plants", "uncertainties", "filters", "certificates", "simulators"), strict=True))
_UPGRADE = f"it needs a newer surefilter than {__version__}"


def heading_of(cls: type[Part]) -> str:
    return next(heading for heading, base in PARTS.items() if issubclass(cls, base))


@attrs.define
class Plugin:
    name: str
    version: str
    classes: list[type[Part]] = attrs.field(factory=list)
    examples: Path | None = None
    published: list[Any] = attrs.field(factory=list)
    adopters: list[Callable[[Any], Plant | None]] = attrs.field(factory=list)
    failure: str = ""


class Registry:
    def __init__(self) -> None:
        self.plugins: list[Plugin] = []
        self.kinds: dict[str, dict[str, Any]] = {heading: {} for heading in PARTS}
        self.admit(Plugin("core", __version__, [Polytope]))

    def discover(self) -> None:
        points = metadata.entry_points(group="surefilter")
        found = [_loaded(point) for point in sorted(points, key=lambda p: (not _is_ours(p), p.name, p.value))]
        # In a clash, the plugin that the kinds are named after is the one that stays.
        for plugin in sorted(found, key=lambda p: any(c.kind.partition(".")[0] != p.name for c in p.classes)):
            self.admit(plugin)

    def admit(self, plugin: Plugin) -> None:
        owners = {(heading_of(c), c.kind): other.name for other in self.plugins for c in other.classes}
        if not plugin.failure and any(other.name == plugin.name and not other.failure for other in self.plugins):
            plugin.failure = "another installed plugin has this name; uninstall one of them"
        for cls in plugin.classes:
            if owner := owners.get((heading_of(cls), cls.kind)):
                plugin.failure = f"its kind {cls.kind} clashes with that of the plugin {owner}; rename the kind"
            owners[heading_of(cls), cls.kind] = plugin.name
        if plugin.failure:
            plugin.classes, plugin.examples, plugin.published, plugin.adopters = [], None, [], []
            log.warning("The plugin %s failed to load: %s", plugin.name, plugin.failure)
        self.plugins.append(plugin)
        for cls in plugin.classes:
            self.kinds[heading_of(cls)][cls.kind] = cls

    def find(self, heading: str, kind: object) -> type[Part]:
        kinds = self.kinds[heading]
        if kind is None:
            raise InputError(f"this key is missing. Add one of: {', '.join(kinds)}", "kind")
        if isinstance(kind, str) and kind in kinds:
            found: type[Part] = kinds[kind]
            return found
        family, dot, _ = str(kind).partition(".")
        absence = self.absence(family) if dot and family.isidentifier() else ""
        raise InputError(f"{shown(kind)} is not a known kind of {heading}. {absence}{suggestion(kind, kinds)}", "kind")

    def adopted(self, model: object) -> Any:
        """The Plant that a plugin makes of another library's model, or else the model itself."""
        if isinstance(model, Part):
            return model
        plants = (adopt(model) for plugin in self.plugins for adopt in plugin.adopters)
        return next((plant for plant in plants if plant is not None), model)

    def absence(self, name: str) -> str:
        """Why the plugin of this name is of no use, as sentences, or "" if it works."""
        namesakes = [plugin for plugin in self.plugins if plugin.name == name]
        if not namesakes:
            return (
                f"No plugin '{name}' is installed: install the package surefilter-{name.replace('_', '-')} "
                f"(for those that come with surefilter, `pip install . plugins/{name}` in its source folder). "
            )
        working = any(not plugin.failure for plugin in namesakes)
        return "" if working else f"The plugin '{name}' failed to load: {namesakes[0].failure}. "


@cache
def registry() -> Registry:
    found = Registry()
    found.discover()
    return found


def register(*classes: type[Part]) -> None:
    """Make kinds known without a package, for files that a script or a notebook reads back."""
    kinds = registry().kinds
    packaged = {(heading_of(c), c.kind): c for plugin in registry().plugins for c in plugin.classes}
    for cls in classes:
        if packaged.get((heading_of(cls), cls.kind), cls) is not cls:
            raise ValueError(f"the kind {cls.kind} belongs to an installed plugin")
        kinds[heading_of(cls)][cls.kind] = cls


def _is_ours(point: metadata.EntryPoint) -> bool:
    return point.dist is not None and point.dist.name == "surefilter"


def _loaded(point: metadata.EntryPoint) -> Plugin:
    from packaging.requirements import Requirement

    plugin = Plugin(point.name, point.dist.version if point.dist else "unknown")
    try:
        for need in map(Requirement, (point.dist.requires if point.dist else None) or ()):
            if need.name == "surefilter" and not need.specifier.contains(__version__, prereleases=True):
                plugin.failure = f"it needs {need}, and this is {__version__}; upgrade surefilter or the plugin"
                return plugin
        _ask(plugin, point.load())
    except pluggy.PluginValidationError as error:
        plugin.failure = f"a hook or an argument is misspelt, or {_UPGRADE} ({' '.join(str(error).split())})"
    except (Exception, SystemExit) as error:
        newer = isinstance(error, ImportError) and (error.name or "").partition(".")[0] == "surefilter"
        plugin.failure = f"{type(error).__name__}: {error}" + (f"; perhaps {_UPGRADE}" if newer else "")
    return plugin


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
