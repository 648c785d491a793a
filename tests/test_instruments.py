"""Recordings as instruments and programs write them. The filter is dz/dt = y - z, or its like at a period of 0.1."""

import bz2
import csv
import datetime
import gzip
import math
import sys
from pathlib import Path

import attrs
import numpy as np
import openpyxl
import pytest

import surefilter as sf
from surefilter._run import recordings
from surefilter._run.columns import Request
from surefilter.lti import StateSpace
from surefilter.plugin import SignalNames

TIMES = ["0", "0.1", "0.2", "0.3"]
LAST = 1 - math.exp(-0.3)  # z after readings of 1 at those times


def rows(form, times=TIMES):
    return "".join(form.format(t) + "\n" for t in times)


@pytest.fixture(scope="module")
def designs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("designs")
    for name, plant in {"level": {"A": 0}, "sampled": {"A": 1, "dt": 0.1}}.items():
        sf.design(sf.Problem(StateSpace(B=[[1, 0]], C=1, D=[[0, 1]], **plant))).save(folder / f"{name}.json")
    return folder


@pytest.fixture
def run(cli, designs):
    """Gives the output's columns and the warnings, or the error."""

    def run(data, *options, design="level", status=0):
        if not isinstance(data, Path):
            Path("in.csv").write_bytes(data if isinstance(data, bytes) else data.encode())
            data = "in.csv"
        result = cli("run", designs / f"{design}.json", data, "-o", "out.csv", *options, status=status)
        said = " ".join(result.stderr.split())
        if status:
            return said
        with Path("out.csv").open(encoding="utf-8", newline="") as file:
            header, *body = csv.reader(file)
        return {"said": said, **dict(zip(header, map(list, zip(*body, strict=True)), strict=True))}

    return run


def assert_right(columns, count=4):
    assert len(columns["z1"]) == count
    assert float(columns["z1"][-1]) == pytest.approx(LAST, rel=1e-9)
    assert set(columns["covered"]) == {"1"}


