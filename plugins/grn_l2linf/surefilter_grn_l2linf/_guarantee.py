"""What a guarantee assumes, in words that name only what the problem has."""

from collections.abc import Iterator

from surefilter.plugin import Problem
from surefilter_grn_l2linf._filter import FullOrder
from surefilter_grn_l2linf._plant import Hill


def is_slow(rate: float | None) -> bool:
    return rate is not None and rate < 1


def covered(problem: Problem) -> str:
    """What the guarantee holds for."""
    plant = problem.plant
    clauses = ["every disturbance u that does not foresee the noise"]
    if all(problem.uncertainty.shape):
        clauses.append("every Delta(t) of norm at most 1")
    if not isinstance(plant, Hill):
        clauses.append("every locally Lipschitz g with g_i(s)/s in [l_lower_i, l_upper_i] for all s")

    delays = []
    for name, longest, rate in (("tau1", plant.tau1, plant.tau1_rate), ("tau2", plant.tau2, plant.tau2_rate)):
        if longest and is_slow(rate):
            delays.append(f"0 <= {name}(t) <= {longest:.15g} with d{name}/dt <= {rate:.15g}")
        elif longest:
            delays.append(f"0 <= {name}(t) <= {longest:.15g}")
    if delays:
        clauses.append(f"and all deterministic delays {' and '.join(delays)}")
    return ", ".join(clauses)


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
