"""The bound on the probability of leaving the box."""

import attrs
import numpy as np
import pytest

import surefilter as sf
from surefilter_globlin_h2hinf import Hinf, Interpolated, Linear, Mixed, Nonlinear, Vertices

ZERO = Linear(Af=-1, Bf=0, Cf=0)
EXIT = Hinf(exit=True)


def plant(**keys):
    return Nonlinear(
        **{"f": "-2*x1", "g": [[1, 0]], "q": "x1", "k": [[0, 1]], "G": 1, "box": [-3, 0.5], "tau_max": 0} | keys
    )


def designed(plant, certificate=EXIT, structure=ZERO):
    return sf.design(sf.Problem(plant, None, structure, certificate), falsify=False)


@pytest.mark.parametrize("box", [[-3, 0.5], [-0.5, np.inf]])
@pytest.mark.parametrize(
    ("certificate", "structure"), [(EXIT, None), (Mixed(gamma=2, exit=True), ZERO), (EXIT, Interpolated(points=0))]
)
def test_it_is_the_inverse_of_the_least_energy_that_reaches_the_nearer_wall(box, certificate, structure):
    """For dx = (-a x + v) dt that energy is 2 a b^2, which here is 1."""
    design = designed(plant(box=box), certificate, structure)
    assert 1 <= design.bounds["exit_risk"] <= 1.002
    assert "the probability that it ever leaves the box is at most 1.0" in design.guarantee


def test_it_has_no_attained_value_and_no_baseline_and_nothing_warns_of_that(caplog):
    design = sf.design(sf.Problem(plant(), None, None, EXIT))
    assert list(design.bounds) == ["hinf", "exit_risk"]
    assert list(design.lower_bounds) == list(design.baseline.bounds) == ["hinf"]
    assert not design.warnings
    assert not [record for record in caplog.records if record.levelname == "WARNING"]


@pytest.mark.slow
def test_the_bound_holds_in_a_simulation_of_its_own():
    noisy = plant(f="-2*x1 - x1**3 + 0.3*xd1", h="0.8*x1", tau_max=0.2)
    rho = designed(noisy).bounds["exit_risk"]
    step, steps, lag, rng = 0.002, 1500, 100, np.random.default_rng(0)
    amplitudes = np.array([0.8, 1.2, 1.6, 2.0, 2.4])[:, None]
    x, left, energy = np.zeros((steps + 1, len(amplitudes), 1000)), False, 0
    for k in range(steps):
        v = np.where(left, 0, amplitudes * np.exp(2 * (k * step - 2)) * (k * step < 2))
        drift = -2 * x[k] - x[k] ** 3 + 0.3 * x[max(k - lag, 0)] + v
        x[k + 1] = x[k] + drift * step + 0.8 * x[k] * np.sqrt(step) * rng.standard_normal(x[k].shape)
        left, energy = left | (x[k + 1] > 0.5), energy + v**2 * step
    assert 0.5 * rho <= (left.mean(axis=1) / energy.mean(axis=1)).max() <= rho


def test_the_simulator_observes_the_share_of_exits_for_each_unit_of_energy():
    design = designed(plant())
    assert sf.simulate(design, paths=1, disturbance=["0.9", "0"]).observed["exit_risk"] == 0
    # Under v = 2 the wall is reached at t = log(2) / 2.
    observed = sf.simulate(design, paths=1, step=0.001, horizon=1, disturbance=["2", "0"]).observed
    assert observed["exit_risk"] == pytest.approx(1 / (2 * np.log(2)), rel=0.01)


def test_the_checker_proves_it_whenever_it_is_reported():
    design = designed(plant())
    assert sf.verify(attrs.evolve(design, bounds={**design.bounds, "exit_risk": 0.99})).status == "unverified"
    without = {name: value for name, value in design.witness.items() if not name.startswith("exit.")}
    with pytest.raises(sf.InputError, match="exit_risk"):
        sf.verify(attrs.evolve(design, witness=without))


def test_it_has_pieces_of_its_own():
    cancelling = plant(f="-2*x1 + 3*sin(x1) - 3*tanh(x1)", box=[-1, 1])
    cut, whole = (designed(cancelling, Hinf(exit=True, pieces=n), Interpolated(points=0)) for n in (8, 1))
    assert "exit.pieces" in cut.witness
    assert "pieces" not in cut.witness
    assert cut.bounds["exit_risk"] < 0.9 * whole.bounds["exit_risk"]


def test_it_never_leans_on_the_segments_which_fail_at_a_stopping_time():
    certificate = Hinf(method="segments", exit=True)
    stable_anyhow = plant(f="-2*x1 - xd1", tau_max=0.1)
    assert designed(stable_anyhow, certificate).bounds["exit_risk"] == designed(stable_anyhow).bounds["exit_risk"]

    design = designed(plant(f="-x1 - 2*xd1", tau_max=0.1), certificate)
    assert list(design.bounds) == ["hinf"]
    assert "No bound on the risk of an exit" in design.warnings[0]
    assert "nor that there is none" in design.guarantee
    assert sf.verify(design).status == "certified"


@pytest.mark.parametrize("boundless", [plant(box=None), Vertices(A0=-1, B=1, Q0=1, G=1, tau_max=0)])
def test_it_needs_a_wall(boundless):
    with pytest.raises(sf.InputError, match="no wall") as caught:
        sf.Problem(boundless, certificate=EXIT)
    assert caught.value.key == "certificate.exit"
