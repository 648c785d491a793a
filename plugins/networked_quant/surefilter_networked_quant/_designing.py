"""The default design, and the rivals that it must not be worse than."""

from functools import partial

import attrs
import numpy as np
from scipy.linalg import block_diag

from surefilter.plugin import Problem, Proof, Solver, best_design
from surefilter_networked_quant import _inequalities as theorem
from surefilter_networked_quant._falsifier import rough_error
from surefilter_networked_quant._filter import Linear

WIDE_GAP = 1.02  # of a bound over the attained error. A well-solved design is usually within 1 %


def designed(problem: Problem, solver: Solver) -> Proof:
    def is_loose(proof: Proof) -> bool:
        return proof.bounds["hinf"] > WIDE_GAP * rough_error(proof.problem)

    def synthesised(centred: bool) -> Proof:
        synthesis = partial(theorem.augmented, centred=centred)
        return solver.certify(problem, synthesis, partial(theorem.recover_augmented, centred=centred))

    return best_design(
        partial(synthesised, centred=False),
        [
            partial(synthesised, centred=True),
            partial(_estimating_zero, problem, solver),
            partial(_with_papers_filter, problem, solver),
        ],
        is_loose=is_loose,
        analysed=lambda proof: solver.certify(proof.problem, theorem.analysis),
    )


def _estimating_zero(problem: Problem, solver: Solver) -> Proof:
    zero = attrs.evolve(problem, filter=problem.filter.zero(problem))
    return _at_full_order(problem, solver, solver.certify(zero, theorem.analysis))


def _with_papers_filter(problem: Problem, solver: Solver) -> Proof:
    """Its own witness serves the same analysis, which may also find a better one."""
    papers = solver.certify(attrs.evolve(problem, filter=Linear()), theorem.paper, theorem.recover_paper)
    best = solver.best([lambda: papers, partial(solver.certify, papers.problem, theorem.analysis)])
    return _at_full_order(problem, solver, best)


def _at_full_order(problem: Problem, solver: Solver, proof: Proof) -> Proof:
    """The same filter and bound in the shape of a design. The states that are added stay at zero."""
    n, _, _, late = theorem.sizes(problem)
    small = proof.problem.filter
    idle = n + late - len(small.Af)
    values = {
        "Af": np.pad(small.Af, (0, idle)),
        "Bf": np.pad(small.Bf, [(0, idle), (0, 0)]),
        "Cf": np.pad(small.Cf, [(0, 0), (0, idle)]),
        "P": block_diag(proof.witness["P"], np.eye(idle)),
    }
    return solver.prove(problem, values, proof.bounds)
