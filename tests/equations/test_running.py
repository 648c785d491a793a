"""The filter and its bands on recordings."""

import pickle

import numpy as np
import pytest

import surefilter as sf
from surefilter.equations import Model, Observer


def target(acceleration, T=0.1):
    """(sample, [p, v]) for a held acceleration."""
    v = np.append(0, np.cumsum(acceleration * T)[:-1])
    return np.column_stack([np.append(0, np.cumsum(v * T + acceleration * T**2 / 2)[:-1]), v])


def bands(estimates):
    return np.column_stack([column for name, column in estimates.columns.items() if name.startswith("bound_")])


def test_the_band_widens_over_lost_readings_holds_the_worst_target_and_recovers(quick):
    design, k = quick("tracking_peak"), np.arange(700)
    x = target(np.where(k < 320, 2.0, -2.0))
    y = np.where((k >= 300) & (k < 320), np.nan, x[:, 0] - 0.5 * np.sign(k - 294.5))
    estimates = design.run(y)
    band = estimates["bound_p"]
    assert estimates.covered.all() and (np.abs(estimates.z - x) <= bands(estimates)).all()
    assert band[299] == pytest.approx(design.bounds["peak_p"], rel=0.01) and band[-1] == pytest.approx(
        design.bounds["peak_p"]
    )
    assert abs(estimates["p"] - x[:, 0])[319] > 0.8 * band[319] > 7 and band[360] < 0.7
    assert estimates.warnings == ["At 20 of 700 samples, a reading of radar is lost, which widens the bands."]


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("name", ["battery", "building", "pendulum", "reactor"])
def test_no_band_misses_the_truth_from_a_wrong_start_with_losses(quick, name, seed):
    design, rng = quick(name), np.random.default_rng(seed)
    low, high = np.array([state["range"] for state in design.problem.plant.states.values()]).T
    xhat0 = low + (high - low) * rng.integers(0, 2, len(low))
    columns = dict(sf.simulate(design, paths=1, seed=seed, horizon=200, xhat0=xhat0, x0=(low + high) / 2).columns)
    for sensor in design.problem.plant.sensors:
        columns[sensor] = np.where(rng.random(len(columns["t"])) < 0.15, np.nan, columns[sensor])
    estimates = design.run(columns, xhat0=xhat0)
    truth = np.column_stack([column for label, column in columns.items() if label.startswith("true ")])
    assert len(truth) > 20 and estimates.covered.all()
    assert (np.abs(estimates.z - truth) <= bands(estimates) + 1e-6 * np.ptp(truth, axis=0)).all()


def test_under_white_noise_the_band_is_the_rms_error_for_the_losses_that_came(quick):
    design, rng = quick("tracking"), np.random.default_rng(0)
    lost = (np.arange(1500) > 1000) & (rng.random(1500) < 0.3)
    Phi, G, L = np.array([[1, 0.1], [0, 1]]), np.array([[0.005], [0.1]]) * 0.360555, design.filter.L
    P, exact = np.zeros((2, 2)), []
    for is_lost in lost:
        L_k = 0 * L if is_lost else L
        P = (np.eye(2) - L_k @ [[1, 0]]) @ P @ (np.eye(2) - L_k @ [[1, 0]]).T + L_k @ L_k.T * 2.236068**2
        exact.append(np.sqrt(np.diag(P)))
        P = Phi @ P @ Phi.T + G @ G.T
    ratios = bands(design.run(np.where(lost, np.nan, 0)))[1000:] / exact[1000:]
    assert ratios.min() >= 1 - 1e-9 and ratios.max() < 1.01 and ratios[-100:].max() < 1 + 1e-5


def test_a_long_outage_on_an_unstable_plant_does_not_round_the_stable_mode_away():
    model = Model(
        period=1,
        states={"a": {"next": "1.25*a + 0.75*b + v"}, "b": {"next": "0.75*a + 1.25*b + w"}},  # the modes 2 and 0.5
        disturbances={"v": {"sigma": 1}, "w": {"sigma": 1}},
        sensors={"first": {"is": "a", "sigma": 1}, "second": {"is": "b", "sigma": 1}},
        outputs={"gap": "a - b"},
    )
    k = np.arange(120)[:, None]
    estimates = sf.design(sf.Problem(model), falsify=False).run(np.where((k >= 60) & (k < 95), np.nan, [0, 0]))
    assert estimates.covered.all() and estimates["bound_gap"][75:95].min() >= (2 / 0.75) ** 0.5 * (1 - 1e-6)
    assert estimates["bound_a"][95:].min() >= 0.999 * estimates["bound_a"][59]


def test_in_a_long_outage_an_integrators_band_grows_only_by_what_drives_it(quick):
    design, k = quick("battery"), np.arange(2000)
    band = design.run({"voltage": np.where(k < 1000, 3.71, np.nan), "I": (k >= 1000) * np.where(k % 2, 27, -27)})[
        "bound_soc"
    ]
    drift = 1000 * 10 * 27 / 3600 * (1 / 24 - 1 / 25.5)
    assert band[-1] == pytest.approx(design.bounds["peak_soc"] + drift, rel=0.02)


