"""Discrete filters whose estimate uses the present reading."""

import attrs
import numpy as np
import pytest
from scipy import optimize

import surefilter as sf
from surefilter.lti import H2, CurrentObserver, EnergyToPeak, FullOrder, Hinf, Observer, StateSpace

RESTLESS = StateSpace(A=0.9, B=[1, 0], C=1, D=[0, 0.1], dt=1)
TWO_SENSORS = StateSpace(
    A=[[0.9, 0.2], [0, 0.7]], C=[[1, 0], [1, 1]], Q=[1, 0.5], R=[0.3, 0.2], Bu=[0, 1], Du=[0.5, 0], dt=1
)


@pytest.mark.parametrize("structure", [CurrentObserver(), FullOrder(feedthrough=True)])
def test_a_good_sensor_is_believed_at_once(structure):
    design = sf.design(sf.Problem(RESTLESS, filter=structure))
    assert design.lower_bounds["h2"] == pytest.approx(0.099508, abs=1e-6)
    assert design.bounds["h2"] == pytest.approx(0.099508, rel=1e-3)
    assert sf.simulate(design).observed["h2"] == pytest.approx(0.099508, rel=0.02)


def test_the_defaults_stay_predictors():
    for structure, names in (Observer(), ["K"]), (FullOrder(), ["Af", "Bf", "Cf"]):
        design = sf.design(sf.Problem(RESTLESS, filter=structure))
        assert list(design.filter) == names
        assert design.bounds["h2"] == pytest.approx(1.0042, rel=1e-3)


def test_no_gains_beat_the_hinf_design():
    A, B, C, D, L = np.array([[0.8, 0.5], [-0.4, 0.6]]), np.eye(2, 3), np.array([[1, 0.5]]), np.eye(1, 3, 2), np.eye(2)
    design = sf.design(sf.Problem(StateSpace(A=A, B=B, C=C, D=D, dt=1), None, CurrentObserver(), Hinf()))
    circle = np.exp(1j * np.linspace(0, np.pi, 200))[:, None, None] * np.eye(2)

    def peak(gains):
        K, M = gains[:2, None], gains[2:, None]
        error = (L - M @ C) @ np.linalg.inv(circle - A + K @ C) @ (B - K @ D) - M @ D
        return np.linalg.norm(error, 2, axis=(1, 2)).max()

    gains = np.append(design.filter.K, design.filter.M)
    assert peak(gains) <= design.bounds["hinf"]
    assert design.bounds["hinf"] <= 1.003 * optimize.minimize(peak, gains, method="Nelder-Mead").fun


@pytest.mark.parametrize("certificate", [H2(), Hinf(), EnergyToPeak()])
def test_the_proof_depends_on_m(certificate):
    design = sf.design(sf.Problem(RESTLESS, None, CurrentObserver(), certificate))
    assert sf.verify(design).status == "certified"
    for M in 0, 0.9, 1.2:
        assert sf.verify(attrs.evolve(design, filter=design.filter.replace(M=M))).status == "unverified"


def test_run_is_the_textbook_filter_and_a_missing_reading_corrects_nothing():
    design = sf.design(sf.Problem(TWO_SENSORS, filter=CurrentObserver()))
    plant, rng = TWO_SENSORS, np.random.default_rng(0)
    y, u = rng.standard_normal((40, 2)), rng.standard_normal((40, 1))
    y[rng.random(y.shape) < 0.3] = np.nan
    predicted, updated = np.zeros(2), []
    for reading, known in zip(y, u, strict=True):
        innovation = np.nan_to_num(reading - plant.C @ predicted - plant.Du @ known)
        updated.append(predicted + design.filter.M @ innovation)
        predicted = plant.A @ updated[-1] + plant.Bu @ known
    np.testing.assert_allclose(design.run(y, u=u).z, updated, atol=1e-9)
    live = design.start()
    np.testing.assert_allclose([live.step(y[k], u=u[k]) for k in range(40)], updated, atol=1e-9)


def test_a_sensor_without_noise_gives_its_state_exactly():
    design = sf.design(sf.Problem(StateSpace(A=1, C=1, Q=1, R=0, dt=1), filter=CurrentObserver()))
    assert design.bounds["h2"] < 1e-3
    assert "R is zero" in design.warnings[0]


def test_where_it_does_not_fit_the_refusal_names_what_does():
    with pytest.raises(sf.InputError, match=r"lti\.observer is up to date"):
        sf.Problem(RESTLESS.replace(dt=0), filter=CurrentObserver())
    with pytest.raises(sf.InputError, match="feedthrough = true"):
        sf.Problem(RESTLESS, sf.Polytope(vertex=[{"A": 0.5}]), CurrentObserver())


def test_a_predictor_that_gains_nothing_points_to_it():
    assert "lti.current_observer" in sf.design(RESTLESS.replace(A=0)).warnings[0]
