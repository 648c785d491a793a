"""The designs of a linear filter for independent fates, of which none is later than one step.

`v` is the disturbance, `s` the sample sent now and `d` the one sent a step ago.
"""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from scipy.linalg import block_diag

from surefilter.lmi import He, Inequality, Matrix, Unknowns, diag, inv, signals, sq, stack, zeros
from surefilter.plugin import Problem
from surefilter_networked_quant._theorem import sizes


def received(problem: Problem, s: Matrix, d: Matrix) -> tuple[Matrix, list[tuple[Any, Matrix]]]:
    """The mean of what arrives, and pairs (weight, c) whose weighted c c' add up to its covariance."""
    p0, pd, pl = problem.uncertainty.probabilities()
    d = d if pd else 0 * s
    mean = p0 * s + pd * d
    return mean, [(p0 * pd / (1 - pl), s - d), (pl / (1 - pl), mean)]


def centre(problem: Problem, centred: bool) -> tuple[Matrix, Matrix, Matrix]:
    """The maps from xi to its next value, to the mean of what arrives, and to z, at mid-sector. Zero unless `centred`.

    If the state is far larger than the error, the best filter is nearly their observer. Measured from 0, its
    unknowns must then cancel the plant's terms beyond a solver's accuracy.
    """
    plant = problem.plant
    n, _, p, late = sizes(problem)
    if not centred:
        return zeros(n + late, n + late), zeros(p, n + late), zeros(len(plant.L), n + late)
    x, d = signals(x=n, d=late)
    lo, hi = problem.uncertainty.gains()
    s = diag((hi + lo) / 2) @ (plant.C @ x)
    mean, _ = received(problem, s, d)
    return stack(plant.A @ x, s[:late]), mean, plant.L @ x


def augmented(problem: Problem, unknown: Unknowns, centred: bool = False) -> Iterator[Inequality]:
    """The late sample is a state, sensor and quantiser share one sector, and V = sq(xi, X) + sq(e, Y).

    With (A0, C0, L0) from `centre`, the filter is Bf = Y^-1 U, Af = A0 - Bf C0 + Y^-1 W and L0 - Df C0 + Cf.
    """
    plant = problem.plant
    n, m, p, late = sizes(problem)
    N, r = n + late, len(plant.L)
    x, d, e, v, u = signals(x=n, d=late, e=N, v=m, u=p)
    X, Y, T = unknown.symmetric("X", N), unknown.symmetric("Y", N), unknown.diagonal("T", p)
    W, U, Cf = unknown.full("W", N, N), unknown.full("U", N, p), unknown.full("Cf", r, N)
    Df = unknown.full("Df", r, p) if problem.filter.feedthrough else zeros(r, p)

    lo, hi = problem.uncertainty.gains()
    xi, y = stack(x, d), plant.C @ x
    s = diag((hi + lo) / 2) @ y + diag((hi - lo) / 2) @ u
    mean, spread = received(problem, s, d)
    nxt, nz = stack(plant.A @ x + plant.B @ v, s[:late]), stack(plant.E @ x + plant.G @ v, 0 * d)
    A0, C0, L0 = centre(problem, centred)
    xf = xi - e
    innovation = mean + plant.D @ v - C0 @ xf
    R0 = Y @ (nxt - A0 @ xf) - W @ xf - U @ innovation
    Rz = plant.L @ x - L0 @ xf - Cf @ xf - Df @ innovation
    top = sq(nxt, X) + sq(nz, X + Y) - sq(xi, X) - sq(e, Y) + sq(y, T) - sq(u, T)
    variance = sum(weight * (sq(U @ c, inv(Y)) + sq(Df @ c)) for weight, c in spread)
    yield top + sq(R0, inv(Y)) + variance + sq(Rz) < unknown.bound_squared("hinf") * sq(v)
    yield X > 0


