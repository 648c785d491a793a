"""Simulation, and the filters on data."""

import shutil
import subprocess
from concurrent.futures import ProcessPoolExecutor
from functools import cache
from multiprocessing import get_context

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.linalg import expm

import surefilter as sf
from surefilter_globlin_h2hinf import Interpolated, ItoSimulator, Linear, Mixed, Nonlinear, Vertices

ZERO = Linear(Af=-1, Bf=0, Cf=0)
DELAY = "0.5 + 0.2*sin(t)"


def cubic(**keys):
    usual = {"f": "-3*x1 - x1**3 + xd1", "g": [[1, 0]], "h": "0.5*x1", "q": "x1 + x1**2/4", "k": [[0, 0.3]], "G": 1}
    return Nonlinear(**usual | {"box": [-1, 1], "tau_max": 0.7, "tau_rate": 0.2} | keys)


@cache
def interpolated(delay=DELAY, gain=2.0):
    structure = Interpolated(points=[-0.5, 0.5], L=[gain, gain / 2])
    simulation = ItoSimulator(delay=delay, horizon=4, paths=3, x0=0.5, xhat0=-0.2)
    return sf.design(sf.Problem(cubic(), None, structure, simulation=simulation), falsify=False)


@cache
def linear():
    return sf.design(sf.Problem(cubic()), falsify=False)


@pytest.mark.slow
def test_the_printed_gains_on_the_true_plant():
    design = sf.design("globlin_h2hinf/plant47_printed", falsify=False)
    simulation = sf.simulate(design, paths=10, step=0.005)
    assert 0.005 * simulation.signals["square_error"].sum() == pytest.approx(0.583, rel=0.02)
    assert "No path left the box." in simulation.notes


def test_one_wiener_process_drives_state_and_measurement():
    plant = Vertices(A0=-1, B=1, C0=0.5, Q0=-1, K=1, J0=0.5, G=1, tau_max=0)  # so dy = dx
    signals = sf.simulate(sf.design(sf.Problem(plant, None, ZERO), falsify=False), step=0.01, horizon=2).signals
    np.testing.assert_allclose(np.diff(signals["x"], axis=0), 0.01 * signals["y"][:-1], atol=1e-12)


@pytest.mark.slow
def test_paths_that_leave_the_box_are_reported_and_stop_counting(tmp_path):
    simulation = sf.simulate(linear(), disturbance=["2.8*sin(t)", "0"], horizon=3)
    inside, signals = simulation.signals["counted"][:, 0], simulation.signals
    assert 0.05 < inside[-1] < 0.95
    assert (np.diff(inside) <= 0).all()
    assert any(f"{100 * (1 - inside[-1]):.3g} % of the paths left the box" in note for note in simulation.notes)
    np.testing.assert_allclose(signals["square_disturbance"][:, 0], inside * (2.8 * np.sin(signals["t"])) ** 2)
    assert simulation.plot(tmp_path / "paths.png").axes[-1].get_ylabel() == "share"


@pytest.mark.slow
def test_a_step_too_long_for_the_filter_is_explained():
    design = sf.design(sf.Problem(Vertices(A0=-1, B=1, Q0=1, G=1, tau_max=0)), falsify=False)
    simulation = sf.simulate(design, paths=1)
    assert simulation.observed["hinf"] > design.bounds["hinf"]
    assert "smaller step" in simulation.notes[-1]


def test_the_default_disturbance_suits_a_small_box():
    design = sf.design(sf.Problem(cubic(box=[-1e-3, 1e-3], h=None)), falsify=False)
    assert "No path left the box." in sf.simulate(design).notes


@pytest.mark.slow
@pytest.mark.parametrize("structure", [Linear(Af=-3, Bf=1, Cf=1), Interpolated(points=0, L=[1])])
def test_the_worst_case_disturbance_attains_the_cost_of_a_linear_plant(structure):
    plant = Vertices(A0=-2, B=[[1, 0]], Q0=1, K=[[0, 0.5]], G=1, tau_max=0)
    design = sf.design(sf.Problem(plant, None, structure, Mixed(gamma=0.42)), falsify=False)
    worst, quiet = (
        sf.simulate(design, x0=1, step=0.004, horizon=4, paths=1, **keys).observed["h2_cost"]
        for keys in ({"worst_case": True}, {"disturbance": [0, 0]})
    )
    assert worst == pytest.approx(design.bounds["h2_cost"], rel=0.02)
    assert quiet < 0.9 * worst


def test_the_worst_case_disturbance_uses_the_true_g_and_k():
    design = sf.design(sf.Problem(cubic(g=[["cos(x1)", 0]], k=[["x1/4", 0.3]])), falsify=False)
    signals = sf.simulate(design, worst_case=True, x0=0.5, horizon=1).signals
    x, xh = signals["x"][:, 0, 0], signals["zhat"][:, 0, 0] / design.filter.Cf.item()
    p, ph = design.witness["P"] @ [x, xh] / design.bounds["hinf"] ** 2
    py = design.filter.Bf.item() * ph
    np.testing.assert_allclose(signals["v"][..., 0].T, [np.cos(x) * p + x / 4 * py, 0.3 * py], atol=1e-9)


@pytest.mark.slow
def test_workers_give_the_same_worst_case():
    keys = {"worst_case": True, "horizon": 1}
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        observed = sf.simulate(interpolated(), executor=pool, **keys).observed
    assert observed == pytest.approx(sf.simulate(interpolated(), **keys).observed, rel=1e-12)


