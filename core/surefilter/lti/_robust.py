"""Under uncertainty: which theorems to solve, in which coordinates, and with how mild a gain."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial

import attrs
import numpy as np

from surefilter.lti import _inequalities as theorem
from surefilter.lti._coordinates import View, views
from surefilter.lti._hidden import tamed
from surefilter.lti._nominal import AFFORDABLE, CLOSE, EXTREME
from surefilter.lti._scales import plant_rate, scaled_gain, scales
from surefilter.lti._standard import standard_sizes
from surefilter.lti._synthesis import Synthesis, plant_stability
from surefilter.lti._system import System
from surefilter.lti._uncertainty import NormBounded
from surefilter.plugin import (
    Infeasible,
    Problem,
    Proof,
    Solver,
    Unverified,
    barely_decays,
    seconds_left,
    spectral_radius,
)

GAIN_LIMITS = (10, 30, 100, 300, 1e3, 3e3, 1e4, 1e5, 1e6, 1e7)
FIRST_TIMES = 2  # values of tau, after whose failure the others are left out
CLEARLY = 1e-4  # of the fastest mode: "no solution" is believed only if it survives this much more damping
WORTH_OTHER_STATES = 1.01  # a filter in the user's own coordinates is kept unless another is this much better


def robust(problem: Problem, solver: Solver) -> Proof:
    """A form is False for one Lyapunov matrix, and True for slack variables."""
    coordinates = views(problem)
    forms = _promising_forms(coordinates, solver)
    try:
        if problem.filter.given:
            return _analysed(coordinates, solver, forms)
        return _no_worse_than_zero(problem, solver, forms, partial(_designed, coordinates, solver, forms))
    except Infeasible:  # a stable filter has a certificate of any form that shows the plant to be stable
        raise Unverified(
            "the solvers found no witness, yet no evidence that there is none: the plant is too near the limit of "
            "what this sufficient condition can show to be stable. Try less uncertainty"
        ) from None


def _promising_forms(coordinates: list[View], solver: Solver) -> list[bool]:
    """Those that may show the plant alone to be stable. It raises Infeasible if clearly none does."""
    problem = coordinates[0].problem
    forms = [False, True] if theorem.is_constant_hull(problem) else [False]
    if not isinstance(problem.uncertainty, NormBounded) and len({v.A.tobytes() for v in problem.vertices}) == 1:
        return forms  # one stable A has a Lyapunov function

    def may_be_stable(with_slack: bool, damping: float) -> bool:
        stability = partial(plant_stability, with_slack=with_slack, damping=damping)
        return any(solver.solvable(view.seen, stability) for view in coordinates)

    if promising := [form for form in forms if may_be_stable(form, 0)]:
        return promising
    damping = CLEARLY * (1 if problem.plant.discrete else plant_rate(problem))
    if any(may_be_stable(form, damping) for form in forms):
        return forms
    cure = "Try less uncertainty"
    if problem.uncertainty.varying and not isinstance(problem.uncertainty, NormBounded):
        cure += ", or varying = false if the plant is constant"
    raise Infeasible(
        "this sufficient condition has no solution: no Lyapunov function of its form shows the plant to be "
        f"stable over the whole set. That does not prove instability. {cure}"
    )


def _analysed(coordinates: list[View], solver: Solver, forms: list[bool]) -> Proof:
    theorems = [theorem.slack if with_slack else theorem.one_matrix for with_slack in forms]
    return solver.best(partial(view.certify, solver, lines) for view in coordinates for lines in theorems)


def _no_worse_than_zero(problem: Problem, solver: Solver, forms: list[bool], design: Callable[[], Proof]) -> Proof:
    """In exact arithmetic the design would include the zero filter. A solver can miss it."""
    n, r, (_, p) = problem.sizes["n"], problem.sizes["r"], standard_sizes(problem)
    pole = 0 if problem.plant.discrete else -plant_rate(problem)
    zero = problem.filter.replace(Af=pole * np.eye(n), Bf=np.zeros((n, p)), Cf=np.zeros((r, n)))

    def without_filter() -> Proof:
        return _analysed(views(attrs.evolve(problem, filter=zero)), solver, forms)

    try:
        proof = design()
    except (Infeasible, Unverified):
        return without_filter()
    plants = [tamed(problem, vertex) for vertex in theorem.vertices(problem)]
    errors = [System(v.A, v.B, v.L, np.zeros((r, v.B.shape[1])), v.discrete) for v in plants]
    if cost(proof) > CLOSE * max(error.norm(problem.certificate.measure) for error in errors):
        with suppress(Infeasible, Unverified):
            return min(proof, without_filter(), key=lambda one: cost(one) * (1 if one is proof else CLOSE))
    return proof


def _designed(coordinates: list[View], solver: Solver, forms: list[bool]) -> Proof:
    problem = coordinates[0].problem
    made_by: dict[Proof, tuple[View, Synthesis]] = {}

    def attempt(view: View, synthesis: Synthesis) -> Proof:
        proof = view.certify(solver, synthesis, synthesis.recover)
        made_by[proof] = view, synthesis
        return proof

    def handicapped(proof: Proof) -> float:
        return cost(proof) * (1 if made_by[proof][0] is coordinates[0] else WORTH_OTHER_STATES)

    def attempts() -> Iterator[Callable[[], Proof]]:
        for view in coordinates:
            if False in forms:
                yield partial(attempt, view, Synthesis())
            for tried, tau in enumerate(_times(problem) if True in forms else ()):
                has_worked = any(seen is view and synthesis.tau for seen, synthesis in made_by.values())
                if tried == FIRST_TIMES and False in forms and not has_worked:
                    break  # each has a solution, so it is the solvers that fail, and they will again
                yield partial(attempt, view, Synthesis(tau))

    solver.best(attempts())
    proof = min(made_by, key=handicapped)
    if not problem.plant.discrete:
        proof = _mildest(proof, *made_by[proof], solver)
    # The analysis is more general if it has slack variables. Near the edge, it is also far easier on the solvers.
    is_delicate = barely_decays(tamed(problem).A, discrete=problem.plant.discrete)
    if True not in forms and not is_delicate:
        return proof
    return solver.best([lambda: proof, lambda: _analysed(views(proof.problem), solver, [max(forms)])])


def _times(problem: Problem) -> list[float]:
    """The values of tau for slack variables. The best has most often been one of the first two."""
    rate = scales(problem)[0]
    return [1.0] if problem.plant.discrete else [4.0**power / rate for power in (0, -4, -3, -2, -1, 1, 2)]


def _mildest(unlimited: Proof, view: View, synthesis: Synthesis, solver: Solver) -> Proof:
    """A continuous optimum may need infinite gain, which allowing a larger bound does not cure.

    A limit on the gain also helps a solver that has stalled, so it may even lower the bound.
    """
    c, states, readings = scales(view.seen)
    proofs: dict[float, Proof] = {np.inf: unlimited}  # by their limits
    tried: set[float] = set()

    def mildest(share: float) -> float:
        """The lowest limit so far whose bound is within this share of the least."""
        least = min(map(cost, proofs.values()))
        return min(limit for limit, proof in proofs.items() if cost(proof) <= share * least)

    def suffices(limit: float, share: float) -> bool:
        if limit not in tried and seconds_left():
            tried.add(limit)
            milder = attrs.evolve(synthesis, gain_limit=(limit, c, np.diag(states), np.diag(readings)))
            with suppress(Infeasible, Unverified):
                proofs[limit] = view.certify(solver, milder, milder.recover)
        return mildest(share) <= limit

    def limits_below(proof: Proof) -> list[float]:
        return [limit for limit in GAIN_LIMITS if limit < scaled_gain(view.seen, proof.problem.filter)]

    limits = limits_below(unlimited)
    while limits:  # bisect for the lowest limit that is as good
        middle = len(limits) // 2
        limits = limits[:middle] if suffices(limits[middle], CLOSE) else limits[middle + 1 :]
    proof = proofs[mildest(CLOSE)]
    if spectral_radius(proof.problem.filter.Af) <= EXTREME * plant_rate(view.problem):
        return proof
    for limit in limits_below(proof):  # upwards, since the solvers are least reliable at the highest limits
        if suffices(limit, AFFORDABLE):
            break
    return proofs[mildest(AFFORDABLE)]


def cost(proof: Proof) -> float:
    """By which the proofs of one problem are compared."""
    return sum(proof.bounds.values())
