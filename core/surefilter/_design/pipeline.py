"""The way of a problem: search, prove, falsify."""

import logging
from concurrent.futures import Executor
from contextlib import nullcontext
from pathlib import Path
from typing import Any

import attrs
import numpy as np

from surefilter import _limits
from surefilter._design.design_file import REDO, read_claim
from surefilter._design.problem_file import load
from surefilter._design.result import Design, delivered_problem, simulation_of
from surefilter._errors import Infeasible, InputError, SoundnessError, Unverified, in_file, under
from surefilter._numerics.deadline import time_limited
from surefilter._numerics.quiet import numerics
from surefilter._numerics.systems import mode_text, unstable_mode
from surefilter._parts.certificate import Baseline
from surefilter._parts.problem import Problem
from surefilter._parts.proof import Proof, check
from surefilter._parts.simulator import Simulation, WorstCase
from surefilter._parts.solver import Solver, searched
from surefilter._prove.checker import Malformed
from surefilter._run.linear import LinearRuntime
from surefilter._tables.values import to_number
from surefilter._types import FilePath

log = logging.getLogger("surefilter")

ROUNDING = 1e-9  # an attained error is computed in floating point


def design(
    problem: Problem | FilePath,
    *,
    solver: str = "auto",
    falsify: bool = True,
    time_limit: float = _limits.SOLVER_SECONDS,
) -> Design:
    """Design a filter, or certify the given one, and prove its bounds.

    `problem` may also be a file or an example's name. `falsify=False` skips the search for a worst case and the
    bound of estimating zero. `time_limit` is the solvers' budget in seconds.
    """
    with under("time_limit"):
        if to_number(time_limit, infinite=True) <= 0:
            raise InputError("this must be a positive number of seconds")
    searcher = Solver(solver, time_limit)
    with (
        nullcontext() if isinstance(problem, Problem) else in_file(problem),
        numerics(),
        time_limited(to_number(time_limit, infinite=True)),
    ):
        problem = problem if isinstance(problem, Problem) else load(problem)
        try:
            _require_stable_filter(problem)
            proof = searched(problem, searcher)
        except Infeasible as reason:
            return Design(problem, "infeasible", str(reason))
        except Unverified as reason:
            return Design(problem, "unverified", str(reason))
        except (np.linalg.LinAlgError, OverflowError) as error:
            return Design(
                problem, "unverified", f"floating point failed ({error}). Choose units that bring the data nearer 1"
            )
        result = Design(problem, "certified", "", dict(proof.bounds), proof.problem.filter, dict(proof.witness))
        if not falsify:
            return result
        return attrs.evolve(
            result, worst_cases=_worst_cases(proof), baseline=_baseline(proof, Solver(solver, time_limit))
        )


def verify(source: Design | FilePath) -> Design:
    """Read a design file and prove its bounds again, with no solver. If that fails, the status is "unverified"."""
    with nullcontext() if isinstance(source, Design) else in_file(source), numerics():
        claim = source if isinstance(source, Design) else Design(**read_claim(Path(source)))
        if claim.status != "certified":
            return claim
        try:
            if claim.filter is None:
                raise Unverified("there is no filter")
            if claim.problem.filter.given and claim.problem.filter != claim.filter:
                raise Unverified("the filter differs from the one that the problem fixes")
            check(delivered_problem(claim), claim.bounds, claim.witness)
            if any(value > claim.bounds.get(m, -1) * (1 + ROUNDING) for m, value in claim.lower_bounds.items()):
                raise Unverified("a recorded lower bound has no certified bound above it")
        except Malformed as damage:
            raise InputError(f"{damage}. {REDO}") from None
        except (Unverified, Infeasible, OverflowError, np.linalg.LinAlgError) as failure:
            return Design(
                claim.problem, "unverified", f"the proof fails: {failure}. Design it again from its problem file"
            )
        return claim


def simulate(design: Design | FilePath, *, executor: Executor | None = None, **keys: Any) -> Simulation:
    """Run plant and filter as the problem's [simulation] table says, with `keys` in place of its own.

    Batches of paths go to `executor`, if there is one; the result is the same either way.
    """
    with nullcontext() if isinstance(design, Design) else in_file(design):
        design = design if isinstance(design, Design) else verify(design)
        return simulation_of(design, keys, executor)


def _require_stable_filter(problem: Problem) -> None:
    runtime = problem.filter.runtime(problem) if problem.filter.given else None
    if (
        isinstance(runtime, LinearRuntime)
        and (mode := unstable_mode(runtime.A, discrete=runtime.period != 0)) is not None
    ):
        raise Infeasible(f"the given filter is unstable: it has the mode {mode_text(mode)}. Correct it, or design one")


def _worst_cases(proof: Proof) -> dict[str, WorstCase]:
    log.info("searching for the worst case")
    try:
        found = proof.problem.simulation.falsify(proof.problem, list(proof.bounds))
    except np.linalg.LinAlgError as error:
        log.warning("The search for a worst case failed (%s). The certified bound stands.", error)
        return {}
    cases = {m: found[m] for m in proof.bounds if m in found and not np.isnan(found[m].value)}
    if unwatched := [measure for measure in proof.bounds if measure not in cases]:
        log.warning(
            "%s has no worst case for %s, so nothing cross-checks that bound.",
            proof.problem.simulation.kind,
            ", ".join(unwatched),
        )
    for measure, case in cases.items():
        if case.value > proof.bounds[measure] * (1 + ROUNDING):
            raise SoundnessError(
                f"{proof.problem.certificate.kind} proved {measure} <= {proof.bounds[measure]}, yet {case.value} is "
                f"attained ({case.description}). The certificate's `analysis` or the falsifier is wrong"
            )
    return cases


def _baseline(proof: Proof, solver: Solver) -> Baseline | None:
    log.info("bounding the error without a filter")
    try:
        baseline = proof.problem.certificate.baseline(proof.problem, solver)
    except (Infeasible, Unverified, InputError, np.linalg.LinAlgError):
        return None
    return baseline and Baseline(baseline.name, {m: float(b) for m, b in baseline.bounds.items() if np.isfinite(b)})
