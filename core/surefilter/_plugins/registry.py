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

from surefilter import __version__
from surefilter._errors import InputError, shown, suggestion
from surefilter._model.parts import PARTS
from surefilter._model.table import Table
from surefilter._plugins.hookspecs import Hooks

log = logging.getLogger("surefilter")

_HOOKS = dict(zip(PARTS, ("plants", "uncertainties", "filters", "certificates", "simulators"), strict=True))
_UPGRADE = f"it needs a newer surefilter than {__version__}"


@attrs.define
class Plugin:
    name: str
    version: str
    classes: list[type[Table]] = attrs.field(factory=list)
    examples: Path | None = None
    published: list[Any] = attrs.field(factory=list)
    failure: str = ""


class Registry:
    def __init__(self) -> None:
        from surefilter._model.polytope import Polytope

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
        owners = {(c._heading, c.kind): other.name for other in self.plugins for c in other.classes}
        if not plugin.failure and any(other.name == plugin.name and not other.failure for other in self.plugins):
            plugin.failure = "another installed plugin has this name; uninstall one of them"
        for cls in plugin.classes:
            if owner := owners.get((cls._heading, cls.kind)):
                plugin.failure = f"its kind {cls.kind} clashes with that of the plugin {owner}; rename the kind"
            owners[cls._heading, cls.kind] = plugin.name
        if plugin.failure:
            plugin.classes, plugin.examples, plugin.published = [], None, []
            log.warning("The plugin %s failed to load: %s", plugin.name, plugin.failure)
        self.plugins.append(plugin)
        for cls in plugin.classes:
            self.kinds[cls._heading][cls.kind] = cls

    def find(self, heading: str, kind: object) -> type[Table]:
        kinds = self.kinds[heading]
        if kind is None:
            raise InputError(f"this key is missing. Add one of: {', '.join(kinds)}", "kind")
        if isinstance(kind, str) and kind in kinds:
            found: type[Table] = kinds[kind]
            return found
        family, dot, _ = str(kind).partition(".")
        absence = self.absence(family) if dot and family.isidentifier() else ""
        raise InputError(f"{shown(kind)} is not a known kind of {heading}. {absence}{suggestion(kind, kinds)}", "kind")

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


def register(*classes: type[Table]) -> None:
    """Make kinds known without a package, for files that a script or a notebook reads back."""
    kinds = registry().kinds
    packaged = {(c._heading, c.kind): c for plugin in registry().plugins for c in plugin.classes}
    for cls in classes:
        if packaged.get((cls._heading, cls.kind), cls) is not cls:
            raise ValueError(f"the kind {cls.kind} belongs to an installed plugin")
        kinds[cls._heading][cls.kind] = cls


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
