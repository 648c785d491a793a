"""The stability test, the evidence for "infeasible", and the mistakes that would give false bounds."""

import math

import numpy as np
import pytest

import surefilter as sf
from surefilter.plugin import Solver
from surefilter_twod_nft import (
    EnergyToPeak,
    FornasiniMarchesini,
    FullOrder,
    Hinf,
    Mixed,
    Nft,
    Polynomial,
    _inequalities,
    is_stable,
)

both_methods = pytest.mark.parametrize("method", ["split", "paper"])
ZERO = FullOrder(Af1=0, Af2=0, Bf1=0, Bf2=0, Cf=0)


def scalar(**matrices):
    return FornasiniMarchesini(**{"A1": 0.3, "A2": 0.3, "B1": 1, "B2": 1, "C": 1, "L": 1} | matrices)


@both_methods
@pytest.mark.parametrize(("Ad2", "stable"), [(0.29, True), (-0.29, True), (0.31, False), (-0.31, False)])
def test_a_scalar_plant_is_stable_for_all_delays_while_its_moduli_add_up_to_less_than_one(method, Ad2, stable):
    assert is_stable(sf.Problem(scalar(Ad1=-0.1, Ad2=Ad2), certificate=Hinf(method=method))) is stable


@pytest.mark.parametrize("name", ["ex1_hinf", "ex1_hinf_nft", "paper/ex1_hinf_paper", "paper/ex2_hinf_paper"])
def test_the_papers_plants_are_stable(name):
    assert is_stable(sf.load(f"twod_nft/{name}"))


@both_methods
def test_instability_between_stable_ends_is_found(method):
    bulge = Polynomial(term=[{"powers": [1, 1], "A1": 2.0}])
    problem = sf.Problem(scalar(), bulge, certificate=Hinf(method=method))
    design = sf.design(problem)
    assert not is_stable(problem)
    assert design.status == "infeasible"
    assert "the plant is unstable" in design.reason


@pytest.mark.slow
@both_methods
def test_a_plant_that_only_other_delays_upset_fails_the_stability_test(method):
    plant = scalar(A1=0, A2=0.6, Ad2=-0.6)
    design = sf.design(sf.Problem(plant, certificate=Hinf(method=method)))
    assert design.status == "infeasible"
    assert "stability test (Theorem 1)" in design.reason
    assert "the plant is unstable" in sf.design(sf.Problem(plant.replace(d2=12))).reason


@both_methods
@pytest.mark.parametrize("certificate", [Hinf, EnergyToPeak])
@pytest.mark.parametrize(
    ("parts", "reason"),
    [
        ({"plant": scalar(A1=2, A2=0), "filter": ZERO}, "the plant is unstable"),
        ({"plant": scalar(), "filter": ZERO.replace(Af1=0.6, Af2=-0.6)}, "the filter is unstable"),
        (
            {
                "plant": scalar(),
                "uncertainty": Nft(DDeltaz=1, vertex=[{"Delta": 0.5}, {"Delta": 1.7}]),
                "filter": ZERO,
            },
            "the loop is ill posed",
        ),
    ],
)
def test_the_inequalities_refuse_what_the_early_test_refuses(method, certificate, parts, reason):
    """Without M > 0, the first of these passes at gamma = 1."""
    problem = sf.Problem(**parts, certificate=certificate(method=method))
    design = sf.design(problem)
    assert design.status == "infeasible"
    assert reason in design.reason
    assert not Solver().solvable(problem, _inequalities.analysis)
    assert problem.simulation.falsify(problem, ["hinf"])["hinf"].value == math.inf


def test_the_feedthrough_is_D_where_the_paper_prints_DDelta():
    """As printed, Theorem 4 claims 2.300 for a filter whose gain is 3.618."""
    loop = Nft(BDelta1=0.1, CDelta=1, vertex=[{"Delta": 1}, {"Delta": -1}])
    design = sf.design(sf.Problem(scalar(D=-2), loop, certificate=Hinf(method="paper")))
    assert design.bounds["hinf"] == pytest.approx(3.636, rel=1e-3)
    assert design.lower_bounds["hinf"] > 2.3


@both_methods
def test_estimating_zero_has_the_plants_own_gain(method):
    """At zero frequency it is 2 / (1 - 0.6), and the impulse response there is 2, 2 * 0.6, ..."""
    design = sf.design(sf.Problem(scalar(), filter=ZERO, certificate=Mixed(method=method)))
    assert design.lower_bounds == pytest.approx({"hinf": 5, "energy_to_peak": 2.5}, rel=1e-7)
    if method == "split":
        assert design.bounds == pytest.approx(design.lower_bounds, rel=1e-3)


def test_rho_trades_one_measure_for_the_other():
    plant = scalar(A1=0.5, A2=-0.2, B1=[[1, 0]], B2=[[0.4, 0]], D=[[0, 0.8]])
    low, high = (sf.design(sf.Problem(plant, certificate=Mixed(rho=rho))).bounds for rho in (0.05, 0.95))
    assert high["hinf"] < low["hinf"]
    assert high["energy_to_peak"] > low["energy_to_peak"]


def test_a_delayed_term_at_one_vertex_only_is_not_dropped():
    problem = sf.Problem(scalar(), sf.Polytope(vertex=[{"Ad1": 0}, {"Ad1": 0.2}]), ZERO)
    assert sf.design(problem).bounds["hinf"] == pytest.approx(2 / (1 - 0.8), rel=1e-3)


def test_a_loop_without_Delta_is_pointed_out():
    design = sf.design(sf.Problem(scalar(), Nft(BDelta1=1, CDelta=1, vertex=[{"A1": 0.2}])))
    assert any("Delta is zero" in warning for warning in design.warnings)


def test_the_lft_form_keeps_its_baseline():
    square = Polynomial(term=[{"powers": [2, 0], "A1": 0.1}])
    design = sf.design(sf.Problem(scalar(), square, certificate=Hinf(method="paper", form="lft")))
    assert design.baseline.bounds["hinf"] == pytest.approx(2 / (1 - 0.7), rel=1e-3)


def test_a_sample_is_a_plant_with_the_loop_closed():
    problem = sf.Problem(scalar(), Nft(BDelta1=0.1, CDelta=1, DDeltaz=0.5, vertex=[{"Delta": 1}]))
    plant = problem.uncertainty.sample(problem.plant, np.random.default_rng(0))
    assert plant.A1.item() == pytest.approx(0.3 + 0.1 / (1 - 0.5))
