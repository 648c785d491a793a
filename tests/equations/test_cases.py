"""Models with known bands. The expected values are for `slack = 0`."""

import json
from functools import cache
from pathlib import Path

import attrs
import numpy as np
import pytest

import surefilter as sf

pytestmark = pytest.mark.slow

CASES = Path(__file__).parent / "cases"
EXPECTED = json.loads((CASES / "expected.json").read_text())
ATTAINED = {
    "tracking": {"rms_p": 0.5251},
    "tracking_peak": {"peak_p": 0.5372, "peak_v": 2.535},
    "tilt": {"rms_angle": 0.03028},
    "altitude": {"rms_h": 0.5671},
    "motor": {"peak_w": 31.62, "peak_load": 0.01071},
    "building": {"peak_wall": 0.3487},
    "battery": {"peak_soc": 0.05803},
    "sideslip": {"peak_beta": 0.00861},
    "pendulum": {"peak_spin": 0.0967},
    "joint": {"peak_link": 0.01287},
    "reactor": {"peak_c": 0.02786},
    "vehicle_benchmark": {"peak_beta": 0.2141},
    "motion": {"peak_b": 1.313},
}


@cache
def narrowest(name):
    problem = sf.load(EXPECTED[f"{name}.toml"].get("example", CASES / f"{name}.toml"))
    return sf.design(attrs.evolve(problem, certificate=problem.certificate.replace(slack=0)))


@pytest.mark.parametrize("name", [name.removesuffix(".toml") for name in EXPECTED])
def test_case(name):
    design, expected = narrowest(name), EXPECTED[f"{name}.toml"]
    assert design.status == sf.verify(design).status == expected["status"], design.reason
    for measure, value in expected["bounds"].items():
        lowest = value * (1 - expected["rtol"]) if expected["compare"] == "equal" else 0
        assert lowest <= design.bounds[measure] <= value * (1 + expected["rtol"])
    assert design.lower_bounds.keys() == design.bounds.keys()
    for measure, value in ATTAINED.get(name, {}).items():
        assert design.lower_bounds[measure] >= 0.9 * value


@pytest.mark.parametrize(("name", "row", "typical"), [("battery", 0, 0.0022), ("motor", 1, 10)])
def test_the_slack_buys_a_calmer_gain(quick, name, row, typical):
    calm = quick(name)
    for measure, bound in narrowest(name).bounds.items():
        assert calm.bounds[measure] <= 1.1 * bound
    header, *rows = (line.split("  ") for line in str(calm).split("\n\n")[1].splitlines())
    figures = dict(zip(*([cell.strip() for cell in cells if cell] for cells in (header, rows[row])), strict=True))
    assert float(figures["typical"]) <= 1.1 * typical


def test_the_motion_within_a_period_is_covered():
    assert narrowest("motion").bounds["peak_b"] >= (1 + np.exp(-2)) / (1 - np.exp(-2))


def test_an_input_that_follows_the_noise_is_covered():
    """Rare large kicks, and an input that takes their sign. The plant is integrated here, in closed form."""
    design, rng, T, rate = narrowest("steered_by_noise"), np.random.default_rng(0), 0.1, 0.05
    held = (1 - np.exp(-rate * T)) / rate
    ramp = (T - held) / rate
    squares = []
    for _ in range(12):
        w = rng.choice([0, 10**0.5, -(10**0.5)], 4000, p=[0.9, 0.05, 0.05])
        u, a, b = np.sign(w), np.append(0, np.cumsum(w * T)[:-1]), np.zeros(len(w))
        for k in range(len(w) - 1):
            b[k + 1] = np.exp(-rate * T) * b[k] + held * (u[k] * a[k] + (1 - abs(u[k])) * 0.05) + ramp * u[k] * w[k]
        estimates = design.run({"place": a, "kick": w, "u": u})
        squares.append(np.mean((estimates["b"] - b)[1500:] ** 2))
    assert 1.2 < np.sqrt(np.mean(squares)) < design.bounds["rms_b"]


def test_a_hidden_state_is_named():
    assert "an error in p neither decays nor shows in a sensor" in narrowest("hidden_offset").reason
