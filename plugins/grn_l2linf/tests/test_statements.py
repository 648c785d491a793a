"""What is said around a bound is true, a half may be left out, and a default design is a sensible one."""

import numpy as np
import pytest

import surefilter as sf
from surefilter_grn_l2linf import FullOrder, Hill, Sector

NO_DELAYS = {"tau1": 0, "tau2": 0}
GENE = {"A1": 1, "A2": 1, "B": -0.5, "D": 1, "Av1": [[1, 0]], "l_upper": [1], **NO_DELAYS}


def designed(plant, structure=None):
    return sf.design(sf.Problem(plant, None, structure))


@pytest.mark.parametrize(
    ("given", "absent"),
    [
        ({"C2": 1, "Cv2": [[0, 0.1]], "Hp": 1}, {"C1": 0, "Hm": 0}),
        ({"C1": 1, "Cv1": [[0, 0.1]], "Hm": 1}, {"C2": 0, "Hp": 0}),
        ({"C2": 1, "Cv2": [[0, 0.1]], "Hm": 1}, {"C1": 0, "Hp": 0}),
    ],
)
def test_a_key_that_is_left_out_is_a_row_of_zeros_without_its_column(given, absent, tmp_path):
    short, padded = designed(Sector(**GENE, **given)), designed(Sector(**GENE, **given, **absent))
    assert short.bounds == pytest.approx(padded.bounds, rel=0.01)
    short.save(tmp_path / "design.json")
    again = sf.verify(tmp_path / "design.json")
    assert again.run(np.ones((5, 1)), np.arange(5.0)).z.shape == (5, 1)
    assert padded.run(np.ones((5, 2)), np.arange(5.0)).z.shape == (5, 2)
    assert sf.simulate(again, paths=2).observed["energy_to_peak"] <= again.bounds["energy_to_peak"]


@pytest.mark.parametrize(
    ("keys", "matrices", "message"),
    [
        ({"Hm": 1}, {}, "no sensor"),
        ({"C1": 1}, {}, "nothing to estimate"),
        ({"C2": 1, "Hm": 1, "Cv1": [[0, 1]]}, {}, "C1: this key is missing, yet its sensor has noise"),
        ({"C1": 1, "Hm": 1}, {"Af": -1, "Cf": -1, "Hmf": 1}, "filter.Bf: this matrix is missing"),
        ({"C1": 1, "Hm": 1}, {"Af": -1, "Cf": -1, "Bf": 1, "Hmf": 1, "Hpf": 1}, "the plant has no Hp"),
    ],
)
def test_what_may_not_be_left_out(keys, matrices, message):
    with pytest.raises(sf.InputError, match=message):
        sf.Problem(Sector(**GENE, **keys), None, FullOrder(**matrices))


def test_a_half_without_a_sensor_says_why_it_gains_nothing():
    design = designed(Sector(**GENE, C1=0, C2=1, Cv2=[[0, 0.01]], Hm=1, Hp=0))
    assert any("mRNA half never sees the protein readings" in warning for warning in design.warnings)
    assert "delay" not in design.guarantee


@pytest.mark.slow
@pytest.mark.parametrize(("hill", "is_attained"), [(1, False), (2, True)])
def test_nothing_is_attained_through_a_kink(hill, is_attained):
    rates = np.diag([30, 1])
    keys = {"B": [[0, 0], [1, 0]], "B0": [0, 1], "hill": [hill, 1], "threshold": [1, 1], "Av1": [[30], [1]]}
    design = designed(Hill(A1=rates, A2=rates, D=rates, C1=[[0, 1]], Hm=[[0, 1]], **keys, **NO_DELAYS))
    assert design.status == "certified"
    assert bool(design.lower_bounds) == is_attained


def test_a_switch_is_refused_for_what_it_is():
    same, keys = np.eye(2), {"B": [[0, -4], [-4, 0]], "B0": [4, 4], "hill": [2, 2], "threshold": [1, 1]}
    design = designed(Hill(A1=same, A2=same, D=same, Av1=same, C2=same, Hm=same, **keys, **NO_DELAYS))
    assert design.status == "infeasible"
    assert "one equilibrium that attracts" in design.reason
    assert not any(words in design.reason for words in ("no filter can", "delay", "uncertainty"))


@pytest.mark.slow
def test_an_extreme_gain_is_made_mild():
    """The best estimate of a state with a precise sensor is the reading itself, which takes an endless gain."""
    design = designed(Sector(**GENE, C1=1, Cv1=[[0, 1e-6]], Hm=1, Av2=[[1, 0]], Hp=1))
    assert design.bounds["energy_to_peak"] <= 1.05 * design.lower_bounds["energy_to_peak"]
    assert max(abs(design.filter.Af.item()), abs(design.filter.Cf.item())) < 200
