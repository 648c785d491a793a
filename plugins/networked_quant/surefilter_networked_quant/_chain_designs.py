"""The designs for any chain of fates. None is trusted: each hands `_theorem.analysis` a filter and a witness.

With xi = [x; d] and e = xi - xf, state j of the link brings yf_j, and the filter's errors are

    Y e+ = R_j = Y nxt - W_j xf - U_j yf_j,        ez_j = L x - Cf_j xf - Df_j yf_j,

which is linear in W_j = Y Af_j and U_j = Y Bf_j. The unknowns V_j and F_j are Cf_j and Df_j. The gains enter as
s = mid y + radius u, where |u_i| <= |y_i|.
"""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import attrs
import numpy as np

from surefilter.lmi import He, Inequality, Matrix, Unknowns, block, diag, inv, signals, sq, stack, zeros
from surefilter.plugin import Array, Problem
from surefilter_networked_quant._chain import Chain
from surefilter_networked_quant._stamped import Stamped, design_order, model
from surefilter_networked_quant._theorem import sample_of, shifted, sizes, witness_names


def observer(problem: Problem, unknown: Unknowns) -> Iterator[Inequality]:
    """The analysis of an observer, which is linear in U_j = P_c(j) Bf_j. x and d stand for their errors."""
    plant, chain = problem.plant, problem.uncertainty.chain
    n, m, _, late = sizes(problem)
    x, d, v = signals(x=n, d=late, v=m)
    P = [unknown.symmetric(name, n + late) for name in witness_names(chain)]
    gains, _ = problem.uncertainty.gains()
    s = diag(gains) @ plant.C @ x
    nxt, nz = stack(plant.A @ x + plant.B @ v, shifted(s, d)), stack(plant.G @ v, 0 * d)
    outcomes = {}
    for j in _entered(chain):
        Y = P[chain.row_of[j]]
        U, Df = _gain_unknowns(problem, unknown, j)
        yf = sample_of(chain.fates[j], s, d) + plant.D @ v
        outcomes[j] = sq(Y @ nxt - U @ yf, inv(Y)) + sq(nz, Y) + sq(plant.L @ x - Df @ yf)
    for row, P_c in zip(chain.rows, P, strict=True):
        yield P_c > 0
        yield _mean(row, outcomes) < sq(stack(x, d), P_c) + unknown.bound_squared("hinf") * sq(v)


def recover_observer(problem: Problem, solution: Mapping[str, Any]) -> dict[str, Any]:
    chain = problem.uncertainty.chain
    names = witness_names(chain)
    gains = [_solved_gains(problem, solution, j, solution[names[c]]) for j, c in enumerate(chain.row_of)]
    Bf, Df = zip(*gains, strict=True)
    return {"Bf": Bf, "Df": Df} if problem.filter.feedthrough else {"Bf": Bf}


