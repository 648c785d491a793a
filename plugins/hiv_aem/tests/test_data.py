"""Simulation, and the filter on simulated recordings."""

import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
from scipy.linalg import expm

import surefilter as sf
from surefilter.testing import assert_expected
from surefilter_hiv_aem import QuasiLipschitz

CASES = Path(__file__).parent / "cases"
SHORT = {"horizon": 4, "step": 0.002, "paths": 10}


def designed(name):
    return assert_expected(CASES / f"{name}.toml")


def notes(design, **keys):
    return " ".join(sf.simulate(design, **keys).notes)


@pytest.fixture(scope="module")
def visits():
    """Times, readings and true states of 15 visits, four days apart, under a therapy."""
    therapy = {"beta": "2.1e-5 - 0.3e-5 * tanh((t - 20) / 5)"}
    signals = sf.simulate(
        designed("hiv_sampled"), horizon=56, step=0.02, paths=1, sample_period=4, parameters=therapy
    ).signals
    return signals["t"][::200], signals["y"][::200, :, 0], signals["x"][::200, :, 0]


def test_with_no_table_the_simulation_starts_at_the_equilibrium():
    design = sf.design(sf.Problem(designed("hiv_known").problem.plant))
    simulation = sf.simulate(design)
    assert simulation.signals["x"][0, :, 0] == pytest.approx([240, 21.667, 902.78], rel=1e-4)
    assert simulation.notes == ["The state was outside the box 0 % of the time.", simulation.problem.plant.caveat]
    for measure, observed in simulation.observed.items():
        assert 0.8 * design.lower_bounds[measure] < observed < design.bounds[measure]


def test_the_share_of_time_outside_the_box():
    # With no virus and no noise, x1 = 500 - 60 exp(-0.02 t) passes 450 at t = 50 ln 1.2.
    known = designed("hiv_known")
    quiet = sf.design(sf.Problem(known.problem.plant.replace(sigma=None), filter=known.filter), falsify=False)
    simulation = sf.simulate(quiet, x0=[440, 0, 0], horizon=20, step=0.01, paths=1)
    assert simulation.signals["outside_box"].mean() == pytest.approx(1 - 2.5 * np.log(1.2), abs=1e-3)
    assert "outside the box 54.4 % of the time, and the guarantee does not cover that" in simulation.notes[0]


def test_populations_stay_positive():
    assert sf.simulate(designed("hiv_known"), x0=[240, 0, 0], **SHORT).signals["x"].min() >= 0


@pytest.mark.slow
def test_broken_assumptions_are_reported():
    sampled, a1 = designed("hiv_sampled"), designed("a1_default")
    assert "voids" not in notes(sampled, **SHORT)
    assert "k left its range" in notes(sampled, parameters={"k": "100 + 5 * t"}, **SHORT)
    assert "y2 reached 300, above y_error" in notes(sampled, disturbance=[0, 300], **SHORT)
    assert "step is too long" in notes(designed("hiv_acute"), horizon=1, step=0.01)
    # The paper's constants do not hold for its own model: f(0) is not 0.
    assert "f was outside its class" in notes(a1, x0=[0, 0, 0], **SHORT)
    assert "above Xplus" in notes(a1, x0=[1000, 1, 50], **SHORT)
    scalar = sf.design(sf.Problem(QuasiLipschitz(A=-1, C=1, eta=1, c0=1, c2=0.01, g=["x1 + 0.2"])))
    assert notes(scalar, disturbance=[1], **SHORT).startswith("g was outside its class 100 %")
    assert notes(scalar, disturbance=[1.1], **SHORT).startswith("f was outside its class 100 %")


@pytest.mark.parametrize("n", [1, 2, 4])
def test_the_plot_has_a_band_for_each_state_and_an_ellipse_for_each_plane(n, tmp_path):
    design = sf.design(sf.Problem(QuasiLipschitz(A=-np.eye(n), C=np.ones((1, n)), eta=1, sigma=[1] * n, c0=1)))
    axes = sf.simulate(design, horizon=1, step=0.01).plot(tmp_path / "plot.png").axes
    assert sum(len(panel.collections) for panel in axes) == min(n, 3)
    ellipses = [line for panel in axes for line in panel.lines if line.get_label() == "RMS ellipsoid"]
    assert len(ellipses) == min(n, 3) - 1
    assert all(1 <= line.get_xdata().max() / design.bounds["rms_x1"] + 1e-3 < 1.5 for line in ellipses)


def test_each_gap_is_an_exact_step_from_the_first_reading(visits):
    design, (t, y, _) = designed("hiv_sampled"), visits
    t, y = t[[0, 1, 4]] / 10, y[[0, 1, 4]]
    F, b, L = design.filter.A - design.filter.L @ np.eye(3)[[0, 2]], design.filter.b[:, 0], design.filter.L
    expected = [np.array([y[0, 0], 2.4 * y[0, 1] / 100, y[0, 1]])]
    for gap, reading in zip(np.diff(t), y, strict=False):
        rest = -np.linalg.solve(F, b + L @ reading)
        expected.append(rest + expm(F * gap) @ (expected[-1] - rest))
    estimates = design.run(y, t)
    np.testing.assert_allclose(np.column_stack([estimates.columns[x] for x in ("x1", "x2", "x3")]), expected)
    np.testing.assert_allclose(estimates.z[:, 0], estimates.columns["x2"])


