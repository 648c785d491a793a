"""The band on tables of visits, in `run` and in C."""

import csv
import pickle
import re
import shlex
import shutil
import subprocess
import sys
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner
from scipy.io import loadmat

import surefilter as sf
from surefilter._cli import main
from surefilter.testing import assert_expected

CASES = Path(__file__).parent / "visit_cases"
NAN = np.nan


def designed(name):
    return assert_expected(CASES / f"{name}.toml")


def run(name, days, loads, cd4=5.0):
    return designed(name).run(np.column_stack(np.broadcast_arrays(cd4, loads)), days)


def ends(estimates):
    return np.column_stack([estimates["low"], estimates["high"]])


@pytest.fixture
def command(tmp_path, monkeypatch):
    """`surefilter run` on the text of a table: the rows that it writes, and its warnings as one line."""
    monkeypatch.chdir(tmp_path)

    def invoke(name, text, *options, status=0):
        designed(name).save("band.json")
        Path("visits.csv").write_text(text)
        result = CliRunner().invoke(main, ["run", "band.json", "visits.csv", "-o", "out.csv", *options])
        assert result.exit_code == status, result.output
        rows = list(csv.DictReader(Path("out.csv").read_text().splitlines())) if status == 0 else None
        return rows, " ".join(result.stderr.split())

    return invoke


def test_each_kind_of_row_by_hand():
    # The ratio is [1, 4] and the assay's factor 10, so x2 falls at a rate of at most 1, and rises at 11.
    estimates = run("by_hand", [0, 1, 1.5, 1.5, 2], [NAN, 10, NAN, 0, 20])
    carried = [np.exp(-0.5), 400 * np.exp(5.5)]
    np.testing.assert_allclose(ends(estimates), [[0, NAN], [1, 400], carried, carried, [2, 800]], rtol=1e-7)
    np.testing.assert_allclose(estimates.z[:, 0], [NAN, 20, NAN, NAN, 40])
    assert estimates.covered.tolist() == [False, True, True, True, True]
    assert "does not cover 1 of 5 samples: at 1, the readings so far leave the band without" in estimates.warnings[-1]


def test_the_ends_are_rounded_outward():
    given = sf.design(
        sf.Problem(designed("by_hand").problem.plant, filter=designed("by_hand").filter.replace(ratio=[1, 4]))
    )
    for load in 10 ** np.random.default_rng(0).uniform(-300, 300, 100):
        ((low, high),) = ends(given.run([[1, load]], [0]))
        assert Fraction(low) <= Fraction(load) / 10 and 40 * Fraction(load) <= Fraction(high) < 40.000001 * load


def test_a_long_gap_overflows_the_upper_end_but_never_takes_it_to_zero():
    estimates = run("by_hand", [0, 1e4, 1e300], [10, NAN, 10])
    np.testing.assert_allclose(ends(estimates), [[1, 400], [0, NAN], [1, 400]], rtol=1e-7)
    assert estimates.covered.tolist() == [True, False, True]
    cured = sf.design(sf.Problem(designed("by_hand").problem.plant.replace(beta=0)))
    falling = cured.run([[5, 10], [5, NAN]], [0, 1e4])
    assert falling["low"][1] == 0 < falling["high"][1] < 1e-300


def test_a_missed_reading_widens_the_band_tenfold_in_a_day():
    low, high = ends(run("actg315", [0, 1], [10, NAN])).T
    assert high[0] / low[0] == pytest.approx(10.695, rel=1e-4)
    assert (high[1] / low[1]) / (high[0] / low[0]) == pytest.approx(9.6, rel=0.01)


def test_a_stand_in_is_a_reading_unless_the_limit_is_at_or_above_it():
    stand_in, plant = 10**1.7 / 1000, designed("actg315").problem.plant
    censored = run("actg315", [0], [stand_in])
    assert np.isnan(censored.z[0, 0])
    assert ends(censored)[0] == pytest.approx([0, 0.00711416])
    assert np.isnan(run("actg315", [0], [0.1]).z[0, 0])
    for limit in 0.05, 0:
        mistaken = sf.design(sf.Problem(plant.replace(detection_limit=limit))).run([[200, stand_in]], [0])
        assert mistaken["low"][0] > 0
    assert "stands for an undetectable load is taken as a reading" in mistaken.warnings[1]


