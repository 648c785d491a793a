"""It is said that a certificate exists, or that none can, only where that is so."""

import numpy as np
import pytest
from scipy.linalg import companion, hadamard

import surefilter as sf
from surefilter.plugin import Infeasible
from surefilter_networked_quant import Channel, Stamped, Stochastic, _stability
from surefilter_networked_quant._existence import exists

REPEATED_POLE = companion(np.poly([0.997] * 4))
CASCADE = 0.8 * np.eye(14) + np.eye(14, k=1)


def plant(A, noise=0):
    identity = np.eye(len(A))
    return Stochastic(A=A, E=noise * identity, B=identity[:, -1:], C=identity[:1], L=identity[:1])


@pytest.mark.parametrize("A", [REPEATED_POLE, CASCADE])
def test_a_repeated_stable_pole_is_left_to_the_solver(A):
    """With E = e I, the radius is that of A squared, plus e^2."""
    assert not exists(sf.Problem(plant(A, noise=0.01)))


def test_a_filter_with_a_repeated_stable_pole_is_left_to_the_solver():
    given = Stamped(Af=[REPEATED_POLE] * 2, Bf=np.zeros((2, 4, 1)), Cf=np.zeros((2, 1, 4)))
    assert not exists(sf.Problem(plant([[0.5]]), Channel(loss_probability=0.1), given))


@pytest.mark.parametrize(("A", "noise"), [([[0.5]], 1), ([[0, 0.9], [-0.9, 0]], 0.44), (REPEATED_POLE, 0.5)])
def test_noise_that_destabilises_is_refused(A, noise):
    with pytest.raises(Infeasible, match=r"E \(x\) E has the spectral radius 1\."):
        exists(sf.Problem(plant(A, noise)))


def test_without_a_radius_only_A_decides(monkeypatch):
    monkeypatch.setattr(_stability, "_rightmost_eigenvalue", lambda *_: None)
    assert not exists(sf.Problem(plant([[0.5]], noise=2)))
    with pytest.raises(Infeasible, match="and A has the spectral radius 2"):
        exists(sf.Problem(plant([[2]], noise=2)))


@pytest.mark.parametrize("noise", [0, 2.0**-10])
@pytest.mark.parametrize("decay", [2.0**-10, 2.0**-13, 2.0**-16])
def test_a_slow_repeated_mode_is_not_taken_for_an_unstable_one(decay, noise):
    H = hadamard(4) / 2  # so that every entry is exact
    A = H @ ((1 - decay) * np.eye(4) + np.eye(4, k=1)) @ H
    plant = Stochastic(A=A, E=noise * np.eye(4), B=np.ones((4, 1)), C=np.eye(1, 4), L=np.eye(1, 4))
    exists(sf.Problem(plant))  # which raises Infeasible for an unstable plant
    radius = _stability.mean_square_radius(plant.A, plant.E)
    assert radius is None or radius < 1


def test_a_barely_unstable_repeated_mode_is_known_to_be_unstable():
    plant = Stochastic(A=[[0.9999, 1], [0, 0.9999]], E=0.02 * np.eye(2), B=[[0], [1]], C=[[1, 0]], L=[[1, 0]])
    assert "needs a mean-square stable plant" in sf.design(sf.Problem(plant)).reason


def test_a_large_stable_plant_is_not_called_unstable():
    H = hadamard(32)
    assert not exists(sf.Problem(plant(H @ (0.75 * np.eye(32) + np.eye(32, k=1)) @ H / 32)))


def test_bursts_are_not_blamed_for_a_mode_that_rounding_scattered():
    integrators = plant(companion(np.poly(np.ones(8))))
    assert not exists(sf.Problem(integrators, Channel(loss_probability=0.98), Stamped()))


@pytest.mark.parametrize(
    ("A", "E", "radius"), [(0.5 * np.eye(2), np.diag([1.5, 0.5]), 2.5), ([[0.9, 1e4], [0, 0.9]], 0.6 * np.eye(2), 1.17)]
)
def test_plain_instability_is_named_whatever_the_other_modes_and_the_units(A, E, radius):
    with pytest.raises(Infeasible, match=f"spectral radius {radius}"):
        exists(sf.Problem(plant(A).replace(E=E)))


def test_an_observer_that_defeats_the_solvers_does_not_make_its_plant_stable(monkeypatch):
    problem = sf.Problem(plant([[1.1]]), Channel(loss_probability=0.1), Stamped())
    observer = sf.design(problem, falsify=False).filter

    def no_witness(*_):
        raise Infeasible("no solution")

    monkeypatch.setattr("surefilter_networked_quant._certificate.certified", no_witness)
    design = sf.design(sf.Problem(problem.plant, problem.uncertainty, observer))
    assert design.status == "unverified"
    assert "the error's dynamics are stable in floating point" in design.reason
