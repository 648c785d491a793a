"""The narrowest band, from the roots of two quadratics."""

import math
import sys
from collections.abc import Iterable, Mapping
from fractions import Fraction

from surefilter.lmi import Inequality, Unknowns
from surefilter.plugin import Certificate, Infeasible, Problem, Proof, Solver, Unverified, sqrt_up, table
from surefilter_hiv_aem._visits import theorem
from surefilter_hiv_aem._visits.filter import Band
from surefilter_hiv_aem._visits.infection import ranges
from surefilter_hiv_aem._visits.plant import CAVEAT, Visits
from surefilter_hiv_aem._visits.theorem import Slope

OUTWARD = 1e-9  # the share by which a root is moved, far beyond its rounding
DIGITS = 6  # of a ratio in a message
REDESIGN = "Widen it, or leave it out to have the narrowest designed"


@table("hiv_aem.factor")
class Factor(Certificate):
    """`factor`: the most by which infected cells and their estimate differ, as a ratio, at a measured visit."""

    plants = (Visits,)
    filters = (Band,)

    def analysis(self, problem: Problem, unknown: Unknowns) -> Iterable[Inequality]:
        return theorem.analysis(problem, unknown)

    def search(self, problem: Problem, solver: Solver) -> Proof:
        g0, g1 = theorem.slopes(problem.plant)
        if g0.u == 0 and g0.b <= 0:
            raise Infeasible(
                "no factor is finite: infection can stop, and c can be as low as delta, so the virus can outlast "
                "the cells and x2 / x3 tends to 0. Check that delta and c are not swapped. Keep c above delta, "
                "or both beta and healthy above 0"
            )
        if problem.filter.given:
            r0, r1 = problem.filter.ends
            _require_invariant(r0, r1, g0, g1)
            values = {}
        else:
            r0, r1 = _narrowest(g0, g1)
            values = {"ratio": [[r0, r1]]}
        E = theorem.assay_factor(problem.plant)
        return solver.prove(problem, values, {"factor": sqrt_up(E**2 * Fraction(r1) / Fraction(r0))})

    def guarantee(self, problem: Problem, bounds: Mapping[str, str]) -> str:
        r0, r1 = problem.filter.ends
        gain = theorem.gain(r0, r1)
        return (
            f"At every visit with a measured load y, the infected cells are within a factor of {bounds['factor']} "
            f"of the estimate, about {gain:.{DIGITS}g} y, provided that {_rates_in_words(problem.plant)}, that "
            f"each reading is {_assay_in_words(problem.plant)}, and that at some time up to the first visit "
            f"x2 / x3 lay in the filter's ratio, about [{r0:.{DIGITS}g}, {r1:.{DIGITS}g}], as it does in an infection "
            f"at rest. {CAVEAT}"
        )

    def warnings(self, problem: Problem, bounds: Mapping[str, float]) -> Iterable[str]:
        if (least := problem.plant.beta[0]) > 0:
            yield f"A therapy that takes beta under {least:g} is not covered. To cover any, let beta start at 0."


def _rates_in_words(plant: Visits) -> str:
    subject = "beta, delta, k, c and the healthy cells"
    if any(low < high for low, high in ranges(plant)):
        return f"{subject} stay in their ranges (they may vary)"
    return f"{subject} keep their given values"


def _assay_in_words(plant: Visits) -> str:
    if plant.log10_error:
        return f"within a factor of 10^{plant.log10_error:.15g} of the true load"
    return "the true load"


def _narrowest(g0: Slope, g1: Slope) -> tuple[float, float]:
    r0 = _largest_root(g0) * (1 - OUTWARD)
    r1 = _largest_root(g1) * (1 + OUTWARD)
    if not sys.float_info.min < r0 <= r1 < math.inf:
        raise Unverified("x2 / x3 is beyond floating point. Choose units that bring the data nearer 1")
    return r0, r1


def _largest_root(g: Slope) -> float:
    """In whichever form does not cancel."""
    u, b, k = float(g.u), float(g.b), float(g.k)
    D = math.hypot(b, 2 * math.sqrt(k) * math.sqrt(u))
    if b >= 0:
        return (b + D) / (2 * k)
    return 2 * u / (D - b)


def _require_invariant(r0: float, r1: float, g0: Slope, g1: Slope) -> None:
    """Say which end of a given ratio fails, and how far the model takes x2 / x3."""
    if not 0 < r0 <= r1:
        raise Infeasible(f"filter.ratio is [{r0:g}, {r1:g}]. Give [low, high] with 0 < low <= high, or leave it out")
    if g0(Fraction(r0)) < 0:
        reach = f"fall to about {_largest_root(g0):.{DIGITS}g}"
        raise Infeasible(f"x2 / x3 can {reach}, under the low end {r0!r} of filter.ratio. {REDESIGN}")
    if g1(Fraction(r1)) > 0:
        reach = f"rise to about {_largest_root(g1):.{DIGITS}g}"
        raise Infeasible(f"x2 / x3 can {reach}, over the high end {r1!r} of filter.ratio. {REDESIGN}")
