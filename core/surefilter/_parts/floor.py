"""A floor: an error below which no filter can go. A proved one has passed the checker, as a bound has."""

from __future__ import annotations

from collections.abc import Mapping
from functools import partial

import attrs

from surefilter._parts.problem import Problem
from surefilter._prove.checker import check_bounds
from surefilter._types import Array


@attrs.frozen(eq=False)
class Floor:
    """A floor for one measure. Without a `witness` it is only floating-point evidence."""

    value: float
    witness: Mapping[str, Array] | None = None


def checked_floor(problem: Problem, measure: str, value: float, witness: Mapping[str, Array]) -> Floor:
    """Prove the floor by the certificate's `floor_analysis`, or raise Unverified."""
    theorem = partial(problem.certificate.floor_analysis, problem)
    floors, witness = check_bounds(theorem, {measure: value}, witness, title=f"the floor of {problem.certificate.kind}")
    return Floor(floors[measure], witness)
