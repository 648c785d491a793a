import pickle
from pathlib import Path

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from scipy.io import savemat

import surefilter as sf
from surefilter._parts.examples import example, examples
from surefilter._parts.problem import from_document, to_document
from surefilter._parts.solver import Solver
from surefilter.lti import StateSpace

KALMAN = example("lti/kalman").read_text()
A = "A = [[0.0, 1.0], [-4.0, -0.4]]"


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("L =", "l =", ["plant.l", "Did you mean 'L'"]),
        ("[simulation]", "[simulaton]", ["simulaton", "Did you mean 'simulation'"]),
        ("lti.h2", "lti.h3", ["certificate.kind", "Did you mean 'lti.h2'"]),
        ("lti.h2", "absent.h2", ["certificate.kind", "install the package surefilter-absent"]),
        ('kind = "lti.state_space"', "", ["plant.kind", "missing"]),
        ("C = [[1.0, 0.0]]", "", ["plant.C", "missing"]),
        ("C = [[1.0, 0.0]]", "C = [[1.0], [0.0]]", ["plant.C", "needs 2", "transpose"]),
        ("C = [[1.0, 0.0]]", "C = [1, 2, 3]", ["plant.C", "list of rows"]),
        ("-4.0", "nan", ["plant.A", "row 2", "finite"]),
        ("-4.0", "true", ["plant.A", "not a number"]),
        ("-4.0", '"-4"', ["plant.A", "quotes"]),
        ("-4.0, ", "", ["plant.A", "row 2 has 1"]),
        (A, 'A = "[0 1; -4,0 -0,4]"', ["plant.A", "decimal"]),
        (A, 'A = "[0 1; - 4 -0.4]"', ["plant.A", "not a number"]),
        (A, "A = []", ["plant.A", "empty"]),
        (A, f"A = [{'0, ' * 2000}]", ["plant.A", "limit"]),
        (A, 'A = { file = "absent.mat" }', ["plant.A", "absent.mat", "no such file"]),
        (A, "A = " + "[" * 3000 + "]" * 3000, ["TOML"]),
        ("format = 1", "format = 2", ["format", "Upgrade"]),
        ("sin(0.4*t)", "sin(0.4*t", ["simulation.disturbance", "parentheses"]),
        ("sin(0.4*t)", "sin(0.4*x)", ["simulation.disturbance", "'x'"]),
        ("step = 0.01", "step = -1", ["simulation.step", "above 0"]),
        ("step = 0.01", "step = 1e-12", ["simulation.horizon", "limits"]),
        ("x0 = [0.0, 0.0]", "x0 = [0.0]", ["simulation.x0", "needs 2"]),
        ('"lti.full_order"', '"lti.full_order"\nAf = -1', ["filter.Bf", "missing"]),
        (
            "[filter]",
            '[uncertainty]\nkind = "polytope"\n[[uncertainty.vertex]]\nQ = 1\n[filter]',
            ["uncertainty.vertex[1].Q"],
        ),
        ("[filter]", '[uncertainty]\nkind = "lti.norm_bounded"\nH1 = [0, 1]\n[filter]', ["uncertainty.E1"]),
        ("title =", "title", ["TOML", "line 3"]),
    ],
    ids=lambda value: str(value)[:25],
)
def test_bad_input_names_the_file_the_key_and_the_cure(cli, monkeypatch, old, new, words):
    monkeypatch.setattr(Solver, "prove", None)  # nothing may get as far as this
    Path("p.toml").write_text(KALMAN.replace(old, new, 1))
    result = cli("design", "p.toml", "-o", "d.json", status=2)
    assert all(word in result.stderr for word in ["p.toml", *words]), result.stderr
    assert not result.stdout
    assert not Path("d.json").exists()


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
@pytest.mark.parametrize("newline", ["\r\n", "\r"])
def test_files_read_alike_however_they_were_saved(tmp_path, encoding, newline):
    text = KALMAN.replace("Velocity", "Vélocité in µm")
    (tmp_path / "clean.toml").write_text(text, encoding="utf-8")
    (tmp_path / "saved.toml").write_bytes(text.replace("\n", newline).encode(encoding))
    assert sf.load(tmp_path / "saved.toml") == sf.load(tmp_path / "clean.toml")


