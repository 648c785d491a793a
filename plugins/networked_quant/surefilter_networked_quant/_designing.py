"""The default design, and the rivals that it must not be worse than."""

from functools import partial

import attrs
import numpy as np
from scipy.linalg import block_diag

from surefilter.plugin import Problem, Proof, Solver, best_design
from surefilter_networked_quant import _inequalities as theorem
from surefilter_networked_quant._falsifier import attains
from surefilter_networked_quant._filter import Linear

# The ratio of a bound to the attained error at which rivals are tried. A well-solved design is often within 1 %.
WIDE_GAP = 1.02
# Above this order a solve takes seconds, and an analysis, with its inequality for each corner, takes minutes.
SMALL = 10
WIDE_GAP_IF_LARGE = 1.5


def designed(problem: Problem, solver: Solver) -> Proof:
    gap = WIDE_GAP if _is_small(problem) else WIDE_GAP_IF_LARGE

    def is_loose(proof: Proof) -> bool:
        return not attains(proof.problem, proof.bounds["hinf"] / gap)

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
        analysed=partial(_analysed, solver=solver),
    )


def _is_small(problem: Problem) -> bool:
    n, _, _, late = theorem.sizes(problem)
    return n + late <= SMALL


def _analysed(proof: Proof, solver: Solver) -> Proof:
    """The same filter, with a better witness if the analysis is quick and finds one."""
    if not _is_small(proof.problem):
        return proof
    return solver.best([lambda: proof, partial(solver.certify, proof.problem, theorem.analysis)])


def _estimating_zero(problem: Problem, solver: Solver) -> Proof:
    zero = attrs.evolve(problem, filter=Linear().zero(problem))
    return _at_full_order(problem, solver, solver.certify(zero, theorem.analysis))


def _with_papers_filter(problem: Problem, solver: Solver) -> Proof:
    """Its witness serves the same analysis."""
    papers = solver.certify(attrs.evolve(problem, filter=Linear()), theorem.paper, theorem.recover_paper)
    return _at_full_order(problem, solver, _analysed(papers, solver))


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
