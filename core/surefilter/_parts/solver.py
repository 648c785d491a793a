"""What a certificate's search works with."""

from __future__ import annotations

import logging
import math
import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import partial
from typing import Any, TypeAlias

import attrs
import numpy as np

from surefilter import _limits
from surefilter._errors import Infeasible, InputError, Unverified
from surefilter._language.matrix import Inequality
from surefilter._language.reading import declared, entry_count
from surefilter._language.unknowns import Unknowns
from surefilter._numerics.deadline import seconds_left
from surefilter._numerics.quiet import numerics
from surefilter._numerics.rounding import printed
from surefilter._parts.filter import matrix_names, needed_names
from surefilter._parts.floor import Floor, checked_floor
from surefilter._parts.problem import Problem
from surefilter._parts.proof import Proof, check, total_bound
from surefilter._prove.checker import Malformed, check_theorem
from surefilter._solve.ladder import OUT_OF_TIME, Ladder
from surefilter._solve.program import Program, lowered
from surefilter._solve.routes import require_known
from surefilter._tables.table import keys_of
from surefilter._types import Array

log = logging.getLogger("surefilter")

QUICK = 1500  # unknowns

Theorem: TypeAlias = Callable[[Problem, Unknowns], Iterable[Inequality]]
Recovery: TypeAlias = Callable[[Problem, Mapping[str, Any]], Mapping[str, Any]]


class Solver:
    """Solves theorems and has their witnesses checked. A method that finds nothing raises Infeasible or Unverified.

    A theorem is a function of (problem, unknowns) that yields inequalities. A solution maps each unknown's
    name to a 2-D array, and each measure to its bound.
    """

    def __init__(self, name: str = "auto", seconds: float = _limits.SOLVER_SECONDS) -> None:
        require_known(name)
        self._name, self._deadline = name, time.monotonic() + min(seconds, seconds_left())
        self._proofs: list[Proof] = []
        self._floors: list[tuple[Problem, str, Floor]] = []

    def certify(self, problem: Problem, theorem: Theorem, recover: Recovery | None = None) -> Proof:
        """Minimise the bound of `theorem`, and prove the result by the certificate's analysis.

        `recover` gives the filter's matrices and those entries of the witness that are not unknowns themselves.
        Under the name "bounds" it may add bounds, or replace the solved ones.
        """
        if time.monotonic() > self._deadline:  # even to write a large program down takes long
            raise Unverified(OUT_OF_TIME)
        program, unknowns = _lowered(problem, theorem)

        def accept(x: Array) -> Proof:
            values, bounds = _solution(unknowns, x)
            try:
                values |= recover(problem, values | bounds) if recover else {}
            except np.linalg.LinAlgError:
                raise Unverified("the filter could not be recovered") from None
            return self.prove(problem, values, bounds | values.pop("bounds", {}))

        with _advised(problem):
            return Ladder(program, self._name, self._deadline, accept).climb()

    def optimum(self, problem: Problem, theorem: Theorem) -> dict[str, Any]:
        """The solution of `theorem`, right to about a solver's tolerance and not proved."""
        program, unknowns = _lowered(problem, theorem)

        def accept(x: Array) -> dict[str, Any]:
            around = ladder.around(x)
            if around.largest_eigenvalues(x / around.unit).max() > 0:
                raise Unverified("the inequalities do not hold")
            values, bounds = _solution(unknowns, x)
            return values | bounds

        ladder = Ladder(program, self._name, self._deadline, accept)
        with _advised(problem):
            return ladder.climb()

    def solvable(self, problem: Problem, theorem: Theorem) -> bool:
        """False if a quick test finds evidence that `theorem` has no solution. A large one is not tested."""
        unknowns = Unknowns()
        lines = list(theorem(problem, unknowns))
        if entry_count(unknowns) > QUICK:
            return True
        ladder = Ladder(lowered(lines, unknowns), self._name, self._deadline, lambda x: x)
        for _, backend in ladder.routes:
            if not ladder.may_have_solution(backend):
                return False
            if ladder.inside is not None:
                break
        return True

    def proves(self, problem: Problem, theorem: Theorem) -> bool:
        """Whether a solution of `theorem`, which need have no bound or filter, passed the exact check."""

        def accept(x: Array) -> bool:
            values, bounds = _solution(unknowns, x)
            check_theorem(partial(theorem, problem), bounds, values)
            return True

        with numerics(), suppress(Infeasible, Unverified):
            program, unknowns = _lowered(problem, theorem)
            return Ladder(program, self._name, self._deadline, accept).climb()
        return False

    def prove(self, problem: Problem, values: Mapping[str, Any], bounds: Mapping[str, float]) -> Proof:
        """Check a witness found by other means. `values` also holds the filter's matrices, unless they are given."""
        log.info("proving")
        if not problem.filter.given:
            matrices = {name: values[name] for name in matrix_names(problem.filter) if name in values}
            if absent := [name for name in needed_names(problem.filter) if name not in matrices]:
                raise TypeError(f"{problem.certificate.kind}: `recover` must give the filter's {', '.join(absent)}")
            values = {name: value for name, value in values.items() if name not in matrices}
            try:
                problem = attrs.evolve(problem, filter=problem.filter.replace(**matrices))
            except InputError as error:
                raise Unverified(f"the recovered filter is unusable ({error})") from None
        try:
            self._proofs.append(check(problem, bounds, values))
        except Malformed as mistake:
            raise TypeError(
                f"{problem.certificate.kind}: {mistake}. `recover` must give what `analysis` names"
            ) from None
        return self._proofs[-1]

    def floor(self, problem: Problem, measure: str, value: float, witness: Mapping[str, Any] | None = None) -> None:
        """Report that no filter has a worst case below `value`, for a problem whose filter is to be designed.

        With a `witness` the checker proves that by the certificate's `floor_analysis`, or this raises Unverified.
        Without one, the design shows the floor as not proved.
        """
        floor = Floor(float(value)) if witness is None else checked_floor(problem, measure, value, witness)
        self._floors.append((problem, measure, floor))

    def best(self, attempts: Iterable[Callable[[], Proof]]) -> Proof:
        """The proof with the least sum of bounds. It is Infeasible only if every attempt is."""
        proofs, failures = [], []
        for attempt in attempts:
            try:
                proofs.append(attempt())
            except (Infeasible, Unverified) as failure:
                failures.append(failure)
        if not proofs:
            raise min(failures, key=lambda failure: isinstance(failure, Infeasible))
        return min(proofs, key=total_bound)


