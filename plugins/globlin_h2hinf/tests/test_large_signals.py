"""The falsifier that looks at the whole box."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import surefilter as sf
from surefilter_globlin_h2hinf import Linear, Mixed, Nonlinear
from surefilter_globlin_h2hinf._climbing import PENALTY, Candidate, _gradient
from surefilter_globlin_h2hinf._large_signals import stopped_energies
from surefilter_globlin_h2hinf._true_loop import Loop

ZERO = Linear(Af=-1, Bf=0, Cf=0)


def softening(**keys):
    return Nonlinear(**{"f": "-x1 + x1**3", "g": 1, "q": "x1", "G": 1, "box": [-0.7, 0.7], "tau_max": 0} | keys)


def test_the_adjoint_gives_the_gradient():
    keys = {
        "f": ["x2 - x1", "-sin(x1) - x2 + x1*xd2"],
        "g": [[0, 0], ["cos(x1)", 0]],
        "q": "x1 + xd1**2",
        "k": [[0, 1]],
    }
    plant = Nonlinear(**keys, G=[[0, 1]], box=[[-0.1, 0.2], [-0.3, 0.3]], tau_max=1)
    loop = Loop(sf.Problem(plant, None, Linear(Af=-30, Bf=20, Cf=1)), np.zeros((3, 2)), 0.1)
    lags, shares = np.array([0, 1, 7]), np.full(3, 0.5)
    v, change = np.random.default_rng(0).standard_normal((2, 40, 2, 3))

    def objective(v):
        X = loop.without_noise(v, lags)
        excess = (X[:, :2] - np.clip(X[:, :2], [[-0.05], [-0.15]], [[0.1], [0.15]])) / [[0.2], [0.3]]
        error, disturbance, penalty = ((signal**2).sum(axis=(0, 1)) for signal in (loop.C @ X, v, excess))
        return np.log(error / disturbance) - PENALTY / len(X) * penalty

    slope = (objective(v + 1e-6 * change) - objective(v - 1e-6 * change)) / 2e-6
    gradient = _gradient(loop, loop.without_noise(v, lags), v, lags, shares)
    np.testing.assert_allclose((gradient * change).sum(axis=(0, 1)), slope, rtol=1e-3)


def test_the_energies_stop_before_a_wall():
    """Under v = 1, x = 1 - exp(-t) reaches the wall at t = log(2)."""
    loop = Loop(sf.Problem(softening(f="-x1", box=[-1, 0.5]), None, ZERO), -np.ones((2, 1)), 0.01)
    _, disturbance = stopped_energies(loop, Candidate(np.ones((100, 1)), 0), np.zeros((400, 1)), margin_step=0.01)
    assert np.log(2) - 0.03 < disturbance.item() < np.log(2)


@pytest.mark.slow
def test_the_recorded_disturbance_attains_the_value_under_another_integrator():
    design = sf.design(sf.Problem(softening(), None, ZERO))
    case = design.worst_cases["hinf"]
    assert 1.2 < case.value <= design.bounds["hinf"]  # small signals attain 1
    assert "estimate" in case.description

    state, step, inputs = np.zeros(2), case.details["step"], case.details["v"][:, 0]
    for v in inputs:
        path = solve_ivp(lambda _, s, v=v: [-s[0] + s[0] ** 3 + v, s[0] ** 2], (0, step), state, rtol=1e-8, atol=1e-12)
        assert np.abs(path.y[0]).max() < 0.7
        state = path.y[:, -1]
    assert case.value <= np.sqrt(state[1] / (step * inputs @ inputs)) <= 1.02 * case.value


@pytest.mark.slow
def test_with_noise_and_a_delay_the_value_is_statistical_and_holds_on_other_paths():
    design = sf.design(sf.Problem(softening(f="-1.3*x1 + x1**3 + 0.3*xd1", h="0.1*x1", tau_max=0.5), None, ZERO))
    case = design.worst_cases["hinf"]
    assert "statistical" in case.description
    assert case.fallback.value < 1.01 < 1.1 < case.value

    parts, rng = 20, np.random.default_rng(5)
    step, inputs = case.details["step"] / parts, np.repeat(case.details["v"][:, 0], parts)
    lag = round(case.details["delay"] / step)
    x, inside, error, disturbance = np.zeros((len(inputs) + 1, 500)), True, 0, 0
    for k, v in enumerate(inputs):
        drift = -1.3 * x[k] + x[k] ** 3 + 0.3 * x[max(k - lag, 0)] + v
        x[k + 1] = np.where(inside, x[k] + drift * step + 0.1 * x[k] * np.sqrt(step) * rng.standard_normal(500), 0)
        inside = inside & (np.abs(x[k + 1]) < 0.7)
        error, disturbance = error + np.mean(inside * x[k + 1] ** 2), disturbance + np.mean(inside) * v**2
    assert case.value <= np.sqrt(error / disturbance) <= design.bounds["hinf"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("keys", "least"),
    [
        ({"f": "-x1 + 0.5*abs(x1)", "box": None}, 1.8),  # a kink, and no wall
        ({"f": "-x1 - 0.3*log(1 - x1) - 0.3*x1", "box": [-1, 0.9]}, 1.2),  # undefined just beyond the wall
    ],
)
def test_awkward_formulas_get_a_value(keys, least):
    design = sf.design(sf.Problem(softening(**keys), None, ZERO))
    assert least < design.lower_bounds["hinf"] <= design.bounds["hinf"]


def test_a_bound_that_small_signals_nearly_attain_is_spared_the_search(caplog):
    caplog.set_level("DEBUG", "surefilter")
    design = sf.design(sf.Problem(softening(f="-x1 - x1**3"), None, ZERO))
    assert design.lower_bounds["hinf"] == pytest.approx(1)
    assert "large signals" not in caplog.text


def test_the_cost_of_formulas_is_said_to_be_a_limit():
    design = sf.design(sf.Problem(softening(f="-x1 - x1**3"), None, ZERO, Mixed(gamma=100)))
    assert "over c, as c tends to 0" in design.worst_cases["h2_cost"].description
    assert not any("hinf" in warning for warning in design.warnings)  # gamma is given, so no filter could lower it
