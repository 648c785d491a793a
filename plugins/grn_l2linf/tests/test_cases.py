from pathlib import Path

import numpy as np
import pytest

import surefilter as sf
from surefilter.testing import assert_expected, cases
from surefilter_grn_l2linf import FullOrder, Krasovskii, Sector

pytestmark = pytest.mark.slow

CASES = Path(__file__).parent / "cases"

# Reference lower bounds, to three decimals.
ATTAINED = {
    "autorepressor_r3": 0.327,
    "example": 0.214,
    "example_paper": 0.222,
    "example_printed": 0.326,
    "example_printed_paper": 0.326,
    "example_two_sided": 0.213,
    "example_zero_paper": 0.455,
    "reporter": 9.485,
    "repressilator": 0.294,
    "repressilator_weak_paper": 0.297,
    "silent_gene": 0.264,
}


def changed(name, certificate=None, **plant):
    problem = sf.load(f"grn_l2linf/{name}")
    plant = problem.plant.replace(**plant)
    return sf.Problem(plant, problem.uncertainty, problem.filter, certificate or problem.certificate)


def bound(problem):
    design = sf.design(problem, falsify=False)
    assert design.status == "certified", design.reason
    return design.bounds["energy_to_peak"]


@pytest.mark.parametrize("case", cases(CASES), ids=lambda case: case.stem)
def test_case(case):
    design = assert_expected(case)
    if design.status == "certified":
        assert design.lower_bounds["energy_to_peak"] >= ATTAINED[case.stem] - 0.0005


def test_the_bound_of_estimating_zero():
    baseline = assert_expected(CASES / "example.toml").baseline
    assert baseline.bounds["energy_to_peak"] == pytest.approx(0.49407, rel=1e-3)


@pytest.mark.parametrize(("tau", "expected"), [(0, 0.2571), (0.1, 0.2880), (100, 0.3168)])
def test_the_default_bound_follows_the_delay(tau, expected):
    assert bound(changed("example", tau1=tau, tau2=tau)) == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize(("r", "expected"), [(1, 0.4584), (2, 0.4440)])
def test_more_segments_lower_the_bound(r, expected):
    assert bound(changed("autorepressor_r3", Krasovskii(r=r))) == pytest.approx(expected, rel=2e-3)


@pytest.mark.parametrize("r", [1, 3])
def test_a_tiny_delay_is_like_none(r):
    tiny, none = (bound(changed("autorepressor_r3", Krasovskii(r=r), tau1=tau, tau2=tau)) for tau in (1e-8, 0))
    assert tiny == pytest.approx(none, rel=2e-3)


@pytest.mark.parametrize(("tau", "r"), [(0, 1), (0.01, 2), (100, 4)])
def test_the_papers_condition_depends_on_neither_delay_nor_segments(tau, r):
    problem = changed("example", Krasovskii(method="paper", r=r), tau1=tau, tau2=tau)
    assert bound(problem) == pytest.approx(0.387276, rel=1e-4)


def test_the_false_bounds_of_the_misprinted_theorems_are_not_claimed():
    """Q2p - Z2p in (63) claims 0.2117 here, and the slip of Av1 in (14) claims 0.3742."""
    assert bound(changed("example", Krasovskii(method="paper", r=2), tau1=0.02, tau2=0.02)) > 0.387


def test_the_papers_simulated_ratios_exceed_a_proved_bound():
    assert bound("grn_l2linf/paper/example_printed_two_sided") == pytest.approx(0.3784, rel=1e-3)


def test_seconds_and_molecule_counts_give_the_same_bound():
    """An mRNA lives 600 s, and a unit is 20 mRNAs or 4000 proteins. The disturbance keeps its energy."""
    P, T, m, p = sf.load("grn_l2linf/repressilator").plant, 600, 20, 4000
    factors = {"A1": 1 / T, "A2": 1 / T, "B": m / T, "B0": m / T, "D": p / m / T, "threshold": p}
    factors |= {"Av1": m / T**0.5, "E1": T**-0.5, "F1": T**-0.5, "Hm": 1 / m, "Hp": 1 / p, "tau1": T, "tau2": T}
    factors |= {"C1": 1 / m / T, "C2": 1 / p / T, "Cv1": T**-0.5, "Cv2": T**-0.5}
    factors |= {"E2": T**-0.5 / m, "F2": T**-0.5 / p}
    design = sf.design(changed("repressilator", **{key: getattr(P, key) * f for key, f in factors.items()}))
    usual = assert_expected(CASES / "repressilator.toml")
    assert design.bounds == pytest.approx(usual.bounds, rel=2e-3)
    assert design.lower_bounds == pytest.approx(usual.lower_bounds, rel=0.05)


def test_a_rate_of_one_is_no_bound():
    absent, one, slow = (
        bound(changed("autorepressor_r3", Krasovskii(), tau1=0.3, tau2=0.3, tau1_rate=rate, tau2_rate=rate))
        for rate in (None, 1, 0)
    )
    assert absent == one >= slow * (1 - 1e-4)


def test_the_papers_condition_needs_bounded_rates():
    design = sf.design(changed("paper/example_paper", tau1_rate=None))
    assert design.status == "infeasible"
    assert "tau1_rate" in design.reason


def test_a_delay_that_makes_the_network_ring_is_named():
    design = sf.design(changed("autorepressor_r3", tau1=3, tau2=3))
    assert design.status == "infeasible"
    assert "no certificate of this family can exist: with the delays 3 and 3" in design.reason


def test_the_inequalities_alone_refuse_what_the_delay_makes_unstable():
    class Unguarded(Krasovskii):
        def search(self, problem, solver):
            return solver.certify(problem, self.synthesis, self.recover)

    assert sf.design(changed("autorepressor_r3", Unguarded(r=2), tau1=3, tau2=3)).status == "infeasible"


def test_an_unstable_filter_is_named():
    plant = changed("autorepressor_r3").plant
    design = sf.design(sf.Problem(plant, filter=FullOrder(Af=-1, Bf=1, Hmf=1, Cf=2, Df=1, Hpf=1)))
    assert design.status == "infeasible"
    assert "filter is unstable: it has the mode 2" in design.reason


def test_a_linear_gene_has_the_bound_of_its_gramian():
    """With no regulation, m' = -2 m + u has the gain 1 / sqrt(2 * 2)."""
    plant = Sector(A1=2, A2=1, B=0, D=1, Av1=1, C1=1, C2=1, Hm=1, Hp=np.zeros((1, 1)), l_upper=1, tau1=0, tau2=0)
    design = sf.design(sf.Problem(plant, filter=FullOrder(Af=-1, Bf=0, Hmf=0, Cf=-1, Df=0, Hpf=0)))
    assert 0.4999 < design.lower_bounds["energy_to_peak"] <= 0.5 < design.bounds["energy_to_peak"] < 0.5005
