"""Bounds with a closed form, and plants that must get none."""

import numpy as np
import pytest

import surefilter as sf
from surefilter_globlin_h2hinf import Hinf, Interpolated, Linear, Mixed, Nonlinear, Residuals, Vertices

ZERO = Linear(Af=-1, Bf=0, Cf=0)


def scalar(**keys):
    return Vertices(**{"A0": -2, "B": 1, "Q0": 1, "G": 1, "tau_max": 1} | keys)


@pytest.mark.parametrize(
    ("plant", "residuals", "gain", "attained"),
    [
        (scalar(C0=1), None, 2 / 3, 1 / np.sqrt(3)),
        (scalar(A1=1), None, 1, 1),
        (scalar(A1=1, tau_rate=0.36), None, 1 / (2 - 1 / 0.8), 1),
        (scalar(), Residuals(alpha=0.25), 0.75, 0.75),
        (scalar(), Residuals(e1=0.5), 1 / (2 - 0.5 * np.sqrt(2)), 1 / (2 - 0.5 * np.sqrt(2))),
    ],
)
def test_the_gain_of_a_scalar_plant(plant, residuals, gain, attained):
    design = sf.design(sf.Problem(plant, residuals, ZERO))
    assert gain <= design.bounds["hinf"] <= 1.002 * gain
    assert 0.995 * attained <= design.lower_bounds["hinf"] <= (1 + 1e-9) * attained


def test_the_cost_of_a_scalar_plant():
    design = sf.design(sf.Problem(scalar(C0=1), None, ZERO, Mixed(gamma=1000, M=6)))
    assert design.bounds["hinf"] == 1000
    assert 1.98 <= design.lower_bounds["h2_cost"] <= 2 <= design.bounds["h2_cost"] <= 2.004


def test_the_cost_counts_the_history():
    costs = [sf.design(sf.Problem(scalar(A1=1, tau0=tau0), None, ZERO, Mixed(gamma=1000))) for tau0 in (0, 1)]
    assert costs[1].lower_bounds["h2_cost"] > 1.5 * costs[0].bounds["h2_cost"]


def test_a_sharp_resonance_is_found_and_not_overshot():
    plant = Vertices(A0=[[0, 1], [-1, -0.004]], B=[0, 1], C0=0.01 * np.eye(2), Q0=[1, 0], G=[[1, 0]], tau_max=0)
    design = sf.design(sf.Problem(plant, None, ZERO, Mixed(gamma=1e5)))
    assert design.lower_bounds["h2_cost"] >= 0.99 * design.bounds["h2_cost"]
    assert design.lower_bounds["hinf"] > 250


@pytest.mark.parametrize("method", ["polytopic", "paper"])
@pytest.mark.parametrize(
    ("plant", "why"),
    [
        (scalar(A0=0.1), "A0 + A1 has the mode 0.1"),  # solvers call it optimal, with a gain near 0
        (scalar(A0=1, A1=-2, tau_max=0.1), "A0 has the mode 1"),
        (scalar(A0=-1, A1=-2, tau_max=2), "no solution"),
        (scalar(A1=1.5, tau_rate=0.75), "no solution"),
        (scalar(C0=2.1), "no solution"),
    ],
)
def test_what_a_delay_or_the_noise_may_destabilise_gets_no_bound(plant, why, method):
    structure = Interpolated(points=0) if method == "paper" else Linear()
    design = sf.design(sf.Problem(plant, None, structure, Hinf(method=method)))
    assert design.status == "infeasible"
    assert why in design.reason


def test_the_box_decides():
    def designed(edge):
        plant = Nonlinear(f="-x1 + x1**3", g=[[1, 0]], q="x1", k=[[0, 1]], G=1, box=[-edge, edge], tau_max=0)
        return sf.design(sf.Problem(plant))

    assert "while the state stays in the box -0.9 <= x1 <= 0.9" in designed(0.9).guarantee
    assert "smaller box" in designed(1.1).reason


def test_the_printed_gains_get_no_bound_without_a_box():
    """The paper claims gamma^2 = 7.8745 everywhere, yet near x1 = 20 pi the ratio of energies is 35."""
    problem = sf.load("globlin_h2hinf/plant47_printed")
    with pytest.raises(sf.InputError, match="no finite slope"):
        sf.Problem(problem.plant.replace(box=None), None, problem.filter)
    wide = problem.plant.replace(box=[[-0.5, 64], [-np.inf, np.inf]])
    design = sf.design(sf.Problem(wide, None, problem.filter), falsify=False)
    assert design.bounds.get("hinf", np.inf) ** 2 > 35


def test_too_low_a_gamma_names_the_least():
    design = sf.design(sf.Problem(scalar(), None, ZERO, Mixed(gamma=0.4)))
    assert design.status == "infeasible"
    assert "least gamma found for it is 0.5" in design.reason


def test_an_unstable_filter_is_named():
    assert (
        "filter is unstable: it has the mode 1"
        in sf.design(sf.Problem(scalar(), None, Linear(Af=1, Bf=1, Cf=1))).reason
    )


def test_the_falsifier_would_expose_a_bound_for_an_unstable_loop():
    for plant in (scalar(A0=-1, A1=-2, tau_max=2), scalar(C0=2.5)):
        problem = sf.Problem(plant, None, ZERO)
        assert problem.simulation.falsify(problem, ["hinf"])["hinf"].value > 1e6


@pytest.mark.slow
@pytest.mark.parametrize(("term", "smooth"), [("x1*abs(x1)", True), ("abs(x1)", False), ("min(x1, xd1)", False)])
def test_a_kink_at_the_origin_leaves_the_lower_bound_to_large_signals(term, smooth):
    plant = Nonlinear(f=f"-3*x1 + {term}", g=1, q="x1", G=1, box=[-1, 1], tau_max=1)
    design = sf.design(sf.Problem(plant, None, ZERO))
    assert design.status == "certified"
    case = design.worst_cases["hinf"]
    assert "large signals" in case.description
    assert case.value > 0.45
    assert case.fallback.value == pytest.approx(1 / 3 if smooth else np.nan, nan_ok=True)
