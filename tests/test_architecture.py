"""The public surface, and the layout. The import contracts are in .importlinter."""

import importlib
import inspect
import sys
import tomllib
from pathlib import Path

import attrs
import click
import pytest

import surefilter
from surefilter._cli import main
from surefilter._parts.examples import examples
from surefilter._parts.hooks import Hooks

ROOT = Path(__file__).parents[1]
PLUGINS = sorted(ROOT.glob("plugins/*/surefilter_*"))
PUBLIC = [
    "surefilter",
    "surefilter.lmi",
    "surefilter.plugin",
    "surefilter.lti",
    "surefilter.equations",
    "surefilter.testing",
]


@pytest.mark.parametrize("module", PUBLIC[1:3])
def test_a_public_module_holds_nothing_but_its_public_names(module):
    """So a family that the import contracts keep to these modules is also kept to these names."""
    module = importlib.import_module(module)
    assert {name for name in vars(module) if not name.startswith("__")} == set(module.__all__)


def test_each_example_is_kept_once():
    shipped = {path.read_bytes() for path in examples("**/*.toml").values()}
    kept = [*ROOT.glob("tests/*/cases/*.toml"), *ROOT.glob("plugins/*/tests/cases/*.toml")]
    assert kept and not [path for path in kept if path.read_bytes() in shipped]


def test_the_lowest_versions_that_are_tested_are_those_declared():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    declared = [*project["dependencies"], *(d for extra in project["optional-dependencies"].values() for d in extra)]
    pinned = (ROOT / "tests" / "lowest.txt").read_text().splitlines()[1:]
    assert sorted(pinned) == sorted(need.replace(">=", "==") for need in declared)


def parameters(function):
    """A line for each, so that a new optional one adds a line and changes none."""
    for place, p in enumerate(p for p in inspect.signature(function).parameters.values() if p.name != "self"):
        stars = {p.VAR_POSITIONAL: "*", p.VAR_KEYWORD: "**"}.get(p.kind, "")
        yield f"({f'{place}: ' * (p.kind == p.POSITIONAL_OR_KEYWORD)}{stars}{p.name}{'=' * (p.default is not p.empty)})"


def described(name, thing):
    yield name
    if inspect.isfunction(thing):
        yield from (name + parameter for parameter in parameters(thing))
    elif inspect.isclass(thing):
        if vars(thing).get("kind"):
            yield f"{name} is {thing.kind}"
        fields = attrs.fields(thing) if attrs.has(thing) else ()
        yield from (f"{name}.{field.name}" for field in fields if not field.name.startswith("_"))
        is_base = thing.__module__.startswith("surefilter._")
        for member in (member for member in vars(thing) if is_base and not member.startswith("_")):
            yield from described(f"{name}.{member}", inspect.unwrap(getattr(thing, member)))


def surface(modules):
    for module in map(importlib.import_module, modules):
        for name in module.__all__:
            thing = getattr(module, name)
            yield from described(f"{module.__name__}.{name}", inspect.unwrap(thing) if callable(thing) else thing)


def core_surface():
    yield from surface(PUBLIC)
    yield from (line for line in described("hooks", Hooks) if line != "hooks")
    for name, command in main.commands.items():
        yield f"command {name}"
        yield from (f"command {name} {flag}" for p in command.params if isinstance(p, click.Option) for flag in p.opts)


@pytest.mark.parametrize("package", ["surefilter", *(folder.name for folder in PLUGINS)])
def test_the_public_surface_is_pinned(package):
    """A line may be added to the pinned file on purpose. None may ever be taken out."""
    pytest.importorskip(package)
    found = set(core_surface() if package == surefilter.__name__ else surface([package]))
    pinned = set((ROOT / "tests" / "surface" / f"{package}.txt").read_text().splitlines())
    assert not pinned - found, "released names are gone"
    assert not found - pinned, "new public names: make them private, or pin them"


if __name__ == "__main__":  # prints a package's surface, to pin new names
    print(*sorted(set(core_surface() if sys.argv[1] == "surefilter" else surface(sys.argv[1:]))), sep="\n")
