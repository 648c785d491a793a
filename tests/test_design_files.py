import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import surefilter as sf
from surefilter._design.result import delivered_problem
from surefilter._parts.registry import registry

SAMPLES = Path(__file__).parent / "samples"


def saved(design, path, change=lambda document: None):
    document = json.loads(design.to_json())
    change(document)
    Path(path).write_text(json.dumps(document))
    return path


@pytest.mark.parametrize("path", sorted(SAMPLES.glob("*/*.json")), ids=lambda path: f"{path.parent.name}/{path.stem}")
def test_files_of_every_released_format_still_open_whole(path):
    if registry().absence(path.stem.partition("-")[0]):
        pytest.skip("its plugin is not installed")
    document, design = json.loads(path.read_text()), sf.verify(path)
    assert (design.status, design.bounds, design.lower_bounds) == (
        document["status"],
        document["bounds"],
        document["lower_bounds"],
    )
    assert {name: M.tolist() for name, M in (design.filter or {}).items()} == document["filter"]
    assert sf.load(path.with_suffix(".toml")) == design.problem


def test_every_shipped_kind_has_a_frozen_sample():
    problems = [json.loads(path.read_text())["problem"] for path in SAMPLES.glob("*/*.json")]
    frozen = {table["kind"] for problem in problems for table in problem.values() if isinstance(table, dict)}
    families = {path.stem.partition("-")[0] for path in SAMPLES.glob("*/*.json")}
    kinds = {kind for of_heading in registry().kinds.values() for kind in of_heading}
    assert {kind for kind in kinds if "." not in kind or kind.partition(".")[0] in families} <= frozen


@pytest.mark.slow
@pytest.mark.parametrize("path", sorted(SAMPLES.glob("*/*.json")), ids=lambda path: path.stem)
def test_a_huge_number_in_any_matrix_of_the_plant_is_no_crash(path, tmp_path):
    if registry().absence(path.stem.partition("-")[0]):
        pytest.skip("its plugin is not installed")
    for key, value in json.loads(path.read_text())["problem"]["plant"].items():
        if np.asarray(value).dtype.kind == "f":
            document = json.loads(path.read_text())
            document["problem"]["plant"][key] = np.full(np.shape(value), 1e308).tolist()
            (tmp_path / "d.json").write_text(json.dumps(document))
            try:
                assert str(sf.verify(tmp_path / "d.json"))
            except sf.InputError as error:
                assert "d.json" in str(error)


def test_floats_round_trip_exactly(designed, tmp_path):
    design = designed("lti/polytope_peak")
    design.save(tmp_path / "d.json")
    loaded = sf.verify(tmp_path / "d.json")
    assert loaded.filter == design.filter
    assert all(np.array_equal(loaded.witness[name], M) for name, M in design.witness.items())


@pytest.mark.slow
def test_verify_imports_no_solver(designed, tmp_path):
    program = (
        "import sys; sys.modules.update(dict.fromkeys(['cvxopt', 'picos', 'clarabel']));"
        "from surefilter._cli import main; main(['verify', sys.argv[1]])"
    )
    path = saved(designed("lti/polytope_peak"), tmp_path / "d.json")
    assert "certified" in subprocess.check_output([sys.executable, "-c", program, path], text=True)


@pytest.mark.parametrize(
    "change",
    [
        lambda d: d["bounds"].update(hinf=0.73),
        lambda d: d["lower_bounds"].update(hinf=9.0),
        lambda d: d["filter"]["Bf"][0].__setitem__(0, 5.0),
        lambda d: d["problem"]["plant"]["L"][0].__setitem__(1, 1.1),
        lambda d: d["problem"]["uncertainty"].update(varying=True),
        lambda d: d["witness"]["P_cells"][0].__setitem__(0, -1.0),
        lambda d: d["problem"]["filter"].update(Af=0.5, Bf=1, Cf=1),
    ],
)
def test_a_tampered_design_has_no_certificate_and_cannot_be_used(cli, designed, change):
    saved(designed("lti/swap_constant"), "d.json", change)
    assert "unverified" in cli("verify", "d.json", status=1).stdout
    cli("simulate", "d.json", status=1)
    cli("export", "d.json", "--to", "c", "-o", "f.h", status=1)
    assert not Path("f.h").exists()


def test_the_guarantee_is_rebuilt_and_not_taken_from_the_file(cli, designed):
    saved(designed("lti/kalman"), "d.json", lambda d: d.update(guarantee="No error at all."))
    assert "No error at all" not in cli("verify", "d.json").stdout


@pytest.mark.parametrize(
    ("change", "word"),
    [
        (lambda d: d.pop("witness"), "witness"),
        (lambda d: d["witness"].pop("Z1"), "Z1"),
        (lambda d: d.update(format=2), "Upgrade"),
        (lambda d: d.update(bounds={}), "bound"),
        (lambda d: d.update(filter={}), "filter"),
        (lambda d: d["bounds"].update(h2=float("nan")), "NaN"),
        (lambda d: d["problem"]["plant"].pop("A"), "problem.plant.A"),
    ],
)
def test_a_damaged_design_is_bad_input(cli, designed, change, word):
    message = cli("verify", saved(designed("lti/kalman"), "d.json", change), status=2).stderr
    assert "d.json" in message
    assert word in message


@pytest.mark.slow
@settings(max_examples=300, suppress_health_check=list(HealthCheck))
@given(st.data())
def test_any_damage_is_refused_or_leaves_a_true_bound(designed, tmp_path, data):
    def damage(node):
        key = data.draw(st.sampled_from(list(node) if isinstance(node, dict) else range(len(node))))
        if isinstance(node[key], dict | list) and node[key] and data.draw(st.integers(0, 4)):
            damage(node[key])
        elif data.draw(st.booleans()):
            del node[key]
        else:
            node[key] = data.draw(
                st.sampled_from([None, True, 0, -1, 1e308, 10**400, "", "inf", [], [[]], [[1]], {}, {"a": 1}])
            )

    try:
        design = sf.verify(saved(designed("lti/swap_constant"), tmp_path / "d.json", damage))
    except sf.InputError as error:
        assert "d.json" in str(error)
        return
    assert str(design)
    if design.status == "certified":
        assert (
            design.problem.simulation.falsify(delivered_problem(design), ["hinf"])["hinf"].value
            <= design.bounds["hinf"]
        )


def test_a_failed_write_leaves_the_old_file(designed, tmp_path, monkeypatch):
    def full_disk(_):
        raise OSError(28, "No space left on device")

    (tmp_path / "d.json").write_text("old")
    monkeypatch.setattr("os.fsync", full_disk)
    with pytest.raises(sf.InputError, match="No space"):
        designed("lti/kalman").save(tmp_path / "d.json")
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("d.json", "old")]