LABVIEW = "Channels\t1\t\nDate\t2024/01/31\nTime\t10:00:00\nX0\t0.0\n***End_of_Header***\t\nX_Value\tLevel\tComment\n"
MILLISECONDS = [0, 100, 200, 300]
INSTRUMENTS = {
    "keysight": ("Scope 1\nx-axis,1,2\nsecond,Volt,Volt\n" + rows("+{}E+00,+1.0E+00,-2.0E+00"), "--y", "1"),
    "picoscope": ("Time,Channel A\n(ms),(V)\n\n" + rows("{},1", MILLISECONDS), "--y", "Channel A"),
    "rigol": ("X,CH1,Start,Increment,\nSequence,Volt,-2.0e-01,1.0e-01\n" + rows("{},1,", range(4)), "--y", "CH1"),
    "tektronix": ("Model,MSO\nSource,CH1\nScale,0.5\n\nTIME,CH1\n" + rows("{},1"), "--y", "CH1"),
    "tektronix without a header": (
        "Record Length,4,,0,1,\nSample Interval,0.1,,0.1,1,\nSource,CH1,,0.2,1,\n,,,0.3,1,\n",
        *("--time", "c4", "--y", "c5"),
    ),
    "labview in segments": (
        LABVIEW + rows("{}\t1", TIMES[:2]) + "\n" + LABVIEW + rows("{}\t1", TIMES[2:]),
        "--y",
        "Level",
    ),
    "labview with two times": ("X_Value\tA\tX_Value\tB\tComment\n" + rows("7\t5\t{}\t1"), "--y", "B"),
    "biologic": (
        "Export\nstop  Ewe  Ewe\n\nmode\ttime/s\tEwe/V\n" + rows("1\t{}\t1.0").replace(".", ","),
        "--y",
        "Ewe",
    ),
    "arbin": ("Data_Point,Step_Time(s),Test_Time(s),Voltage(V)\n" + rows("1,9,{},1"), "--y", "Voltage"),
    "maccor": ("Today's Date\t03/28/2022\nRec#\tTestTime\tVolts\n" + rows("1\t  0d 00:00:0{}\t1"), "--y", "Volts"),
    "phyphox": ('"Time (s)","Accel z (m/s^2)"\n' + rows("{},4"), "--y", "`Accel z (m/s^2)` / 4"),
    "campbell": (
        '"TOA5","CR300"\n"TIMESTAMP","RECORD","y"\n"TS","RN","m"\n"","","Smp"\n' + rows('"2024-01-31 10:00:0{}",7,1'),
    ),
    "ros": ("%time,field.y\n" + rows("1700000000{:03}000123,1", MILLISECONDS), "--stamp-unit", "ns"),
    "ros in two columns": (
        "secs,nsecs,y\n" + rows("1700000000,{}000001,1", MILLISECONDS),
        "--time",
        "secs + nsecs/1e9",
    ),
    "euroc": ("#timestamp [ns],y [m]\n" + rows("1700000000{:03}000123,1", MILLISECONDS),),
    "px4": ("timestamp,xyz[0],xyz[1]\n" + rows("20{:03}000,1,2", MILLISECONDS), "--stamp-unit", "us", "--y", "xyz[0]"),
    "numpy": ("# t y\n" + rows("{} 1"),),
    "a temperature beside the time": ("T,time_ms,y\n" + rows("20,{},1", MILLISECONDS),),
    "numbers under a header": ("Time (ms),a,a\n" + rows("{},5,1", MILLISECONDS), "--y", "c3"),
    "numbers for both": ("Time (ms),a,a\n" + rows("{},5,1", MILLISECONDS), "--time", "c1", "--y", "c3"),
    "no header, decimal commas": (rows("{};1.0").replace(".", ","), "--time", "c1", "--y", "c2"),
    "comments": ("#logger\nt,y\n0,1\n#paused\n0.1,1\n% 2024-01-31\n0.2,1\n#0.25,7\n// go\n0.3,1\n",),
    "gzip": (gzip.compress(("t,y\n" + rows("{},1")).encode()),),
    "bzip2": (bz2.compress(("t,y\n" + rows("{},1")).encode()),),
    "midnight": ("time,y\n" + rows("{},1", ["23:59:59.8", "23:59:59.9", "00:00:00.0", "00:00:00.1"]),),
    "noon": ("time,y\n" + rows("{},1", ["11:59:59.8 AM", "11:59:59.9 AM", "12:00:00.0 PM", "12:00:00.1 PM"]),),
}


@pytest.mark.parametrize("chunk", [recordings.CHUNK, 2])
@pytest.mark.parametrize("name", INSTRUMENTS)
def test_an_instruments_file_gives_the_clean_result(run, monkeypatch, name, chunk):
    monkeypatch.setattr(recordings, "CHUNK", chunk)
    assert_right(run(*INSTRUMENTS[name]))


@pytest.mark.parametrize("end", ["0.4", "0.4\n", "0.4,1e", "0.4\0\0\0", "End of log\n"])
def test_a_cut_last_line_is_left_out_with_a_warning(run, end):
    columns = run("t,y\n" + rows("{},1") + end)
    assert_right(columns)
    assert "row 6" in columns["said"]


def test_a_last_number_is_cut_if_it_has_fewer_digits_than_all_before(run):
    start = "t,y\n" + rows("{},12.50", range(12))
    assert len(run(start + "12,1")["t"]) == 12
    assert len(run(start + "12,1.50")["t"]) == len(run(start + "12,1\n")["t"]) == 13


def test_without_a_header_a_faulty_first_row_is_not_dropped_in_silence(run):
    assert "start at row 2" in run("about 0,1\n1,1\n2,1\n", "--time", "c1", "--y", "c2")["said"]


