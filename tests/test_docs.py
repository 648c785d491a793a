"""The code in the docs runs as written."""

import re
import shlex
import shutil
import subprocess
from pathlib import Path

import pytest

from surefilter._parts.registry import registry

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").rglob("*.md"))]
FENCE = re.compile(r"^```(\w+)(?: +(\S+))?\n(.*?)^```", re.MULTILINE | re.DOTALL)


@pytest.mark.slow
@pytest.mark.parametrize(
    "page",
    ["tutorial.md", "tutorial-linear.md", "api.md", "writing-a-plugin.md", "families/equations.md", "../README.md"],
)
def test_a_page_runs_from_top_to_bottom(cli, monkeypatch, page):
    """A fence that names a file is saved, Python runs in one namespace, and `sh` lines run as commands."""
    monkeypatch.setattr(registry(), "kinds", {heading: dict(kinds) for heading, kinds in registry().kinds.items()})
    namespace, fences = {"__name__": "docs"}, FENCE.findall((ROOT / "docs" / page).read_text(encoding="utf-8"))
    assert fences
    for language, name, code in fences:
        if name:
            Path(name).write_text(code)
        if language == "python":
            exec(compile(code, page, "exec"), namespace)
        for program, *arguments in filter(None, map(shlex.split, code.splitlines())) if language == "sh" else ():
            if program == "surefilter":
                cli(*arguments)
            elif shutil.which("cc"):
                subprocess.run([program, *arguments], check=True)
    for suite in (value for name, value in namespace.items() if name.startswith("Test")):
        for check in (name for name in dir(suite) if name.startswith("test_")):
            getattr(suite(), check)()


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    text = re.sub(r"`[^`]*`", "", FENCE.sub("", page.read_text(encoding="utf-8")))
    for target in re.findall(r"\]\((?!https?:)([\w./-]+\.\w+)[)#]", text):
        assert (page.parent / target).exists(), target


def test_ci_runs_the_readmes_test_command():
    assert (ROOT / ".ci" / "run").read_text().splitlines()[-1] in (ROOT / "README.md").read_text(encoding="utf-8")
