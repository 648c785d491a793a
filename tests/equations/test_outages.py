"""The running band beside the worst error that can occur, for awkward patterns of lost readings."""

import numpy as np
import pytest
from scipy.integrate import cumulative_trapezoid, solve_ivp
from scipy.linalg import expm

import surefilter as sf
from surefilter.equations import Model, Observer
from surefilter.equations._running.widening import Spread

SAMPLES, START = 260, 0.01
TURN = np.array([[np.cos(0.7), -np.sin(0.7)], [np.sin(0.7), np.cos(0.7)]])
PLANTS = {  # A, and a gain for the readings of a and of b
    "an integrator beside a fast mode": (np.array([[1, 0.3], [0, 0.2]]), np.diag([0.3, 0.1])),
    "a deadbeat gain": (np.array([[1, 0.1], [0, 1]]), np.array([[1, 0], [10, 0]])),
    "an undamped turn": (TURN, np.diag([0.5, 0.25])),
    "an unstable mode": (np.array([[1.05, 0.2], [0.1, -0.6]]), np.diag([0.6, 0.1])),
}
# The columns of v and w, in the states and in the readings. w enters both.
IN_STATES, IN_READINGS = np.array([[0.02, 0.01], [-0.1, 0.03]]), np.array([[0, 0.05], [0, -0.02]])
REPORTED = np.array([[1, 0], [0, 1], [1, -2]])


def formula(row, noise):
    return " + ".join(f"({float(c)!r})*{name}" for c, name in zip([*row, *noise], "abvw", strict=True))


def designed(A, L, is_white):
    rows = zip("ab", A, IN_STATES, strict=True)
    model = Model(
        period=1,
        states={name: {"next": formula(row, noise), "start": [-START, START]} for name, row, noise in rows},
        disturbances={"v": {"peak": 1}, "w": {"sigma" if is_white else "peak": 1}},
        sensors={"ya": formula([1, 0], IN_READINGS[0]), "yb": {"is": formula([0, 1], IN_READINGS[1]), "every": 3}},
        outputs={"gap": "a - 2*b"},
    )
    return sf.design(sf.Problem(model, filter=Observer(L=L)), falsify=False)


def patterns(rng):
    """(sample, sensor): which readings come."""
    k, due = np.arange(SAMPLES)[:, None], np.arange(SAMPLES)[:, None] % [1, 3] == 0
    yield due & ((k < 40) | (k > 200))
    yield due & (k % 37 == 36)
    yield due & ((k < 20) | (np.arange(2) == k // 80 % 2))
    yield due & (rng.random((SAMPLES, 2)) < 0.5)


def responses(A, L, present):
    """At each sample, the map from (the start, then v and w at each sample) to the reported errors."""
    error = START * np.eye(2, 2 + 2 * SAMPLES)
    for k in range(SAMPLES):
        drawn = np.eye(2, 2 + 2 * SAMPLES, 2 + 2 * k)
        error = error - L * present[k] @ (error + IN_READINGS @ drawn)
        yield REPORTED @ error
        error = A @ error + IN_STATES @ drawn


def bands(estimates):
    return np.column_stack([estimates[f"bound_{name}"] for name in ("a", "b", "gap")])


@pytest.mark.parametrize("is_white", [False, True])
@pytest.mark.parametrize("name", PLANTS)
def test_no_start_and_no_disturbance_gets_past_the_band(name, is_white):
    design = designed(*PLANTS[name], is_white)
    for present in patterns(np.random.default_rng(0)):
        T = np.array(list(responses(*PLANTS[name], present)))
        by_start_and_v, by_w = np.abs(T[..., :2]).sum(axis=2) + np.abs(T[..., 2::2]).sum(axis=2), T[..., 3::2]
        if is_white:
            worst = np.hypot(by_start_and_v, np.linalg.norm(by_w, axis=2))
        else:
            worst = by_start_and_v + np.abs(by_w).sum(axis=2)
        estimates = design.run(np.where(present, 0.0, np.nan))
        assert estimates.covered.all() and (worst <= bands(estimates)).all()


def test_the_worst_recording_nearly_reaches_a_band_that_the_plain_box_has_narrowed(monkeypatch):
    A, L = PLANTS["an integrator beside a fast mode"]
    design, present, last = designed(A, L, False), next(patterns(None)), 200
    signs = np.sign(list(responses(A, L, present))[last][1])
    x, states, y = START * signs[:2], [], []
    for drawn in signs[2:].reshape(SAMPLES, 2):
        states.append(x)
        y.append(x + IN_READINGS @ drawn)
        x = A @ x + IN_STATES @ drawn
    y = np.where(present, y, np.nan)

    estimates = design.run(y)
    errors = np.abs(states @ REPORTED.T - estimates.z)
    assert estimates.covered.all() and (errors <= bands(estimates)).all()
    assert errors[last, 1] > 0.999 * estimates["bound_b"][last]

    monkeypatch.setattr(Spread, "band", lambda spread: spread.along(np.eye(2)))
    assert design.run(y)["bound_b"][last] > 1.01 * estimates["bound_b"][last]


def test_the_band_holds_a_slope_and_a_disturbance_that_push_the_error_throughout_an_outage():
    """The slope of sin is 1 near 0, where the filter takes it for 0. The reading is exact, and then lost."""
    model = Model(
        period=0.01,
        states={"x": {"rate": "0.1*sin(x) + v", "range": [-7, 7], "start": 0}},
        disturbances={"v": {"peak": 1e-3}},
        sensors={"y": "x"},
    )
    design, t = sf.design(sf.Problem(model, filter=Observer(L=1)), falsify=False), 0.01 * np.arange(2000)
    x = solve_ivp(lambda _, x: 0.1 * np.sin(x) + 1e-3, t[[0, -1]], [0], t_eval=t, rtol=1e-10, atol=1e-14).y[0]
    estimates = design.run(np.where(t == 0, x, np.nan))
    shares = np.abs(x - estimates["x"]) / estimates["bound_x"]
    assert estimates.covered.all() and 0.85 < shares.max() <= 1


def test_the_band_holds_a_disturbance_that_switches_within_periods():
    model = Model(
        period=1,
        states={"a": {"rate": "4*b", "start": 0}, "b": {"rate": "-4*a - 0.2*b + v", "start": 0}},
        disturbances={"v": {"peak": 1}},
        sensors={"ya": "a", "yb": "b"},
    )
    design, k = sf.design(sf.Problem(model, filter=Observer(L=np.eye(2))), falsify=False), np.arange(60)
    estimates = design.run(np.where(k[:, None] == 0, [0, 0], np.nan))
    step, pulse = expm(np.array([[0, 4], [-4, -0.2]]) / 200), [np.array([0.0, 1.0])]
    for _ in range(200 * k[-1]):
        pulse.append(step @ pulse[-1])
    worst = cumulative_trapezoid(np.abs(pulse), dx=1 / 200, axis=0, initial=0)[::200]
    band = np.column_stack([estimates["bound_a"], estimates["bound_b"]])
    assert (worst <= band).all() and (worst[1] > 0.99 * band[1]).all()
