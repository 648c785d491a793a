from pathlib import Path

import attrs
import pytest

import surefilter as sf
from surefilter.testing import assert_expected, cases

pytestmark = pytest.mark.slow

CASES = Path(__file__).parent / "cases"

# The gamma and mu that an independent search attained. A designed filter is not unique, hence the slack.
ATTAINED = {
    "ex1_hinf": (2.747, None),
    "ex1_hinf_lft_paper": (5.634, None),
    "ex1_hinf_nft": (2.888, None),
    "ex1_hinf_nodelay_paper": (2.452, None),
    "ex1_hinf_paper": (3.031, None),
    "ex1_hinf_polynomial_paper": (3.031, None),
    "ex1_mixed": (3.336, 4.363),
    "ex1_mixed_lft_paper": (6.691, 5.923),
    "ex1_mixed_rho01_paper": (4.862, 4.934),
    "ex1_mixed_rho05_paper": (3.920, 4.392),
    "ex1_mixed_rho09_paper": (3.448, 4.220),
    "ex1_peak": (None, 4.919),
    "ex1_peak_lft_paper": (None, 7.264),
    "ex1_peak_nodelay_paper": (None, 4.607),
    "ex1_peak_paper": (None, 5.231),
    "ex2_hinf": (1 / 78, None),
    "ex2_hinf_paper": (0.01285, None),
    "ex2_printed_filter": (1 / 78, None),
    "ex2_printed_filter_paper": (1 / 78, None),
    "photograph": (None, None),
}


@pytest.mark.parametrize("case", cases(CASES), ids=lambda case: case.stem)
def test_case(case):
    attained = assert_expected(case).lower_bounds
    gamma, mu = ATTAINED[case.stem]
    assert gamma is None or attained["hinf"] >= 0.998 * gamma
    assert mu is None or attained["energy_to_peak"] ** 2 >= 0.998 * mu


def test_at_its_own_delay_the_heat_equation_needs_no_filter():
    problem = sf.load("twod_nft/ex2_hinf")
    zero = sf.design(attrs.evolve(problem, filter=problem.filter.zero(problem)))
    assert zero.lower_bounds["hinf"] == pytest.approx(1 / 78, rel=1e-6)
    assert zero.bounds["hinf"] == pytest.approx(0.01496, rel=1e-3)
    assert assert_expected(CASES / "ex2_hinf.toml").baseline.bounds == zero.bounds


def test_the_bound_of_example_1_is_nearly_attained_at_long_delays():
    design = assert_expected(CASES / "ex1_hinf.toml")
    plant = design.problem.plant.replace(d1=101, d2=37)
    problem = attrs.evolve(design.problem, plant=plant, filter=design.filter)
    attained = problem.simulation.falsify(problem, ["hinf"])["hinf"].value
    assert 0.998 * 3.071 <= attained <= design.bounds["hinf"]


def test_the_default_analysis_is_tight_for_the_papers_mixed_filter():
    designed = assert_expected(CASES / "ex1_mixed_rho05_paper.toml")
    again = sf.design(attrs.evolve(sf.load("twod_nft/ex1_hinf"), filter=designed.filter), falsify=False)
    assert again.bounds["hinf"] == pytest.approx(designed.lower_bounds["hinf"], rel=1e-3)


def test_the_image_example_is_worth_filtering():
    design = sf.design("twod_nft/image")
    assert 0.99 * design.bounds["hinf"] < design.lower_bounds["hinf"] < design.baseline.bounds["hinf"] / 10
