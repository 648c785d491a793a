import datetime
import shutil
import subprocess

import attrs
import numpy as np
import pytest
from scipy import io, signal

import surefilter as sf
from surefilter._design.result import runtime_of
from surefilter.lti import FullOrder, Hinf, StateSpace

rng = np.random.default_rng(0)


@pytest.fixture(scope="module")
def tracker():
    """A discrete observer with two sensors and a known input."""
    plant = StateSpace(
        A=[[1, 0.1], [0, 1]], B=np.eye(2, 4), C=np.eye(2), D=np.eye(2, 4, 2), Bu=[0, 0.1], Du=[0.5, 0], dt=0.1
    )
    return sf.design(sf.Problem(plant))


@pytest.fixture(scope="module")
def lag():
    """dxf/dt = -2 xf + 2 y, and zhat = xf + y / 4."""
    return sf.design(sf.Problem(StateSpace(A=-1, B=1, C=1), None, FullOrder(Af=-2, Bf=2, Cf=1, Df=0.25), Hinf()))


def by_hand(design, y, u):
    plant, K, x, z = design.problem.plant, design.filter.K, np.zeros(2), []
    for yk, uk in zip(y, u, strict=True):
        z.append(x)
        x = plant.A @ x + plant.Bu @ uk + K @ np.nan_to_num(yk - plant.C @ x - plant.Du @ uk)
    return np.array(z)


def test_a_long_run_in_blocks_equals_the_plain_recursion(tracker):
    y, u = rng.standard_normal((9001, 2)), rng.standard_normal((9001, 1))
    estimates = tracker.run(y, u=u)
    np.testing.assert_allclose(estimates, by_hand(tracker, y, u), atol=1e-12)
    assert estimates.covered.all()
    assert not estimates.warnings
    assert (estimates.columns["bound"] == tracker.bounds["h2"]).all()


def test_a_missing_reading_drops_only_its_own_channel_and_is_not_covered_until_forgotten(tracker):
    y, u = rng.standard_normal((100, 2)), rng.standard_normal((100, 1))
    y[10:13, 0] = y[12, 1] = np.nan
    estimates = tracker.run(y, u=u)
    np.testing.assert_allclose(estimates.z, by_hand(tracker, y, u), atol=1e-12)
    assert estimates.covered[:10].all() and not estimates.covered[10:15].any() and estimates.covered[30:].all()
    assert np.isnan(estimates.columns["bound"][11])
    assert "at 3, a reading is missing" in estimates.warnings[-1]


def test_absent_rows_of_a_discrete_recording_are_missing_samples(tracker):
    y, u, t = rng.standard_normal((40, 2)), np.ones((40, 1)), 0.1 * np.arange(40)
    y[20:23] = np.nan
    kept = ~np.isnan(y[:, 0])
    estimates = tracker.run(y[kept], t[kept], u[kept])
    np.testing.assert_allclose(estimates.z, by_hand(tracker, y, u)[kept], atol=1e-12)
    assert not estimates.covered[20]


@pytest.mark.parametrize("period", [0.2, 0.05, 0.13, 0.102])
def test_a_discrete_filter_refuses_another_period(tracker, period):
    with pytest.raises(sf.InputError, match=r"period 0\.1\."):
        tracker.run(np.zeros((100, 2)), period * np.arange(100), np.zeros(100))


def test_a_continuous_filter_steps_exactly_over_irregular_gaps(lag):
    t, y = np.cumsum(rng.uniform(0.001, 2, 50)), rng.standard_normal(50)
    y[7] = np.nan
    held, x = np.where(np.isnan(y), y[6], y), [0.0]
    for gap, reading in zip(np.diff(t), held, strict=False):
        x.append(reading + (x[-1] - reading) * np.exp(-2 * gap))
    estimates = lag.run(y, t)
    np.testing.assert_allclose(estimates.z[:, 0], x + held / 4, atol=1e-12)
    assert "gap before it is longer" in estimates.warnings[-1]
    assert lag.run(held, 0.01 * np.arange(50)).covered.all()


def test_dates_count_in_the_given_unit(lag):
    y, dates = [1, 2, 3], [datetime.datetime(2024, 2, 28, 23, 59) + datetime.timedelta(minutes=k) for k in (0, 1, 3)]
    np.testing.assert_allclose(lag.run(y, dates, time_unit="min").z, lag.run(y, [0, 1, 3]).z)


