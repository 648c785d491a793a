"""Lower bounds on the H-infinity gain and on the cost: the largest values found over frozen loops and large signals.

The guarantee covers every admissible change of weights, residuals and delay. So it covers a `Case`, which holds
them constant and is therefore linear:

    a plant of vertices   is held at one mixture, with constant residuals within their bounds. The guarantee holds
                          whatever an interpolated filter's weights are, so those are chosen freely too.
    a plant of formulas   is linearised at the origin, where the filter's weights are also taken. That is the limit
                          of small signals, so it sees nothing of the rest of the box.

Each such value is the error of one loop under a sinusoid, or from a constant history. For formulas it is a limit.
A history of second moment M need not attain the linearised cost: under dx = (-x - x^3) dt it decays faster, and falls
short. So the history has the second moment c M, and the value is the error's energy over c, as c tends to 0. The
guarantee holds for every c, so it bounds that limit. Likewise the sinusoid's amplitude tends to 0.

That is why the values are attained: the true worst case cannot be smaller, however well or badly the search did. The
arithmetic is floating point. So integrals are cut short, are multiplied by `_frozen.SHRINK`, and are believed only when
two quadratures agree.

`_frozen` computes the error of a case, `_search` picks the case, and this module refines and reports it. For the gain
of a linear filter on formulas, `_large_signals` then looks at the rest of the box, and the larger value is reported.
"""

import math
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from surefilter.plugin import Array, Problem, WorstCase, mode_text, seconds_left, unstable_root
from surefilter_globlin_h2hinf._filter import Interpolated, Linear
from surefilter_globlin_h2hinf._frozen import ROUGH_NODES, Case, Estimate, Family
from surefilter_globlin_h2hinf._interpolation import weights
from surefilter_globlin_h2hinf._large_signals import large_signal_case
from surefilter_globlin_h2hinf._linearisation import linearisation
from surefilter_globlin_h2hinf._plant import Nonlinear
from surefilter_globlin_h2hinf._search import first_case, longest_delay, search, trial_weights

AGREEMENT = 1e-3  # the share by which two quadratures may differ, which is well within 1 - SHRINK
MOST_NUMBERS = 4_000_000  # in the resolvents at all frequencies, to limit the memory
NODES_PER_RESONANCE = 20  # divided by the damping ratio, since a resonance is about that ratio wide
QUICK_NODES = 2000  # so few are taken even when the time has run out
TOO_MANY_NODES = 1e9  # stands for infinity, when a mode has no damping
TIGHT = 1.05  # with a bound below this multiple of the attained gain, large signals have little to add
MOST_WEIGHTS_SHOWN = 6  # in a description. The details hold them all


def worst_cases(problem: Problem, measures: Iterable[str]) -> dict[str, WorstCase]:
    """The worst case found for each measure. A measure for which no value can be trusted is left out."""
    family = _family(problem)
    if family is None:
        return {}
    found = {}
    for measure in measures:
        if measure in ("hinf", "h2_cost") and (worst := _report(search(family, measure))) is not None:
            found[measure] = worst
    return found


def with_large_signals(problem: Problem, bound: float, found: Mapping[str, WorstCase]) -> Mapping[str, WorstCase]:
    """`found`, with the gain under large signals if that is larger. `bound` is the certified gain."""
    small = found.get("hinf", WorstCase(math.nan, "small signals attain no value"))
    if not _takes_large_signals(problem) or bound < TIGHT * small.value:
        return found
    large = large_signal_case(problem, longest_delay(problem, "hinf"), fallback=small)
    if large is None or large.value <= small.value:
        return found
    return {**found, "hinf": large}


def _takes_large_signals(problem: Problem) -> bool:
    """A mixed design is given its gamma, and linear formulas do the same to signals of every size."""
    plant = problem.plant
    if not isinstance(plant, Nonlinear) or not isinstance(problem.filter, Linear) or problem.certificate.fixed_bounds():
        return False
    return not plant.is_linear and seconds_left() > 0


def rough_error(problem: Problem, measure: str) -> float:
    """A quick guess at the worst case, or 0 if there is none. It only guides a design."""
    family = _family(problem)
    return 0.0 if family is None else first_case(family, measure).rough.value


