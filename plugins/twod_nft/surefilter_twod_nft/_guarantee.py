"""The guarantee, in words that name only what the problem has."""

from collections.abc import Mapping

import numpy as np

from surefilter.plugin import Problem
from surefilter_twod_nft._vertices import vertices

SUMMED_OVER = {"hinf": "i+j <= n", "energy_to_peak": "i+j = n"}

CAUTIONS = (
    "A bound is a ratio to the disturbance's size, summed over the grid. It does not say how large the error is at a "
    "site until you know how large the disturbance is.",
    "Plant and filter must start from rest. Subtract an image's mean first, or its top and left edges show an error "
    "that the bound does not include.",
    "A plant that changes from site to site is not covered, even if it stays within the uncertainty set.",
)


def guarantee(problem: Problem, bounds: Mapping[str, str]) -> str:
    claims = " and ".join(
        f"(sum of |error|^2 over {SUMMED_OVER[measure]}) <= {bounds[measure]}^2 (sum of |w|^2 over i+j <= n)"
        for measure in problem.certificate.measures
    )
    covered = []
    if has_delays(problem):
        covered.append("all constant delays")
    if is_uncertain(problem):
        covered.append("every alpha in the simplex that is the same at all sites")
    opening = f"For {' and '.join(covered)}, plant" if covered else "Plant"
    return (
        f"{opening} and filter are stable and {claims} for every n and every "
        "disturbance w, provided that both start from rest: all signals are zero outside i, j >= 0."
    )


def has_delays(problem: Problem) -> bool:
    return any(V.Ad1.any() or V.Ad2.any() for V in vertices(problem))


def is_uncertain(problem: Problem) -> bool:
    """Whether two vertices differ."""
    first, *others = map(vars, vertices(problem))
    return any(not np.array_equal(M, other[name]) for other in others for name, M in first.items())
