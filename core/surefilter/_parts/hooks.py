"""The whole contract between the core and a plugin.

A plugin is a module named by an entry point of the group "surefilter". It implements any of these hooks,
each marked with `surefilter.plugin.hookimpl`. They are called once, when kinds are first needed. An
implementation names only the arguments that it wants, so a hook can gain arguments without breaking it.
"""

from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import pluggy

hookspec = pluggy.HookspecMarker("surefilter")
hookimpl = pluggy.HookimplMarker("surefilter")


class Hooks:
    @hookspec
    def surefilter_plants(self, core_version: str) -> Iterable[type] | None:
        """Subclasses of Plant."""

    @hookspec
    def surefilter_uncertainties(self, core_version: str) -> Iterable[type] | None:
        """Subclasses of Uncertainty."""

    @hookspec
    def surefilter_filters(self, core_version: str) -> Iterable[type] | None:
        """Subclasses of FilterStructure."""

    @hookspec
    def surefilter_certificates(self, core_version: str) -> Iterable[type] | None:
        """Subclasses of Certificate."""

    @hookspec
    def surefilter_simulators(self, core_version: str) -> Iterable[type] | None:
        """Subclasses of Simulator."""

    @hookspec
    def surefilter_examples(self, core_version: str) -> Path | None:
        """A folder of problem files. NAME.toml becomes the example PLUGIN/NAME; subfolders load but are not listed."""

    @hookspec
    def surefilter_published(self, core_version: str) -> Iterable[Any] | None:
        """The `Published` figures of the plugin's paper, for `surefilter reproduce`."""

    @hookspec
    def surefilter_commands(self, core_version: str) -> Iterable[Any] | None:
        """`click.Command`s, each of which becomes `surefilter NAME`. None can replace one of surefilter's own.

        Unlike the others, this hook is called only by the command line: for a name that is not its own, and by
        `surefilter plugins`. If it fails, the plugin loses only its commands.
        """

    @hookspec
    def surefilter_adopters(self, core_version: str) -> Iterable[Callable[[Any], Any]] | None:
        """Functions that make a Plant of another library's model, given to `Problem`, or return None for a stranger."""