def test_a_contradiction_may_be_the_fault_of_an_earlier_row_and_spoils_no_other_band():
    days, loads = [0, 1, 2, 3], [10, 9, 8, 7]
    clean, spoilt = run("actg315", days, loads), run("actg315", days, [1e4, *loads[1:]])
    assert spoilt.covered.tolist() == [True, False, True, True]
    assert "at 1, the readings contradict the model" in spoilt.warnings[-1]
    assert (ends(spoilt)[1:] == ends(clean)[1:]).all()
    # Over weeks, almost any load is possible.
    assert run("actg315", [0, 28, 56], [1e4, 0.2, 1e4]).covered.all()


def test_too_slow_a_death_rate_is_contradicted():
    visits = [0, 7], [100, 0.5]
    assert run("actg315", *visits).covered.all()
    assert run("actg315_slow_death", *visits).covered.tolist() == [True, False]


def test_an_assay_error_beyond_the_hard_bound_can_break_a_covered_band():
    ratio = designed("actg315").worst_cases["factor"].details["ratio"]
    estimates = run("actg315", [0, 50], [10**0.299, 10**0.301])
    assert estimates.covered.all()
    assert (estimates["low"] <= ratio).tolist() == [True, False]


def test_a_count_outside_the_healthy_range_voids_its_row_and_what_is_carried():
    estimates = run("actg315", [0, 1, 2, 3], [1e4, 10, NAN, 10], cd4=[NAN, 701, 300, 700])
    assert estimates.covered.tolist() == [True, False, False, True]
    assert (ends(estimates)[1] == ends(estimates)[3]).all()
    assert "at 1, the CD4 count is outside" in estimates.warnings[-1]
    assert "contradict" not in estimates.warnings[-1]


def test_censored_cells_count_by_the_larger_limit_and_only_in_their_own_column(command):
    text = "id,day,cd4,rna\na,0,<50,2000\nb,0,200,<400\nc,0,200,<50\nd,0,200,OVLD\n"
    rows, warnings = command("actg315", text, "--group", "id", "--time", "day", "--y", "cd4", "--y", "rna / 1000")
    assert list(rows[0]) == ["id", "t", "z1", "low", "high", "covered"]
    assert [float(row["high"]) for row in rows[:3]] == pytest.approx(0.0711416 * np.array([2, 0.4, 0.1]))
    assert [(bool(row["z1"]), row["covered"]) for row in rows] == [(1, "1"), (0, "1"), (0, "1"), (0, "0")]
    assert rows[3]["high"] == ""
    assert "At 2 of 4 samples, the load is under a detection limit" in warnings
    assert "half" not in warnings
    rows, _ = command("untreated", "t,y1,y2\n0,<50,5\n1,<200,5\n")
    assert [row["covered"] for row in rows] == ["0", "1"]


def test_a_live_filter_and_dates_give_the_same_bands():
    days, loads = np.array([0, 2, 3, 10, 11]), [50, NAN, 20, 0.05, NAN]
    whole, live = run("actg315", days, loads), pickle.loads(pickle.dumps(designed("actg315"))).start()
    for day, load, expected in zip(np.datetime64("2020-02-27") + days, loads, ends(whole), strict=True):
        live.step([5, load], day)
        assert [live.latest["low"], live.latest["high"]] == expected.tolist()


def test_a_first_state_and_a_step_are_refused(command, tmp_path):
    _, message = command("actg315", "t,y1,y2\n0,200,5\n", "--xhat0", "1", status=2)
    assert "xhat0" in message and "needs no first state" in message
    with pytest.raises(sf.InputError, match="takes the gap at each visit"):
        designed("actg315").export("band.h", to="c", step=7)
    assert {path.name for path in tmp_path.iterdir()} == {"band.json", "visits.csv"}


@pytest.mark.parametrize("loads", [[50, NAN, 0.05], [NAN, NAN, NAN], [0.05, 0.05, 0.05], [1e300, 1, 1]])
def test_the_plot_is_on_a_log_scale_whatever_the_rows(loads, tmp_path):
    (panel,) = run("actg315", [0, 7, 14], loads).plot(tmp_path / "band.png").axes
    assert panel.get_yscale() == "log"
    assert sum(len(bars.get_segments()) for bars in panel.collections) == 3


