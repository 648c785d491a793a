"""The energy still to come when the gains are periodic and the disturbance is a feedback, for the falsifier.

At phase k of the period let v = feedback[k] state, so that u = [state; v] = K_k state with K_k = [I; feedback[k]].
If a step costs u' cost_k u, the expected cost of it and of all later steps is u' H_k u, where

    H_k = cost_k + sum_j moves_kj' P_(k+1) moves_kj,    P_k = K_k' H_k K_k,

and P repeats with the period. That is a linear equation for P_0: a generalised Lyapunov equation. Its solution is
the sum of the costs only if the loop is mean-square stable, so that is tested too.
"""

from collections.abc import Sequence

import attrs
import numpy as np
from scipy.sparse.linalg import LinearOperator, gmres

from surefilter.plugin import Array
from surefilter_networked_quant._step import Step

# Three costs are summed side by side, along an axis in this order: |ez|^2, |v|^2 and |u|^2.
ERROR, DISTURBANCE, STABILITY = range(3)
COSTS = 3

# The P of the cost |u|^2 is at least I if the loop is mean-square stable, and not positive definite otherwise.
LEAST_EIGENVALUE = 0.5  # midway between the two, so that rounding does not decide
LARGEST_ENTRY = 1e10  # beyond it, the loop is too near instability for the energies to be accurate

# The preconditioner squares the mean's transition matrix until it has decayed, or clearly will not.
DECAYED = 1e-9
DIVERGED = 1e20
MOST_POWERS = 30

GMRES_TOLERANCE = 1e-7  # well below the accuracy that the search aims at
GMRES_RESTART = 60
GMRES_CYCLES = 3  # a loop that needs more is given up, which only narrows the search


@attrs.frozen(eq=False)
class Energies:
    """For each phase, quadratic forms in u = [state; v] for this step and the feedback's steps after it.

    Both are (phases, order + m, order + m).
    """

    error: Array  # sum E|ez|^2
    disturbance: Array  # sum E|v|^2


def energies_to_come(period: Sequence[Step], feedback: Array, *, directly: bool) -> Energies | None:
    """The energies under `feedback`, (phases, m, order). None unless the loop is found mean-square stable.

    Solving `directly` takes a matrix of order^4 entries. The other way is iterative, and needs none.
    """
    order = period[0].order
    identities = np.broadcast_to(np.eye(order), (len(period), order, order))
    K = np.concatenate([identities, feedback], axis=1)

    one_period, _ = _back_through_period(period, K, np.zeros((COSTS, order, order)))
    solve = _solve_directly if directly else _solve_iteratively
    P = solve(period, K, one_period)
    if P is None or not _shows_stability(P[STABILITY]):
        return None

    _, H = _back_through_period(period, K, P)
    return Energies(error=H[:, ERROR], disturbance=H[:, DISTURBANCE])


def _shows_stability(P: Array) -> bool:
    if not np.abs(P).max() < LARGEST_ENTRY:  # written so that NaN fails too
        return False
    return bool(np.linalg.eigvalsh(P)[0] >= LEAST_EIGENVALUE)


def _step_costs(step: Step) -> Array:
    """The three costs of a step as forms in u, (COSTS, order + m, order + m)."""
    square_v = np.diag([0.0] * step.order + [1.0] * step.disturbances)
    square_u = np.eye(len(square_v))
    return np.array([step.error, square_v, square_u])


def _back_through_period(period: Sequence[Step], K: Array, P: Array) -> tuple[Array, Array]:
    """From P at the end of a period, (COSTS, order, order): P at its start, and H as (phases, COSTS, ., .)."""
    last_first = []
    for phase in reversed(range(len(period))):
        step = period[phase]
        later_costs = (step.moves.mT @ P[:, None] @ step.moves).sum(axis=1)
        H = _step_costs(step) + later_costs
        P = K[phase].T @ H @ K[phase]
        last_first.append(H)
    return P, np.array(last_first[::-1])


def _closed_moves(period: Sequence[Step], K: Array) -> list[Array]:
    """For each phase the T_j = moves_j K, (moves, order, order). A step back takes P to sum_j T_j' P T_j."""
    return [step.moves @ K[phase] for phase, step in enumerate(period)]


def _solve_directly(period: Sequence[Step], K: Array, costs: Array) -> Array | None:
    """Solve P = (P carried back through a period) + cost for each of `costs`, as a system in the entries of P."""
    order = period[0].order
    unknowns = order**2
    carry_back = np.eye(unknowns)
    for T in _closed_moves(period, K):
        carry_back = carry_back @ _kronecker_sum(T)

    columns = costs.reshape(COSTS, unknowns).T
    try:
        solutions = np.linalg.solve(np.eye(unknowns) - carry_back, columns)
    except np.linalg.LinAlgError:
        return None
    return solutions.T.reshape(costs.shape)


def _kronecker_sum(T: Array) -> Array:
    """sum_j kron(T_j', T_j'), the matrix of P -> sum_j T_j' P T_j on the flattened P, by one matrix product."""
    moves, order, _ = T.shape
    flat = T.reshape(moves, order**2)
    products = (flat.T @ flat).reshape(order, order, order, order)  # [a, b, c, d] is sum_j T_j[a, b] T_j[c, d]
    return np.asarray(products.transpose(1, 3, 0, 2).reshape(order**2, order**2))


def _solve_iteratively(period: Sequence[Step], K: Array, costs: Array) -> Array | None:
    """The same equation by GMRES, preconditioned by its solution for a loop that follows its mean."""
    order = period[0].order
    closed_moves = _closed_moves(period, K)
    powers = _powers_of_mean(period, K)
    if powers is None:
        return None

    def total_along_mean(flat_cost: Array) -> Array:
        """The sum over all t of (M^t)' cost M^t. Each power of M doubles the number of its terms."""
        P = flat_cost.reshape(order, order)
        for power in powers:
            P = P + power.T @ P @ power
        return P

    def left_side(guess: Array) -> Array:
        """P - (P carried back through a period), for P = total_along_mean(guess)."""
        P = total_along_mean(guess)
        carried = P
        for T in reversed(closed_moves):
            carried = (T.mT @ carried @ T).sum(axis=0)
        return (P - carried).ravel()

    operator = LinearOperator((order**2, order**2), left_side, dtype=float)
    solutions = []
    for cost in costs:
        guess, failed = gmres(operator, cost.ravel(), rtol=GMRES_TOLERANCE, restart=GMRES_RESTART, maxiter=GMRES_CYCLES)
        if failed:
            return None
        solutions.append(total_along_mean(guess))
    return np.array(solutions)


def _powers_of_mean(period: Sequence[Step], K: Array) -> list[Array] | None:
    """M, M^2, M^4, ... until they vanish, where M takes the state's mean through a period. None if they do not."""
    closed_means = [step.mean @ K[phase] for phase, step in enumerate(period)]
    # multi_dot needs two factors even if the period has one step.
    M = np.linalg.multi_dot([np.eye(period[0].order), *reversed(closed_means)])
    powers = [M]
    while np.abs(powers[-1]).max() > DECAYED:
        powers.append(powers[-1] @ powers[-1])
        if len(powers) > MOST_POWERS or not np.abs(powers[-1]).max() < DIVERGED:
            return None
    return powers