def recover_augmented(problem: Problem, solution: Mapping[str, Any], centred: bool = False) -> dict[str, Any]:
    X, Y, W, U = (solution[name] for name in "XYWU")
    A0, C0, L0 = (M.rounded() for M in centre(problem, centred))
    Bf = np.linalg.solve(Y, U)
    Cf = L0 + solution["Cf"]
    if problem.filter.feedthrough:
        Cf -= solution["Df"] @ C0
    return {"Af": A0 - Bf @ C0 + np.linalg.solve(Y, W), "Bf": Bf, "Cf": Cf, "P": np.block([[X + Y, -Y], [-Y, Y]])}


def sector(problem: Problem, x: Matrix, f: Matrix, q: Matrix, eps: Any) -> tuple[Matrix, Matrix]:
    """The paper's sample K1 C x + f + q, and a form that is not negative on true signals."""
    channel, y = problem.uncertainty, problem.plant.C @ x
    a = diag(channel.K1) @ y + f
    S = eps * (sq(diag(channel.delta) @ a) - sq(q)) + He(f.T @ diag(channel.K2 - channel.K1) @ y) - 2 * sq(f)
    return a + q, S


def paper(problem: Problem, unknown: Unknowns) -> Iterator[Inequality]:
    """Theorems 4 and 6, repaired: +Q, B, E and G are restored, and the variance has its true weight."""
    plant, given = problem.plant, problem.filter if problem.filter.given else None
    n, m, p, late = sizes(problem)
    x, e, v, f0, q0, x1, f1, q1 = signals(x=n, e=n, v=m, f0=p, q0=p, x1=n if late else 0, f1=late, q1=late)
    X, Y, eps0 = unknown.symmetric("X", n), unknown.symmetric("Y", n), unknown.scalar("eps0")
    W, U = (Y @ given.Af, Y @ given.Bf) if given else (unknown.full("W", n, n), unknown.full("U", n, p))
    Cf = given.Cf if given else plant.L

    s, S = sector(problem, x, f0, q0, eps0)
    d = f1
    yield eps0 >= 0
    if late:
        Q, eps1 = unknown.symmetric("Q", n), unknown.scalar("eps1")
        d, S1 = sector(problem, x1, f1, q1, eps1)
        S += sq(x, Q) - sq(x1, Q) + S1
        yield eps1 >= 0
    mean, spread = received(problem, s, d)
    nxt, nz = plant.A @ x + plant.B @ v, plant.E @ x + plant.G @ v
    R0 = Y @ nxt - W @ (x - e) - U @ (mean + plant.D @ v)
    top = sq(nxt, X) + sq(nz, X + Y) - sq(x, X) - sq(e, Y) + sq(plant.L @ x - Cf @ (x - e)) + S
    variance = sum(weight * sq(U @ c, inv(Y)) for weight, c in spread)
    yield top + sq(R0, inv(Y)) + variance < unknown.bound_squared("hinf") * sq(v)
    yield X > 0


def recover_paper(problem: Problem, solution: Mapping[str, Any]) -> dict[str, Any]:
    """A witness for `analysis`: sq(d, R) is the least of the paper's stored terms that is consistent with d."""
    n, _, p, late = sizes(problem)
    X, Y = solution["X"], solution["Y"]
    R: Any = np.zeros((0, 0))
    if late:
        x1, f1, q1 = signals(x1=n, f1=p, q1=p)
        d, S1 = sector(problem, x1, f1, q1, solution["eps1"].item())
        H, Z = d.rounded(), (sq(x1, solution["Q"]) - S1).rounded()
        R = np.linalg.inv(H @ np.linalg.solve(Z, H.T))
    coupling = np.vstack([-Y, np.zeros((late, n))])
    P = np.block([[block_diag(X + Y, (R + R.T) / 2), coupling], [coupling.T, Y]])
    if problem.filter.given:
        return {"P": P}
    return {"P": P, "Af": np.linalg.solve(Y, solution["W"]), "Bf": np.linalg.solve(Y, solution["U"])}