def test_a_cut_gzip_file_gives_its_rows_and_a_warning(run):
    columns = run(gzip.compress(("t,y\n" + rows("{},1", range(5000))).encode())[:-2000])
    assert 3000 < len(columns["t"]) < 5000
    assert "cut short" in columns["said"]


@pytest.mark.parametrize(
    ("data", "options", "words"),
    [
        ("t,y\n0,1\nsoon,1\n1,1\n", [], "row 3"),
        ("t,y\nabout 0,1\n1,1\n", [], "row 2"),
        ("t y z\n0 1 2\n1 2\n2 1 2\n", [], "row 3 has 2 cells"),
        ("y,t\n1,0\n#DIV/0!,1\n1,2\n", [], "row 3"),
        ("X_Value,A,X_Value,B\n0,1,0,1\n1,1,2,1\n", ["--y", "A + B"], "row 3"),
        ("Scope\nx-axis,1,2\nsecond,Volt,Volt\n0,1,2\n", [], "x-axis, 1, 2"),
        ("t,a b\n0,1\n", ["--y", "a b * 2"], "backticks"),
        ("t,y\n0,1\n", ["--consecutive"], "discrete time"),
        ("t,y\n10:00 01/02/2024,1\n10:00 02/02/2024,1\n", [], "ambiguous"),
        ("t,y\nThu 01/02/2024,1\nFri 02/02/2024,1\n", [], "ambiguous"),
        ("t,y\n2024-01-31 14.30,1\n", [], "ambiguous"),
        ("t,y\n31.01.2024 14.30.15,1\n", [], "ambiguous"),
        ("t,y\n2024-01-31 14:30.5,1\n", [], "ambiguous"),
        (b"ULog\1\x125\1", [], "ulog2csv"),
    ],
)
def test_what_cannot_be_read_rightly_is_refused(run, data, options, words):
    assert words in run(data, *options, status=2)


@pytest.mark.parametrize("mark", ["9.9E+37", "-9.9E+37", "9.91e37", "OVLD", "\N{INFINITY}"])
def test_an_overload_mark_is_a_missing_reading(run, mark):
    columns = run(f"t,y\n0,1\n0.1,{mark}\n0.2,1\n0.3,1\n", "--y", "y * 1")
    assert columns["z1"] == run("t,y\n0,1\n0.1,\n0.2,1\n0.3,1\n")["z1"]
    assert columns["covered"] == ["1", "0", "0", "0"]
    assert "overload" in columns["said"]


@pytest.mark.parametrize(
    ("stamp", "options", "written"),
    [
        ("1700000000300000123", [], "1700000000300000123"),
        ("1700000000300000123", ["--time", "t/1e9"], "1700000000.300000123"),
        ("-1.50e-3", [], "-1.50e-3"),
        ("23:59:59.80", [], "23:59:59.80"),
        ("2024-01-31T12:00:00.123456789Z", [], "2024-01-31T12:00:00.123456789"),
        ("2024-01-31 12:00:00 UTC+02:00", [], "2024-01-31T10:00:00"),
        ("2024-01-31 12:00:00 GMT-5", [], "2024-01-31T17:00:00"),
        ("Sun Mar 31 2024 03:00:00 GMT+0200 (Central European Summer Time)", [], "2024-03-31T01:00:00"),
        ("10:00 13/02/2024", [], "2024-02-13T10:00:00"),
        ("2024-01-31 14.30", ["--date-format", "%Y-%m-%d %H.%M"], "2024-01-31T14:30:00"),
    ],
)
def test_stamps_keep_all_their_digits(run, stamp, options, written):
    assert run(f"t,y\n{stamp},1\n", *options)["t"] == [written]


def test_a_day_beside_a_time_of_day_is_used(run):
    columns = run("Date,Time,y\n2024-01-30,10:00:00.0,1\n2024-01-31,10:00:00.1,1\n")
    assert (columns["t"][1], columns["covered"]) == ("2024-01-31T10:00:00.1", ["1", "0"])


