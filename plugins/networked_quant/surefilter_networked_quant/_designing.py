"""The default design, and the rivals that it must not be worse than."""

from collections.abc import Callable
from functools import partial
from typing import Any

import attrs
import numpy as np
from scipy.linalg import block_diag

from surefilter.plugin import Problem, Proof, Solver, best_design
from surefilter_networked_quant import _chain_designs as for_chains
from surefilter_networked_quant import _inequalities as for_simple
from surefilter_networked_quant._balancing import balanced_analysis
from surefilter_networked_quant._falsifier import attains
from surefilter_networked_quant._filter import Linear
from surefilter_networked_quant._stamped import Stamped, design_order, observer_applies
from surefilter_networked_quant._theorem import analysis

# The ratio of a bound to the attained error at which rivals are tried. A well-solved design is often within 1 %.
WIDE_GAP = 1.02
# Above this order a solve takes seconds, and an analysis, with its inequality for each corner, takes minutes.
SMALL = 10
WIDE_GAP_IF_LARGE = 1.5
FEW_CORNERS = 4  # up to which an analysis costs less than the design of a linear filter for bursts


def designed(problem: Problem, solver: Solver) -> Proof:
    is_stamped = isinstance(problem.filter, Stamped)
    if is_stamped and observer_applies(problem):
        return best_design(
            partial(solver.certify, problem, for_chains.observer, for_chains.recover_observer),
            rivals=[],
            is_loose=_is_loose,
            analysed=partial(_analysed, solver=solver),
        )

    rivals = [partial(_synthesised, problem, solver, centred=True), partial(_estimating_zero, problem, solver)]
    if not is_stamped and not problem.uncertainty.needs_opt_in():
        rivals.append(partial(_with_papers_filter, problem, solver))
    return best_design(
        partial(_synthesised, problem, solver, centred=False),
        rivals,
        is_loose=_is_loose,
        analysed=partial(_analysed, solver=solver),
    )


def certified(problem: Problem, solver: Solver) -> Proof:
    """The proof of a given filter: by the analysis in one system of coordinates, and if that is loose, in the other."""
    plain, balanced = partial(solver.certify, problem, analysis), partial(balanced_analysis, problem, solver)
    # Plain coordinates keep the inequalities sparse, and mostly serve a linear filter with independent fates.
    is_mild = problem.uncertainty.is_simple and not isinstance(problem.filter, Stamped)
    first, second = (plain, balanced) if is_mild else (balanced, plain)
    return best_design(first, [second], is_loose=lambda proof: _is_small(problem) and _is_loose(proof))


def _synthesised(problem: Problem, solver: Solver, centred: bool) -> Proof:
    def solved(synthesis: Callable[..., Any], recover: Callable[..., Any]) -> Proof:
        return solver.certify(problem, partial(synthesis, centred=centred), partial(recover, centred=centred))

    is_stamped = isinstance(problem.filter, Stamped)
    if not is_stamped and problem.uncertainty.is_simple:
        return solved(for_simple.augmented, for_simple.recover_augmented)
    if is_stamped or len(problem.uncertainty.chain.rows) == 1:
        return solved(for_chains.switching, for_chains.recover_switching)
    # This design's slack costs something that the analysis wins back.
    proof = solved(for_chains.blind, for_chains.recover_blind)
    if len(problem.uncertainty.corners()) > FEW_CORNERS:
        return proof
    return solver.best([lambda: proof, partial(balanced_analysis, proof.problem, solver)])


def _is_loose(proof: Proof) -> bool:
    gap = WIDE_GAP if _is_small(proof.problem) else WIDE_GAP_IF_LARGE
    return not attains(proof.problem, proof.bounds["hinf"] / gap)


def _is_small(problem: Problem) -> bool:
    """Each row of the chain has a matrix of its own, so the rows count as the order's square does."""
    return bool(len(problem.uncertainty.chain.rows) * design_order(problem) ** 2 <= SMALL**2)


def _analysed(proof: Proof, solver: Solver) -> Proof:
    """The same filter, with a better witness if the analysis is quick and finds one."""
    if not _is_small(proof.problem):
        return proof
    return solver.best([lambda: proof, partial(certified, proof.problem, solver)])


def _estimating_zero(problem: Problem, solver: Solver) -> Proof:
    structure = Stamped() if isinstance(problem.filter, Stamped) else Linear()
    zero = attrs.evolve(problem, filter=structure.zero(problem))
    return _at_full_order(problem, solver, solver.certify(zero, analysis))


def _with_papers_filter(problem: Problem, solver: Solver) -> Proof:
    """Its witness serves the same analysis."""
    papers = solver.certify(attrs.evolve(problem, filter=Linear()), for_simple.paper, for_simple.recover_paper)
    return _at_full_order(problem, solver, _analysed(papers, solver))


def _at_full_order(problem: Problem, solver: Solver, proof: Proof) -> Proof:
    """The same filter and bound in the shape of a design. The states that are added stay at zero."""
    small = proof.problem.filter
    idle = design_order(problem) - proof.problem.sizes["nf"]
    each_state = [(0, 0)] if isinstance(small, Stamped) else []
    values = {
        "Af": np.pad(small.Af, [*each_state, (0, idle), (0, idle)]),
        "Bf": np.pad(small.Bf, [*each_state, (0, idle), (0, 0)]),
        "Cf": np.pad(small.Cf, [*each_state, (0, 0), (0, idle)]),
        **{name: block_diag(P, np.eye(idle)) for name, P in proof.witness.items()},
    }
    return solver.prove(problem, values, proof.bounds)
