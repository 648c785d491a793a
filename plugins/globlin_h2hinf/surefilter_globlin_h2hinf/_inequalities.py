"""The theorems, for V = sq(xi, P) + the integral of sq(eta, Q) over the delay, with xi = [x; xh].

eta is x for the linear filter and xi for the interpolated one. `gamma2` is gamma^2, unknown or given. With `cut`, each
piece of the box has an inequality of its own, and V is common to them all. With segments, V also holds the integrals of
`short_delay`, and each vertex's `growth` bounds what they add to its mean rate.
"""

from collections.abc import Iterator, Mapping, Sequence
from fractions import Fraction
from itertools import combinations_with_replacement, product
from typing import Any

import numpy as np

from surefilter.lmi import (
    He,
    Inequality,
    Matrix,
    Unknowns,
    block,
    blockdiag,
    exact,
    eye,
    inv,
    signals,
    sq,
    stack,
    trace,
)
from surefilter.plugin import Array, Problem
from surefilter_globlin_h2hinf._filter import Interpolated
from surefilter_globlin_h2hinf._frame import frame, pieces_of, regions_of
from surefilter_globlin_h2hinf._plant import Nonlinear
from surefilter_globlin_h2hinf._uncertainty import Residuals


def cost(problem: Problem, unknown: Unknowns, P: Matrix, Q: Matrix) -> Iterator[Inequality]:
    """For a mixed certificate, J bounds the mean of V at the start."""
    if (M := getattr(problem.certificate, "M", None)) is not None:
        n, tau0 = len(M), exact(problem.plant.first_delay)
        yield trace(M @ (P[:n, :n] + tau0 * Q[:n, :n])) <= unknown.bound("h2_cost")


def predictions(problem: Problem, xh: Matrix, xhd: Matrix) -> tuple[list[Matrix], list[Matrix]]:
    """A0 xh + A1 xhd and Q0 xh + Q1 xhd at each point. These floats are the filter, so they are exact."""
    n, both, models = len(xh), stack(xh, xhd), problem.filter.models(problem.plant)
    return [exact(M[:n]) @ both for M in models], [exact(M[n:]) @ both for M in models]


def paired(f: Sequence[Matrix], L: Sequence[Matrix], q: Sequence[Matrix]) -> Iterator[tuple[Matrix, Matrix]]:
    """The modes (a, Bf) of the interpolated filter. A double sum over its weights needs only j <= k."""
    for j, k in combinations_with_replacement(range(len(L)), 2):
        yield (f[j] - L[j] @ q[k] + f[k] - L[k] @ q[j]) / 2, (L[j] + L[k]) / 2


def analysis(problem: Problem, unknown: Unknowns, gamma2: Any, *, cut: bool) -> Iterator[Inequality]:
    """LV + |e|^2 < gamma^2 |v|^2 for every vertex of the plant and every mode of the filter."""
    given, n, G = problem.filter, problem.sizes["n"], problem.plant.G
    order = problem.sizes.get("nf", n)
    Q, pieces = yield from frame(problem, unknown, order, gamma2, cut=cut)
    P = unknown.symmetric("P", n + order)
    yield from (P > 0, *cost(problem, unknown, P, Q))
    for s in pieces:
        if isinstance(given, Interpolated):
            f, q = predictions(problem, s.xh, s.xhd)
            modes, Cf = list(paired(f, [exact(L) for L in given.L], q)), G
        else:
            modes, Cf = [(given.Af @ s.xh, given.Bf)], given.Cf
        Pxi, Phi = P @ stack(s.x, s.xh), s.Phi + sq(G @ s.x - Cf @ s.xh)
        for a, Bf in modes:
            Lb = blockdiag(eye(n), Bf)
            own, costate, LPL = Phi + He(Pxi[n:].T @ a), Pxi.T @ Lb, sq(Lb, P)
            yield from (own + He(costate @ F) + sq(H, LPL) + growth < 0 for F, H, growth in s.vertices)