def test_step_by_step_equals_all_at_once_and_a_refused_sample_leaves_no_trace(lag):
    t, y = np.cumsum(rng.uniform(0.01, 0.1, 30)), rng.standard_normal(30)
    y[[0, 9]] = np.nan
    whole, live = lag.run(y, t, xhat0=[3]), lag.start([3])
    for k in range(30):
        np.testing.assert_allclose(live.step(y[k], t[k]), whole.z[k], atol=1e-12)
        assert live.covered == whole.covered[k]
        with pytest.raises(sf.InputError, match="does not increase"):
            live.step(1, t[k])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([1, 2],), "needs the time"),
        (([1, np.inf], [0, 1]), "sample 2.*infinite"),
        (([[1, 2]], [0]), "shape"),
        ((["a"], [0]), "real numbers"),
        (([1], [0], [1]), "0 known inputs"),
        (([1, 2], [0, np.nan]), "time is missing"),
    ],
)
def test_bad_arrays_are_refused(lag, arguments, message):
    with pytest.raises(sf.InputError, match=message):
        lag.run(*arguments)


MAIN = """
#include <stdio.h>
#include "my-filter.h"
#include "my-filter.h"
int main(void) {
    double v[MY_FILTER_MEASUREMENTS + MY_FILTER_INPUTS], z[MY_FILTER_OUTPUTS];
    my_filter_state state;
    my_filter_init(&state);
    for (;;) {
        for (int i = 0; i < MY_FILTER_MEASUREMENTS + MY_FILTER_INPUTS; ++i) if (scanf("%lf", v + i) != 1) return 0;
#if MY_FILTER_INPUTS
        my_filter_step(&state, v, v + MY_FILTER_MEASUREMENTS, z);
#else
        my_filter_step(&state, v, z);
#endif
        for (int i = 0; i < MY_FILTER_OUTPUTS; ++i) printf("%.17g ", z[i]);
    }
}
"""
LINEAR_EXAMPLES = [
    "lti/kalman",
    "lti/hinf_discrete",
    "lti/triple_integrator",
    "networked_quant/drive",
    "hiv_aem/hiv_known",
    "grn_l2linf/repressilator",
    "globlin_h2hinf/short_delay",
]


@pytest.mark.skipif(not shutil.which("cc"), reason="needs a C compiler")
@pytest.mark.parametrize("name", [*LINEAR_EXAMPLES, "lag"])
def test_the_c_filter_compiles_cleanly_and_agrees_with_run(designed, lag, tmp_path, name):
    design = lag if name == "lag" else designed(name)
    design = attrs.evolve(design, problem=attrs.evolve(design.problem, title="*/ #error /* ??/\\\n é"))
    runtime = runtime_of(design)
    design.export(tmp_path / "my-filter.h", to="c", step=None if runtime.period != 0 else 0.01)
    (tmp_path / "main.c").write_text(MAIN)
    subprocess.run(
        ["cc", "-std=c99", "-Wall", "-Wextra", "-pedantic", "-Werror", "main.c", "-o", "main"], cwd=tmp_path, check=True
    )
    v, p = rng.standard_normal((200, runtime.measurements + runtime.inputs)), runtime.measurements
    printed = subprocess.check_output([tmp_path / "main"], input=" ".join(map(repr, v.ravel().tolist())), text=True)
    start = runtime.start(None, np.full(p, np.nan))
    expected = design.run(
        v[:, :p], (runtime.period or 0.01) * np.arange(200), v[:, p:] if runtime.inputs else None, xhat0=start
    ).z
    np.testing.assert_allclose(
        np.array(printed.split(), dtype=float), expected.ravel(), atol=1e-10 * np.abs(expected).max()
    )
    assert "does not cover the rounding" in (tmp_path / "my-filter.h").read_text()


def test_the_step_of_an_export_must_suit_the_filter(lag, tracker, tmp_path):
    with pytest.raises(sf.InputError, match="positive --step"):
        lag.export(tmp_path / "f.h", to="c")
    with pytest.raises(sf.InputError, match="Leave out --step"):
        tracker.export(tmp_path / "f.h", to="c", step=0.5)
    assert not list(tmp_path.iterdir())


def test_the_mat_file_holds_the_matrices_and_a_realisation(tracker, tmp_path):
    tracker.export(tmp_path / "f.mat", to="mat")
    content = io.loadmat(tmp_path / "f.mat")
    np.testing.assert_array_equal(content["K"], tracker.filter.K)
    system, v = [content["realisation"][name][0, 0] for name in "ABCD"], rng.standard_normal((20, 3))
    np.testing.assert_allclose(signal.dlsim((*system, 0.1), v)[1], tracker.run(v[:, :2], u=v[:, 2]).z, atol=1e-12)
