"""The commands that plugins add. They are looked for only when none of ours has the name."""

from __future__ import annotations

import logging
from typing import TYPE_CHECKING

import click

from surefilter._errors import InputError

if TYPE_CHECKING:
    from surefilter._parts.discovery import Plugin

log = logging.getLogger("surefilter")


def command_named(name: str) -> click.Command | None:
    """The command NAME of the one plugin that has it, or PLUGIN.NAME."""
    from surefilter._parts.registry import registry

    found = {}
    for plugin in registry().plugins:
        for own_name, command in commands_of(plugin).items():
            whole_name = f"{plugin.name}.{own_name}"
            if name in (own_name, whole_name):
                found[whole_name] = command
    if len(found) > 1:
        raise InputError(f"several plugins have the command '{name}'. Write {' or '.join(found)}")
    return next(iter(found.values()), None)


def commands_of(plugin: Plugin) -> dict[str, click.Command]:
    """By their names. If its hook fails, that is reported, and it has none."""
    from surefilter._host import output_to_standard_error

    try:
        with output_to_standard_error:
            return {_name_of(command): command for command in plugin.commands() or ()}
    except (Exception, SystemExit) as error:
        log.warning("The commands of the plugin %s failed to load: %s: %s", plugin.name, type(error).__name__, error)
        return {}


def _name_of(command: object) -> str:
    if not isinstance(command, click.Command) or not command.name:
        raise TypeError(f"surefilter_commands gave {command!r}, which is no click.Command with a name")
    if "." in command.name:  # it could pass for another plugin's
        raise ValueError(f"the name of the command '{command.name}' has a dot")
    return command.name
