"""The minimax design, its keys, and its floor."""

import json
from functools import cache
from pathlib import Path

import attrs
import numpy as np
import pytest

import surefilter as sf
from surefilter.lti import H2, FullOrder, Hinf, NormBounded, StateSpace
from surefilter.testing import assert_expected, cases

CASES = Path(__file__).parent / "cases" / "minimax"
LAG = StateSpace(A=0.8, B=[1, 0], C=1, D=[0, 0.3], dt=1)
POLES = sf.Polytope(vertex=[{"A": 0.5}, {"A": 0.9}])
SPRING = StateSpace(A=[[0, 1], [-4, -0.4]], B=[[0, 0], [1, 0]], C=[1, 0], D=[0, 0.1], L=[0, 1])
SPRINGS = sf.Polytope(vertex=[{"A": [[0, 1], [-k, -0.4]]} for k in (3.5, 4.5)])


@cache
def designed(name):
    return sf.design(
        {
            "predictor": sf.Problem(LAG, POLES),
            "current": sf.Problem(LAG, POLES, FullOrder(feedthrough=True)),
            "hinf": sf.Problem(LAG, POLES, certificate=Hinf()),
            "h2": sf.Problem(SPRING, SPRINGS),
            "peak": "lti/spring",
        }[name]
    )


@pytest.mark.slow
@pytest.mark.parametrize("case", cases(CASES), ids=lambda case: case.stem)
def test_case(case):
    design = assert_expected(case)
    for measure, floor in design.floors.items():
        assert floor <= design.lower_bounds[measure] <= design.bounds[measure] < 1.005 * design.lower_bounds[measure]
        assert design.floors_proved[measure] == (measure != "hinf" and case.stem != "lag_exp_h2")


@pytest.mark.parametrize("name", ["predictor", "current", "h2", "peak"])
def test_a_raised_floor_is_refused(name, tmp_path):
    design, path = designed(name), tmp_path / "design.json"
    design.save(path)
    assert sf.verify(path).floors == design.floors
    assert all(sf.verify(path).floors_proved.values())
    document = json.loads(path.read_text())
    ((measure, floor),) = document["floors"].items()
    document["floors"][measure] = 1.0005 * floor
    assert document["floors"][measure] < design.bounds[measure]
    path.write_text(json.dumps(document))
    assert f"for the floor of {measure}, inequality" in sf.verify(path).reason


@pytest.mark.parametrize(
    "change",
    [
        lambda witness: {"X": 1.01 * witness["X"]},
        lambda witness: {"Z": 1.01 * witness["Z"]},
        lambda witness: {"c": 0 * witness["c"]},
        lambda witness: {"v": 0 * witness["v"]},
        lambda witness: {"points": witness["points"] + 2},
        lambda witness: {"points": witness["points"][:, :1]},
    ],
)
def test_a_damaged_witness_of_a_floor_is_refused(change):
    design = designed("peak")
    witness = design.floor_witnesses["energy_to_peak"]
    damaged = attrs.evolve(design, floor_witnesses={"energy_to_peak": witness | change(witness)})
    assert sf.verify(damaged).status == "unverified"


def test_a_floor_without_its_witness_is_not_called_proved(tmp_path):
    document, path = json.loads(designed("hinf").to_json()), tmp_path / "design.json"
    assert document["floors_proved"] == {"hinf": False}
    path.write_text(json.dumps(document))
    assert "floor (recorded, not proved)" in repr(sf.verify(path))
    path.write_text(json.dumps(document | {"floors_proved": {"hinf": True}}))
    with pytest.raises(sf.InputError, match="floor_witnesses"):
        sf.verify(path)


def test_a_floor_says_which_filters_it_binds():
    predictor, current = designed("predictor"), designed("current")
    assert current.bounds["h2"] < predictor.floors["h2"] / 2
    assert "does not use the present reading" in predictor.floor_claim
    assert "present reading" not in current.floor_claim
    assert "That is proved" in predictor._repr_html_()
    with_Df = attrs.evolve(predictor.problem, filter=FullOrder(feedthrough=True))
    claimed = attrs.evolve(predictor, problem=with_Df, filter=predictor.filter.replace(feedthrough=True))
    assert "for the floor of h2" in sf.verify(claimed).reason


