"""The problem files that installed plugins ship."""

from pathlib import Path

from surefilter._errors import InputError, did_you_mean
from surefilter._parts.registry import rediscovered, registry


def examples(pattern: str = "*.toml") -> dict[str, Path]:
    return {
        f"{plugin.name}/{path.relative_to(plugin.examples).with_suffix('').as_posix()}": path
        for plugin in registry().plugins
        if plugin.examples
        for path in sorted(plugin.examples.glob(pattern))
    }


def example(name: str) -> Path:
    found = examples("**/*.toml").get(name.removesuffix(".toml"))
    if found is None:
        rediscovered()
        found = examples("**/*.toml").get(name.removesuffix(".toml"))
    if found is None:
        family, slash, rest = name.partition("/")
        absence = registry().absence(family) if slash and family.isidentifier() and rest.isidentifier() else ""
        cure = did_you_mean(name, examples())
        raise InputError(
            f"there is no such file or example. {absence}{cure}`surefilter examples` lists the examples", file=name
        )
    return found