@attrs.frozen
class Loop:
    """The signals of plant and filter, out of the stack (x, d, e, v, u).

    If `centred`, the filter is measured from the observer (A0, C0_j, L0) at mid-sector, and otherwise from zero:
    Af_j = A0 - Bf_j C0_j + Y^-1 W_j, and L0 - Df_j C0_j is added to Cf_j. See `_inequalities.centre` for why.
    """

    problem: Problem
    centred: bool
    x: Matrix
    d: Matrix
    e: Matrix
    v: Matrix
    u: Matrix

    @staticmethod
    def of(problem: Problem, centred: bool) -> "Loop":
        n, m, p, late = sizes(problem)
        return Loop(problem, centred, *signals(x=n, d=late, e=n + late, v=m, u=p))

    @property
    def xi(self) -> Matrix:
        return stack(self.x, self.d)

    @property
    def s(self) -> Matrix:
        lo, hi = self.problem.uncertainty.gains()
        return diag((hi + lo) / 2) @ (self.problem.plant.C @ self.x) + diag((hi - lo) / 2) @ self.u

    @property
    def nxt(self) -> Matrix:
        """xi a step later, without the term in w."""
        plant = self.problem.plant
        return stack(plant.A @ self.x + plant.B @ self.v, shifted(self.s, self.d))

    @property
    def nz(self) -> Matrix:
        """That term."""
        plant = self.problem.plant
        return stack(plant.E @ self.x + plant.G @ self.v, 0 * self.d)

    def errors(self, unknown: Unknowns, j: int, Y: Matrix) -> tuple[Matrix, Matrix]:
        """R_j and ez_j."""
        problem, plant, N = self.problem, self.problem.plant, len(self.e)
        suffix = _suffix(problem, j)
        W, Cf = unknown.full(f"W{suffix}", N, N), unknown.full(f"V{suffix}", len(plant.L), N)
        U, Df = _gain_unknowns(problem, unknown, j)
        A0, C0, L0 = _centre(problem, self.centred)
        xf = self.xi - self.e
        yf = sample_of(problem.uncertainty.chain.fates[j], self.s, self.d) + plant.D @ self.v
        innovation = yf - C0[j] @ xf
        R = Y @ (self.nxt - A0 @ xf) - W @ xf - U @ innovation
        return R, plant.L @ self.x - L0 @ xf - Cf @ xf - Df @ innovation

    def dissipation(
        self, unknown: Unknowns, outcomes: Mapping[int, Matrix], stored: Sequence[Matrix]
    ) -> Iterator[Inequality]:
        """For each row c: the mean of the outcomes is below stored[c] and the supply, wherever |u_i| <= |y_i|."""
        y = self.problem.plant.C @ self.x
        for c, row in enumerate(self.problem.uncertainty.chain.rows):
            T = unknown.diagonal(f"T{c}", len(y))
            sector = sq(y, T) - sq(self.u, T)
            yield _mean(row, outcomes) + sector < stored[c] + unknown.bound_squared("hinf") * sq(self.v)


def switching(problem: Problem, unknown: Unknowns, centred: bool) -> Iterator[Inequality]:
    """V = sq(xi, X_c) + sq(e, Y_c). It serves a stamped filter, and a linear one if the chain has a single row."""
    chain, loop, N = problem.uncertainty.chain, Loop.of(problem, centred), design_order(problem)
    X = [unknown.symmetric(f"X{c}", N) for c in range(len(chain.rows))]
    Y = [unknown.symmetric(f"Y{c}", N) for c in range(len(chain.rows))]
    outcomes = {}
    for j in _entered(chain):
        c = chain.row_of[j]
        R, ez = loop.errors(unknown, j, Y[c])
        outcomes[j] = sq(R, inv(Y[c])) + sq(loop.nxt, X[c]) + sq(loop.nz, X[c] + Y[c]) + sq(ez)
    stored = [sq(loop.xi, X_c) + sq(loop.e, Y_c) for X_c, Y_c in zip(X, Y, strict=True)]
    yield from loop.dissipation(unknown, outcomes, stored)
    yield from (X_c > 0 for X_c in X)


def recover_switching(problem: Problem, solution: Mapping[str, Any], centred: bool) -> dict[str, Any]:
    chain = problem.uncertainty.chain
    values = _solved_filter(problem, solution, [solution[f"Y{c}"] for c in chain.row_of], centred)
    for c, name in enumerate(witness_names(chain)):
        X, Y = solution[f"X{c}"], solution[f"Y{c}"]
        values[name] = np.block([[X + Y, -Y], [-Y, Y]])
    return values


def blind(problem: Problem, unknown: Unknowns, centred: bool) -> Iterator[Inequality]:
    """One linear filter for all states, with V = sq([xi; e], Q_c).

    A slack M_j = [G_j, 0; H_j, Y] parts the filter from Q_c, since He(M) - Q <= M Q^-1 M'. Only Y is shared.
    """
    chain, loop, N = problem.uncertainty.chain, Loop.of(problem, centred), design_order(problem)
    Q = [unknown.symmetric(f"Q{c}", 2 * N) for c in range(len(chain.rows))]
    Y = unknown.full("Y", N, N)
    outcomes = {}
    for j in _entered(chain):
        Q_next = Q[chain.row_of[j]]
        G, H = unknown.full(f"G{j}", N, N), unknown.full(f"H{j}", N, N)
        R, ez = loop.errors(unknown, j, Y)
        weight = He(block([[G, zeros(N, N)], [H, Y]])) - Q_next
        moved = stack(G @ loop.nxt, H @ loop.nxt + R)
        outcomes[j] = sq(moved, inv(weight)) + sq(stack(loop.nz, loop.nz), Q_next) + sq(ez)
    yield from loop.dissipation(unknown, outcomes, [sq(stack(loop.xi, loop.e), Q_c) for Q_c in Q])
    yield from (Q_c > 0 for Q_c in Q)