def synthesis(
    problem: Problem, unknown: Unknowns, gamma2: Any, *, cut: bool, speed: float | None = None
) -> Iterator[Inequality]:
    """The analysis for P = [P1, -P2; -P2, P2], in Z = P2 Af and Y = P2 Bf. Each mode is (P2 a, P2 Bf).

    With a `speed`, Af' P2 Af < speed^2 P2 keeps the filter's poles within that distance of the origin.
    """
    n, l, G = problem.sizes["n"], problem.sizes["l"], problem.plant.G
    Q, pieces = yield from frame(problem, unknown, n, gamma2, cut=cut)
    P1, P2 = unknown.symmetric("P1", n), unknown.symmetric("P2", n)
    P = block([[P1], [-P2, P2]])
    yield from cost(problem, unknown, P, Q)
    for s in pieces:
        if isinstance(problem.filter, Interpolated):
            f, q = predictions(problem, s.xh, s.xhd)
            gains = [unknown.full(f"Y{j + 1}", n, l) for j in range(len(f))]
            modes, Cf = list(paired([P2 @ fj for fj in f], gains, q)), G
        else:
            modes, Cf = [(unknown.full("Z", n, n) @ s.xh, unknown.full("Y", n, l))], unknown.full("Cf", len(G), n)
        xi, Phi = stack(s.x, s.xh), s.Phi + sq(G @ s.x - Cf @ s.xh)
        for P2a, Y in modes:
            PLb = block([[P1, -Y], [-P2, Y]])
            own, costate = Phi + He((s.xh - s.x).T @ P2a), xi.T @ PLb
            yield from (own + He(costate @ F) + sq(PLb @ H, inv(P)) + growth < 0 for F, H, growth in s.vertices)
            if speed is not None and s is pieces[0]:  # it is the same on every piece
                yield sq(P2a @ s.xh.T / exact(speed), inv(P2)) < P2


def recover(problem: Problem, solution: Mapping[str, Any]) -> dict[str, Any]:
    P1, P2 = solution["P1"], solution["P2"]
    corner = P2 if problem.certificate.method == "paper" else -P2
    found = {"P": np.block([[P1, corner], [corner, P2]])}
    if isinstance(problem.filter, Interpolated):
        return found | {"L": [np.linalg.solve(P2, solution[f"Y{j + 1}"]) for j in range(problem.sizes["m"])]}
    return found | {"Af": np.linalg.solve(P2, solution["Z"]), "Bf": np.linalg.solve(P2, solution["Y"])}


def centre(problem: Problem) -> tuple[Array, Array]:
    """A0 and Q0 at the mean of the vertices."""
    n, l = problem.sizes["n"], problem.sizes["l"]
    M = problem.plant.corners.mean(axis=0)
    return M[:n, :n], M[n : n + l, :n]


def about_observer(
    problem: Problem, unknown: Unknowns, gamma2: Any, *, cut: bool, speed: float | None = None
) -> Iterator[Inequality]:
    """`synthesis` for the linear filter, in unknowns that are small where it is nearly an observer.

    V = sq(x, X) + sq(e, P2) for e = x - xh, Af = A0 - Bf Q0 + P2^-1 Z and Cf = G + C. If the state is far larger
    than the error, `synthesis` needs large terms to cancel beyond a solver's accuracy. Here they never arise.
    """
    n, l, G = problem.sizes["n"], problem.sizes["l"], problem.plant.G
    Q, pieces = yield from frame(problem, unknown, n, gamma2, cut=cut, by_error=True)
    A0, Q0 = map(exact, centre(problem))
    X, P2 = unknown.symmetric("X", n), unknown.symmetric("P2", n)
    Z, Y, C = unknown.full("Z", n, n), unknown.full("Y", n, l), unknown.full("C", len(G), n)
    yield from (X > 0, *cost(problem, unknown, X + P2, Q))
    for s in pieces:
        e = s.x - s.xh
        Phi = s.Phi + sq(G @ e - C @ s.xh)
        for F, H, growth in s.vertices:
            P2de = P2 @ (F[:n] - A0 @ s.xh) - Y @ (F[n:] - Q0 @ s.xh) - Z @ s.xh
            noise = sq(H[:n], X) + sq(P2 @ H[:n] - Y @ H[n:], inv(P2))
            yield Phi + He(s.x.T @ X @ F[:n]) + He(e.T @ P2de) + noise + growth < 0
    if speed is not None:
        yield sq((P2 @ A0 - Y @ Q0 + Z) / exact(speed), inv(P2)) < P2


def recover_about_observer(problem: Problem, solution: Mapping[str, Any]) -> dict[str, Any]:
    X, P2 = solution["X"], solution["P2"]
    A0, Q0 = centre(problem)
    Bf = np.linalg.solve(P2, solution["Y"])
    Af = A0 - Bf @ Q0 + np.linalg.solve(P2, solution["Z"])
    return {"Af": Af, "Bf": Bf, "Cf": problem.plant.G + solution["C"], "P": np.block([[X + P2, -P2], [-P2, P2]])}