def searched(problem: Problem, solver: Solver) -> Proof:
    """Run the certificate's search. It may only hand back what the checker accepted for this very problem."""
    proof = problem.certificate.search(problem, solver)
    if not any(proof is issued for issued in solver._proofs) or not _differs_only_by_design(proof.problem, problem):
        raise TypeError(f"{problem.certificate.kind} must return a proof from `solver`, for the problem it was given")
    return proof


def proofs_so_far(problem: Problem, solver: Solver) -> list[Proof]:
    """All that the checker has accepted for this very problem, in order."""
    return [proof for proof in solver._proofs if _differs_only_by_design(proof.problem, problem)]


def floors_so_far(problem: Problem, solver: Solver) -> dict[str, Floor]:
    """For each measure the highest floor that was reported for this very problem. A proved one goes first."""
    reported = [(measure, floor) for asked, measure, floor in solver._floors if asked == problem]
    return dict(sorted(reported, key=lambda entry: (entry[1].witness is not None, entry[1].value)))


@contextmanager
def _advised(problem: Problem) -> Iterator[None]:
    """Add to a ladder's "no solution" what to try, among the things that this problem has."""
    try:
        yield
    except Infeasible as reason:
        cures = []
        if problem.uncertainty is not None:
            cures.append("less uncertainty")
        if "method" in keys_of(type(problem.certificate)):
            cures.append("another method")
        if problem.filter.given:
            cures.append("a designed filter")
        raise Infeasible(f"{reason}. Try {', or '.join(cures) or 'a plant further from instability'}") from None


def _differs_only_by_design(proved: Problem, asked: Problem) -> bool:
    if (proved.plant, proved.uncertainty, proved.certificate) != (asked.plant, asked.uncertainty, asked.certificate):
        return False
    if type(proved.filter) is not type(asked.filter):
        return False
    undesigned = {} if asked.filter.given else dict.fromkeys(matrix_names(asked.filter))
    return proved.filter.replace(**undesigned) == asked.filter


def _lowered(problem: Problem, theorem: Theorem) -> tuple[Program, Unknowns]:
    unknowns = Unknowns()
    return lowered(theorem(problem, unknowns), unknowns), unknowns


def _solution(unknowns: Unknowns, x: Array) -> tuple[dict[str, Any], dict[str, float]]:
    values, bounds = {}, {}
    for unknown in declared(unknowns):
        value = np.where(unknown.places >= 0, x[unknown.places], 0.0)
        if unknown.is_bound:
            bound = max(value.item(), 0.0)
            bound = math.sqrt(bound) if unknown.structure == "bound_squared" else bound
            bounds[unknown.name] = float(printed(bound * (1 + 1e-12), digits=7))
        else:
            values[unknown.name] = value
    return values, bounds