def test_each_subject_passes_its_own_midnight(run):
    columns = run("id,t,y\na,23:59:59.9,1\nb,01:00:00.0,1\na,00:00:00.0,1\nb,01:00:00.1,1\n", "--group", "id")
    assert [float(z) for z in columns["z1"][2:]] == pytest.approx([1 - math.exp(-0.1)] * 2)


def test_a_workbooks_times_are_read_as_stored(run):
    book, start = openpyxl.Workbook(), datetime.datetime(2024, 1, 31, 12)
    book.active.append(["t", "y"])
    for microseconds in (0, 250, 500, 1000):
        book.active.append([start + datetime.timedelta(microseconds=microseconds), 1])
    book.save("in.xlsx")
    assert [t[17:] for t in run(Path("in.xlsx"))["t"]] == ["00", "00.00025", "00.0005", "00.001"]


def test_stamps_are_brought_to_the_models_unit(run):
    assert_right(run("t,y\n" + rows("{},1", [0, 6, 12, 18]), "--stamp-unit", "s", "--time-unit", "min"))
    assert_right(run("Time (ms),y\n" + rows("{},1"), "--time-unit", "ms"))
    assert "overrules" in run("Time (ms),y\n" + rows("{},1"), "--stamp-unit", "s")["said"]


@pytest.mark.parametrize(
    ("data", "option", "value"),
    [
        ("t,y\n0,1\n", "--time-unit", "ms"),
        ("t,y\n0,1\n", "--sheet", "data"),
        ("t,y\n2024-01-31,1\n", "--stamp-unit", "ms"),
        ("t,y\n10:00:00,1\n", "--date-format", "%d/%m/%Y"),
        *(("y\n1\n", option, "d") for option in ("--stamp-unit", "--time-unit", "--date-format")),
        *((Path("in.npy"), *pair) for pair in [("--decimal", ","), ("--encoding", "gbk"), ("--date-format", "%d")]),
    ],
)
def test_no_option_is_ignored_in_silence(run, data, option, value):
    np.save("in.npy", [[0, 1.0]])
    assert f"{option} has no effect" in run(data, option, value, design="sampled")["said"]


def test_a_continuous_filter_takes_a_repeated_stamp(run, monkeypatch):
    monkeypatch.setattr(recordings, "CHUNK", 2)
    assert_right(run("t,y\n" + rows("{},1", [0, 0.1, 0.1, 0.2, 0.3])), 5)


@pytest.mark.parametrize(
    ("times", "first_uncovered"),
    [
        (0.0998 * np.arange(600), None),
        (0.1032 * np.arange(100), 23),
        ([0, 0.101, 0.202, 0.277, 0.378, 0.479, 0.58], 3),
        ([0, 0.1, 0.2, 0.2, 0.3, 0.4], 3),
        ([0, 0.1, 0.1, 0.3, 0.4], 2),
        (np.repeat([0, 0.4, 0.8, 1.2, 1.6, 2.0, 2.4, 2.8], 4)[:-3], 1),
    ],
    ids=["drift", "much drift", "jitter", "a row twice", "a coarse stamp", "bursts"],
)
def test_a_real_clock_refuses_no_file_and_what_it_contradicts_is_not_covered(run, times, first_uncovered):
    y = np.sin(np.arange(len(times)))
    timed = run("t,y\n" + "".join(f"{t:.5f},{v}\n" for t, v in zip(times, y, strict=True)), design="sampled")
    assert timed["z1"] == run("y\n" + rows("{}", y), design="sampled")["z1"]
    assert [*timed["covered"], "0"].index("0") == (first_uncovered or len(times))


@pytest.mark.parametrize("heading", ["Time (s)", "timestamp", "Relative time [s]", "t_s"])
def test_a_usual_name_is_found_so_that_another_period_is_never_covered(run, heading):
    data = f"n,{heading},y\n" + rows("7,{},1", [0, 0.5, 1, 1.5])
    assert "0.5 apart" in run(data, design="sampled", status=2)
    assert run(data, "--consecutive", design="sampled")["covered"] == ["1", "0", "0", "0"]