def exit_risk(problem: Problem, unknown: Unknowns, *, cut: bool) -> Iterator[Inequality]:
    """From rest, the probability that x ever leaves the box is at most rho E int |v|^2.

    V = sq(x, W) + the integral of sq(x, Q) over the delay has LV < |v|^2 in the box, and V > 1 / rho on its walls.
    Dynkin's formula at the exit and Markov's inequality finish the proof (after Kushner, Stochastic Stability and
    Control). The exit is a stopping time, so the terms of the delay's segments must not be added, under any method.
    """
    n = problem.sizes["n"]
    W, Q, rho = unknown.symmetric("W", n), unknown.symmetric("Q", n), unknown.bound("exit_risk")
    yield from (W > 0, Q > 0)
    pieces = yield from pieces_of(problem, regions_of(problem, unknown, cut=cut), Q, gamma2=1)
    for s in pieces:
        yield from (s.Phi + He(s.x.T @ W @ F[:n]) + sq(H[:n], W) < 0 for F, H, _ in s.vertices)
    for i, (lo, hi) in enumerate(problem.plant.limits):
        if (nearer_wall := min(-lo, hi)) < np.inf:
            yield block([[W], [eye(n)[i : i + 1] / exact(nearer_wall), rho]]) > 0


def squared_residuals(problem: Problem) -> dict[str, Fraction]:
    """The paper's constants: as given with vertices, and for formulas valid on the whole box."""
    if isinstance(problem.plant, Nonlinear):
        return problem.plant.squared_residuals(problem.filter.points)
    return (problem.uncertainty or Residuals()).squares()


def paper(problem: Problem, unknown: Unknowns, gamma2: Any) -> Iterator[Inequality]:
    """Theorem 1, which at gamma^2 / 2 is Theorem 2. The paper's R does nothing, and is left out."""
    plant, given = problem.plant, problem.filter
    n, l, m = (problem.sizes[name] for name in "nlm")
    x, xh, xd, xhd, v = signals(x=n, xh=n, xd=n, xhd=n, v=problem.sizes["nv"])
    xi, xid, z = stack(x, xh), stack(xd, xhd), stack(x, xd, v)
    if given.given:
        P = unknown.symmetric("P", 2 * n)
        PLb = [P @ blockdiag(eye(n), L) for L in given.L]
    else:
        P1, P2 = unknown.symmetric("P1", n), unknown.symmetric("P2", n)
        P, gains = block([[P1], [P2, P2]]), [unknown.full(f"Y{j + 1}", n, l) for j in range(m)]
        PLb = [block([[P1, Y], [P2, Y]]) for Y in gains]
    Q, squares = unknown.symmetric("Q", 2 * n), squared_residuals(problem)
    sigma, alpha = (squares["e1"] + squares["e3"]) / 2 + squares["e2"] + squares["e4"], squares["alpha"]
    rho = gamma2 / 2 if hasattr(problem.certificate, "M") else gamma2
    yield from (P > 0, Q > 0, *cost(problem, unknown, P, Q))

    residual = [alpha * sq(PL.T @ xi, inv(rho * eye(n + l))) for PL in PLb]
    for j in range(m) if sigma else ():
        beta = unknown.scalar(f"beta{j + 1}")
        residual[j] += beta * sigma * (sq(xi) + sq(xid))
        yield sq(PLb[j], inv(P)) < beta * eye(n + l)
    Phi = sq(xi, P + Q) - (1 - exact(plant.tau_rate)) * sq(xid, Q) + sq(plant.G @ (x - xh)) - rho / 2 * sq(v)
    f, q = predictions(problem, xh, xhd)
    vertices = [(exact(M[: n + l]) @ z, exact(M[n + l :]) @ z) for M in plant.matrices_at(given.points)]
    for j, k in product(range(m), repeat=2):
        Pa = P[:, n:] @ f[j] - PLb[j][:, n:] @ q[k]
        own, costate = Phi + He(xi.T @ Pa) + residual[j] + residual[k], xi.T @ PLb[j]
        yield from (own + He(costate @ F) + 2 * sq(PLb[j] @ H, inv(P)) < 0 for F, H in vertices)
