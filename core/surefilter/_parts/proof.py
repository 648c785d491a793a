"""A problem's proof: its certificate's analysis, accepted by the checker for the filter as delivered."""

from __future__ import annotations

from collections.abc import Mapping
from functools import partial

import attrs

from surefilter._parts.problem import Problem
from surefilter._parts.vertices import versions_to_prove
from surefilter._prove.checker import Malformed, check_bounds
from surefilter._types import Array


@attrs.frozen(eq=False)
class Proof:
    """What the checker accepted: `problem`, whose filter is now fixed, meets `bounds` by `witness`."""

    problem: Problem
    bounds: Mapping[str, float]
    witness: Mapping[str, Array]


def check(problem: Problem, bounds: Mapping[str, float], witness: Mapping[str, Array]) -> Proof:
    """Prove `bounds`, or raise Unverified with the first thing that does not hold."""
    if not problem.filter.given:
        raise Malformed("the filter's matrices are missing")
    for version in versions_to_prove(problem):
        theorem = partial(problem.certificate.analysis, version)
        bounds, witness = check_bounds(theorem, bounds, witness, title=problem.certificate.kind)
    return Proof(problem, bounds, witness)
