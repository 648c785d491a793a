"""The warnings and claims that the core adds for every family."""

from collections.abc import Iterator, Mapping

from surefilter._parts.certificate import Baseline, follows_paper
from surefilter._parts.problem import Problem
from surefilter._parts.vertices import ROUNDING, rounded_entries

BUYS_NOTHING = 0.99  # of the baseline
LOOSE = 0.9  # of a bound: an attained error below this leaves room for the theorem to be at fault
WIDE_GAP = 10  # times the attained error. A cautious theorem often explains a smaller gap
NEGLIGIBLE = 1e-3  # of the baseline. Below it a bound only tells where the search stopped


def gain_warnings(
    problem: Problem, bounds: Mapping[str, float], attained: Mapping[str, float], baseline: Baseline, *, given: bool
) -> Iterator[str]:
    """Where the filter is no better than the baseline, and why. `problem` holds it, `given` or designed."""
    bounds = {m: bound for m, bound in bounds.items() if m not in problem.certificate.same_for_any_filter}
    idle = [m for m, bound in bounds.items() if m in baseline.bounds and bound >= BUYS_NOTHING * baseline.bounds[m]]
    if not idle:
        return
    scope = "" if len(idle) == len(bounds) else f" for {', '.join(idle)}"
    if given:
        why = "Leave its matrices out, to see whether a designed one does better."
    else:
        why = problem.certificate.why_no_gain(problem, bounds) or _likely_cause(problem, idle, bounds, attained)
    yield f"This filter buys nothing{scope}: {baseline.name} has as good a bound. {why}"


def _likely_cause(problem: Problem, idle: list[str], bounds: Mapping[str, float], attained: Mapping[str, float]) -> str:
    if follows_paper(problem.certificate):
        return "Leave out `method`, to see whether the default does better."
    if len(idle) < len(bounds):
        return "One filter serves all the measures, and may have traded this for the others."
    if all(attained.get(measure, bounds[measure]) < LOOSE * bounds[measure] for measure in idle):
        return "The attained error is well below the bound, so it may be the theorem that cannot show a gain."
    if problem.uncertainty is None:
        return "The search found no use for the readings: they may be too noisy, or not see what is estimated."
    return (
        "The search found no use for the readings: they may be too noisy, or not see what is estimated, or the "
        "uncertainty may be too wide for any one filter."
    )


def gap_warnings(
    problem: Problem, bounds: Mapping[str, float], attained: Mapping[str, float], baseline: Baseline | None
) -> Iterator[str]:
    """Where the true worst case is known only within a wide range."""
    unfiltered = baseline.bounds if baseline else {}
    bounds = {m: bound for m, bound in bounds.items() if m not in problem.certificate.same_for_any_filter}
    wide = [
        measure
        for measure, bound in bounds.items()
        if bound > WIDE_GAP * attained.get(measure, bound) and bound > NEGLIGIBLE * unfiltered.get(measure, 0)
    ]
    if wide:
        yield (
            f"For {', '.join(wide)}, the bound is over {WIDE_GAP} times the largest error that was found. It holds, "
            "but the true worst case may be far lower: the theorem may be cautious here, or the search weak."
        )


def floor_claim(binds: str, proved: Mapping[str, bool]) -> str:
    """`binds` names the filters that cannot go below the floors."""
    claim = f"No {binds} has a worst case below the floor."
    unproved = [measure for measure, is_proved in proved.items() if not is_proved]
    if not unproved:
        return f"{claim} That is proved, in exact arithmetic."
    if len(unproved) == len(proved):
        return f"{claim} That is floating-point evidence, and is not proved."
    return f"{claim} That is proved, except for {', '.join(unproved)}, where it is floating-point evidence."


def rounding_warnings(problem: Problem) -> Iterator[str]:
    if names := dict.fromkeys(name for name, _, _ in rounded_entries(problem)):
        yield (
            f"{problem.uncertainty.kind} computes {', '.join(names)} of its vertices in floating point. The proof "
            f"allows each entry an error of {ROUNDING:.1e} of its size, and assumes that it is no larger. "
            "Vertices that are computed with `exact` need no such assumption."
        )
