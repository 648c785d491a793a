"""What mean-square stability alone tells of whether there is a certificate."""

import math
from fractions import Fraction

from surefilter.plugin import Infeasible, Problem, hidden_mode, mode_text, spectral_radius, to_fractions, unstable_mode
from surefilter_networked_quant._plant import Stochastic
from surefilter_networked_quant._stability import mean_square_radius
from surefilter_networked_quant._stamped import Stamped, is_observer, observer_applies


def exists(problem: Problem) -> bool:
    """True if floating point says there is a certificate, False if only a solver can tell. Infeasible if none.

    Plant and filter are a cascade, which has a certificate exactly if both are stable. An observer needs only its
    error to be stable.
    """
    plant, f = problem.plant, problem.filter
    radius = mean_square_radius(plant.A, plant.E)
    evidence = _instability(plant, radius)
    if evidence and is_observer(f) and observer_applies(problem):
        _require_trackable(problem)
        return f.given and _is_stable(problem)
    if evidence:
        raise Infeasible(_unstable_plant(problem, evidence))
    if isinstance(f, Stamped) and f.given and not _is_stable(problem):
        return False
    return radius is not None


def _instability(plant: Stochastic, radius: float | None) -> str:
    """What shows that the plant is not mean-square stable, or "" if nothing does."""
    if plant.E.any() and radius is not None and radius >= 1:
        return f"A (x) A + E (x) E has the spectral radius {radius:.4g}"
    if (mode := unstable_mode(plant.A, discrete=True, exactly=True)) is not None:
        return f"A has the spectral radius {abs(mode):.4g}"
    return ""


def _unstable_plant(problem: Problem, evidence: str) -> str:
    """Another filter may still track such a plant, so this speaks only of the one that was asked for."""
    cure = "Stabilise the plant, or reduce E" if problem.plant.E.any() else "Stabilise the plant"
    if not observer_applies(problem):
        return (
            f"no certificate of this family can exist: it needs a mean-square stable plant, and {evidence}. {cure}. "
            "Only the observer of networked_quant.stamped takes an unstable plant, and it needs a sensor of known "
            "gain, no quantiser and no noise that multiplies the state"
        )
    return (
        f"no certificate of this family can exist for this form of filter: it needs a mean-square stable plant, and "
        f'{evidence}. An observer does not. To design one, give [filter] only kind = "networked_quant.stamped"'
    )


def _require_trackable(problem: Problem) -> None:
    A, chain = problem.plant.A, problem.uncertainty.chain
    arrivals = len(chain.ages)
    lasting = spectral_radius(chain.chances[arrivals:, arrivals:]) if chain.lost_states else 0.0
    growth = spectral_radius(A) ** 2
    through_burst = Fraction(math.sqrt(lasting)) * to_fractions(A)  # since rounding scatters a repeated mode
    if lasting * growth >= 1 and unstable_mode(through_burst, discrete=True, exactly=True) is not None:
        raise Infeasible(
            f"no observer's error is mean-square stable over this link: a long burst goes on with the chance "
            f"{lasting:.4g}, and each of its steps multiplies the square of the error by {growth:.4g}. Their product "
            "must be below 1, so the bursts must be shorter"
        )
    gains, _ = problem.uncertainty.gains()
    mode = hidden_mode(A, gains.astype(float)[:, None] * problem.plant.C, discrete=True)
    if mode is not None:
        raise Infeasible(
            f"no observer can be stable: the readings do not show the mode {mode_text(mode)}. Add a sensor"
        )


def _is_stable(problem: Problem) -> bool:
    """Whether the given stamped filter is known to be. A single state's matrix need not be: the mean square counts."""
    radius = problem.filter.runtime(problem).radius
    if radius is not None and radius >= 1:
        raise Infeasible(
            f"the given filter is not mean-square stable over this link: its mean square is multiplied by "
            f"{radius:.4g} in each step. Correct it, or design one"
        )
    return radius is not None
