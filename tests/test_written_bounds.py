"""A bound that `run` writes holds for the filter as run: sampled, from its real start, with its real losses."""

import logging

import attrs
import numpy as np
import pytest
from scipy import linalg

import surefilter as sf
from surefilter._design.result import runtime_of
from surefilter._run.session import LiveFilter
from surefilter.lti import H2, EnergyToPeak, FullOrder, Hinf, StateSpace
from surefilter.testing._written_bounds import check_written_bounds

SPRING = {"A": [[0, 1], [-4, -0.4]], "B": [[0, 0], [1, 0]], "C": [1, 0], "D": [0, 0.1], "L": [0, 1]}
WALL = {
    "A": [[0.9472, 0.04596], [0.4092, 0.5892]],
    "B": [[0.074, 0, 0], [0.017, 0.0093, 0]],
    "C": [0, 1],
    "D": [0, 0, 0.035],
    "L": [1, 0],
    "dt": 1,
}
TRACKER = {"A": [[1, 0.1], [0, 1]], "B": [[0.016, 0], [0.32, 0]], "C": [1, 0], "D": [0, 0.1], "dt": 0.1}


def design_of(plant, structure=None, certificate=None):
    return sf.design(sf.Problem(StateSpace(**plant), None, structure, certificate), falsify=False)


def recordings(plant, step, count, paths, x0=0.0):
    """Exact samples of a plant whose noises are independent: y and z, as (path, time, entry)."""
    rng, n = np.random.default_rng(0), len(plant.A)
    A, root, noise = plant.A, plant.B, plant.D
    if not plant.dt:
        E = linalg.expm(np.block([[-plant.A, plant.B @ plant.B.T], [np.zeros((n, n)), plant.A.T]]) * step)
        A = E[n:, n:].T
        root, noise = np.linalg.cholesky(A @ E[:n, n:]), plant.D / np.sqrt(step)
    x = np.empty((paths, count, n))
    x[:, 0] = x0
    for k in range(count - 1):
        x[:, k + 1] = x[:, k] @ A.T + rng.standard_normal((paths, root.shape[1])) @ root.T
    return x @ plant.C.T + rng.standard_normal((paths, count, noise.shape[1])) @ noise.T, x @ plant.L.T


def error_over_bound(design, y, z, step, **options):
    """As (path, time), with NaN where no bound is written."""
    runs = [design.run(readings, step * np.arange(len(readings)), **options) for readings in y]
    assert all((np.isnan(run["bound"]) == ~run.covered).all() for run in runs)
    return np.array([np.linalg.norm(run.z - truth, axis=1) / run["bound"] for run, truth in zip(runs, z, strict=True)])


def rms(ratios):
    return np.sqrt(np.nanmean(ratios**2))


@pytest.mark.parametrize("A", [[[0, 1], [-1, -0.002]], [[0, 1], [0, 0]]], ids=["oscillator", "constant velocity"])
def test_an_observer_that_lags_behind_a_moving_plant_writes_only_bounds_that_hold(A):
    design = design_of({"A": A, "B": [[0, 0], [1, 0]], "C": [1, 0], "D": [0, 0.01], "L": [1, 0]})
    y, z = recordings(design.problem.plant, 0.02, 10_000, 10)
    ratios = error_over_bound(design, y, z, 0.02)
    assert 0.01 < np.isfinite(ratios).mean() < 0.5
    assert rms(ratios) < 1.02
    assert "design for the plant sampled" in design.run(y[0], 0.02 * np.arange(10_000)).warnings[-1]


@pytest.mark.parametrize("structure", [None, FullOrder()], ids=["observer", "full order"])
def test_fine_samples_keep_nearly_the_certified_bound_and_coarse_ones_have_none(structure):
    design = design_of(SPRING, structure)
    y, z = recordings(design.problem.plant, 0.005, 8000, 20)
    ratios = error_over_bound(design, y, z, 0.005)
    assert np.isfinite(ratios).all()
    assert 0.9 < rms(ratios) < 1.02
    written = design.run(y[0], 0.005 * np.arange(8000))["bound"] / design.bounds["h2"]
    assert 1 <= written.min() <= written.max() < 1.05
    assert not design.run(y[0, ::60], 0.3 * np.arange(134)).covered[1:].any()


