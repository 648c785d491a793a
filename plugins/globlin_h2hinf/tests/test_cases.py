from pathlib import Path

import pytest

from surefilter.testing import assert_expected, cases

pytestmark = pytest.mark.slow

CASES = Path(__file__).parent / "cases"

# The share of the bound that is attained: a designed filter is not unique, so its lower bound is not either.
ATTAINED = {
    "design1_default": 0.1966 / 0.1990,
    "design1_interpolated": 0.229 / 0.2361,
    "design1_paper": 0.220 / 0.5649,
    "design1_printed": 0.681 / 0.7128,
    "design1_printed_paper": 0.681 / 0.9440,
    "design1_zero": 0.217 / 0.2369,
    "design2_default": 0.0703 / 0.0849,
    "design2_paper": 0.112 / 1.2158,
    "design2_printed_paper": 0.198 / 0.2413,
    "plant47_additive": 0.0169 / 0.1107,
    "plant47_additive_zero": 0.0911 / 0.1746,
    "plant47_default": 0.0911 / 0.1746,
    "plant47_mixed": 0.0724 / 0.0902,
    "plant47_paper_small_box": 0.047 / 1.079,
    "plant47_printed": 0.106 / 0.6142,
    "plant47_small_box": 0.0911 / 0.1114,
    "plant47_zero": 0.0911 / 0.1746,
}


@pytest.mark.parametrize("case", cases(CASES), ids=lambda case: case.stem)
def test_case(case):
    design = assert_expected(case)
    if design.status == "certified":
        measure = "h2_cost" if "h2_cost" in design.bounds else "hinf"
        # The reference figures have three digits.
        assert design.lower_bounds[measure] >= 0.995 * ATTAINED[case.stem] * design.bounds[measure]
        assert "while the state stays in the box" in design.guarantee


@pytest.mark.parametrize(
    ("name", "measure", "bound"),
    [
        ("design1_paper", "hinf", 0.2369),
        ("design2_default", "h2_cost", 0.1797),
        ("plant47_additive", "hinf", 0.1746),
    ],
)
def test_the_bound_of_estimating_zero(name, measure, bound):
    assert assert_expected(CASES / f"{name}.toml").baseline.bounds[measure] == pytest.approx(bound, rel=3e-3)


def test_designed_gains_are_analysed_again_with_a_free_P():
    assert assert_expected(CASES / "design1_interpolated.toml").bounds["hinf"] <= 1.02 * 0.2361


def test_a_sensor_swamped_by_the_disturbance_buys_nothing():
    assert any("buys nothing" in warning for warning in assert_expected(CASES / "plant47_default.toml").warnings)


def test_the_printed_gains_are_worse_than_no_filter():
    design = assert_expected(CASES / "design1_printed.toml")
    assert design.lower_bounds["hinf"] > 2 * design.baseline.bounds["hinf"]
