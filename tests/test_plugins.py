"""Discovery, with real entry points on the path of a fresh interpreter."""

import os
import subprocess
import sys

import pytest

GOOD = """
from surefilter.lti import H2
from surefilter.plugin import hookimpl, table

@table("{kind}")
class Mine(H2): pass

@hookimpl
def surefilter_certificates({arguments}):
    return [Mine]
"""


def good(kind, arguments=""):
    return GOOD.format(kind=kind, arguments=arguments)


PLUGINS = {
    "old": (good("old.h2"), ""),
    "current": (good("current.h2", "core_version"), "surefilter>=0.1"),
    "a_thief": (good("old.h2"), ""),
    "clashing": (good("lti.h2"), ""),
    "crashing": ("raise RuntimeError('no licence')", ""),
    "exiting": ("raise SystemExit(3)", ""),
    "misspelt": (good("misspelt.h2").replace("surefilter_certificates", "surefilter_certificate"), ""),
    "future_hook": (good("future_hook.h2", "telepathy"), ""),
    "future_name": ("from surefilter.plugin import telepathy", ""),
    "future_version": (good("future_version.h2"), "surefilter>=99"),
    "unmarked": (good("unmarked.h2").replace("@hookimpl", ""), ""),
    "undecorated": (good("x").replace('@table("x")', ""), ""),
}


@pytest.fixture(scope="module")
def command(tmp_path_factory):
    site = tmp_path_factory.mktemp("site")
    for name, (source, requirement) in PLUGINS.items():
        (site / f"plugin_{name}.py").write_text(source)
        (info := site / f"{name}-1.5.dist-info").mkdir()
        needs = f"Requires-Dist: {requirement}\n" * bool(requirement)
        (info / "METADATA").write_text(f"Metadata-Version: 2.1\nName: {name}\nVersion: 1.5\n{needs}")
        (info / "entry_points.txt").write_text(f"[surefilter]\n{name} = plugin_{name}\n")

    def run(*arguments):
        environment = {**os.environ, "PYTHONPATH": str(site)}
        return subprocess.run(
            [sys.executable, "-m", "surefilter", *arguments], env=environment, capture_output=True, text=True
        )

    return run


@pytest.mark.slow
def test_each_failure_is_reported_and_harms_no_other(command):
    listed = command("plugins").stdout
    lines = {line.split()[0]: line for line in listed.splitlines() if not line.startswith(" ")}
    assert (lines["old"], lines["current"]) == ("old 1.5", "current 1.5")
    assert "current.h2" in listed
    assert "A [B] C [D] [L]" in listed
    reasons = {
        "a_thief": "clashes with that of the plugin old",
        "clashing": "clashes with that of the plugin lti",
        "crashing": "no licence",
        "exiting": "SystemExit",
        "misspelt": "misspelt",
        "future_hook": "newer surefilter",
        "future_name": "newer surefilter",
        "future_version": "needs surefilter>=99",
        "unmarked": "@hookimpl",
        "undecorated": "@table",
    }
    for name, reason in reasons.items():
        assert reason in lines[name]


@pytest.mark.slow
def test_designs_still_work_and_a_broken_plugins_kind_says_why(command, tmp_path):
    problem = command("examples", "lti/kalman").stdout
    for kind, status, words in ("old.h2", 0, "certified"), ("crashing.h2", 2, "The plugin 'crashing' failed to load"):
        (tmp_path / "p.toml").write_text(problem.replace("lti.h2", kind))
        result = command("design", tmp_path / "p.toml")
        assert result.returncode == status
        assert words in result.stdout + result.stderr
        assert "Traceback" not in result.stderr


def test_a_new_plugin_is_written_whole_and_never_over_anything(cli, tmp_path):
    cli("new-plugin", "My-Idea")
    assert 'table("my_idea.hinf")' in (tmp_path / "My-Idea/surefilter_my_idea/_certificate.py").read_text()
    for name in ("My-Idea", "lti", "2fast", "absent/folder"):
        cli("new-plugin", name, status=2)
    assert [path.name for path in tmp_path.iterdir()] == ["My-Idea"]