def _family(problem: Problem) -> Family | None:
    """The frozen loops to search, or None for formulas that have no linearisation at the origin."""
    plant, given = problem.plant, problem.filter
    origin = np.zeros((1, problem.sizes["n"]))
    if isinstance(given, Interpolated):
        models = given.models(plant)
        schedules = [weights(given.points, origin.T)[:, 0]]
    else:
        models = None
        schedules = [np.ones(1)]

    if isinstance(plant, Nonlinear):
        small_signals = linearisation(plant)
        if small_signals is None:
            return None
        return Family(problem, small_signals[None], models, [np.ones(1)], schedules)

    mixtures = trial_weights(len(plant.corners))
    if models is not None:  # the filter has a point for each vertex
        schedules += mixtures
    return Family(problem, plant.corners, models, mixtures, schedules)


def _refined_estimate(case: Case) -> Estimate | None:
    """The lower of the first two successive quadratures that agree.

    If none do, a gain can leave out the noise, which only adds to it, and then needs no integral. A cost cannot.
    """
    order = len(case.loop.A0)
    count = _first_node_count(case)
    coarser = None
    while count * order**2 <= MOST_NUMBERS:
        finer = case.estimate(count, sharp=True)
        if coarser is not None and abs(finer.value - coarser.value) <= AGREEMENT * finer.value:
            return min(finer, coarser, key=lambda estimate: estimate.value)
        coarser = finer
        count = 2 * count + 1
        if count > QUICK_NODES and not seconds_left():
            break
    if case.measure != "hinf":
        return None
    no_noise = np.zeros((len(case.loop.H), len(case.loop.H)))
    return case.peak_gain(no_noise, sharp=True)


def _first_node_count(case: Case) -> int:
    """Enough nodes to see the sharpest resonance. Two grids that both missed it would agree on a wrong value."""
    damping = np.min(np.abs(case.modes.real) / np.abs(case.modes))
    for_resonance = TOO_MANY_NODES
    if damping > 0:
        for_resonance = min(NODES_PER_RESONANCE / damping, TOO_MANY_NODES)
    return 2 * ROUGH_NODES + math.ceil(for_resonance)


def _report(case: Case) -> WorstCase | None:
    """The case's value, with what is needed to reproduce it."""
    frozen, details = _what_is_frozen(case)
    root = unstable_root(case.loop.A0, [(case.loop.A1, case.delay)])
    if root is not None:
        return WorstCase(math.inf, f"{frozen}; the loop has the unstable root {mode_text(root)}", details)

    estimate = _refined_estimate(case)
    if estimate is None:
        return None
    if case.measure != "hinf":
        history = "a constant history of second moment M"
        if isinstance(case.family.problem.plant, Nonlinear):
            history = "a constant history of second moment c M. The value is the error's energy over c, as c tends to 0"
        return WorstCase(estimate.value, f"{frozen}; v = 0 and {history}", details)

    frequency = estimate.frequencies[0]
    v = case.strongest_input(estimate.frequencies, estimate.W)[:, 0]
    details |= {"frequency": frequency, "amplitudes": np.abs(v), "phases": np.angle(v)}
    return WorstCase(estimate.value, f"{frozen}; v is a sinusoid of frequency {frequency:.4g}", details)


def _what_is_frozen(case: Case) -> tuple[str, dict[str, Any]]:
    """In words, and in numbers for the design file."""
    phrases = []
    details: dict[str, Any] = {"delay": case.delay}
    if isinstance(case.family.problem.plant, Nonlinear):
        phrases.append("small signals about the origin")
    else:
        phrases.append(f"the plant held at {_weights_text(case.mixture)}")
        details["weights"] = case.mixture
        if case.family.models is not None:
            phrases.append(f"the filter at {_weights_text(case.schedule)}")
            details["filter_weights"] = case.schedule
    if case.residual.any():
        phrases.append("constant residuals")
        details["residual"] = case.residual
    phrases.append(f"delay {case.delay:.4g}")
    return ", ".join(phrases), details


def _weights_text(mixture: Array) -> str:
    used = np.flatnonzero(mixture)
    if len(used) == 1:
        return f"vertex {used[0] + 1}"
    if len(mixture) > MOST_WEIGHTS_SHOWN:
        return "a mixture"
    listed = ", ".join(f"{weight:.3g}" for weight in mixture)
    return f"the weights ({listed})"
