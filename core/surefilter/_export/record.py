"""A design's result as plain data."""

from collections.abc import Mapping, Sequence

import attrs

from surefilter._parts.certificate import Baseline
from surefilter._parts.filter import FilterStructure
from surefilter._parts.problem import Problem
from surefilter._parts.simulator import WorstCase
from surefilter._types import Array


@attrs.frozen(eq=False, kw_only=True)
class Record:
    """What a `Design` says of itself, under the same names, and

    fastest_pole  the largest modulus among a continuous filter's poles
    comparisons   those of the warnings that rest on the baseline and the attained errors
    """

    problem: Problem
    status: str
    reason: str
    bounds: Mapping[str, float]
    lower_bounds: Mapping[str, float]
    filter: FilterStructure | None
    witness: Mapping[str, Array]
    worst_cases: Mapping[str, WorstCase]
    baseline: Baseline | None
    floors: Mapping[str, float]
    floors_proved: Mapping[str, bool]
    floor_witnesses: Mapping[str, Mapping[str, Array]]
    floor_claim: str
    guarantee: str
    warnings: Sequence[str]
    recorded: bool
    fastest_pole: float | None
    comparisons: Sequence[str]
