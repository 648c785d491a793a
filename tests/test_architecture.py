"""The import rules, and the public surface."""

import ast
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
from surefilter._plugins.hookspecs import Hooks

ROOT = Path(__file__).parents[1]
CORE = ROOT / "core" / "surefilter"
PLUGINS = sorted(ROOT.glob("plugins/*/surefilter_*"))
PUBLIC = ["surefilter", "surefilter.lmi", "surefilter.plugin", "surefilter.lti", "surefilter.testing"]
SOLVERS = {"picos", "cvxopt", "clarabel"}


def imports(folder):
    """(file, module, name) for every import under a folder."""
    for path in folder.rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                yield from ((path, alias.name, None) for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                assert not node.level, f"{path} has a relative import, which these rules cannot follow"
                yield from ((path, node.module, alias.name) for alias in node.names)


def test_the_core_imports_no_plugin():
    assert not [found for found in imports(CORE) if found[1].startswith("surefilter_")]


@pytest.mark.parametrize("folder", [CORE / "lti", *PLUGINS], ids=lambda folder: folder.name)
def test_a_plugin_uses_only_public_names_and_no_other_plugin(folder):
    own = "surefilter.lti" if folder.name == "lti" else folder.name
    for path, module, name in imports(folder):
        assert module.partition(".")[0] not in SOLVERS
        if module.startswith("surefilter") and not module.startswith(own):
            assert module in PUBLIC[:3], path
            assert name is None or name in importlib.import_module(module).__all__, path


def test_the_checker_imports_no_solver():
    for folder in ("_prove", "_language"):
        for path, module, _ in imports(CORE / folder):
            assert module.partition(".")[0] not in SOLVERS and not module.startswith("surefilter._solve"), path
    assert {path.name for path, module, _ in imports(CORE) if module in SOLVERS} == {
        f"by_{name}.py" for name in SOLVERS
    }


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
