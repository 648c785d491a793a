import numpy as np
import pytest

import surefilter as sf
from surefilter_grn_l2linf import Krasovskii, NetworkSimulator, NormBounded, Sector


def genes(n=1, **keys):
    matrices = dict.fromkeys(["A1", "A2", "B", "D", "Av1", "C1", "C2", "Hm", "Hp"], np.eye(n))
    return Sector(**matrices | {"l_upper": [0.6] * n, "tau1": 1, "tau2": 1, "tau1_rate": 0.1} | keys)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"tau1": -1}, "tau1: .* at least 0"),
        ({"tau2_rate": -3}, "tau2_rate: .* at least 0"),
        ({"l_lower": 0.7}, "l_upper: it is below l_lower"),
        ({"n": 21}, "at most 20 genes"),
        ({"Av1": np.ones((1, 101))}, "at most 100 disturbances"),
        ({"g": "x1^2 / (1 + x1^2)"}, r"gene 1 leaves .* is -0.5 at s = -1, and spans \[-0.5, 0.5\]"),
        ({"g": "0.600001 * tanh(x1)"}, "leaves its sector"),
        ({"g": "0.1 * x1 + 1e-12 * x1^3"}, "leaves its sector"),
        ({"g": "x1 * abs(x1) / (1 + x1^2)", "l_upper": 0.4999999}, "leaves its sector"),
        ({"g": "1 / (1 + exp(-x1))"}, "is 0.5 at x1 = 0"),
        ({"g": "log(1 + x1)"}, "not defined for every x1"),
        ({"n": 2, "g": ["0.1 * x1", "0.1 * x1"]}, "formula in x2 alone"),
    ],
)
def test_a_bad_plant_is_refused(keys, message):
    with pytest.raises(sf.InputError, match=message):
        genes(**keys)


@pytest.mark.parametrize(
    ("g", "upper"),
    [
        ("tanh(x1)", 1),
        ("0", 0),
        ("1 / (1 + exp(-x1)) - 0.5", 0.25),
        ("exp(x1) / (1 + exp(x1)) - 0.5", 0.25),
        ("x1 * abs(x1) / (1 + x1^2)", 0.5),
        ("max(x1 + 0.3, 0) / (1 + max(x1 + 0.3, 0)) - 0.3 / 1.3", 0.77),
    ],
)
def test_rounding_alone_does_not_refuse_a_regulation(g, upper):
    assert str(genes(g=g, l_upper=upper).g[0]) == g


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"tau1": "1 + 0.01 * sin(t)"}, r"simulation.tau1: .* exceeds the longest delay"),
        ({"tau2": "-0.1"}, "simulation.tau2: .* is negative"),
        ({"tau1": "0.5 + 0.2 * sin(t)"}, "simulation.tau1: .* grows faster than the rate"),
        ({"Delta": [["0.8", "0.8"]]}, "simulation.Delta: its norm exceeds 1"),
        ({"Delta": [["sqrt(-1 - t)", "0"]]}, "simulation.Delta: it is not finite"),
        ({"Delta": [["0.5"]]}, "simulation.Delta: this has 1 column, but needs 2"),
        ({"x0": [1, 2, 3]}, "simulation.x0: this has 3 entries, but needs 2"),
    ],
)
def test_a_simulation_outside_the_model_is_refused(keys, message):
    with pytest.raises(sf.InputError, match=message):
        sf.Problem(genes(), NormBounded(G1=0.1, H1=[[1], [1]]), simulation=NetworkSimulator(**keys))


def test_a_delay_may_fall_at_any_speed():
    simulation = NetworkSimulator(tau1="max(1 - 5 * t, 0)", tau2="abs(sin(9 * t))")
    assert sf.Problem(genes(), simulation=simulation).simulation == simulation


def test_half_an_uncertainty_is_refused():
    with pytest.raises(sf.InputError, match="Give one of H1 to H5"):
        sf.Problem(genes(), NormBounded(G1=0.1))


def test_too_many_segments_are_refused():
    with pytest.raises(sf.InputError, match=r"certificate\.r: these segments need"):
        sf.Problem(genes(10), certificate=Krasovskii(r=4))