def test_the_lag_behind_a_known_input_counts():
    design, t = design_of({"A": -1, "B": [0.01, 0], "C": 1, "D": [0, 0.001], "Bu": 1}), 0.005 * np.arange(4000)
    truth = 10 * (1 - np.exp(-t))
    estimates = design.run(truth, t, np.full(4000, 10))
    assert not estimates.covered[100] and estimates.covered[-1]
    assert (np.abs(estimates.z[:, 0] - truth) < estimates["bound"])[estimates.covered].all()


def test_a_continuous_bound_that_cannot_be_followed_to_samples_is_blank(designed):
    for design in design_of(SPRING, None, EnergyToPeak()), designed("lti/polytope_peak"):
        estimates = design.run(np.zeros(5), 0.001 * np.arange(5))
        assert np.isnan(estimates["bound_per_unit_energy"]).all()
        assert "no bound is written" in estimates.warnings[-1]


@pytest.mark.filterwarnings("error")
def test_covered_estimates_without_a_bound_are_plotted_without_a_band(designed, tmp_path):
    robust = sf.design(attrs.evolve(designed("lti/polytope_peak").problem, certificate=H2()), falsify=False)
    figure = robust.run(np.zeros(5), 0.001 * np.arange(5)).plot(tmp_path / "plot.png")
    assert figure.axes[0].get_legend_handles_labels()[1] == ["estimate"]


def test_holding_is_judged_against_the_error_also_where_no_bound_is_written():
    plant = {"A": [[0, 1], [-1, -0.002]], "B": [[0, 0], [1, 0]], "C": [1, 0], "D": [0, 0.01], "L": [1, 0]}
    design = design_of(plant, None, Hinf())
    assert not design.run(np.zeros(5), 0.9 * runtime_of(design).longest_gap * np.arange(5)).covered[1:].any()


@pytest.mark.parametrize(
    ("plant", "structure", "step", "x0"),
    [
        (WALL, None, 1, [25, 25]),
        (WALL, None, 1, [25e3, 0]),  # the first reading does not show it
        (WALL, FullOrder(), 1, [25, 25]),
        ({"A": 1, "B": [0.01, 0], "C": 1, "D": [0, 3], "dt": 1}, None, 1, [9]),  # nor does any single one
        (SPRING, None, 0.01, [0, 100]),
    ],
)
def test_a_start_that_the_readings_contradict_is_not_covered_until_it_is_forgotten(plant, structure, step, x0):
    design = design_of(plant, structure)
    y, z = recordings(design.problem.plant, step, 5000, 1, x0)
    from_zero, truth = recordings(design.problem.plant, step, 5000, 1)
    estimates, usual = (design.run(readings[0], step * np.arange(5000)) for readings in (y, from_zero))
    leftover = np.linalg.norm((estimates.z - z[0]) - (usual.z - truth[0]), axis=1) / design.bounds["h2"]
    widening = estimates["bound"] / design.bounds["h2"] - 1  # for the lag behind a plant that still swings
    shown = estimates.covered.argmin()  # no filter can know before the readings show it
    assert shown < 20 and leftover[shown] > 5
    assert usual.covered.all() and estimates.covered[-1]
    assert (leftover - widening)[shown:][estimates.covered[shown:]].max() < 0.1
    assert "contradict the start" in estimates.warnings[-1]


def test_the_right_start_is_covered_from_the_first_row_and_a_wrong_one_is_not():
    design = design_of(WALL)
    y, z = recordings(design.problem.plant, 1, 200, 20, [25, 25])
    assert np.isfinite(error_over_bound(design, y, z, 1, xhat0=[25, 25])).all()
    wrong = design.run(y[0])
    assert not wrong.covered[0]
    assert "xhat0" in wrong.warnings[-1]
    assert not design_of(WALL, FullOrder()).run(np.zeros(5), xhat0=[3, 3]).covered.any()


def test_a_long_outage_takes_longer_to_forget():
    design = design_of(TRACKER)
    y, z = recordings(design.problem.plant, 0.1, 3200, 30)
    y[:, 50:3000] = np.nan
    ratios = error_over_bound(design, y, z, 0.1)[:, 3000:]
    assert rms(np.take_along_axis(ratios, np.isfinite(ratios).argmax(axis=1)[:, None], axis=1)) < 1.3


