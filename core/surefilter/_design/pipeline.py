"""The way of a problem: search, prove, falsify."""

import logging
from concurrent.futures import Executor
from contextlib import nullcontext, suppress
from os import PathLike
from typing import Any

import attrs
import numpy as np

from surefilter import _limits
from surefilter._design.falsifying import ROUNDING, worst_cases
from surefilter._design.problem_file import load
from surefilter._design.result import Design, simulation_of
from surefilter._design.verifying import verify
from surefilter._errors import Infeasible, InputError, SoundnessError, Unverified, in_file, under
from surefilter._numerics.deadline import OutOfTime, seconds_left, stopped_when_late, time_limited
from surefilter._numerics.quiet import numerics
from surefilter._numerics.rounding import printed
from surefilter._numerics.systems import mode_text, unstable_mode
from surefilter._parts.certificate import Baseline, follows_paper
from surefilter._parts.floor import Floor
from surefilter._parts.problem import Problem
from surefilter._parts.proof import Proof, total_bound
from surefilter._parts.simulator import Simulation, WorstCase
from surefilter._parts.solver import Solver, floors_so_far, proofs_so_far, searched
from surefilter._run.linear import LinearRuntime
from surefilter._solve.ladder import OUT_OF_TIME
from surefilter._tables.values import to_number
from surefilter._types import FilePath

log = logging.getLogger("surefilter")

WORSE = 1.009  # times the bound of estimating zero: a design above this gives way to it
FAILURES = (Infeasible, Unverified, InputError, np.linalg.LinAlgError, OverflowError)


def design(
    problem: Problem | FilePath | Any,
    *,
    solver: str = "auto",
    falsify: bool = True,
    time_limit: float = _limits.SOLVER_SECONDS,
) -> Design:
    """Design a filter, or certify the given one, and prove its bounds.

    `problem` may also be a file, an example's name, or a plant alone. `falsify=False` skips the search for a worst
    case, and the comparison with estimating zero. `time_limit` is the budget of all the work, in seconds.
    """
    with under("time_limit"):
        seconds = to_number(time_limit, infinite=True)
        if seconds <= 0:
            raise InputError("this must be a positive number of seconds")
    is_file = isinstance(problem, str | bytes | PathLike)
    with time_limited(seconds):
        searcher = Solver(solver, seconds)
        with in_file(problem) if is_file else nullcontext(), numerics():
            if not isinstance(problem, Problem):
                problem = load(problem) if is_file else Problem(problem)
            return _designed(problem, searcher, falsify)


def _designed(problem: Problem, solver: Solver, falsify: bool) -> Design:
    try:
        proof = _best_in_time(problem, solver)
    except (Infeasible, Unverified) as failure:
        # Where estimating zero can be proved a filter exists, so it was only the search that failed.
        rescue = _zero_proof(problem, solver)
        if rescue is None:
            return Design(problem, "infeasible" if isinstance(failure, Infeasible) else "unverified", str(failure))
        log.warning("The search for a filter failed, so the estimate is zero. Its reason was: %s", failure)
        proof = rescue
    cases, baseline = {}, None
    if falsify:
        cases = worst_cases(proof)
        baseline = _baseline(proof.problem, solver)
        rivals = proofs_so_far(problem, solver) if _is_default(problem) else []
        if (better := _plainly_better(proof, rivals, baseline)) is not None:
            proof, cases = better, worst_cases(better)
    floors = _floors(problem, solver, proof, cases)
    return Design(
        problem,
        "certified",
        bounds=dict(proof.bounds),
        filter=proof.problem.filter,
        witness=dict(proof.witness),
        worst_cases=cases,
        baseline=baseline,
        floors={measure: floor.value for measure, floor in floors.items()},
        floor_witnesses={m: dict(floor.witness) for m, floor in floors.items() if floor.witness is not None},
    )