def test_held_readings_are_covered_once_the_start_is_forgotten(visits):
    design, (t, y, x) = designed("hiv_sampled"), visits
    estimates = design.run(y, t)
    assert not estimates.covered[0]
    assert estimates.covered[2:].all()
    assert "cannot confirm" in estimates.warnings[0]
    for i in (1, 2, 3):
        assert (estimates.columns[f"bound_x{i}"][2:] == design.bounds[f"rms_x{i}"]).all()
        assert np.abs(estimates.columns[f"x{i}"] - x[:, i - 1]).max() < design.bounds[f"rms_x{i}"]


def test_a_design_with_only_white_noise_covers_no_table(visits):
    estimates = designed("hiv_ranges").run(visits[1], visits[0])
    assert not estimates.covered.any()
    assert np.isnan(estimates.columns["bound"]).all()
    assert "design with y_error" in estimates.warnings[0]


def test_missing_readings_and_readings_outside_the_box(visits):
    design, (t, y, _) = designed("hiv_sampled"), visits
    y = y.copy()
    y[0, 1], y[6, 0], y[10, 0] = np.nan, np.nan, 900
    estimates = design.run(y, t)
    assert estimates.columns["x3"][0] == 1000
    assert np.isfinite(estimates.z).all()
    assert estimates.covered[[0, 6, 10, 14]].tolist() == [False, True, False, True]


def test_dates_count_in_days(visits):
    design, y = designed("hiv_sampled"), visits[1][:3]
    dates = np.array(["2020-01-01T00", "2020-01-01T06", "2020-01-02T00"], dtype="datetime64[h]")
    np.testing.assert_allclose(design.run(y, dates).z, design.run(y, [0, 0.25, 1]).z)


@pytest.mark.skipif(not shutil.which("cc"), reason="no C compiler")
def test_the_c_filter_agrees_with_run(visits, tmp_path):
    design, y = designed("hiv_sampled"), visits[1]
    design.export(tmp_path / "sensor.h", to="c", step=0.25)
    (tmp_path / "main.c").write_text(
        '#include <stdio.h>\n#include "sensor.h"\n'
        "int main(void) { sensor_state state; double y[2], z[SENSOR_OUTPUTS]; sensor_init(&state);\n"
        'while (scanf("%lf %lf", y, y + 1) == 2) { sensor_step(&state, y, z); printf("%.17g\\n", z[0]); }\n'
        "return 0; }\n"
    )
    flags = ["-std=c99", "-Wall", "-Wextra", "-pedantic", "-Werror"]
    subprocess.run(["cc", *flags, "main.c", "-o", "main"], cwd=tmp_path, check=True)
    readings = "\n".join(f"{a!r} {b!r}" for a, b in y.tolist())
    printed = subprocess.run([tmp_path / "main"], input=readings, capture_output=True, text=True, check=True).stdout
    # The C filter starts before any reading, so from the centre of the box, with x2 = c x3 / k.
    expected = design.run(y, 0.25 * np.arange(len(y)), xhat0=[275, 24, 1000]).z[:, 0]
    np.testing.assert_allclose(np.array(printed.split(), dtype=float), expected, rtol=1e-9)


def test_a_jump_that_the_allowed_error_cannot_explain_is_not_covered(visits):
    design, (t, y, _) = designed("hiv_sampled"), visits
    y = y.copy()
    y[8:, 0] += 7 * design.problem.plant.y_error[0] + np.abs(y[8, 0] - y[7, 0])
    estimates = design.run(y, t)
    assert estimates.covered[7] and not estimates.covered[8]
    assert "moved by far more" in estimates.warnings[-1]


@pytest.mark.parametrize(("rows", "load"), [([0, 1, 2, 3], np.nan), ([3], 2300)], ids=["unread", "outside"])
def test_an_estimate_that_rests_on_a_doubtful_held_reading_is_not_covered(rows, load):
    # The visits are further apart than the filter's memory, so each estimate is made of the reading before it.
    design, t, y = designed("hiv_sampled"), 14.0 * np.arange(7), np.tile([240.0, 903.0], (7, 1))
    y[rows, 1] = load
    estimates, live = design.run(y, t), design.start()
    assert abs(estimates["x3"][4] - 903) > design.bounds["rms_x3"]
    assert estimates.covered[3:].tolist() == [False, False, True, True]
    assert "at 1, a doubtful value was held until then" in estimates.warnings[-1]
    assert [live.run(y[[k]], t[[k]]).covered[0] for k in range(7)] == estimates.covered.tolist()