def recover_blind(problem: Problem, solution: Mapping[str, Any], centred: bool) -> dict[str, Any]:
    chain = problem.uncertainty.chain
    values = _solved_filter(problem, solution, [solution["Y"]] * len(chain.fates), centred)
    to_errors = np.kron([[1, 0], [1, -1]], np.eye(design_order(problem)))  # from [xi; xf] to [xi; e]
    for c, name in enumerate(witness_names(chain)):
        P = to_errors.T @ solution[f"Q{c}"] @ to_errors
        values[name] = (P + P.T) / 2
    return values


def _entered(chain: Chain) -> list[int]:
    """The states that can follow another. The filter of any other plays no part, and is left at zero."""
    return [j for j in range(len(chain.fates)) if any(row[j] for row in chain.rows)]


def _mean(row: Sequence[Any], outcomes: Mapping[int, Matrix]) -> Any:
    return sum(row[j] * outcome for j, outcome in outcomes.items() if row[j])


def _suffix(problem: Problem, j: int) -> str:
    """Of the names of the filter's unknowns in state j. A linear filter has the same in all."""
    return str(j) if isinstance(problem.filter, Stamped) else ""


def _gain_unknowns(problem: Problem, unknown: Unknowns, j: int) -> tuple[Matrix, Matrix]:
    """U_j and Df_j."""
    N, p, r, suffix = design_order(problem), problem.sizes["p"], problem.sizes["r"], _suffix(problem, j)
    if isinstance(problem.filter, Stamped) and j >= len(problem.uncertainty.chain.ages):
        return zeros(N, p), zeros(r, p)
    Df = unknown.full(f"F{suffix}", r, p) if problem.filter.feedthrough else zeros(r, p)
    return unknown.full(f"U{suffix}", N, p), Df


def _solved_gains(problem: Problem, solution: Mapping[str, Any], j: int, Y: Array) -> tuple[Array, Array]:
    """Bf_j and Df_j."""
    p, r, suffix = problem.sizes["p"], problem.sizes["r"], _suffix(problem, j)
    U = solution.get(f"U{suffix}", np.zeros((len(Y), p)))
    return np.linalg.solve(Y, U), solution.get(f"F{suffix}", np.zeros((r, p)))


def _solved_filter(problem: Problem, solution: Mapping[str, Any], Y: Sequence[Array], centred: bool) -> dict[str, Any]:
    """The filter's matrices by their keys, given the Y of each state."""
    A0, C0, L0 = _centre(problem, centred)
    states = []
    for j, Y_j in enumerate(Y):
        suffix = _suffix(problem, j)
        W, V = solution.get(f"W{suffix}", np.zeros_like(A0)), solution.get(f"V{suffix}", np.zeros_like(L0))
        Bf, Df = _solved_gains(problem, solution, j, Y_j)
        states.append({"Af": A0 - Bf @ C0[j] + np.linalg.solve(Y_j, W), "Bf": Bf, "Cf": L0 - Df @ C0[j] + V, "Df": Df})
    keys = ["Af", "Bf", "Cf", "Df"] if problem.filter.feedthrough else ["Af", "Bf", "Cf"]
    if isinstance(problem.filter, Stamped):
        return {key: [state[key] for state in states] for key in keys}
    return {key: states[0][key] for key in keys}


def _centre(problem: Problem, centred: bool) -> tuple[Array, Array, Array]:
    """A0, C0 for each state, and L0. A linear filter can only expect the mean of the samples."""
    A0, C0, L0 = model(problem)
    if not centred:
        return np.zeros_like(A0), np.zeros_like(C0), np.zeros_like(L0)
    if not isinstance(problem.filter, Stamped):
        C0 = np.broadcast_to(np.tensordot(problem.uncertainty.chain.stationary, C0, 1), C0.shape)
    return A0, C0, L0
