import csv
import datetime
import tracemalloc
from pathlib import Path

import numpy as np
import openpyxl
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from scipy.io import savemat

from surefilter._errors import InputError
from surefilter._files.matrices import read_matrix
from surefilter._run import recordings
from surefilter._run.columns import Request
from surefilter._run.grids import read_grid

T, Y = [0, 0.5, 1, 2.5], [1.5, -2.25, np.nan, 1200.125]
CLEAN = "t,y1\n0,1.5\n0.5,-2.25\n1,\n2.5,1200.125\n"
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")


@pytest.fixture
def run(cli, designed):
    """Runs the Kalman filter on some text or on a file, and gives the output's columns or the error."""
    designed("lti/kalman").save("d.json")

    def run(data, *options, status=0):
        if not isinstance(data, Path):
            Path("in.csv").write_bytes(data if isinstance(data, bytes) else data.encode())
        result = cli(
            "run", "d.json", data if isinstance(data, Path) else "in.csv", "-o", "out.csv", *options, status=status
        )
        if status:
            assert not Path("out.csv").exists()
            return result.stderr
        with Path("out.csv").open(encoding="utf-8", newline="") as file:
            header, *rows = csv.reader(file)
        return {"warnings": result.stderr, **dict(zip(header, map(list, zip(*rows, strict=True)), strict=True))}

    return run


def assert_estimates(columns, design, y=Y, t=T):
    np.testing.assert_allclose(np.array(columns["z1"], dtype=float), design.run(y, t).z[:, 0], rtol=1e-12)


@pytest.mark.parametrize(
    "data",
    [
        CLEAN,
        CLEAN.encode("utf-8-sig"),
        CLEAN.replace("\n", "\r\n").encode("utf-16"),
        CLEAN.replace(",", "\t").encode("utf-16-le"),
        CLEAN.replace("\n", "\r"),
        "# " + CLEAN.replace("1,\n", "1,\n# cable moved\n"),
        f"Mesure à 20 °C\n\n{EUROPEAN}".encode("cp1252"),
        f"sep=;\n{EUROPEAN}",
        EUROPEAN.replace("1200", "1.200"),
        CLEAN.replace("1200.125", '"1,200.125"'),
        CLEAN.replace("t,y1", " T , Y1 "),
        CLEAN.replace("t,y1", "Time,y"),
        CLEAN.replace("1,\n", "1,NA\n,\n\n"),
        CLEAN.replace("1,\n", "1,#N/A\nt,y1\n"),
        CLEAN.replace("\n", ",,\n"),
        CLEAN.replace("-", "\N{MINUS SIGN}"),
        'y1,note,t\n"1,5",a,0\n"-2,25","two\nlines","0,5"\nNaN,,1\n"1200,125",,"2,5"',
        "t   y1\n0   1.5\n 0.5 -2.25\n1   nan\n2.5 1.200125e3\n",
    ],
    ids=lambda data: repr(data)[:30],
)
def test_an_ordinary_file_gives_the_clean_result(run, designed, data):
    assert_estimates(run(data), designed("lti/kalman"))


@pytest.mark.parametrize(
    ("data", "words"),
    [
        (CLEAN.replace("-2.25", "-2,25"), ["row 3", "3 cells", "decimal"]),
        (CLEAN.replace("-2.25", "2.5 V"), ["row 3", "column 'y1'", "not a number"]),
        (CLEAN.replace("-2.25", "1_0"), ["row 3", "not a number"]),
        (CLEAN.replace("1,\n", "1,inf\n"), ["row 4", "column 'y1'"]),
        (CLEAN.replace("1,\n", "0.4,1\n"), ["row 4", "column 't'", "does not increase"]),
        (CLEAN.replace("1,\n", ",1\n"), ["row 4", "column 't'", "missing"]),
        (CLEAN + "3\n4,1\n", ["row 6", "1 cells"]),
        (CLEAN.replace("y1", "y2"), ["no column 'y1'", "--y", "y2"]),
        (EUROPEAN.replace("-2,25", "-2.25"), ["row 3", "decimal mark"]),
        ("t;y1\n0;1.500\n1;2.250\n", ["row 2", "column 'y1'", "--decimal"]),
        ("t\ty1\n0\t1,500\n1\t2,250\n", ["row 2", "--decimal"]),
        ("t,y1\n01/02/2024,1\n02/02/2024,2\n", ["row 2", "column 't'", "--date-format"]),
        ("t,y1\n2024-01-01T00:00Z,1\n2024-01-02,2\n", ["row 3", "time zone"]),
        ("t,y1,Y1 ,y1\n0,1,2,3\n", ["both called"]),
        ("0,1\n1,2\n", ["no header"]),
        ("t,y1\n", ["no samples"]),
        ('t,y1,note\n0,1,\n1,2,"loose cable\n2,3,\n3,4,\n', ["row 3", "quotation marks"]),
        ("t,y1\n24-03-01,1\n24-03-02,2\n", ["row 2", "may be the year"]),
        (b"\0\1\2\xff" * 3 + b"abcdefghijklmnopqrstuvwxyz", ["not a text table"]),
    ],
    ids=lambda data: repr(data)[:30],
)
def test_an_ambiguous_file_gets_the_row_the_column_and_the_cause(run, data, words):
    message = run(data, status=2)
    assert all(word in message for word in ["in.csv", *words]), message


