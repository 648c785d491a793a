"""What is said around a bound is true, and a default design is a sensible one."""

import numpy as np
import pytest
from scipy.linalg import hadamard

import surefilter as sf
from surefilter_globlin_h2hinf import Linear, Nonlinear, Vertices
from surefilter_globlin_h2hinf._refusals import instability


def designed(plant, structure=None):
    return sf.design(sf.Problem(plant, None, structure))


def small_signal_case(formula):
    """x1 drives x2 through the formula, and the estimate of x2 is zero."""
    box = [[-0.1, 0.1], [-np.inf, np.inf]]
    plant = Nonlinear(f=["-x1", f"-x2 + {formula}"], g=[[1], [0]], q="0", G=[[0, 1]], box=box, tau_max=0)
    problem = sf.Problem(plant, None, Linear(Af=-1, Bf=0, Cf=0))
    return problem.simulation.falsify(problem, ["hinf"]).get("hinf")


@pytest.mark.parametrize(
    "formula", ["abs(x1 - x1**2) - abs(x1 + x1**2)", "max(x1/(1 + x1), 0)", "min(sin(x1), exp(2*x1) - 1)", "abs(x1)"]
)
def test_small_signals_attain_nothing_through_a_kink(formula):
    assert small_signal_case(formula) is None


@pytest.mark.parametrize("formula", ["2*x1 + x1*abs(x1 + x1**2)", "max(2*x1, -0.1)", "atan(2*x1)"])
def test_a_formula_with_a_gradient_attains_its_small_signal_gain(formula):
    assert small_signal_case(formula).value == pytest.approx(2, rel=1e-6)


@pytest.mark.slow
def test_the_pendulum_gets_the_mildest_gain():
    design = sf.design("globlin_h2hinf/pendulum")
    assert design.bounds["hinf"] <= 1.01 * 0.27802
    assert np.abs(np.linalg.eigvals(design.filter.Af)).max() < 400


@pytest.mark.slow
def test_a_slow_gene_gets_the_mildest_gain():
    plant = Vertices(A0=[[-0.2, 0], [0.32, -0.01]], B=[[10, 0], [0, 0]], Q0=[[0, 1]], K=[[0, 2]], G=[[1, 0]], tau_max=0)
    design = designed(plant)
    assert design.bounds["hinf"] <= 1.01 * 7.3056
    assert np.abs(np.linalg.eigvals(design.filter.Af)).max() < 100


@pytest.mark.slow
def test_light_damping_costs_a_measured_state_nothing():
    A0 = [[-1e-5, 1], [-1, -1e-5]]
    design = designed(Vertices(A0=A0, B=[[0, 0], [1, 0]], Q0=[[1, 0]], K=[[0, 0.1]], G=[[1, 0]], tau_max=0))
    assert design.bounds["hinf"] <= 1.05 * design.lower_bounds["hinf"] <= 0.2


def test_advice_names_only_what_the_plant_has():
    design = designed(Vertices(A0=-1, B=1, C0=2, Q0=1, G=1, tau_max=0))
    assert design.status == "infeasible"
    assert design.reason.endswith("Weaken the noise")
    unstable = designed(Nonlinear(f="x1", g=1, q="x1", G=1, tau_max=0)).reason
    assert not any(word in unstable for word in ("delay", "box", "vertex"))


def test_the_default_simulation_resolves_a_fast_filter():
    """The filter follows x within 1 / 200 of a unit of time, so its error is about x' / 200."""
    plant = Vertices(A0=-1, B=1, Q0=1, G=1, tau_max=0)
    design = designed(plant, Linear(Af=-200, Bf=200, Cf=1))
    assert sf.simulate(design, paths=1).observed["hinf"] <= 1.25 * design.bounds["hinf"]


def test_a_slow_repeated_mode_is_not_taken_for_an_unstable_one():
    H, I = hadamard(16), np.eye(16)
    A0 = H @ (np.eye(16, k=1) - I / 32) @ H / 16  # exact, but its computed modes scatter across the axis
    problem = sf.Problem(Nonlinear(f=[f"-x{i + 1}" for i in range(16)], g=I[:, :1], q="x1", G=I[:1], tau_max=0))
    assert np.linalg.eigvals(A0).real.max() > 0
    assert instability(problem, np.hstack([A0, 0 * I]), any_length=True) is None
    assert instability(problem, np.hstack([A0, I / 32]), any_length=True)[0] == "A0 + A1"