@pytest.mark.parametrize(
    "source", ['"m.mat", name = "A"', '"m.npz", name = "A"', '"m.npy"', '"m.csv"', '"semicolons.csv"']
)
def test_a_matrix_can_come_from_a_file_beside_the_problem(tmp_path, source):
    M = np.array([[0, 1], [-4, -0.4]])
    savemat(tmp_path / "m.mat", {"A": M, "B": M.T})
    np.savez(tmp_path / "m.npz", A=M, B=M.T)
    np.save(tmp_path / "m.npy", M)
    (tmp_path / "m.csv").write_text("0,1\n-4,-0.4\n")
    (tmp_path / "semicolons.csv").write_text("0;1\r\n-4;-0,4\r\n", encoding="utf-16")
    (tmp_path / "p.toml").write_text(KALMAN.replace(A, f"A = {{ file = {source} }}"))
    assert sf.load(tmp_path / "p.toml") == sf.load("lti/kalman")


def test_a_double_byte_code_page(tmp_path):
    (tmp_path / "p.toml").write_bytes(KALMAN.replace("Velocity", "表示").encode("cp932"))
    assert sf.load(tmp_path / "p.toml").title.startswith("表示 of")


def test_a_pickle_is_never_loaded(tmp_path):
    class Trap:
        def __reduce__(self):
            return Path.touch, (tmp_path / "sprung",)

    np.save(tmp_path / "m.npy", np.array([Trap()]), allow_pickle=True)
    np.savez(tmp_path / "m.npz", A=np.array([Trap()]))
    for name in ("m.npy", "m.npz"):
        (tmp_path / "p.toml").write_text(KALMAN.replace(A, f'A = {{ file = "{name}" }}'))
        with pytest.raises(sf.InputError, match=name):
            sf.load(tmp_path / "p.toml")
    assert not (tmp_path / "sprung").exists()


def test_an_oversized_file_is_refused_unread(tmp_path):
    with (tmp_path / "p.toml").open("wb") as file:
        file.truncate(40 * 2**20)
    with pytest.raises(sf.InputError, match="limit of 32 MB"):
        sf.load(tmp_path / "p.toml")


def test_flat_lists_take_the_one_orientation_that_fits():
    plant = StateSpace(A=np.eye(2), B=[1, 2], C=[3, 4], D=0)
    assert (plant.B.shape, plant.C.shape, plant.D.shape, plant.L.shape) == ((2, 1), (1, 2), (1, 1), (2, 2))
    assert StateSpace(A=1, B=[1, 2], C=[3, 4]).D.shape == (2, 2)


def test_a_part_keeps_its_own_unchangeable_copy():
    M = np.eye(2)
    plant = StateSpace(A=M, B=M, C=M)
    M[0, 0] = 5
    assert plant.A[0, 0] == 1
    with pytest.raises(ValueError, match="read-only"):
        plant.A[0, 0] = 5


@pytest.mark.slow
@pytest.mark.parametrize("name", examples("**/*.toml"))
def test_every_example_loads_and_can_be_sent_to_a_worker(name):
    problem = sf.load(name)
    assert pickle.loads(pickle.dumps(problem)) == problem


JUNK = [
    "",
    "0",
    "-1",
    "1e400",
    "9" * 400,
    "nan",
    "true",
    '""',
    '"x"',
    "[]",
    "[[]]",
    "[[[1]]]",
    "[1, [2]]",
    "{}",
    "[{}]",
    "1979-05-27",
    "{file = 1}",
    '["t"]',
    "[0, 0]",
    "1e300",
]


@pytest.mark.slow
@settings(max_examples=400, suppress_health_check=list(HealthCheck))
@given(st.sampled_from(sorted(examples().values())), st.data())
def test_a_damaged_problem_is_refused_or_read_whole(tmp_path, path, data):
    lines = path.read_text().splitlines()
    at = data.draw(st.integers(0, len(lines) - 1))
    key, cut = lines[at].partition("=")[0], data.draw(st.integers(0, len(lines[at])))
    spliced = lines[at][:cut] + data.draw(st.text(max_size=2)) + lines[at][cut + 1 :]
    lines[at] = data.draw(st.sampled_from(["", spliced, *(f"{key} = {junk}" for junk in JUNK)]))
    (tmp_path / "p.toml").write_text("\n".join(lines), encoding="utf-8")
    try:
        problem = sf.load(tmp_path / "p.toml")
    except sf.InputError as error:
        assert "p.toml" in str(error)
    else:
        assert from_document(to_document(problem)) == problem
