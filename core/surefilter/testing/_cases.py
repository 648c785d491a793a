"""Problem files with known answers."""

import json
from functools import cache
from pathlib import Path

from surefilter._design.pipeline import design
from surefilter._design.result import Design
from surefilter._design.verifying import verify

NEAR_FLOOR = 0.98


def cases(folder: Path) -> list[Path]:
    """The problem files that the folder's expected.json speaks of."""
    return [folder / name for name in json.loads((folder / "expected.json").read_text())]


@cache
def assert_expected(case: Path) -> Design:
    """Design a problem file once, and compare it with its entry in the expected.json beside it.

    An entry has `status`, `bounds`, `rtol`, `compare` ("equal", or "at_most" if a smaller bound is welcome)
    and perhaps `same_as`, another file whose bounds must be the same. With `example`, the name of an installed
    example, that is designed and the file need not exist. Each entry of `floor` must be reached within 2 %.
    """
    expected = json.loads(case.with_name("expected.json").read_text())[case.name]
    result = design(expected.get("example", case))
    assert result.status == verify(result).status == expected["status"], f"{result.status}: {result.reason}"
    for measure, value in expected["bounds"].items():
        lowest = value * (1 - expected["rtol"]) if expected["compare"] == "equal" else 0
        found = result.bounds[measure]
        assert lowest <= found <= value * (1 + expected["rtol"]), f"{measure} is {found}, not {value}"
    for measure, value in expected.get("floor", {}).items():
        floor = result.floors.get(measure, 0)
        assert floor >= NEAR_FLOOR * value, f"the floor of {measure} is {floor}, not {value}"
    if "same_as" in expected:
        assert result.bounds == assert_expected(case.with_name(expected["same_as"])).bounds
    return result
