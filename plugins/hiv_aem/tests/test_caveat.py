"""A table of numbers cannot say that it is for research only, so the command that writes it does."""

from pathlib import Path

import pytest
from click.testing import CliRunner

import surefilter as sf
from surefilter._cli import main

CAVEAT = "for research, not for clinical decisions"


@pytest.fixture
def warnings_of(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def invoke(*arguments):
        result = CliRunner().invoke(main, [*arguments, "-o", "out.csv"], catch_exceptions=False)
        assert result.exit_code == 0, result.stderr
        return " ".join(result.stderr.split())

    return invoke


@pytest.mark.parametrize("name", ["actg315", "hiv_known"])
def test_the_guarantee_and_a_run_have_it(name, warnings_of):
    design = sf.design(f"hiv_aem/{name}", falsify=False)
    assert CAVEAT in design.guarantee
    design.save("design.json")
    Path("visits.csv").write_text("t,y1,y2\n0,200,500\n1,200,400\n")
    assert CAVEAT in warnings_of("run", "design.json", "visits.csv", "--plot", "plot.svg")
    assert "clinical decisions" in Path("plot.svg").read_text()


@pytest.mark.slow
@pytest.mark.parametrize(("name", "axis"), [("actg315", "plant.log10_error=0.1"), ("hiv_known", "plant.x_max[2]=60")])
def test_a_sweep_and_its_plot_have_it(name, axis, warnings_of):
    options = ["--set", axis, "--workers", "1", "--no-falsify", "--plot", "plot.svg"]
    assert CAVEAT in warnings_of("sweep", f"hiv_aem/{name}", *options)
    assert "clinical decisions" in Path("plot.svg").read_text()