def test_options_settle_what_is_ambiguous(run, designed):
    assert_estimates(run("t;y1\n0;1.500\n1;2\n", "--decimal", ","), designed("lti/kalman"), [1500, 2], [0, 1])
    dated = run("t,y1\n01/02/2024,1\n02/02/2024,2\n", "--date-format", "%d/%m/%Y")
    assert dated["t"] == ["2024-02-01T00:00:00", "2024-02-02T00:00:00"]
    assert "one day" in dated["warnings"]
    assert "spreadsheet's" in run("t,y1\n45304.5,1\n45305.5,2\n")["warnings"]


@pytest.mark.parametrize(
    "times",
    [
        ["2024-03-31T00:59:59+00:00", "2024-03-31T03:00:01+02:00"],
        ["31.01.2024 23:59:59", "01.02.2024 00:00:01"],
        ["1/31/2024 11:59:59 PM", "2/1/2024 12:00:01 AM"],
        ["31 Jan 2024 23:59:59", "1 Feb 2024 00:00:01"],
        ["09:59:59", "10:00:01"],
    ],
)
def test_times_as_people_write_them(run, designed, times):
    assert_estimates(run(f"t,y1\n{times[0]},1\n{times[1]},2\n"), designed("lti/kalman"), [1, 2], [0, 2])


def test_workbooks_and_arrays(run, designed):
    book = openpyxl.Workbook()
    book.active.append(["Notes on the rig"])
    sheet, start = book.create_sheet("data"), datetime.datetime(2024, 1, 1, 12)
    for row in [
        ["Run 7"],
        [],
        ["T", "Y1"],
        *([start + datetime.timedelta(seconds=t), y if y == y else None] for t, y in zip(T, Y, strict=True)),
    ]:
        sheet.append(row)
    book.save("in.xlsx")
    np.save("in.npy", np.column_stack([T, Y]))
    np.savez("in.npz", t=T, y1=Y)
    savemat("in.mat", {"t": T, "y": np.array(Y)[:, None], "note": "text"})
    for name in ("in.xlsx", "in.npy", "in.npz", "in.mat"):
        assert_estimates(run(Path(name)), designed("lti/kalman"))


def test_groups_expressions_and_detection_limits(run, designed):
    data = "Who,day,log\n=1+1,0,3\nb,0,2\n=1+1,1,<2\nb,2,1\n=1+1,2,1\n"
    columns = run(data, "--group", "who", "--time", "day", "--y", "10**log / 1000", "--plot", "p.png")
    assert columns["Who"] == ["'=1+1", "b", "'=1+1", "b", "'=1+1"]
    assert_estimates({"z1": columns["z1"][::2]}, designed("lti/kalman"), [1, 0.05, 0.01], [0, 1, 2])
    assert_estimates({"z1": columns["z1"][1::2]}, designed("lti/kalman"), [0.1, 0.01], [0, 2])
    assert "half the limit" in columns["warnings"]
    assert Path("p.png").stat().st_size > 1000


