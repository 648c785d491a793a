"""A full-order filter that reads the known inputs too."""

import numpy as np
import pytest

import surefilter as sf
from surefilter.lti import H2, EnergyToPeak, FullOrder, Hinf, NormBounded, StateSpace

PLANT = StateSpace(A=0.5, B=[0.2, 0], C=1, D=[0, 0.1], Bu=[[1, 0]], Du=[[0, 0.5]], dt=1)
SIZES = [2, 3]
BY_HAND = StateSpace(A=0.5, B=[0.2, 0, 2, 0], C=[[1], [0], [0]], D=[[0, 0.1, 0, 1.5], [0, 0, 2, 0], [0, 0, 0, 3]], dt=1)
POLES = sf.Polytope(vertex=[{"A": 0.4}, {"A": 0.6}], varying=True)


def designed(certificate, uncertainty=POLES):
    return sf.design(sf.Problem(PLANT, uncertainty, FullOrder(input_size=SIZES), certificate))


@pytest.mark.parametrize("certificate", [H2(), Hinf(), EnergyToPeak()])
@pytest.mark.parametrize("uncertainty", [None, POLES, NormBounded(H1=0.1, E1=1)])
def test_the_bound_is_that_of_the_plant_widened_by_hand(certificate, uncertainty):
    design = designed(certificate, uncertainty)
    assert design.filter.Bf.shape == (1, 3)
    assert design.bounds == pytest.approx(
        sf.design(sf.Problem(BY_HAND, uncertainty, FullOrder(), certificate)).bounds, rel=2e-3
    )
    (measure,) = design.bounds
    assert sf.simulate(design).observed[measure] <= 1.02 * design.bounds[measure]


def test_for_a_nominal_plant_it_is_the_observer():
    y, u = np.sin(np.arange(30.0)), np.cos(np.arange(60.0)).reshape(30, 2)
    np.testing.assert_allclose(designed(H2(), None).run(y, u=u).z, sf.design(PLANT).run(y, u=u).z, atol=1e-9)


def test_a_larger_input_than_the_proof_is_for_is_refused(tmp_path):
    path = tmp_path / "d.json"
    designed(Hinf()).save(path)
    assert sf.verify(path).status == "certified"
    path.write_text(path.read_text().replace('"input_size": [2.0, 3.0]', '"input_size": [2.2, 3.0]'))
    assert sf.verify(path).status == "unverified"


def test_an_rms_bound_says_that_it_does_not_cover_a_step_and_run_writes_none_for_it():
    design = designed(H2())
    assert "A step or a feedback is not that" in design.warnings[0]
    step = sf.simulate(design, input=["2", "0"])
    assert any("does not cover the given `input`" in note for note in step.notes)
    u = np.zeros((60, 2))
    u[20:30, 0] = 2
    estimates = design.run(np.zeros(60), u=u)
    assert estimates.covered[:20].all()
    assert np.isnan(estimates["bound"][20:33]).all()
    assert estimates.covered[-1]
    assert "takes it for white noise" in estimates.warnings[-1]


def test_a_bound_on_the_peak_covers_any_input():
    design = designed(EnergyToPeak())
    simulation = sf.simulate(design, input=["200", "30 * sin(k)"], disturbance=["0", "0"])
    assert 0 < simulation.observed["energy_to_peak"] <= design.bounds["energy_to_peak"]
    estimates = design.run(dict(simulation.columns))
    np.testing.assert_allclose(estimates.z[:, 0], simulation.columns["zhat1"], atol=1e-9)
    assert estimates.covered.all()


@pytest.mark.parametrize(
    ("plant", "keys", "key", "words"),
    [
        (PLANT, {}, "input_size", "give its size"),
        (BY_HAND, {"input_size": 1}, "input_size", "no known input"),
        (PLANT, {"input_size": [1, 2, 3]}, "input_size", "needs 1, or 2"),
        (PLANT, {"input_size": [1, 0]}, "input_size", "positive"),
        (PLANT, {"input_size": 1, "Af": 0, "Bf": [[1]], "Cf": 1}, "Bf", r"needs 3 \(p \+ nu"),
        (BY_HAND, {"order": 1.5}, "order", "whole number"),
        (BY_HAND, {"order": 2, "Af": 0, "Bf": [1, 1, 1], "Cf": 1}, "order", "has the order 1"),
    ],
)
def test_bad_keys_are_refused(plant, keys, key, words):
    with pytest.raises(sf.InputError, match=words) as refusal:
        sf.Problem(plant, POLES, FullOrder(**keys))
    assert refusal.value.key.endswith(key)
