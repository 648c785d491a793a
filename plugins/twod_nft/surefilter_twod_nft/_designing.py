"""The rivals that a default design must not be worse than."""

from collections.abc import Callable
from functools import partial

import attrs
import numpy as np

from surefilter.plugin import Problem, Proof, Solver, best_design
from surefilter_twod_nft import _centred
from surefilter_twod_nft._falsifier import rough_error
from surefilter_twod_nft._filter import FullOrder

WIDE_GAP = 1.2  # of a bound over a rough attained error. Vertices and long delays often explain a smaller one
SMALL = 6  # states. Above it, the rivals take minutes
WIDE_GAP_IF_LARGE = 2

Search = Callable[[Problem, Solver], Proof]


def best_of_rivals(
    problem: Problem, solver: Solver, *, designed: Search, certified: Search, cost: Callable[[Proof], float]
) -> Proof:
    """`designed` finds a filter by the default method, and `certified` analyses a given one by it."""

    gap = WIDE_GAP if problem.sizes["n"] <= SMALL else WIDE_GAP_IF_LARGE

    def is_loose(proof: Proof) -> bool:
        return any(bound > gap * rough_error(proof.problem, measure) for measure, bound in proof.bounds.items())

    def with_papers_filter() -> Proof:
        by_paper = attrs.evolve(problem, certificate=problem.certificate.replace(method="paper"))
        papers = by_paper.certificate.search(by_paper, solver)
        return certified(attrs.evolve(problem, filter=papers.problem.filter), solver)

    n, p, r = (problem.sizes[name] for name in "npr")
    A, B = np.zeros((n, n)), np.zeros((n, p))
    zero = attrs.evolve(problem, filter=FullOrder(Af1=A, Af2=A, Bf1=B, Bf2=B, Cf=np.zeros((r, n))))
    rivals: list[Callable[[], Proof]] = [partial(certified, zero, solver), with_papers_filter]
    if len(problem.certificate.measures) == 1:
        rivals.insert(0, partial(solver.certify, problem, _centred.synthesis, _centred.recover))
    return best_design(
        partial(designed, problem, solver),
        rivals,
        is_loose=is_loose,
        analysed=lambda proof: certified(proof.problem, solver),
        cost=cost,
    )
