"""The energy still to come when the gains are periodic and the disturbance is a feedback, for the falsifier.

At phase k of the period, after a state of the link with the row c, let v = feedback[k, c] state. Then
u = [state; v] = K_kc state, with K_kc = [I; feedback[k, c]]. If a step costs u' cost_kc u, the expected cost of it and
of all later steps is u' H_kc u, where

    H_kc = cost_kc + sum_i weights_ci moves_ki' P_(k+1, targets_i) moves_ki,    P_kc = K_kc' H_kc K_kc,

and P repeats with the period. That is a linear equation for P_0: a generalised Lyapunov equation. Its solution is
the sum of the costs only if the loop is mean-square stable, so that is tested too.

A computed P misses its equation by some R, with -r I <= R <= r I. As the equation only adds up costs, P and H are then
within r times those of the cost |u|^2. That matters where the error is a tiny difference of large signals.
"""

import itertools
from collections.abc import Sequence
from functools import reduce

import attrs
import numpy as np
from scipy.sparse.linalg import LinearOperator, gmres

from surefilter.plugin import Array
from surefilter_networked_quant._step import Step, decaying_powers

# Three costs are summed side by side, along an axis in this order: |ez|^2, |v|^2 and |u|^2.
ERROR, DISTURBANCE, STABILITY = range(3)
COSTS = 3

# The P of the cost |u|^2 is at least I if the loop is mean-square stable, and not positive definite otherwise.
LEAST_EIGENVALUE = 0.5  # midway between the two, so that rounding does not decide
LARGEST_ENTRY = 1e10  # beyond it, the loop is too near instability for the energies to be accurate
ROUNDING = 2 * np.finfo(float).eps  # of P: how much of R rounding may hide

GMRES_TOLERANCE = 1e-7  # well below the accuracy that the search aims at
GMRES_RESTART = 60
GMRES_CYCLES = 3  # a loop that needs more is given up, which only narrows the search


@attrs.frozen(eq=False)
class Energies:
    """For each phase and row, quadratic forms in u = [state; v] for this step and the feedback's steps after it.

    Each is (phases, rows, order + m, order + m).
    """

    error: Array  # sum E|ez|^2
    disturbance: Array  # sum E|v|^2
    least_error: Array  # with what the computation may have added taken off
    most_disturbance: Array  # with what it may have lost put back


def energies_to_come(period: Sequence[Step], feedback: Array, *, directly: bool) -> Energies | None:
    """The energies under `feedback`, (phases, rows, m, order). None unless the loop is found mean-square stable.

    Solving `directly` takes a matrix of about rows^2 order^4 / 4 entries. The other way is iterative, and needs none.
    """
    rows, order = period[0].rows, period[0].order
    identities = np.broadcast_to(np.eye(order), (len(period), rows, order, order))
    K = np.concatenate([identities, feedback], axis=2)

    one_period, _ = _back_through_period(period, K, np.zeros((COSTS, rows, order, order)))
    solve = _solve_directly if directly else _solve_iteratively
    P = solve(period, K, one_period)
    if P is None or not _shows_stability(P[STABILITY]):
        return None

    P_again, H = _back_through_period(period, K, P)
    r = _norms(P_again - P) + ROUNDING * _norms(P)
    return Energies(
        error=H[:, ERROR],
        disturbance=H[:, DISTURBANCE],
        least_error=H[:, ERROR] - r[ERROR] * H[:, STABILITY],
        most_disturbance=H[:, DISTURBANCE] + r[DISTURBANCE] * H[:, STABILITY],
    )


def _norms(P: Array) -> Array:
    """For each cost, the largest Frobenius norm over the rows."""
    return np.asarray(np.linalg.norm(P, axis=(-2, -1)).max(axis=1))


def _shows_stability(P: Array) -> bool:
    if not np.abs(P).max() < LARGEST_ENTRY:  # written so that NaN fails too
        return False
    return bool(np.linalg.eigvalsh(P).min() >= LEAST_EIGENVALUE)


def _step_costs(step: Step) -> Array:
    """The three costs of a step as forms in u, (COSTS, rows, order + m, order + m)."""
    square_v = np.diag([0.0] * step.order + [1.0] * step.disturbances)
    square_u = np.eye(len(square_v))
    return np.array(np.broadcast_arrays(step.error, square_v, square_u))


def _later_costs(step: Step, P: Array) -> Array:
    """The sum in H, (..., rows, order + m, order + m), from the next phase's P, (..., rows, order, order)."""
    by_move = step.moves.mT @ P[..., step.targets, :, :] @ step.moves
    return np.asarray(np.einsum("ci,...iab->...cab", step.weights, by_move))


