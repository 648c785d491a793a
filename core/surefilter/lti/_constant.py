"""For a set of constant plants: the minimax design, its proof by cells, and what to do where either fails."""

import json
import logging
from collections.abc import Callable
from contextlib import suppress

import attrs
import numpy as np

from surefilter.lti._cells_search import GAPS, prove_by_cells
from surefilter.lti._frozen import HIGHEST_DIMENSION, FrozenPlants, VertexWeights, frozen_plants
from surefilter.lti._minimax.floors import report_floor
from surefilter.lti._minimax.polishing import Tuned
from surefilter.lti._minimax.pool import Pool
from surefilter.lti._minimax.reduction import in_plant_coordinates, padded
from surefilter.lti._minimax.steps import Designer
from surefilter.lti._robust import cost, robust
from surefilter.plugin import Array, Infeasible, Problem, Proof, Solver, Unverified, seconds_left

log = logging.getLogger("surefilter")

LOOSE = 1.01  # times the attained error: above this, another proof or design may do better
QUICK_LMI = 1500  # unknowns. With more, LMIs are solved only if there is no other proof
LARGEST_SHOWN = 12  # order of a filter that a reason spells out

FAILURES = (Unverified, np.linalg.LinAlgError, FloatingPointError)


def constant(problem: Problem, solver: Solver) -> Proof:
    frozen = frozen_plants(problem)
    if problem.filter.given:
        return _proved(problem, solver, _attained(problem, frozen))
    if _invites_infinite_gain(frozen) and _has_lmi_design(problem):
        with suppress(Infeasible, Unverified):
            return robust(problem, solver)
    try:
        return _designed(problem, solver, frozen)
    except FAILURES as failure:
        reason = str(failure) if isinstance(failure, Unverified) else f"floating point failed ({failure})"
    if _has_lmi_design(problem) and seconds_left():
        log.info("designing by LMIs, since %s", reason)
        with suppress(Infeasible, Unverified):
            return robust(problem, solver)
    raise Unverified(reason)


def _designed(problem: Problem, solver: Solver, frozen: FrozenPlants) -> Proof:
    """The minimax filter. "auto" becomes the plant's order if there is no proof by cells."""
    pool, n = Pool(frozen, problem.certificate.measure), problem.sizes["n"]
    has_cells = not (isinstance(frozen, VertexWeights) and frozen.dimension > HIGHEST_DIMENSION)
    designer = Designer(pool, _order(problem) or (None if has_cells else n), problem.filter.feedthrough)
    log.info("tuning the filter")
    tuned = designer.design()
    proofs = []
    with suppress(Unverified):
        proofs.append(prove_by_cells(_delivered(problem, pool, tuned), solver, pool.own_error(tuned.error)))
    report_floor(problem, solver, designer)
    if not proofs and tuned.order > n and designer.order is None:
        tuned = attrs.evolve(designer, order=n).design()

    attained = pool.own_error(tuned.error)
    delivered = _delivered(problem, pool, tuned)
    _also(proofs, attained, lambda: robust(delivered, solver), problem)
    if not proofs:
        raise Unverified(_unproved(delivered, attained, pool.own_error(designer.floor)))
    if _has_lmi_design(problem):
        _also(proofs, attained, lambda: robust(problem, solver), problem)
    if cost(min(proofs, key=cost)) > LOOSE * attained:  # a loose proof may have lost what the filter gains
        zero = designer.zero(tuned)
        with suppress(Unverified):
            proofs.append(prove_by_cells(_delivered(problem, pool, zero), solver, pool.own_error(zero.error)))
    return min(proofs, key=cost)


def _proved(problem: Problem, solver: Solver, attained: float) -> Proof:
    """A given filter, by cells. If that fails or is loose, by LMIs on the vertices too."""
    with suppress(Unverified):
        return prove_by_cells(problem, solver, attained, gaps=GAPS[:1])
    proofs = []
    with suppress(Unverified):
        proofs.append(prove_by_cells(problem, solver, attained, gaps=GAPS[1:]))
    if not proofs:
        return robust(problem, solver)
    _also(proofs, attained, lambda: robust(problem, solver), problem)
    return min(proofs, key=cost)


def _also(proofs: list[Proof], attained: float, by_lmis: Callable[[], Proof], problem: Problem) -> None:
    """Add a proof by LMIs if there is no proof yet, or only a loose one and the LMIs are small."""
    if problem.uncertainty is None or not seconds_left():
        return
    if proofs and cost(min(proofs, key=cost)) <= LOOSE * attained:
        return
    if proofs and 2 * problem.sizes["n"] ** 2 * (len(problem.vertices) + 4) > QUICK_LMI:
        return
    with suppress(Infeasible, Unverified):
        proofs.append(by_lmis())


def _attained(problem: Problem, frozen: FrozenPlants) -> float:
    """The given filter's largest error on a spread of plants, or 0 if floating point cannot tell."""
    f = problem.filter
    with suppress(*FAILURES):
        pool = Pool(frozen, problem.certificate.measure)
        error, _ = pool.worst(pool.scaled_filter(f.Af, f.Bf, f.Cf, f.Df))
        return pool.own_error(error) if np.isfinite(error) else 0.0
    return 0.0


def _delivered(problem: Problem, pool: Pool, tuned: Tuned) -> Problem:
    """The problem with this filter, at the order asked for. Where it can, its state estimates the plant's."""
    f = padded(tuned.filter, _order(problem) or max(tuned.order, 1))
    like_plant = in_plant_coordinates(f, pool.centre)
    matrices = pool.own_filter(f) if like_plant is None else pool.own_filter(like_plant, pool.states)
    if not all(np.isfinite(M).all() for M in matrices.values()):
        raise Unverified("floating point failed in the design of the filter")
    return attrs.evolve(problem, filter=problem.filter.replace(**matrices))


def _unproved(delivered: Problem, attained: float, floor: float) -> str:
    measure, f = delivered.certificate.measure, delivered.filter
    sentences = [
        f"a filter of order {len(f.Af)} was found whose largest {measure} error over the plants that were tried is "
        f"{attained:.5g}, beside a floor of {floor:.5g}, but no bound could be proved for it. Try fewer uncertain "
        "parameters, narrower ranges or a longer time limit"
    ]
    if len(f.Af) <= LARGEST_SHOWN:
        matrices = (f"{name} = {json.dumps([[float(f'{x:.8g}') for x in row] for row in M])}" for name, M in f.items())
        sentences.append(f"The filter, which is not certified, has {', '.join(matrices)}")
    return ". ".join(sentences)


def _order(problem: Problem) -> int | None:
    """That of the filter to be designed, or None to choose it."""
    order = problem.filter.order
    return None if order == "auto" else order or problem.sizes["n"]


def _has_lmi_design(problem: Problem) -> bool:
    return problem.uncertainty is not None and _order(problem) in (None, problem.sizes["n"])


def _invites_infinite_gain(frozen: FrozenPlants) -> bool:
    """Whether a continuous plant has a reading that is free of noise."""
    _, _, C, D, _ = (M[0] for M in frozen.matrices(frozen.centre))
    if frozen.problem.plant.discrete:
        return False
    return _rank(np.hstack([_unit_columns(C), _unit_columns(D)])) > _rank(_unit_columns(D))


def _unit_columns(M: Array) -> Array:
    sizes = np.linalg.norm(M, axis=0)
    return M / np.where(sizes > 0, sizes, 1)


def _rank(M: Array) -> int:
    return int(np.linalg.matrix_rank(_unit_columns(M.T)))
