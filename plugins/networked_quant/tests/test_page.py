"""The file and the commands with which the family's page opens."""

import re
import shlex
from pathlib import Path

import pytest
from click.testing import CliRunner

from surefilter._cli import main

PAGE = Path(__file__).parents[3] / "docs" / "families" / "networked_quant.md"


@pytest.mark.slow
def test_the_opening_runs_and_gives_its_figure(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    problem, commands = re.findall(r"^```\w.*?\n(.*?)^```", PAGE.read_text(encoding="utf-8"), re.MULTILINE | re.DOTALL)
    Path("speed.toml").write_text(problem)
    results = [CliRunner().invoke(main, shlex.split(line)[1:]) for line in commands.splitlines()]
    assert [result.exit_code for result in results] == [0] * 4
    assert re.search(r"hinf +0\.5479\d +0\.5479", results[0].stdout)
