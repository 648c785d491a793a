from pathlib import Path

import pytest

from surefilter.testing import assert_expected, cases

pytestmark = pytest.mark.slow

CASES = Path(__file__).parent / "cases"

# Errors that are known to be attained, and the unit of their last digit.
ATTAINED = {
    "a1_default": (1182, 1),
    "a1_paper": (1119, 1),
    "a1_printed": (1345, 1),
    "a2_default": (1202, 1),
    "a2_paper": (1152, 1),
    "hiv_acute": (6.10, 0.01),
    "hiv_known": (0.297, 0.001),
    "hiv_known_paper": (0.227, 0.001),
    "hiv_printed": (2.93, 0.01),
    "hiv_ranges": (9.21, 0.01),
    "hiv_sampled": (17.9, 0.1),
}


def designed(name):
    return assert_expected(CASES / f"{name}.toml")


@pytest.mark.parametrize("case", cases(CASES), ids=lambda case: case.stem)
def test_case(case):
    design, (attained, digit) = assert_expected(case), ATTAINED[case.stem]
    assert list(design.bounds) == list(design.lower_bounds) == ["rms", "rms_x1", "rms_x2", "rms_x3"]
    assert list(design.filter) == ["A", "b", "L"]
    assert design.lower_bounds["rms"] >= attained - digit / 2


@pytest.mark.parametrize("name", ["a1_printed", "a1_paper", "a1_default", "a2_paper", "a2_default"])
def test_the_summary_calls_the_bounds_of_the_papers_example_vacuous(name):
    design = designed(name)
    assert design.baseline.bounds["rms"] == pytest.approx(9e5**0.5)
    assert design.warnings[0].startswith("Vacuous: rms (")
    assert "Vacuous" in str(design)


def test_a_bound_is_set_beside_the_half_width_of_the_box():
    assert designed("hiv_known").baseline.bounds == {"rms": 25, "rms_x1": 175, "rms_x2": 25, "rms_x3": 1000}
    assert designed("hiv_known").warnings == []
    assert designed("hiv_sampled").warnings[0].startswith("Nearly vacuous: rms (92 % of 25), rms_x2")


def test_the_guarantee_shows_its_conditions():
    assert "[100, 450] x [0, 50] x [0, 2000]" in designed("hiv_known").guarantee
    assert "y_error" in designed("hiv_sampled").guarantee
    assert "limsup E|x|^2 <= 900000" in designed("a1_default").guarantee


def test_the_ellipsoid_that_the_paper_prints_is_exceeded():
    # It implies an RMS error of 332.
    assert designed("a1_printed").lower_bounds["rms"] > 4 * 332


def test_the_printed_filter_is_biased_at_rest():
    # It lacks the source term, which leaves x2 off by 2.91 before any noise.
    worst = designed("hiv_printed").worst_cases["rms_x2"]
    assert worst.details["x"] == pytest.approx([240, 21.667, 902.78], rel=1e-4)
    assert worst.value > 2.91 > designed("hiv_known").bounds["rms_x2"]
