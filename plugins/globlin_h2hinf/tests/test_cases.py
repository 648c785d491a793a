import json
from pathlib import Path

import pytest

import surefilter as sf
from surefilter.testing import assert_expected, cases

pytestmark = pytest.mark.slow

CASES = Path(__file__).parent / "cases"
EXPECTED = json.loads((CASES / "expected.json").read_text())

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
    "plant47_default": 0.1054 / 0.1200,
    "plant47_paper_small_box": 0.047 / 1.079,
    "plant47_printed": 0.106 / 0.6142,
    "plant47_small_box": 0.0911 / 0.1114,
}


@pytest.mark.parametrize("case", cases(CASES), ids=lambda case: case.stem)
def test_case(case):
    design = assert_expected(case)
    if design.status == "certified":
        measure = "h2_cost" if "h2_cost" in design.bounds else "hinf"
        if least := EXPECTED[case.name].get("attained_at_least"):
            assert design.lower_bounds[measure] >= 0.95 * least[measure]
        else:  # the reference figures have three digits
            assert design.lower_bounds[measure] >= 0.995 * ATTAINED[case.stem] * design.bounds[measure]
        if design.problem.plant.kind.endswith("nonlinear") or design.problem.uncertainty is not None:
            assert "while the state stays in the box" in design.guarantee


@pytest.mark.parametrize(
    ("name", "measure", "bound"),
    [
        ("design1_paper", "hinf", 0.2369),
        ("design2_default", "h2_cost", 0.1797),
        ("plant47_additive", "hinf", 0.1200),
    ],
)
def test_the_bound_of_estimating_zero(name, measure, bound):
    assert assert_expected(CASES / f"{name}.toml").baseline.bounds[measure] == pytest.approx(bound, rel=3e-3)


def test_designed_gains_are_analysed_again_with_a_free_P():
    assert assert_expected(CASES / "design1_interpolated.toml").bounds["hinf"] <= 1.02 * 0.2361


def test_a_sensor_swamped_by_the_disturbance_buys_nothing_until_the_box_is_cut():
    problem = sf.load("globlin_h2hinf/plant47_default")
    whole = sf.design(sf.Problem(problem.plant, certificate=problem.certificate.replace(pieces=1)))
    assert whole.bounds["hinf"] == pytest.approx(0.1746, rel=3e-3)
    assert any("buys nothing" in warning for warning in whole.warnings)
    assert not assert_expected(CASES / "plant47_default.toml").warnings


def test_the_printed_gains_are_worse_than_no_filter():
    design = assert_expected(CASES / "design1_printed.toml")
    assert design.lower_bounds["hinf"] > 2 * design.baseline.bounds["hinf"]
