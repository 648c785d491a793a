from concurrent.futures import ThreadPoolExecutor
from itertools import islice

import numpy as np
import pytest

import surefilter as sf
from surefilter.plugin import History, ito_paths, unstable_root


def solution_at(horizon, step, coefficients, x0, **options):
    paths = ito_paths(coefficients, x0, step, np.random.default_rng(0), **options)
    return next(islice(paths, round(horizon / step), None))[0]


def order(steps, errors):
    return np.polyfit(np.log(steps), np.log(errors), 1)[0]


def test_euler_maruyama_has_strong_order_one_half():
    """Geometric Brownian motion, with W carried along as a second state."""
    steps, errors = 2.0 ** -np.arange(4, 10), []
    for step in steps:
        x, W = solution_at(
            1, step, lambda k, x, past: (x * [[-0.5], [0]], [x * [[0.8], [0]] + [[0], [1]]]), np.tile([[1], [0]], 3000)
        )
        errors.append(np.abs(x - np.exp(-0.5 - 0.32 + 0.8 * W)).mean())
    assert order(steps, errors) == pytest.approx(0.5, abs=0.06)


def test_a_time_varying_delay_converges_with_order_one():
    """dx/dt = x(t / 2) from 1 is the sum of t^k / (k! 2^(k (k - 1) / 2))."""
    truth = 1 + np.cumprod([1 / (k * 2 ** (k - 1)) for k in range(1, 12)]).sum()
    steps = 2.0 ** -np.arange(4, 10)
    found = [
        solution_at(1, h, lambda k, x, past, h=h: (past.ago(k * h / 2), []), np.ones((1, 1)), longest_delay=0.5).item()
        for h in steps
    ]
    assert order(steps, np.abs(np.array(found) - truth)) == pytest.approx(1, abs=0.05)


def test_state_and_measurement_share_their_noise():
    paths = ito_paths(
        lambda k, x, past: (np.zeros((2, 1)), [np.array([[1], [3]])]), np.zeros((1, 4)), 0.1, np.random.default_rng(0)
    )
    (_, y), (x, _) = next(paths), next(paths)
    np.testing.assert_allclose(0.1 * y, 3 * x)


def test_history_is_constant_before_its_start_and_linear_between_samples():
    past = History(np.array([5.0]), 1, 2.5)
    assert past.ago(2.5) == 5
    for value in range(6, 20):
        past.push(np.array([value]))
    assert (past.ago(0), past.ago(2.5)) == (19, 16.5)


@pytest.mark.parametrize(("delay", "stable"), [(1.55, True), (1.6, False)])
def test_the_delay_margin_of_an_integrator_is_half_pi(delay, stable):
    assert (unstable_root(np.zeros((1, 1)), [(-np.ones((1, 1)), delay)]) is None) == stable


def test_white_noise_attains_the_h2_bound_and_workers_change_nothing(designed):
    design, keys = designed("lti/kalman"), {"disturbance": None, "paths": 4500, "horizon": 4}
    alone = sf.simulate(design, **keys)
    assert alone.observed["h2"] == pytest.approx(design.bounds["h2"], rel=0.02)
    with ThreadPoolExecutor(2) as pool:
        assert sf.simulate(design, executor=pool, **keys).observed == alone.observed
    assert sf.simulate(design, seed=1, **keys).observed != alone.observed


def test_a_gain_is_observed_from_rest_whatever_the_start(designed):
    design = designed("lti/hinf_discrete")
    moved = sf.simulate(design, x0=[9, 9, 9])
    assert moved.observed == sf.simulate(design).observed
    assert "from rest" in moved.notes[0]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"paths": 10**7}, "simulation.paths"),
        ({"horizon": 1e9}, "limits"),
        ({"disturbance": ["1/t", "0"]}, "not finite at time 0"),
        ({"pths": 1}, "Did you mean"),
    ],
)
def test_a_bad_simulation_is_refused(designed, keys, message):
    with pytest.raises(sf.InputError, match=message):
        sf.simulate(designed("lti/kalman"), **keys)
