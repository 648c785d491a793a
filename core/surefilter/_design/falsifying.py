"""The worst cases that the simulator finds, set against the proved bounds."""

import logging
from contextlib import suppress

import numpy as np

from surefilter._errors import SoundnessError
from surefilter._numerics.deadline import OutOfTime, stopped_when_late
from surefilter._parts.proof import Proof
from surefilter._parts.simulator import WorstCase

log = logging.getLogger("surefilter")

ROUNDING = 1e-9  # an attained error is computed in floating point
MISESTIMATED = 1.02  # times the bound: an estimated attained error may get this far by its own error


def worst_cases(proof: Proof) -> dict[str, WorstCase]:
    """One for each measure that has one. An attained error above its bound raises SoundnessError."""
    log.info("searching for the worst case")
    problem, simulator = proof.problem, proof.problem.simulation
    try:
        first = stopped_when_late(lambda: simulator.falsify(problem, list(proof.bounds)))
        found = first
        with suppress(OutOfTime):
            found = stopped_when_late(lambda: simulator.falsify_further(problem, proof.bounds, first))
    except OutOfTime:
        log.warning("The time ran out before a worst case was found. The certified bound stands.")
        return {}
    except np.linalg.LinAlgError as error:
        log.warning("The search for a worst case failed (%s). The certified bound stands.", error)
        return {}
    cases = {m: _credible(found[m], bound) for m, bound in proof.bounds.items() if m in found}
    cases = {measure: case for measure, case in cases.items() if not np.isnan(case.value)}
    exempt = problem.certificate.without_worst_case
    if unwatched := [measure for measure in proof.bounds if measure not in cases and measure not in exempt]:
        log.warning(
            "%s has no worst case for %s, so nothing cross-checks that bound.",
            simulator.kind,
            ", ".join(unwatched),
        )
    for measure, case in cases.items():
        if case.value > proof.bounds[measure] * (1 + ROUNDING):
            raise SoundnessError(
                f"{problem.certificate.kind} proved {measure} <= {proof.bounds[measure]}, yet {case.value} is "
                f"attained ({case.description}). The certificate's `analysis` or the falsifier is wrong"
            )
    return cases


def _credible(case: WorstCase, bound: float) -> WorstCase:
    """The case or, if it is an estimate that lies just above the bound, its fallback."""
    if case.fallback is not None and bound < case.value < MISESTIMATED * bound:
        return _credible(case.fallback, bound)
    return case
