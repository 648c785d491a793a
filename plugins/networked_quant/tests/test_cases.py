import json
from pathlib import Path

import pytest

from surefilter.testing import assert_expected, cases

pytestmark = pytest.mark.slow

CASES = Path(__file__).parent / "cases"

# For a designed filter, which is not unique, the share of the bound that is attained.
ATTAINED = {
    "drive": 0.56724 / 0.56734,
    "drive_packet_loss": 0.81370 / 0.90381,
    "example_default": 0.04568 / 0.04576,
    "example_paper": 0.04697 / 0.05928,
    "example_printed_filter": 0.08127 / 0.08131,
    "example_printed_filter_paper": 0.08127 / 0.10410,
    "trap_delay": 1,
    "trap_noise": 1,
}


@pytest.mark.parametrize("case", cases(CASES), ids=lambda case: case.stem)
def test_case(case):
    design = assert_expected(case)
    expected = json.loads((CASES / "expected.json").read_text())[case.name]
    if "attained_at_least" in expected:
        assert design.lower_bounds["hinf"] >= expected["attained_at_least"]["hinf"]
    elif design.status == "certified":
        assert design.lower_bounds["hinf"] >= 0.998 * ATTAINED[case.stem] * design.bounds["hinf"]


@pytest.mark.parametrize(("name", "bound"), [("drive", 2.8943), ("example_default", 0.08959)])
def test_the_bound_of_estimating_zero(name, bound):
    assert assert_expected(CASES / f"{name}.toml").baseline.bounds["hinf"] == pytest.approx(bound, rel=1e-3)