def test_no_row_or_column_is_dropped_in_silence(run, tmp_path):
    assert run("id,t,y1\n# 1,0,1\n# 1,1,'<4\n", "--group", "id")["id"] == ["# 1", "# 1"]
    Path("out.csv").unlink()
    savemat("in.mat", {"t": T, "y": np.ones((2, 4))})
    assert "Transpose it" in run(Path("in.mat"), status=2)
    Path("grid.csv").write_text("1,2\n,\n\n7,8\n,\n")
    np.testing.assert_array_equal(read_matrix(Path("grid.csv")), [[1, 2], [np.nan, np.nan], [7, 8]])


def test_pixels_are_read_as_stored_or_refused(tmp_path):
    for top in (255, 65535, 4095):
        (tmp_path / f"{top}.pgm").write_bytes(f"P5 1 1 {top}\n".encode() + (100).to_bytes(1 + (top > 255)))
    assert [read_grid(tmp_path / f"{top}.pgm", Request(measurements=1)).readings.item() for top in (255, 65535)] == [
        100,
        100,
    ]
    with pytest.raises(InputError, match="rescaled"):
        read_grid(tmp_path / "4095.pgm", Request(measurements=1))


def test_chunks_do_not_show_in_the_result(run, monkeypatch):
    whole = run(CLEAN)
    monkeypatch.setattr(recordings, "CHUNK", 1)
    assert run(CLEAN) == whole


@pytest.mark.slow
def test_memory_does_not_grow_with_the_recording(cli, designed, monkeypatch):
    designed("lti/kalman").save("d.json")
    monkeypatch.setattr(recordings, "CHUNK", 500)
    monkeypatch.setattr("surefilter._run.plots.PLOTTED_POINTS", 500)
    peaks = []
    for rows in (2000, 2000, 20_000):
        Path("in.csv").write_text("t,y1\n" + "".join(f"{k / 64},1\n" for k in range(rows)))
        tracemalloc.start()
        cli("run", "d.json", "in.csv", "-o", "out.csv")
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < 1.5 * peaks[1]


def test_a_recording_is_never_overwritten_by_its_estimates(cli, designed):
    designed("lti/kalman").save("d.json")
    Path("in.csv").write_text(CLEAN)
    assert "overwrite" in cli("run", "d.json", "in.csv", "-o", "./in.csv", status=2).stderr
    assert Path("in.csv").read_text() == CLEAN


@pytest.mark.slow
@settings(max_examples=400, suppress_health_check=list(HealthCheck))
@given(st.sampled_from([CLEAN, EUROPEAN, "t,y1\n2024-01-01 10:00,1\n13/01/2024,<2\n"]), st.data())
def test_a_damaged_table_is_refused_or_read(tmp_path, text, data):
    at = data.draw(st.integers(0, len(text)))
    junk = data.draw(st.sampled_from([c.encode() for c in '",;\t\n\r .-e:/<0\0']) | st.binary(max_size=3))
    (tmp_path / "in.csv").write_bytes(text[:at].encode() + junk + text[at + data.draw(st.integers(0, 3)) :].encode())
    try:
        chunks = list(recordings.read_recording(tmp_path / "in.csv", Request(measurements=1, needs_time=True)))
    except InputError as error:
        assert error.message
    else:
        assert all(len(chunk.t) == len(chunk.y) and not np.isinf(chunk.y).any() for chunk in chunks)


@settings(max_examples=60, suppress_health_check=list(HealthCheck))
@given(
    st.sampled_from(["in.npy", "in.npz", "in.mat", "in.xlsx"]), st.floats(0, 1), st.binary(max_size=4), st.booleans()
)
def test_a_damaged_binary_file_is_refused_or_read(tmp_path, name, share, junk, truncated):
    np.save(tmp_path / "in.npy", np.column_stack([T, Y]))
    np.savez(tmp_path / "in.npz", t=T, y1=Y)
    savemat(tmp_path / "in.mat", {"t": T, "y1": Y}, do_compression=True)
    book = openpyxl.Workbook()
    for row in (["t", "y1"], [0, 1]):
        book.active.append(row)
    book.save(tmp_path / "in.xlsx")
    data = (tmp_path / name).read_bytes()
    at = int(share * len(data))
    (tmp_path / name).write_bytes(data[:at] + junk + (b"" if truncated else data[at + len(junk) :]))
    try:
        chunks = list(recordings.read_recording(tmp_path / name, Request(measurements=1, needs_time=True)))
    except InputError as error:
        assert error.message
    else:
        assert all(len(chunk.t) == len(chunk.y) for chunk in chunks)