def test_the_floor_of_one_plant_is_its_kalman_filter():
    plant = StateSpace(A=SPRING.A, G=[[0], [1]], Q=1, R=0.01, C=SPRING.C, L=SPRING.L)
    low, best = sf.design(sf.Problem(plant, filter=FullOrder(order=1))), sf.design(plant).lower_bounds["h2"]
    assert low.filter.Af.shape == (1, 1)
    assert low.floors_proved == {"h2": True}
    assert 0.999 * best < low.floors["h2"] < best < low.bounds["h2"] / 1.02
    assert 'order = "auto"' in low.floor_claim


def test_a_default_keeps_its_shape_and_is_no_worse_than_the_lmis():
    design, by_lmis = designed("h2"), sf.design(sf.Problem(SPRING, SPRINGS, certificate=H2(method="lmi")))
    assert {name: M.shape for name, M in design.filter.items()} == {name: M.shape for name, M in by_lmis.filter.items()}
    assert design.bounds["h2"] < 1.004 * by_lmis.bounds["h2"]
    assert "splits" in design.witness
    assert "splits" not in by_lmis.witness
    assert not by_lmis.floors
    assert "floor" not in by_lmis.to_json()
    for proved in design, by_lmis:  # neither witness covers a plant that varies
        varying = attrs.evolve(proved.problem, uncertainty=SPRINGS.replace(varying=True))
        assert sf.verify(attrs.evolve(proved, problem=varying)).status == "unverified"


def test_an_order_is_made_up_with_idle_states():
    useless = sf.design(sf.Problem(SPRING.replace(C=[0, 0]), SPRINGS, FullOrder(order=3)))
    assert useless.filter.Af.shape == (3, 3)
    assert useless.bounds["h2"] == pytest.approx(useless.baseline.bounds["h2"], rel=1e-3)


def test_a_given_filter_is_proved_by_cells_and_has_no_floor():
    design = designed("h2")
    again = sf.design(attrs.evolve(design.problem, filter=design.filter))
    assert again.bounds["h2"] == pytest.approx(design.bounds["h2"], rel=1e-3)
    assert "splits" in again.witness
    assert not again.floors


@pytest.mark.slow
def test_a_noise_free_reading_in_continuous_time_gets_the_lmis():
    design = sf.design(sf.Problem(SPRING.replace(D=[0, 0]), SPRINGS))
    assert design.status == "certified"
    assert "splits" not in design.witness


@pytest.mark.slow
def test_a_polytope_of_five_dimensions_is_proved_by_slack_variables():
    rng = np.random.default_rng(0)
    changes = [
        {name: getattr(LAG, name) + 0.05 * rng.uniform(-1, 1, getattr(LAG, name).shape) for name in "ABCD"}
        for _ in range(6)
    ]
    design = sf.design(sf.Problem(LAG, sf.Polytope(vertex=changes), FullOrder(order="auto")))
    assert design.filter.Af.shape == (1, 1)
    assert "splits" not in design.witness
    assert design.floors["h2"] < design.bounds["h2"] < 1.02 * design.floors["h2"]


@pytest.mark.parametrize(
    ("uncertainty", "structure", "method", "key"),
    [
        (POLES.replace(varying=True), FullOrder(), "minimax", "certificate.method"),
        (NormBounded(H1=0.1, E1=1), FullOrder(), "minimax", "certificate.method"),
        (POLES.replace(varying=True), FullOrder(order=2), None, "filter.order"),
        (POLES, FullOrder(feedthrough=True), "lmi", "filter.feedthrough"),
        (None, FullOrder(order=2), "lmi", "filter.order"),
    ],
)
def test_a_design_refuses_the_keys_that_it_cannot_follow(uncertainty, structure, method, key):
    with pytest.raises(sf.InputError, match=key):
        sf.Problem(LAG, uncertainty, structure, H2(method=method))
