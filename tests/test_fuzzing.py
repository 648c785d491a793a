"""Damaged input gives a result or a refusal, and nothing else. SUREFILTER_FUZZ=100 tries a hundred times as much."""

import gzip
import io
import json
import os
import random
import re
import tomllib
from contextlib import contextmanager, suppress

import numpy as np
import openpyxl
import pytest
from PIL import Image
from scipy import sparse
from scipy.io import savemat

import surefilter as sf
from surefilter._design.result import runtime_of
from surefilter._files.arrays import read_arrays
from surefilter._files.matrices import read_matrix
from surefilter._parts.examples import example, examples
from surefilter._run.columns import Request
from surefilter._run.files import run_file
from surefilter._run.grids import read_grid
from surefilter._tables.expressions import Expression
from surefilter.lti import StateSpace

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

EFFORT = int(os.environ.get("SUREFILTER_FUZZ", "1"))

PIECES = [
    *"\",;\t\n\r .-+e:/<0#%`'()[]{}=*^|\0\N{MINUS SIGN}\N{SUPERSCRIPT TWO}\N{ARABIC-INDIC DIGIT THREE}\ufeff",
    *(
        "1e308",
        "-1e308",
        "1e-320",
        "1e999",
        "9" * 400,
        "nan",
        "inf",
        "NA",
        "9.9e37",
        "true",
        "t",
        "y",
        "c1",
        "**",
        "pi",
    ),
    *("24:00:00", "0001-01-01", "9999-12-31T23:59-23:00", "UTC+99", "(ms)", "[[", "]]", "max(", "\n\n", "(" * 300),
]
VALUES = [
    *(None, True, 0, -1, 0.5, 2, 10**30, 10**400, 1e308, -1e308, 1e-320, "", "x", "inf", "1/0", "[1 2; 3]", "t**t**t"),
    *([], [[]], [1], [0, 0], [[1, 2], [3]], [[[1]]], [[1e308]], ["x1"], [None], {}, [{}], {"kind": 1}, {"file": "."}),
]
TABLES = [
    ("t,y\n0,1\n0.1,<2\n0.2,\n0.3,1.5\n", {}),
    ("Rig 7\nTime;y\n(ms);(V)\n0;1,5\n100;2\n# note\n200;OVLD\n", {}),
    ("id\tDate\tTime\ty\na\t31.01.2024\t23:59:59.9\t1\na\t01.02.2024\t00:00:00.0\t2\n", {"group": "id"}),
    ("t,y\n2024-01-31 12:00:00.1 UTC+02:00,1\n2024-01-31T10:00:00.2Z,2\n", {}),
    ("time y\n23:59:59.9 1\n00:00:00.0 2\n", {"date_format": "%H:%M:%S.%f"}),
    ("a,b,0,1\n,,0.1,2\n,,0.2,3\n", {"time": "c3", "y": ["c4"]}),
    ("s,n,a b\n1,0,1\n1,100,2\n", {"time": "s + n/1e3", "y": ["log(`a b`) * 2"], "stamp_unit": "s"}),
    ("X,CH1,Start,Increment,\nSequence,Volt,-2e-1,1e-1\n0,1,\n1,2,\n", {"y": ["CH1"]}),
]
GRIDS = ["1,2\n3,\n", "a;b\n1,5;2\n", "time,0.5,1\n10:00:00,1,2\n11:00:00,3,4\n", "i,j,y1\n0,0,1\n0,1,2\n"]


def trials(count):
    return map(random.Random, range(count * EFFORT))


def damaged(text, rng):
    for _ in range(rng.choice([1, 1, 2, 4])):
        start = rng.randint(0, len(text))
        end = start + rng.choice([0, 0, 1, 1, 3, 10, len(text)])
        if isinstance(text, bytes):
            piece = rng.choice([rng.randbytes(1), rng.randbytes(4), b"\xff\xff\xff\x7f", b"\0", b"\x0e"])
            text = text[:start] + piece + text[rng.choice([start + len(piece)] * 5 + [end]) :]
        else:
            text = text[:start] + rng.choice([*PIECES, "", text[start:end] * 2]) + text[end:]
    return text


def with_odd_value(value, rng):
    """A copy of a document in which one entry, at any depth, is replaced or left out."""
    if not isinstance(value, dict | list) or not value or rng.random() < 0.1:
        return rng.choice(VALUES)
    copy = value.copy()
    key = rng.choice(list(copy) if isinstance(copy, dict) else range(len(copy)))
    copy[key] = with_odd_value(copy[key], rng)
    if rng.random() < 0.05:
        del copy[key]
    return copy


def as_toml(value):
    if isinstance(value, dict):
        return "{" + ", ".join(f'"{key}" = {as_toml(item)}' for key, item in value.items()) + "}"
    return "[" + ", ".join(map(as_toml, value)) + "]" if isinstance(value, list) else json.dumps(value)


@contextmanager
def read_or_refused(*given):
    try:
        yield
    except sf.InputError as error:
        assert re.search(r"\w \w", error.message) and len(str(error)) < 3000, given
    except Exception as error:
        error.add_note(repr(given)[:3000])
        raise


