import base64
import json
import re
import subprocess
import sys
from pathlib import Path

import attrs
import numpy as np
import pytest

import surefilter as sf
from surefilter._design.result import runtime_of

ONE_OF_EACH = [
    "lti/polytope_peak",
    "networked_quant/drive",
    "twod_nft/ex2_hinf",
    "hiv_aem/hiv_known",
    "grn_l2linf/repressilator",
    "globlin_h2hinf/short_delay",
]


def test_design_prints_a_summary_or_the_document_that_it_saves(cli):
    assert re.search(r"h2 +0\.57783 +0\.57773 +1\.118", cli("design", "lti/kalman").stdout)
    assert json.loads(cli("design", "lti/kalman", "--json", "-o", "d.json").stdout) == json.loads(
        Path("d.json").read_text()
    )
    assert not json.loads(cli("design", "lti/kalman", "--json", "--no-falsify").stdout)["lower_bounds"]


def test_no_certificate_is_status_one(cli):
    assert "not detectable" in cli("design", "lti/undetectable", "-o", "d.json", "--report", "r.html", status=1).stdout
    assert "infeasible" in cli("verify", "d.json", status=1).stdout
    assert "not detectable" in Path("r.html").read_text()


def test_an_example_can_be_printed_and_designed_as_a_file(cli):
    assert "lti/kalman" in cli("examples").stdout
    Path("mine.toml").write_text(cli("examples", "lti/kalman").stdout)
    assert sf.load("mine.toml") == sf.load("lti/kalman")
    assert "Did you mean 'lti/kalman'" in cli("design", "lti/kalmann", status=2).stderr
    assert "problem file" in cli("verify", "mine.toml", status=2).stderr


@pytest.mark.parametrize("output", ["absent/d.json", "."])
def test_an_unwritable_output_is_refused_before_the_work(cli, monkeypatch, output):
    monkeypatch.setattr("surefilter._design.pipeline.design", None)
    assert "folder" in cli("design", "lti/kalman", "-o", output, status=2).stderr


@pytest.mark.slow
@pytest.mark.parametrize("name", ONE_OF_EACH)
def test_a_simulated_recording_runs_to_the_simulators_own_estimates(cli, designed, name):
    design = designed(name)
    keys = {} if name.startswith("twod") else {"paths": 2, "horizon": 2 if runtime_of(design).period == 0 else 50}
    design = attrs.evolve(
        design, problem=attrs.evolve(design.problem, simulation=design.problem.simulation.replace(**keys))
    )
    design.save("d.json")
    assert "observed" in cli("simulate", "d.json", "-o", "in.csv", "--plot", "simulated.png").stdout
    xhat0 = getattr(design.problem.simulation, "xhat0", None) if keys else None
    start = [] if xhat0 is None else ["--xhat0", " ".join(map(str, xhat0))]
    cli("run", "d.json", "in.csv", "-o", "out.csv", "--plot", "run.png", *start)
    recorded, estimated = (np.genfromtxt(file, delimiter=",", names=True) for file in ("in.csv", "out.csv"))
    np.testing.assert_allclose(estimated["z1"], recorded["zhat1"], atol=1e-9 * np.abs(recorded["zhat1"]).max())

    cli("verify", "d.json", "--report", "r.html")
    page = Path("r.html").read_text(encoding="utf-8")
    assert "data:image/png" in page
    assert not re.search(r'(src|href)="(?!data:)', page)
    Path("embedded.json").write_bytes(base64.b64decode(re.search(r'application/json;base64,([^"]*)', page)[1]))
    assert sf.verify("embedded.json").bounds == design.bounds


def test_a_table_is_not_written_under_another_formats_name(cli, designed):
    designed("lti/kalman").save("d.json")
    assert ".csv" in cli("simulate", "d.json", "-o", "s.xlsx", status=2).stderr
    assert ".csv" in cli("sweep", "lti/kalman", "--set", "plant.dt=0", "-o", "s.mat", status=2).stderr


@pytest.mark.slow
def test_a_users_text_is_escaped(designed, tmp_path):
    design = designed("lti/kalman")
    design = attrs.evolve(design, problem=attrs.evolve(design.problem, title="<script>$\\x$ \x1b[2J"))
    design.report(tmp_path / "r.html")
    sf.simulate(design).plot(tmp_path / "p.png")
    for html in (tmp_path / "r.html").read_text(), design._repr_html_():
        assert "<script>" not in html
        assert "&lt;script&gt;" in html
    assert "\x1b" not in str(design)


def test_help_imports_no_numerical_library():
    program = (
        "import sys; sys.modules.update(dict.fromkeys(['numpy', 'scipy', 'flint', 'matplotlib', 'cvxopt']));"
        "from surefilter._cli import main; main(['--help'])"
    )
    assert "design" in subprocess.check_output([sys.executable, "-c", program], text=True)


@pytest.mark.slow
def test_reproduce_computes_its_columns(cli, designed):
    assert "no published figures" in cli("reproduce", "lti", status=2).stderr
    designed("networked_quant/drive")
    assert re.search(r"\(48\).* 0\.1041\d +0\.0813\d+ +0\.0812\d+", cli("reproduce", "networked_quant").stdout)
