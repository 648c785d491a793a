"""The plugins that loaded, and their classes by kind."""

from __future__ import annotations

import importlib
import logging
from typing import Any

import attrs

from surefilter._errors import InputError, shown, suggestion
from surefilter._parts.discovery import PARTS, Plugin, entry_points, loaded
from surefilter._parts.parameters import Parameters
from surefilter._parts.part import Part
from surefilter._parts.uncertainty import Polytope
from surefilter._version import __version__

log = logging.getLogger("surefilter")

# A registry is built aside and then put in place, with no lock: a plugin may use the registry while it is imported,
# and two threads would then wait for each other's lock and import.
_current: Registry | None = None
_finished: dict[tuple[str, str, str], Plugin] = {}  # by package, name and module
_reported: set[tuple[str, str]] = set()


def heading_of(cls: type[Part]) -> str:
    return next(heading for heading, base in PARTS.items() if issubclass(cls, base))


class Registry:
    def __init__(self) -> None:
        self.plugins: list[Plugin] = []
        self.kinds: dict[str, dict[str, Any]] = {heading: {} for heading in PARTS}
        self.admit(Plugin("core", __version__, [Polytope, Parameters]))

    def discover(self) -> None:
        found = []
        for point, package in entry_points():
            key = (package, point.name, point.value)
            plugin = _finished.get(key) or loaded(point)
            if not plugin.unfinished:
                _finished[key] = plugin
            found.append(attrs.evolve(plugin))  # a copy, since a clash empties it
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
            plugin.commands = tuple
            if not plugin.unfinished and (plugin.name, plugin.failure) not in _reported:
                _reported.add((plugin.name, plugin.failure))
                log.warning("The plugin %s failed to load: %s", plugin.name, plugin.failure)
        self.plugins.append(plugin)
        for cls in plugin.classes:
            self.kinds[heading_of(cls)][cls.kind] = cls

    def find(self, heading: str, kind: object) -> type[Part]:
        kinds = self.kinds[heading]
        if kind is None:
            raise InputError(f"this key is missing. Add one of: {', '.join(kinds)}", "kind")
        if isinstance(kind, str) and kind not in kinds:
            kinds = rediscovered().kinds[heading]
        if isinstance(kind, str) and kind in kinds:
            found: type[Part] = kinds[kind]
            return found
        family, dot, _ = str(kind).partition(".")
        absence = registry().absence(family) if dot and family.isidentifier() else ""
        raise InputError(f"{shown(kind)} is not a known kind of {heading}. {absence}{suggestion(kind, kinds)}", "kind")

    def adopted(self, model: object) -> Any:
        """The Plant that a plugin makes of another library's model, or else the model itself."""
        if isinstance(model, Part):
            return model
        for plugin in self.plugins:
            for adopt in plugin.adopters:
                try:
                    plant = adopt(model)
                except InputError:
                    raise
                except Exception as error:
                    log.warning("The plugin %s failed on this model: %s: %s", plugin.name, type(error).__name__, error)
                    continue
                if plant is not None:
                    return plant
        return model

    def absence(self, name: str) -> str:
        """Why the plugin of this name is of no use, as sentences, or "" if it works."""
        namesakes = [plugin for plugin in self.plugins if plugin.name == name]
        if not namesakes:
            return (
                f"No plugin '{name}' is installed: install the package surefilter-{name.replace('_', '-')} "
                f"(for those that come with surefilter, `pip install . plugins/{name}` in its source folder). "
                "If you have just done that, restart Python. "
            )
        working = any(not plugin.failure for plugin in namesakes)
        return "" if working else f"The plugin '{name}' failed to load: {namesakes[0].failure}. "


def registry() -> Registry:
    if _current is None or any(plugin.unfinished for plugin in _current.plugins):
        return rediscovered()
    return _current


def rediscovered() -> Registry:
    """The registry, with any plugin that was installed since it was last built."""
    global _current
    if _current is not None:
        importlib.invalidate_caches()
    found = Registry()
    found.discover()
    if _current is not None:
        for heading, kinds in _current.kinds.items():  # keep those that came by `register`
            found.kinds[heading] = kinds | found.kinds[heading]
    _current = found
    return found


def register(*classes: type[Part]) -> None:
    """Make kinds known without a package, for files that a script or a notebook reads back."""
    kinds = registry().kinds
    packaged = {(heading_of(c), c.kind): c for plugin in registry().plugins for c in plugin.classes}
    for cls in classes:
        if packaged.get((heading_of(cls), cls.kind), cls) is not cls:
            raise ValueError(f"the kind {cls.kind} belongs to an installed plugin")
        kinds[heading_of(cls)][cls.kind] = cls
