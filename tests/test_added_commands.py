"""The commands that plugins add."""

import subprocess
import sys
from types import SimpleNamespace

import click
import pytest

from surefilter import InputError
from surefilter._parts.discovery import loaded
from surefilter._parts.registry import registry
from surefilter.plugin import hookimpl


def saying(name, words):
    return click.Command(name, callback=lambda: click.echo(words), short_help=f"Says {words}.")


def refuse():
    raise InputError("this is wrong. Correct it", "key", "file")


HOOKS = {
    "good": lambda: [saying("greet", "hello"), saying("shared", "mine"), click.Command("refuse", callback=refuse)],
    "thief": lambda: [saying("examples", "stolen"), saying("shared", "theirs")],
    "crashing": lambda: 1 / 0,
    "exiting": lambda: sys.exit(3),
    "careless": lambda: [print],
    "impostor": lambda: [saying("good.greet", "forged")],
}


@pytest.fixture(autouse=True)
def plugins(monkeypatch):
    def plugin(name, hook):
        module = type("Module", (), {"surefilter_commands": staticmethod(hookimpl(hook))})
        return loaded(SimpleNamespace(name=name, dist=None, value=name, load=lambda: module))

    added = [plugin(name, hook) for name, hook in HOOKS.items()]
    assert not any(plugin.failure for plugin in added)  # a faulty command costs a plugin none of its kinds
    monkeypatch.setattr(registry(), "plugins", [*registry().plugins, *added])


def test_a_command_runs_though_other_plugins_commands_are_broken(cli):
    result = cli("greet")
    assert result.stdout == "hello\n"
    for name in ("crashing", "exiting", "careless", "impostor"):
        assert f"The commands of the plugin {name} failed to load" in result.stderr


def test_bad_input_is_reported_as_by_our_own_commands(cli):
    assert "error: file: key: this is wrong" in cli("refuse", status=2).stderr
    assert "No such command" in cli("absent", status=2).stderr


def test_a_plugin_replaces_neither_our_command_nor_another_plugins(cli):
    assert "lti/kalman" in cli("examples").stdout
    assert "Write good.shared or thief.shared" in cli("shared", status=2).stderr
    assert cli("good.shared").stdout == "mine\n"
    assert cli("thief.examples").stdout == "stolen\n"


def test_plugins_lists_them(cli):
    lines = [line.split() for line in cli("plugins").stdout.splitlines()]
    assert ["command", "greet", "Says", "hello."] in lines
    assert ["command", "thief.examples", "Says", "stolen."] in lines


def test_the_help_loads_no_plugin():
    script = (
        "import sys; from surefilter._cli import main\n"
        "for words in ['--help'], ['design', '--help']: main(words, standalone_mode=False)\n"
        "assert not {'numpy', 'pluggy'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", script], check=True, capture_output=True)
