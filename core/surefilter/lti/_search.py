"""Which theorems to try, and in what order."""

from contextlib import suppress
from functools import partial

import attrs
import numpy as np

from surefilter.lti import _inequalities as theorem
from surefilter.lti._filter import Observer
from surefilter.lti._inequalities import Synthesis
from surefilter.lti._nominal import CLOSE, optimal_gain, witnesses
from surefilter.lti._system import System
from surefilter.plugin import (
    Array,
    Infeasible,
    Problem,
    Proof,
    Solver,
    Unverified,
    hidden_mode,
    mode_text,
    unstable_mode,
)

GAIN_LIMITS = (10, 30, 100, 300, 1e3, 3e3, 1e4)


def search(problem: Problem, solver: Solver) -> Proof:
    refuse_the_impossible(problem)
    if problem.uncertainty is None:
        return nominal(problem, solver)
    forms = [False, True] if theorem.is_constant_hull(problem) else [False]
    forms = [slack for slack in forms if solver.solvable(problem, partial(theorem.plant_stability, with_slack=slack))]
    if not forms:
        cure = ", or varying = false if the plant is constant" * (getattr(problem.uncertainty, "varying", False))
        raise Infeasible(
            "this sufficient condition has no solution: no Lyapunov function of its form shows the plant to be "
            f"stable over the whole set. That does not prove instability. Try less uncertainty{cure}"
        )
    if problem.filter.given:
        return solver.best(partial(solver.certify, problem, theorem.slack if s else theorem.one_matrix) for s in forms)
    return robust(problem, solver, forms)


def refuse_the_impossible(problem: Problem) -> None:
    plant, f, discrete = problem.plant, problem.filter, problem.plant.discrete
    if isinstance(f, Observer):
        if (mode := hidden_mode(plant.A, plant.C, discrete=discrete)) is not None:
            raise Infeasible(
                f"no filter can exist: the mode {mode_text(mode)} does not decay and is hidden from the sensors, "
                "so (A, C) is not detectable. Add a sensor that sees it"
            )
    else:
        for number, vertex in enumerate(theorem.vertices(problem), 1):
            if (mode := unstable_mode(vertex.A, discrete=discrete)) is not None:
                who = "the plant" if vertex is plant else f"vertex {number}"
                cure = "Use the filter lti.observer" if problem.uncertainty is None else "Stabilise the plant first"
                raise Infeasible(
                    f"no filter of this form can exist: {who} has the unstable mode {mode_text(mode)}. {cure}"
                )
    if f.given and not discrete and problem.certificate.measure != "hinf" and not isinstance(f, Observer):
        loop = problem.uncertainty
        through_loop = theorem.loop_size(problem) and (f.Df @ loop.H2).any() and loop.E2.any()
        if through_loop or any((f.Df @ vertex.D).any() for vertex in theorem.vertices(problem)):
            raise Infeasible(
                "this measure is infinite: Df passes the disturbance straight to the error. Drop Df, or use hinf"
            )


def nominal(problem: Problem, solver: Solver) -> Proof:
    plant, measure = problem.plant, problem.certificate.measure
    if not problem.filter.given:
        K = optimal_gain(System(plant.A, plant.B, plant.C, plant.D, plant.discrete), plant.L, measure)
        is_observer = isinstance(problem.filter, Observer)
        found = {"K": K} if is_observer else {"Af": plant.A - K @ plant.C, "Bf": K, "Cf": plant.L}
        problem = attrs.evolve(problem, filter=problem.filter.replace(**found))
    Ac, Bc, Cc, Dc = (M.rounded() for M in theorem.error_system(problem))
    for witness, bound in witnesses(System(Ac, Bc, Cc, Dc, plant.discrete), measure):
        with suppress(Unverified):
            return solver.prove(problem, witness, {measure: float(f"{bound:.7g}")})
    try:
        return solver.certify(problem, theorem.one_matrix)
    except Infeasible:  # a stable error system always has a certificate
        raise Unverified(
            "the error system is too near instability for a Riccati equation or a solver to bound"
        ) from None


def robust(problem: Problem, solver: Solver, forms: list[bool]) -> Proof:
    c = scales(problem)[0]
    taus = [1.0] if problem.plant.discrete else [4.0**power / c for power in range(-4, 3)]
    made_by: dict[Proof, Synthesis] = {}

    def attempt(synthesis: Synthesis) -> Proof:
        proof = solver.certify(problem, synthesis, synthesis.recover)
        made_by[proof] = synthesis
        return proof

    syntheses = [Synthesis()] * (False in forms) + [Synthesis(tau) for tau in taus] * (True in forms)
    proof = solver.best(partial(attempt, synthesis) for synthesis in syntheses)
    synthesis, Sx, Sy = made_by[proof], *map(np.diag, scales(problem)[1:])
    # A continuous optimum may need infinite gain, which allowing a larger bound does not cure.
    limits = [] if problem.plant.discrete else [k for k in GAIN_LIMITS if k < scaled_gain(proof.problem)]
    affordable = CLOSE * sum(proof.bounds.values())
    while limits:  # bisect for the lowest limit that is affordable
        middle, milder = len(limits) // 2, None
        with suppress(Infeasible, Unverified):
            milder = attempt(attrs.evolve(synthesis, gain_limit=(limits[middle], c, Sx, Sy)))
        if milder and sum(milder.bounds.values()) <= affordable:
            proof, limits = milder, limits[:middle]
        else:
            limits = limits[middle + 1 :]
    if True not in forms:
        return proof
    return solver.best([lambda: proof, partial(solver.certify, proof.problem, theorem.slack)])


def scales(problem: Problem) -> tuple[float, Array, Array]:
    """Of time, the states and the readings, for the plant at the centre of the set."""
    A, B, C, D = (np.mean([getattr(vertex, name) for vertex in theorem.vertices(problem)], axis=0) for name in "ABCD")
    centre = System(A, B, C, D, problem.plant.discrete)
    c, states = centre.scales()
    return c, states, centre.output_sizes(states)


def scaled_gain(problem: Problem) -> float:
    """The norm of a designed [Af Bf], or of K, in those scales."""
    (c, states, readings), f = scales(problem), problem.filter
    gains = f.K * readings if isinstance(f, Observer) else np.hstack([f.Af * states, f.Bf * readings])
    return float(np.linalg.norm(gains / states[:, None], 2) / c)