def test_a_column_that_may_be_the_time_is_named(run):
    assert "'gps_clock'" in run("y,gps_clock\n1,0\n", design="sampled")["said"]


def test_a_carriage_return_stays_in_its_cell(run):
    assert run('id,t,y\n"a\r=SUM(A:A)",0,1\n', "--group", "id")["id"] == ["a\r=SUM(A:A)"]


CELL = Request(
    measurements=1,
    inputs=1,
    names=SignalNames(readings=["voltage"], inputs=["current"], units={"voltage": "V", "current": "A"}),
)


@pytest.mark.parametrize(
    "header",
    [
        "t,current,voltage",
        "Time [s],Current [A],Voltage [V]",
        "time/s,current/A,voltage (Volt)",
        "t_s,current_a,voltage_V",
    ],
)
def test_a_models_own_names_are_found_with_their_units(header):
    layout = CELL.layout(header.split(","))
    assert (layout.time, layout.u[0].places, layout.y[0].places, layout.notes) == (0, {"x": 1}, {"x": 2}, [])


@pytest.mark.parametrize(
    "header", ["t,Current (mA),voltage\n", "t,current_mA,voltage\n", "t,current,voltage\ns,mA,V\n"]
)
def test_a_column_in_a_multiple_of_the_models_unit_must_be_converted(tmp_path, header):
    (tmp_path / "in.csv").write_text(header + "0,1500,4\n")
    with pytest.raises(sf.InputError, match="is in mA"):
        next(recordings.read_recording(tmp_path / "in.csv", CELL))
    converted = attrs.evolve(CELL, u=[f"`{header.split(',')[1]}` / 1000"])
    assert next(recordings.read_recording(tmp_path / "in.csv", converted)).u.item() == 1.5


def test_milli_is_not_mega():
    request = Request(measurements=1, names=SignalNames(readings=["power"], units={"power": "mW"}))
    assert request.layout(["t", "Power (mW)"]).notes == request.layout(["t", "power (mw)"]).notes == []
    for heading in ("Power (MW)", "power_MW"):
        with pytest.raises(sf.InputError, match="is in MW"):
            request.layout(["t", heading])


def test_parquet(run, monkeypatch):
    pyarrow, parquet = pytest.importorskip("pyarrow"), pytest.importorskip("pyarrow.parquet")
    monkeypatch.setattr(recordings, "CHUNK", 3)
    stamps = [1700000000000000123 + 10**8 * k for k in range(4)]
    columns = {
        "timestamp": pyarrow.array(stamps, pyarrow.timestamp("ns", "Europe/Paris")),
        "count": stamps,
        "pose": [{"x": 1.0, "y": y} for y in (1, None, 1, 1)],
        "who": ["a"] * 4,
    }
    parquet.write_table(pyarrow.table(columns), "in.parquet")
    dated = run(Path("in.parquet"), "--y", "pose.x", "--group", "who")
    assert_right(dated)
    assert dated["t"][0] == "2023-11-14T22:13:20.000000123"
    counted = run(Path("in.parquet"), "--time", "count", "--stamp-unit", "ns")
    assert (counted["t"], counted["covered"]) == (list(map(str, stamps)), ["1", "0", "0", "0"])


@pytest.mark.parametrize(
    ("name", "start", "module", "extra"),
    [
        ("in.parquet", b"PAR1", "pyarrow.parquet", "parquet"),
        ("in.mat", b"MATLAB".ljust(124) + b"\0\2IM", "h5py", "hdf5"),
    ],
)
def test_without_its_extra_a_format_names_it(run, monkeypatch, name, start, module, extra):
    monkeypatch.setitem(sys.modules, module, None)
    Path(name).write_bytes(start)
    said = run(Path(name), status=2)
    assert f'".[{extra}]"' in said
    assert "damaged" not in said