@pytest.fixture(scope="module")
def run():
    plants = [StateSpace(B=[[1, 0]], C=1, D=[[0, 1]], **keys) for keys in ({"A": 0}, {"A": 1, "dt": 0.1})]
    designs = [sf.design(sf.Problem(plant)) for plant in plants]

    def run(path, rng, **options):
        design, output = rng.choice(designs), path.with_name("out.csv")
        count, _ = run_file(
            runtime_of(design), design.bounds, path, output, None, title="", xhat0=None, time_unit=None, **options
        )
        assert count > 0

    return run


def test_formulas():
    for rng in trials(1000):
        text = damaged(rng.choice(["sin(x)^2 + 1e-3*y", "max(x, -y, 2) / (1 + abs(x))**0.5"]), rng)
        with read_or_refused(text):
            formula = Expression.parse(text)
            assert np.shape(formula(**dict.fromkeys(formula.variables, 0.5))) == ()


@pytest.mark.slow
def test_recordings(run, tmp_path):
    for rng in trials(400):
        text, options = rng.choice(TABLES)
        if options and rng.random() < 0.3:
            key = rng.choice(list(options))
            options = options | {key: [damaged(options[key][0], rng)] if key == "y" else damaged(options[key], rng)}
            options |= {"stamp_unit": "s"} if key == "stamp_unit" else {}
        else:
            text = damaged(text, rng)
        (tmp_path / "in.csv").write_bytes(text.encode())
        with read_or_refused(text, options):
            run(tmp_path / "in.csv", rng, **options)


def test_matrices_and_grids(tmp_path):
    for rng in trials(200):
        text = damaged(rng.choice(GRIDS), rng)
        (tmp_path / "in.csv").write_bytes(text.encode())
        with read_or_refused(text):
            assert read_matrix(tmp_path / "in.csv").ndim == 2
        with read_or_refused(text):
            assert read_grid(tmp_path / "in.csv", Request(measurements=1)).readings.ndim == 3


def binary_files():
    def saved(save):
        save(file := io.BytesIO())
        return file.getvalue()

    columns, pixels = {"t": [0, 0.1], "y": [1.0, 2]}, Image.fromarray(np.uint8([[1, 2], [3, 4]]))
    workspace = {"out": columns, "thin": sparse.eye_array(2, format="csc")}
    book = openpyxl.Workbook()
    for row in (["t", "y"], [0, 1]):
        book.active.append(row)
    yield "in.mat", saved(lambda file: savemat(file, workspace))
    yield "in.mat", saved(lambda file: savemat(file, workspace, do_compression=True))
    yield "in.mat", saved(lambda file: savemat(file, columns, format="4"))
    yield "in.npy", saved(lambda file: np.save(file, np.eye(2)))
    yield "in.npz", saved(lambda file: np.savez(file, **columns))
    yield "in.xlsx", saved(book.save)
    yield "in.gz", gzip.compress(TABLES[0][0].encode(), mtime=0)
    for suffix in ("png", "tiff", "ppm", "bmp"):
        yield f"grid.{suffix}", saved(lambda file, suffix=suffix: pixels.save(file, suffix))
    with suppress(ImportError):
        from pyarrow import parquet, table

        yield "in.parquet", saved(lambda file: parquet.write_table(table(columns), file))


def test_binary_files(run, tmp_path):
    files = list(binary_files())
    for rng in trials(300):
        name, data = rng.choice(files)
        path, data = tmp_path / name, damaged(data, rng)
        path.write_bytes(data)
        with read_or_refused(name, data):
            if path.stem == "grid":
                assert read_grid(path, Request(measurements=1)).readings.ndim == 3
                continue
            run(path, rng)
            if path.suffix == ".mat":
                assert all(stored.load().shape == stored.shape for stored in read_arrays(path).values())


@pytest.mark.slow
def test_problem_files(tmp_path):
    texts = [example(name).read_text() for name in examples()]
    for rng in trials(400):
        text = rng.choice(texts)
        if rng.random() < 0.3:
            text = damaged(text, rng)
        elif isinstance(document := with_odd_value(tomllib.loads(text), rng), dict):
            text = "".join(f"{key} = {as_toml(value)}\n" for key, value in document.items())
        (tmp_path / "p.toml").write_bytes(text.encode())
        with read_or_refused(text):
            assert sf.load(tmp_path / "p.toml").plant is not None


@pytest.mark.slow
def test_design_files(tmp_path, request):
    texts = [path.read_text() for path in sorted((request.path.parent / "samples").rglob("*.json"))]
    texts = [text for text in texts if '"witness"' in text]
    for rng in trials(100):
        text = rng.choice(texts)
        text = damaged(text, rng) if rng.random() < 0.2 else json.dumps(with_odd_value(json.loads(text), rng))
        (tmp_path / "d.json").write_bytes(text.encode())
        with read_or_refused(text):
            design = sf.verify(tmp_path / "d.json")
            assert design.status in str(design)
