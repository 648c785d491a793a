"""What a guarantee assumes, in words that name only what the problem has."""

from collections.abc import Iterable, Iterator
from typing import Any

from surefilter.plugin import Problem
from surefilter_grn_l2linf._filter import FullOrder
from surefilter_grn_l2linf._plant import Hill

NOISES = ("E1", "Ev1", "E2", "Ev2", "F1", "Fv1", "F2", "Fv2")
GS = ("G1", "G2", "G3", "G4")
HS = ("H1", "H2", "H3", "H4", "H5")


def is_slow(rate: float | None) -> bool:
    return rate is not None and rate < 1


def covered(problem: Problem) -> str:
    """What the guarantee holds for."""
    plant, uncertainty = problem.plant, problem.uncertainty
    is_noisy = _has_entries(plant, NOISES) or _couples(uncertainty, GS, ("H4", "H5"))
    regulates = plant.B.any() or _couples(uncertainty, ("G1",), ("H2",))
    translates = plant.D.any() or _couples(uncertainty, ("G2",), ("H2",))

    clauses = ["every disturbance u that does not foresee the noise" if is_noisy else "every disturbance u"]
    if is_uncertain(problem):
        clauses.append("every Delta(t) of norm at most 1")
    if regulates and not isinstance(plant, Hill):
        clauses.append(_regulations(plant))
    delays = []
    if regulates and plant.tau1:
        delays.append(_delay("tau1", plant.tau1, plant.tau1_rate))
    if translates and plant.tau2:
        delays.append(_delay("tau2", plant.tau2, plant.tau2_rate))
    if delays:
        clauses.append(f"all deterministic delays {' and '.join(delays)}")
    if len(clauses) > 1:
        clauses[-1] = f"and {clauses[-1]}"
    return ", ".join(clauses)


def is_uncertain(problem: Problem) -> bool:
    return _couples(problem.uncertainty, GS, HS)


def _couples(uncertainty: Any, lefts: Iterable[str], rights: Iterable[str]) -> bool:
    """Whether G Delta H can be other than zero, for some G among the `lefts` and H among the `rights`."""
    return _has_entries(uncertainty, lefts) and _has_entries(uncertainty, rights)


def _has_entries(part: Any, keys: Iterable[str]) -> bool:
    return any(getattr(part, key).any() for key in keys)


def _regulations(plant: Any) -> str:
    if (plant.l_lower == plant.l_upper).all():
        return "the linear regulation g_i(s) = l_upper_i s"
    return "every locally Lipschitz g with g_i(s)/s in [l_lower_i, l_upper_i] for all s"


def _delay(name: str, longest: float, rate: float | None) -> str:
    limits = f"0 <= {name}(t) <= {longest:.15g}"
    return f"{limits} with d{name}/dt <= {rate:.15g}" if is_slow(rate) else limits


def blind_halves(problem: Problem) -> Iterator[str]:
    """A warning for each half of a filter that is to estimate something, but has no sensor of its own."""
    if not isinstance(problem.filter, FullOrder):
        return
    plant = problem.plant
    cure = 'A filter of the kind "grn_l2linf.joint" can use them'
    if problem.certificate.method == "paper":
        cure += ", under the default method"
    halves = (("mRNA", "protein", "Hm", "C1"), ("protein", "mRNA", "Hp", "C2"))
    for own, other, estimate, sensor in halves:
        if plant.rows(estimate).any() and not plant.rows(sensor).any():
            yield (
                f"No sensor reads the {own}, and this filter's {own} half never sees the {other} readings. "
                f"So they add nothing to the {own} estimate. {cure}."
            )