@pytest.mark.slow
def test_every_output_has_the_caveat_and_each_patient_a_panel(command):
    table = "".join(f"p{i},2020-01-{day},200,{50 / day}\n" for i in range(10) for day in (10, 20))
    _, warnings = command("actg315", "id,t,y1,y2\n" + table, "--group", "id", "--plot", "run.svg")
    assert all(f"<!-- p{i} -->" in Path("run.svg").read_text() for i in range(10))
    design = designed("actg315")
    simulation = sf.simulate(design)
    simulation.plot("simulation.svg")
    design.report("report.html")
    design.export("band.h", to="c")
    design.export("band.mat", to="mat")
    files = [Path(name).read_text() for name in ("band.json", "run.svg", "simulation.svg", "report.html", "band.h")]
    for text in str(design), str(simulation), warnings, loadmat("band.mat")["guarantee"][0], *files:
        words = " ".join(text.replace("*", "").split())
        assert "rests on assumed rates" in words
        assert "for research," in words and "clinical decisions" in words


def test_the_opening_of_the_familys_page_runs_and_gives_its_table(tmp_path, monkeypatch):
    page = (Path(__file__).parents[3] / "docs" / "families" / "hiv_aem.md").read_text(encoding="utf-8")
    monkeypatch.chdir(tmp_path)
    for name, text in re.findall(r"^```\w+ ?(\S*)\n(.*?)^```", page, re.MULTILINE | re.DOTALL):
        if name:
            Path(name).write_text(text)
            continue
        for line in text.splitlines():
            assert CliRunner().invoke(main, shlex.split(line)[1:]).exit_code == 0
    stated = [line.split("|")[1:-1] for line in re.findall(r"^\| \d+ \|.*", page, re.MULTILINE)]
    written = np.genfromtxt("cells.csv", delimiter=",", skip_header=1)[:4, 1:]
    np.testing.assert_allclose([[float(cell.strip() or NAN) for cell in row] for row in stated], written, rtol=0.01)


PROGRAM = r"""
#include <stdio.h>
#include "band.h"
int main(void) {
    band_state state;
    double gap, cd4, load;
    int under;
    band_init(&state);
    while (scanf("%lf %lf %lf %d", &gap, &cd4, &load, &under) == 4) {
        band_band b = band_visit(&state, gap, cd4, load, under);
        printf("%d %d %.17g %.17g %.17g\n", b.status, b.measured, b.estimate, b.low, b.high);
    }
    return 0;
}
"""


@pytest.mark.skipif(not shutil.which("cc"), reason="no C compiler")
@pytest.mark.parametrize(("name", "flag"), [("actg315", "-O0"), ("actg315", "-ffast-math"), ("untreated", "-O2")])
def test_the_c_takes_the_same_steps_as_run(command, name, flag):
    rng, count = np.random.default_rng(0), 400
    gaps = rng.choice([0, 0.25, 1, 7, 4096], count)
    cd4 = rng.choice([200, NAN, 900], count, p=[0.8, 0.1, 0.1])
    loads = rng.choice([NAN, 0, -1, 0.05, 0.1, 3, 5, 2000], count)
    under = (rng.random(count) < 0.2) & (loads > 0)
    cells = zip(gaps.cumsum(), cd4, np.where(under, "<", ""), loads, strict=True)
    rows, _ = command(name, "t,y1,y2\n" + "".join(f"{t},{a},{mark}{b}\n" for t, a, mark, b in cells))
    expected = np.array([[float(row[key] or NAN) for key in ("z1", "low", "high", "covered")] for row in rows])

    designed(name).export("band.h", to="c")
    Path("main.c").write_text(PROGRAM)
    flags = ["-std=c99", "-Wall", "-Wextra", "-pedantic", "-Werror", flag]
    subprocess.run(["cc", *flags, "main.c", "-o", "main", "-lm"], check=True)
    given = "\n".join(f"{g} {a} {b} {u:d}" for g, a, b, u in zip(gaps, cd4, loads, under.tolist(), strict=True))
    printed = subprocess.run(["./main"], input=given, capture_output=True, text=True, check=True).stdout
    status, measured, z, low, high = np.array(printed.split(), dtype=float).reshape(count, 5).T
    found = [np.where(measured, z, NAN), low, np.where(high == sys.float_info.max, NAN, high), status == 0]
    np.testing.assert_allclose(np.transpose(found), expected, rtol=1e-11)
    assert set(status) == {0, 1, 2, 3}
