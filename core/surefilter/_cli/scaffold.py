"""A new plugin that works as written."""

import re
import tempfile
from pathlib import Path

from surefilter._errors import InputError
from surefilter._files.atomic import unwritable
from surefilter._files.templates import rendered
from surefilter._parts.registry import registry
from surefilter._version import __version__

FILES = {
    "pyproject.toml": "pyproject.toml",
    "README.md": "README.md",
    "init.py": "{package}/__init__.py",
    "certificate.py": "{package}/_certificate.py",
    "spring.toml": "{package}/examples/spring.toml",
    "test_conformance.py": "tests/test_conformance.py",
}


def write_plugin(folder: Path) -> str:
    """Write it whole or not at all. Returns the plugin's name, which begins its kinds."""
    name = folder.name.lower().replace("-", "_").removeprefix("surefilter_")
    if not re.fullmatch(r"[a-z][a-z0-9]*(_[a-z0-9]+)*", name) or len(name) > 40:
        raise InputError(
            "a plugin's name is a letter, then letters, digits and _. Choose one such as my_filter", file=str(folder)
        )
    if any(plugin.name == name for plugin in registry().plugins):
        raise InputError(f"a plugin called '{name}' is already installed. Choose another name", file=str(folder))
    package = f"surefilter_{name}"
    try:
        if folder.exists():
            raise InputError("this already exists. Choose another name, or move it away", file=str(folder))
        with tempfile.TemporaryDirectory(dir=folder.parent) as scratch:
            draft = Path(scratch, "draft")
            for template, target in FILES.items():
                path = draft / target.format(package=package)
                path.parent.mkdir(parents=True, exist_ok=True)
                path.write_text(
                    rendered(f"plugin/{template}", name=name, package=package, version=__version__), encoding="utf-8"
                )
            (draft / package / "py.typed").touch()
            draft.rename(folder)
    except OSError as error:
        raise unwritable(folder, error) from None
    return name
