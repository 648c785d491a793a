"""A problem's proof: its certificate's analysis, accepted by the checker for the filter as delivered."""

from __future__ import annotations

from collections.abc import Mapping
from functools import partial
from types import MappingProxyType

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


def total_bound(proof: Proof) -> float:
    return sum(proof.bounds.values())


def check(problem: Problem, bounds: Mapping[str, float], witness: Mapping[str, Array]) -> Proof:
    """Prove `bounds`, or raise Unverified with the first thing that does not hold."""
    if not problem.filter.given:
        raise Malformed("the filter's matrices are missing")
    further_bounds: dict[str, float] = {}
    further_witness: dict[str, Array] = {}
    for name, corollary in problem.certificate.corollaries(problem).items():
        suffix, prefix = f"_{name}", f"{name}."
        claimed = {measure.removesuffix(suffix): bound for measure, bound in bounds.items() if measure.endswith(suffix)}
        if claimed:
            entries = {key.removeprefix(prefix): M for key, M in witness.items() if key.startswith(prefix)}
            proof = check(corollary, claimed, entries)
            further_bounds |= {measure + suffix: bound for measure, bound in proof.bounds.items()}
            further_witness |= {prefix + key: M for key, M in proof.witness.items()}

    bounds = {measure: bound for measure, bound in bounds.items() if measure not in further_bounds}
    for version in versions_to_prove(problem):
        theorem = partial(problem.certificate.analysis, version)
        bounds, witness = check_bounds(theorem, bounds, witness, title=problem.certificate.kind)
    return Proof(
        problem, MappingProxyType({**bounds, **further_bounds}), MappingProxyType({**witness, **further_witness})
    )
