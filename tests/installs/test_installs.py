"""The product as users and outsiders get it: in a new environment, away from the source."""

import json
import os
import subprocess
import venv
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("elsewhere")
    venv.create(folder / "env", with_pip=True)

    def run(program, *arguments):
        command = [folder / "env" / ("Scripts" if os.name == "nt" else "bin") / program, *arguments]
        result = subprocess.run(command, cwd=folder, capture_output=True, text=True)
        assert result.returncode == 0, result.stdout + result.stderr
        return result.stdout

    run("pip", "wheel", "--no-deps", "-w", "wheels", ROOT, *sorted((ROOT / "plugins").iterdir()))
    core, *plugins = sorted((folder / "wheels").iterdir())
    run("pip", "install", f"{core}[testing]", *plugins, "pytest")
    return run


def assert_the_main_job_works(run):
    design = json.loads(
        run("surefilter", "design", "networked_quant/drive", "--json", "-o", "d.json", "--report", "r.html")
    )
    assert design["bounds"]["hinf"] == pytest.approx(0.567336, rel=2e-3)
    assert "certified" in run("surefilter", "verify", "d.json")


def test_wheels(run):
    assert_the_main_job_works(run)
    assert "FAILED" not in run("surefilter", "plugins")
    listed = run(
        "pip", "show", "--files", "surefilter", *(f"surefilter_{path.name}" for path in (ROOT / "plugins").iterdir())
    )
    assert listed.count("py.typed") == 6


def test_a_scaffolded_plugin_works_at_once(run):
    run("surefilter", "new-plugin", "my_idea")
    run("pip", "install", "-e", "my_idea")
    assert "9 passed" in run("pytest", "my_idea")
    assert "certified" in run("surefilter", "design", "my_idea/spring")


@pytest.mark.skipif(not (ROOT / ".git").exists(), reason="this is not a git checkout")
def test_a_git_url(run):
    url = f"git+{ROOT.as_uri()}"
    run("pip", "uninstall", "--yes", "surefilter", "surefilter-networked-quant")
    run("pip", "install", url, f"{url}#subdirectory=plugins/networked_quant")
    assert_the_main_job_works(run)