def test_the_cell_of_a_rounded_input_holds_the_true_one():
    model = Model(
        period=1,
        states={"x": {"next": "q*(u - 10000000)", "range": [-9, 9]}},
        inputs={"u": [1e7 - 4, 1e7 + 4]},
        parameters={"q": [-1, 1]},
        sensors={"y": {"is": "x", "peak": 1}},
    )
    design = sf.design(sf.Problem(model, filter=Observer(precision="float32", L=0)), falsify=False)
    assert design.run(np.full(20, np.nan), u=np.full(20, 1e7 + 0.49))["bound_x"].min() >= 0.49


def test_a_reading_that_contradicts_the_model_clears_covered_until_the_band_starts_again(quick):
    y = np.zeros(600)
    y[200] = 5
    estimates = quick("tracking_peak").run(y)
    assert np.flatnonzero(~estimates.covered).tolist() == [200] and np.isnan(estimates["bound_p"][200])
    assert estimates["bound_v"][201] > 1e5 and estimates["bound_p"][-1] < 0.6
    assert "at 1, the reading of radar contradicts the model" in estimates.warnings[-1]


@pytest.mark.slow
def test_a_band_outside_its_range_is_a_contradiction(quick):
    estimates = quick("hes1").run(np.linspace(170, 400, 200))
    assert estimates.covered[:20].all() and not estimates.covered[-50:].all()
    assert "lies outside its range" in estimates.warnings[-1]


@pytest.mark.parametrize(("bad", "reason"), [(300, "out of its range"), (np.nan, "missing")])
def test_a_bad_input_voids_a_mean_square_for_good(quick, bad, reason):
    gyro = np.where(np.arange(50) == 10, bad, 0)
    estimates = quick("tilt").run({"accelerometer": np.zeros(50), "gyro": gyro})
    assert estimates.covered.tolist() == [True] * 10 + [False] * 40 and np.isfinite(estimates.z).all()
    assert f"at 1, the input gyro is {reason}" in estimates.warnings[-1]


@pytest.mark.slow
def test_an_input_that_breaks_a_formula_leaves_the_estimate_finite(quick):
    speed = np.where(np.arange(30) == 10, 0, 20)
    estimates = quick("sideslip").run({"gyro": np.zeros(30), "steer": np.zeros(30), "V": speed})
    assert np.isfinite(estimates.z).all() and np.flatnonzero(~estimates.covered).tolist() == [10]


def test_a_clock_that_is_a_little_off_is_warned_of(quick):
    k = np.arange(200)
    assert not quick("tracking").run(0 * k, 0.1 * k + 1e-3 * (k % 2)).warnings
    assert "0.1 % further apart than the period" in quick("tracking").run(0 * k, 0.1001 * k).warnings[0]


def test_a_slow_sensor_is_read_only_when_it_is_due(quick):
    design, k = quick("altitude"), np.arange(100)
    sparse = design.run({"barometer": np.where(k % 10, np.nan, 3.0), "acceleration": 0 * k})
    dense = design.run({"barometer": np.where(k % 10, -77, 3.0), "acceleration": 0 * k})
    assert not sparse.warnings and "ignored, as it is not due" in dense.warnings[0]
    assert np.array_equal(sparse.z, dense.z) and np.array_equal(bands(sparse), bands(dense))


def test_steps_chunks_and_a_saved_filter_give_what_run_gives(quick):
    design = quick("building")
    columns = dict(sf.simulate(design, paths=1, horizon=80).columns)
    columns["thermometer"] = np.where(np.arange(80) % 17 > 13, np.nan, columns["thermometer"])
    whole, live = design.run(columns), design.start()
    live.run({name: column[:15] for name, column in columns.items()})
    live = pickle.loads(pickle.dumps(live))
    for k in range(15, 80):
        np.testing.assert_array_equal(live.step({name: column[k] for name, column in columns.items()}), whole.z[k])
        assert live.latest["bound_release"] == pytest.approx(whole["bound_release"][k], rel=1e-12)


def test_the_estimate_is_not_clipped_but_the_formulas_argument_is():
    model = Model(
        period=1, states={"x": {"next": "0.5*sqrt(x)", "range": [0.1, 1]}}, sensors={"y": {"is": "x", "peak": 1}}
    )
    design = sf.design(sf.Problem(model, filter=Observer(L=0.9)), falsify=False)
    first = 0.55 + 0.9 * (-0.8 - 0.55)
    predicted = 0.5 * 0.1**0.5 + design.filter.A.item() * (first - 0.1)
    np.testing.assert_allclose(design.run([-0.8, np.nan])["x"], [first, predicted])


@pytest.mark.slow
def test_the_command_finds_and_writes_columns_by_name(cli, quick, tmp_path):
    quick("building").save("building.json")
    cli("simulate", "building.json", "-o", "log.csv")
    cli("run", "building.json", "log.csv", "-o", "out.csv", "--plot", "out.png")
    log, out = (np.genfromtxt(tmp_path / name, delimiter=",", names=True) for name in ("log.csv", "out.csv"))
    assert out.dtype.names == ("t", "wall", "bound_wall", "room", "bound_room", "release", "bound_release", "covered")
    np.testing.assert_allclose(out["wall"], log["wall"], rtol=1e-12)
    assert (np.abs(out["wall"] - log["true_wall"]) <= out["bound_wall"]).all() and out["covered"].all()
