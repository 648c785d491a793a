"""The analysis of a given filter, solved in coordinates in which it is well conditioned.

A good filter's state nearly equals the plant's, so P is huge along their difference and a solver stops early. In the
coordinates S^-1 state, where S S' is about the state's second moment, all directions are of one size. The witness is
mapped back, and proved in the user's own coordinates.
"""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from surefilter.lmi import Inequality, Unknowns, exact, signals, sq
from surefilter.plugin import Array, Problem, Proof, Solver
from surefilter_networked_quant._step import Step, second_moment, sizes_of
from surefilter_networked_quant._theorem import dissipation, witness_names

STEPS = 300  # of white v, over which the moment builds up
BLUR = 1e-4  # of each state's own mean square: added, so that a direction that v hardly reaches is not blown up


def balanced_analysis(problem: Problem, solver: Solver) -> Proof:
    S = _frame(problem)
    inverse = np.linalg.inv(S)
    names = witness_names(problem.uncertainty.chain)

    def theorem(problem: Problem, unknown: Unknowns) -> Iterator[Inequality]:
        balanced = [unknown.symmetric(name, len(S)) for name in names]
        yield from (P_c > 0 for P_c in balanced)
        state, v = signals(state=len(S), v=problem.sizes["m"])
        P = [sq(inverse, P_c) for P_c in balanced]
        yield from dissipation(problem, P, unknown.bound_squared("hinf"), exact(S) @ state, v)

    def recover(problem: Problem, solution: Mapping[str, Any]) -> dict[str, Any]:
        witness = {name: inverse.T @ solution[name] @ inverse for name in names}
        return {name: (P + P.T) / 2 for name, P in witness.items()}

    return solver.certify(problem, theorem, recover)


def _frame(problem: Problem) -> Array:
    """S."""
    lo, hi = problem.uncertainty.gains()
    moment = second_moment(Step.of(problem, ((lo + hi) / 2).astype(float)), STEPS)
    units = sizes_of(moment)
    correlation = moment / np.outer(units, units)
    np.fill_diagonal(correlation, 1 + BLUR)
    return np.asarray(units[:, None] * np.linalg.cholesky(correlation))