@pytest.mark.parametrize("step", [0.01, 0.04])  # the second is cut into substeps
def test_the_runtime_repeats_the_simulator_whole_or_live(step):
    design = interpolated()
    signals = sf.simulate(design, step=step).signals
    t, y, zhat = signals["t"], signals["y"][..., 0], signals["zhat"][..., 0]
    np.testing.assert_allclose(design.run(y, t, xhat0=-0.2).z, zhat, atol=1e-12)
    live = design.start(-0.2)
    np.testing.assert_allclose([live.step(yk, 100 + tk) for yk, tk in zip(y, t, strict=True)], zhat, atol=1e-9)


def test_irregular_gaps_follow_the_filter_s_equation():
    rng = np.random.default_rng(0)
    t, y = np.cumsum([0, *rng.choice([0.003, 0.05, 0.4], 20)]), rng.uniform(-1, 1, 21)
    fine = np.unique([*np.arange(0, t[-1], 2e-4), *t])
    xh = np.zeros(len(fine))
    for k, now in enumerate(fine[:-1]):
        a = np.array([xh[k] - 0.5, xh[k] + 0.5]) ** 2
        a /= a.sum()
        late = np.interp(now - 0.5 - 0.2 * np.sin(now), fine[: k + 1], xh[: k + 1])
        innovation = y[np.searchsorted(t, now, "right") - 1] - a @ [0.75, 1.25] * xh[k]
        xh[k + 1] = xh[k] + (fine[k + 1] - now) * (-3.75 * xh[k] + late + a @ [2, 1] * innovation)
    np.testing.assert_allclose(interpolated().run(y, t).z[:, 0], np.interp(t, fine, xh), atol=0.02 * np.abs(xh).max())


def test_high_gains_and_long_gaps_stay_stable():
    plant = Vertices(A0=[[-1, 1], [0, -2]], B=[[0, 0], [1, 0]], Q0=[1, 0], K=[0, 1e-3], G=np.eye(2), tau_max=0)
    design = sf.design(sf.Problem(plant, None, Interpolated(points=[0, 0], L=[[1e4, 1e4]])), falsify=False)
    A, t = plant.A0 - 1e4 * np.ones((2, 1)) @ plant.Q0, np.array([0, 0.5, 1, 1e9])
    settled = np.linalg.solve(A, [-1e4, -1e4])
    estimates = design.run(np.ones(4), t)
    np.testing.assert_allclose(estimates.z, [settled - expm(A * min(tk, 50)) @ settled for tk in t], atol=1e-4)
    assert not estimates.covered[1:].any()


def test_the_runtime_says_which_delay_it_takes():
    t = np.arange(200) * 0.01
    given, assumed = (interpolated(delay).run(np.sin(5 * t), t) for delay in (DELAY, None))
    assert any(DELAY in warning for warning in given.warnings)
    assert any("constant at 0.7" in warning for warning in assumed.warnings)
    assert any("while the state stays in the box" in warning for warning in given.warnings)
    assert given.covered.all()
    assert np.abs(given.z - assumed.z).max() > 0.01 * np.abs(given.z).max()


def test_a_delay_that_passes_its_limit_later_is_refused_and_changes_nothing():
    live, fresh = (interpolated("t/10").start() for _ in range(2))
    for each in (live, fresh):
        each.run([1, 2], [0, 1])
    with pytest.raises(sf.InputError, match="exceeds the longest delay"):
        live.run([1, 1], [2, 8])
    assert live.step(0, 2) == fresh.step(0, 2)


def test_the_linear_filter_steps_exactly_over_irregular_gaps():
    f, t = linear().filter, np.array([0, 0.01, 0.3, 0.35, 2])
    exact = solve_ivp(lambda _, xh: f.Af @ xh + f.Bf[0], (0, 2), [0], "Radau", t, rtol=1e-9, atol=1e-12)
    np.testing.assert_allclose(linear().run(np.ones(5), t).z, (f.Cf @ exact.y).T, atol=1e-7)


@pytest.mark.skipif(not shutil.which("cc"), reason="no C compiler")
def test_the_linear_filter_in_c(tmp_path):
    linear().export(tmp_path / "cubic.h", to="c", step=0.01)
    (tmp_path / "main.c").write_text(
        '#include <stdio.h>\n#include "cubic.h"\n'
        "int main(void) { cubic_state s; double y[1], z[1]; int k; cubic_init(&s);\n"
        'for (k = 0; k < 50; k++) { y[0] = k % 7; cubic_step(&s, y, z); printf("%.17g\\n", z[0]); } return 0; }\n'
    )
    subprocess.run(["cc", "-std=c99", "-Wall", "-Wextra", "-pedantic", "-Werror", "main.c"], cwd=tmp_path, check=True)
    printed = subprocess.run([tmp_path / "a.out"], capture_output=True, check=True).stdout.split()
    k = np.arange(50)
    np.testing.assert_allclose(np.array(printed, dtype=float), linear().run(k % 7, 0.01 * k).z[:, 0], atol=1e-10)


def test_the_interpolated_filter_has_no_c_form(tmp_path):
    with pytest.raises(sf.InputError, match="not linear"):
        interpolated().export(tmp_path / "filter.h", to="c", step=0.01)