def _floors(problem: Problem, solver: Solver, proof: Proof, cases: dict[str, WorstCase]) -> dict[str, Floor]:
    """Those that the search reported, each at most the attained error. A given filter has none."""
    floors = {}
    for measure, floor in floors_so_far(problem, solver).items():
        if problem.filter.given or measure not in proof.bounds:
            continue
        if floor.value > proof.bounds[measure] * (1 + ROUNDING):
            raise SoundnessError(
                f"{problem.certificate.kind} proved {measure} <= {proof.bounds[measure]}, yet reported the floor "
                f"{floor.value}. The certificate's `analysis` or its floor is wrong"
            )
        cap = cases[measure].value if measure in cases else proof.bounds[measure]
        if floor.value <= cap:
            floors[measure] = floor
        else:
            floors[measure] = attrs.evolve(floor, value=float(printed(cap, up=False, digits=7)))
    return floors


def _best_in_time(problem: Problem, solver: Solver) -> Proof:
    """The certificate's proof or, if its search has to be stopped, the best that it had found."""
    try:
        proof = stopped_when_late(lambda: _search(problem, solver))
    except OutOfTime:
        if not (proofs := proofs_so_far(problem, solver)):
            raise Unverified(OUT_OF_TIME) from None
        proof = min(proofs, key=lambda proof: (-len(proof.bounds), total_bound(proof)))
    except (np.linalg.LinAlgError, OverflowError) as error:
        raise Unverified(f"floating point failed ({error}). Choose units that bring the data nearer 1") from None
    if not seconds_left():
        log.warning("The time ran out during the search. The bound is proved, but more time may give a lower one.")
    return proof


def _search(problem: Problem, solver: Solver) -> Proof:
    _require_stable_filter(problem)
    return searched(problem, solver)


def _is_default(problem: Problem) -> bool:
    """Whether the filter is ours to choose. A paper's method gives the paper's filter, however poor."""
    return not problem.filter.given and not follows_paper(problem.certificate)


def _zero_proof(problem: Problem, solver: Solver) -> Proof | None:
    """The proof for estimating zero, if that may stand in for a design."""
    if not _is_default(problem) or not seconds_left():
        return None
    zero = problem.filter.zero(problem)
    if zero is None:
        return None
    with suppress(*FAILURES, OutOfTime):
        proof = stopped_when_late(lambda: searched(attrs.evolve(problem, filter=zero), solver))
        return proof if proof in proofs_so_far(problem, solver) else None
    return None


def _plainly_better(proof: Proof, others: list[Proof], baseline: Baseline | None) -> Proof | None:
    """The baseline's own proof, if it is among `others` and beats `proof` in every measure."""
    for other in others:
        is_baseline = baseline is not None and dict(other.bounds) == dict(baseline.bounds)
        if is_baseline and all(bound > WORSE * other.bounds.get(m, np.inf) for m, bound in proof.bounds.items()):
            return other
    return None


def simulate(design: Design | FilePath, *, executor: Executor | None = None, **keys: Any) -> Simulation:
    """Run plant and filter as the problem's [simulation] table says, with `keys` in place of its own.

    Batches of paths go to `executor`, if there is one; the result is the same either way.
    """
    with nullcontext() if isinstance(design, Design) else in_file(design):
        design = design if isinstance(design, Design) else verify(design)
        return simulation_of(design, keys, executor)


def _require_stable_filter(problem: Problem) -> None:
    runtime = problem.filter.runtime(problem) if problem.filter.given else None
    if not isinstance(runtime, LinearRuntime):
        return
    discrete = runtime.period != 0
    mode = unstable_mode(runtime.A, discrete=discrete)
    if mode is not None and unstable_mode(runtime.A, discrete=discrete, exactly=True) is not None:
        raise Infeasible(f"the given filter is unstable: it has the mode {mode_text(mode)}. Correct it, or design one")


def _baseline(problem: Problem, solver: Solver) -> Baseline | None:
    log.info("bounding the error without a filter")
    baseline = None
    if seconds_left():
        with suppress(*FAILURES, OutOfTime):
            baseline = stopped_when_late(lambda: problem.certificate.baseline(problem, solver))
    if not seconds_left():  # a search that was cut short would flatter the filter
        log.warning("The time ran out before the filter was compared with doing without one.")
        return None
    return baseline and Baseline(baseline.name, {m: float(b) for m, b in baseline.bounds.items() if np.isfinite(b)})