@pytest.mark.parametrize(("plant", "step"), [(SPRING, 0.02), (WALL, 1)])
def test_coverage_is_the_same_step_by_step(plant, step):
    design = design_of(plant)
    y, t = recordings(design.problem.plant, step, 600, 1, [3, 3])[0][0], step * np.arange(600)
    y[500] = np.nan
    whole, live, written = design.run(y, t), design.start(), []
    for reading, time in zip(y, t, strict=True):
        live.step(reading, time)
        written.append(live.latest["bound"])
    assert 0 < whole.covered.sum() < 600
    np.testing.assert_allclose(written, whole["bound"])
    assert live.warnings == whole.warnings


@pytest.mark.parametrize(("every", "unstable"), [(20, True), (2, False)])
@pytest.mark.parametrize("as_absent_rows", [False, True])
def test_a_filter_that_is_unstable_at_the_rate_of_readings_says_so(every, unstable, as_absent_rows):
    k = np.arange(400)
    read = (k % every == 0) | (k == 1)
    rows = read | (not as_absent_rows)
    estimates = design_of(TRACKER).run(np.where(read, 1, np.nan)[rows], 0.1 * k[rows])
    assert (abs(estimates.z[-1, 0] - 1) > 1e3) == unstable
    assert any("unstable at this rate" in warning for warning in estimates.warnings) == unstable


def test_an_overflow_from_sparse_readings_names_its_cause():
    with pytest.raises(sf.InputError, match="unstable at this rate"):
        design_of(TRACKER).run(np.where(np.arange(40_000) % 20 == 0, 1, np.nan))


@pytest.mark.parametrize("name", ["lti/kalman", "hiv_aem/hiv_known", "globlin_h2hinf/plant47_printed"])
def test_a_gap_of_zero_is_no_time_passing(designed, name):
    design = designed(name)
    runtime = runtime_of(design)
    y, t = np.full((6, runtime.measurements), 0.01), np.array([0, 0.01, 0.02, 0.02, 0.03, 0.04])
    start, flags = runtime.start(None, y[0]), np.zeros(y.shape, bool)
    repeated, _ = runtime.advance(start, t, y, np.zeros((6, 0)), flags)
    plain, _ = runtime.advance(start, np.unique(t), y[:5], np.zeros((5, 0)), flags[:5])
    np.testing.assert_allclose(repeated, plain[[0, 1, 2, 2, 3, 4]])


@pytest.mark.parametrize("to", ["c", "mat"])
def test_export_warns_of_a_step_that_the_proof_does_not_cover(cli, to):
    cli("design", "lti/kalman", "-o", "d.json", "--no-falsify")
    said = cli("export", "d.json", "--to", to, "-o", "f.out", "--step", 0.2).stderr
    assert "does not cover a step of 0.2" in " ".join(said.split()) and "dt" in said
    assert not cli("export", "d.json", "--to", to, "-o", "f.out", "--step", 0.01).stderr


@pytest.mark.parametrize(
    ("changes", "certificate"), [({"Bu": [0, 1]}, H2()), ({"A": [[0, 1], [0, 0]]}, H2()), ({}, Hinf())]
)
def test_export_warns_at_any_step_if_nothing_limits_the_cost_of_holding(changes, certificate, tmp_path, caplog):
    with caplog.at_level(logging.WARNING, "surefilter"):
        design_of(SPRING | changes, None, certificate).export(tmp_path / "f.h", to="c", step=0.01)
    assert "does not cover a step" in caplog.text
    assert "WARNING" in (tmp_path / "f.h").read_text()


def test_the_conformance_check_catches_a_bound_that_ignores_holding(monkeypatch):
    design = design_of(SPRING | {"A": [[0, 1], [-1, -0.002]], "D": [0, 0.01], "L": [1, 0]})
    assert check_written_bounds(design)
    careless = attrs.evolve(runtime_of(design), holds_covered=True, models=tuple)
    monkeypatch.setattr(sf.Design, "start", lambda self, *_, **__: LiveFilter(careless, self.bounds, None, None))
    with pytest.raises(AssertionError, match="times the written bound"):
        check_written_bounds(design)


def test_a_large_disturbance_from_rest_is_not_simply_called_a_wrong_start():
    plant = StateSpace(A=0.5, B=1, C=1, D=0.1, L=1, dt=1)
    design = sf.design(sf.Problem(plant, certificate=EnergyToPeak()), falsify=False)
    estimates = design.run([100, 1000, 500, 250])  # w = 1000 at the first step, which the bound allows
    assert "unless the disturbance is far above unit size" in estimates.warnings[-1]
