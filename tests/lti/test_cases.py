from pathlib import Path

import attrs
import numpy as np
import pytest

import surefilter as sf
from surefilter.lti import H2, EnergyToPeak, FullOrder, Hinf, NormBounded, Observer, StateSpace
from surefilter.testing import assert_expected, cases

pytestmark = pytest.mark.slow

CASES = Path(__file__).parent / "cases"
ATTAINED = {"norm_bounded_hinf": 0.99}


@pytest.mark.parametrize("case", cases(CASES), ids=lambda case: case.stem)
def test_case(case):
    design = assert_expected(case)
    for measure, bound in design.bounds.items():
        assert design.lower_bounds[measure] >= 0.998 * ATTAINED.get(case.stem, 1) * bound


def test_the_kalman_gain_of_three_integrators():
    K = assert_expected(CASES / "triple_integrator.toml").filter.K
    np.testing.assert_allclose(K.ravel(), [1 + 2**0.5, 1 + 2**0.5, 1], rtol=1e-9)


def test_a_wide_polytope_needs_slack_variables():
    vertices = [{"A": [[0, 1], [-k, -d]]} for k in (2, 6) for d in (0.3, 0.5)]
    problem = attrs.evolve(sf.load("lti/polytope_peak"), uncertainty=sf.Polytope(vertex=vertices))
    problem = attrs.evolve(problem, certificate=EnergyToPeak(method="lmi"))
    design = sf.design(problem)
    assert 0.77 < design.lower_bounds["energy_to_peak"] <= design.bounds["energy_to_peak"] < 0.8023 * 1.005
    assert (
        sf.design(attrs.evolve(problem, uncertainty=problem.uncertainty.replace(varying=True))).status == "infeasible"
    )


def test_reasons_name_the_mode_and_the_cure():
    assert "mode 0 " in assert_expected(CASES / "undetectable.toml").reason
    plant = StateSpace(A=0.5, B=1, C=1, D=1)
    assert "unstable mode 0.5. Use the filter lti.observer" in sf.design(sf.Problem(plant, filter=FullOrder())).reason
    assert "given filter is unstable: it has the mode 0.5" in sf.design(sf.Problem(plant, filter=Observer(K=0))).reason


@pytest.mark.parametrize(
    ("certificate", "status"), [(H2(), "infeasible"), (EnergyToPeak(), "infeasible"), (Hinf(), "certified")]
)
def test_feedthrough_of_noise_in_continuous_time(certificate, status):
    problem = sf.Problem(StateSpace(A=-1, B=1, C=1, D=1), None, FullOrder(Af=-1, Bf=0, Cf=0, Df=0.5), certificate)
    assert sf.design(problem).status == status


def test_feedthrough_of_the_uncertain_loop_is_counted():
    plant, structure = StateSpace(A=-1, B=1, C=1), FullOrder(Af=-1, Bf=0, Cf=0, Df=1)
    design = sf.design(sf.Problem(plant, NormBounded(H2=0.1, E1=1), structure, EnergyToPeak()))
    assert design.bounds["energy_to_peak"] == pytest.approx(0.1 / 2**0.5, rel=1e-3)
    assert sf.design(sf.Problem(plant, NormBounded(H2=0.1, E2=1), structure, EnergyToPeak())).status == "infeasible"


def test_a_noise_free_sensor_limits_the_gain_and_says_so():
    spring = sf.load("lti/kalman")
    design = sf.design(attrs.evolve(spring, plant=spring.plant.replace(D=0)))
    assert design.bounds["h2"] < 0.1
    assert "gain was limited" in design.warnings[0]


def test_the_gain_of_a_continuous_hinf_design_is_moderate():
    assert np.abs(assert_expected(CASES / "norm_bounded_hinf.toml").filter.Bf).max() < 1e4


def test_h2_under_variation_states_its_condition_and_switching_is_searched():
    plant = StateSpace(A=np.zeros((2, 2)), B=np.eye(2), C=[0, 0], L=[1, 0], dt=1)
    loop = NormBounded(H1=0.8 * np.eye(2), E1=np.eye(2), varying=True)
    design = sf.design(sf.Problem(plant, loop, FullOrder(Af=0, Bf=0, Cf=0), H2()))
    assert design.bounds["h2"] == pytest.approx(5 / 3, rel=1e-3)
    assert "independently of w" in design.guarantee
    assert "buys nothing" in design.warnings[0]


def test_the_falsifier_sees_that_switching_destabilises():
    problem = attrs.evolve(sf.load("lti/swap_varying"), filter=FullOrder(Af=0, Bf=0, Cf=0))
    assert problem.simulation.falsify(problem, ["hinf"])["hinf"].value == np.inf


def test_the_worst_frequency_attains_the_lower_bound():
    design = assert_expected(CASES / "hinf_discrete.toml")
    plant, f = design.problem.plant, design.filter
    z = np.exp(1j * design.worst_cases["hinf"].details["frequency"]) * np.eye(3)
    x = np.linalg.solve(z - plant.A, plant.B)
    error = plant.L @ x - f.Cf @ np.linalg.solve(z - f.Af, f.Bf @ (plant.C @ x + plant.D))
    assert np.linalg.norm(error, 2) == pytest.approx(design.lower_bounds["hinf"], rel=1e-9)


@pytest.mark.parametrize("certificate", [H2(), Hinf()])
def test_a_plant_of_order_forty(certificate):
    rng = np.random.default_rng(0)
    plant = StateSpace(
        A=rng.standard_normal((40, 40)) / 7 - 0.8 * np.eye(40),
        B=np.eye(40, 44),
        C=rng.standard_normal((4, 40)),
        D=np.eye(4, 44, 40),
    )
    design = sf.design(sf.Problem(plant, certificate=certificate))
    assert design.lower_bounds == pytest.approx(design.bounds, rel=2e-3)