def _back_through_period(period: Sequence[Step], K: Array, P: Array) -> tuple[Array, Array]:
    """From P at the end of a period, (COSTS, rows, order, order): P at its start, and H as (phases, COSTS, ...)."""
    last_first = []
    for phase in reversed(range(len(period))):
        H = _step_costs(period[phase]) + _later_costs(period[phase], P)
        P = K[phase].mT @ H @ K[phase]
        last_first.append(H)
    return P, np.array(last_first[::-1])


def _solve_directly(period: Sequence[Step], K: Array, costs: Array) -> Array | None:
    """Solve P = (P carried back through a period) + cost for each of `costs`, as a system in P's upper triangles."""
    a, b = np.triu_indices(period[0].order)
    carry_back = reduce(np.matmul, map(_step_back_matrix, period, K))
    columns = costs[..., a, b].reshape(COSTS, -1).T
    try:
        solutions = np.linalg.solve(np.eye(len(carry_back)) - carry_back, columns)
    except np.linalg.LinAlgError:
        return None
    P = np.empty_like(costs)
    P[..., a, b] = P[..., b, a] = solutions.T.reshape(COSTS, period[0].rows, -1)
    return P


def _step_back_matrix(step: Step, K: Array) -> Array:
    """The matrix of P -> K' (the sum in H) K, on the upper triangles of all rows' P."""
    triangle = step.order * (step.order + 1) // 2
    matrix = np.zeros((step.rows, triangle, step.rows, triangle))
    for row, target in itertools.product(range(step.rows), repeat=2):
        chosen = (step.targets == target) & (step.weights[row] > 0)
        if chosen.any():
            T = np.sqrt(step.weights[row, chosen])[:, None, None] * step.moves[chosen] @ K[row]
            matrix[row, :, target] = _congruence_matrix(T)
    return matrix.reshape(step.rows * triangle, -1)


def _congruence_matrix(T: Array) -> Array:
    """The matrix of P -> sum_j T_j' P T_j on the upper triangle of a symmetric P, by one matrix product."""
    moves, order, _ = T.shape
    flat = T.reshape(moves, order**2)
    products = (flat.T @ flat).reshape(order, order, order, order)  # [a, b, c, d] is sum_j T_j[a, b] T_j[c, d]
    a, b = np.triu_indices(order)
    by_entry = products[:, a, :, b]  # [i, a, c] is the factor of P[a, c] in entry i of the result
    return np.asarray(by_entry[:, a, b] + np.where(a != b, by_entry[:, b, a], 0))


def _solve_iteratively(period: Sequence[Step], K: Array, costs: Array) -> Array | None:
    """The same equation by GMRES, preconditioned by its solution for a loop that follows its mean."""
    shape, shares = costs.shape[1:], period[0].shares
    powers = _powers_of_mean(period, K)
    if powers is None and period[0].rows == 1:
        return None  # with independent fates this is the true mean, so the loop is unstable

    def total_along_mean(flat_cost: Array) -> Array:
        """Each row's cost, and the sum over t > 0 of (M^t)' (the mean cost) M^t. Each power doubles the terms."""
        cost = flat_cost.reshape(shape)
        total = mean_cost = np.tensordot(shares, cost, 1)
        for power in powers or ():
            total = total + power.T @ total @ power
        return cost + (total - mean_cost)

    def left_side(guess: Array) -> Array:
        """P - (P carried back through a period), for P = total_along_mean(guess)."""
        P = total_along_mean(guess)
        carried = P
        for phase in reversed(range(len(period))):
            carried = K[phase].mT @ _later_costs(period[phase], carried) @ K[phase]
        return (P - carried).ravel()

    operator = LinearOperator((costs[0].size, costs[0].size), left_side, dtype=float)
    solutions = []
    for cost in costs:
        guess, failed = gmres(operator, cost.ravel(), rtol=GMRES_TOLERANCE, restart=GMRES_RESTART, maxiter=GMRES_CYCLES)
        if failed:
            return None
        solutions.append(total_along_mean(guess))
    return np.array(solutions)


def _powers_of_mean(period: Sequence[Step], K: Array) -> list[Array] | None:
    """M, M^2, M^4, ... until they vanish, where M takes the state's mean through a period. None if they do not."""
    closed_means = [step.mean @ np.tensordot(step.shares, K[phase], 1) for phase, step in enumerate(period)]
    return decaying_powers(reduce(np.matmul, reversed(closed_means)))
