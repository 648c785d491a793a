"""The theorems that prove a given filter's bound by LMIs. This is trusted code.

`s` is the state of the error system, `w` the disturbance, and q = F p the norm-bounded loop.
"""

from collections.abc import Callable, Iterator, Sequence
from fractions import Fraction
from typing import Any

from surefilter.lmi import (
    He,
    Inequality,
    Matrix,
    Unknowns,
    exact,
    eye,
    inv,
    signals,
    sq,
    stack,
    trace,
    vanishes,
    zeros,
)
from surefilter.lti._filter import AnyObserver
from surefilter.lti._hidden import harmless_modes
from surefilter.lti._plant import StateSpace
from surefilter.lti._standard import standard, standard_ball, standard_sizes
from surefilter.lti._uncertainty import NormBounded
from surefilter.plugin import Hull, Problem, Unverified

Lines = Iterator[Inequality]


def vertices(problem: Problem) -> Sequence[StateSpace]:
    return [problem.plant] if isinstance(problem.uncertainty, NormBounded) else problem.vertices


def is_constant_hull(problem: Problem) -> bool:
    return isinstance(problem.uncertainty, Hull) and not problem.uncertainty.varying


def order(problem: Problem) -> int:
    """The size of s."""
    n = problem.sizes["n"]
    return n if isinstance(problem.filter, AnyObserver) else n + problem.sizes.get("nf", n)


def noise_size(problem: Problem) -> int:
    return standard_sizes(problem)[0]


def loop_size(problem: Problem) -> int:
    return problem.sizes["q"] if isinstance(problem.uncertainty, NormBounded) else 0


def fine(problem: Problem, declare: Callable[..., Matrix], unknown: Unknowns, name: str, *shape: int) -> Matrix:
    """An unknown. Where float64 is too coarse for it, a witness gives it as the sum of two matrices."""
    M = declare(name, *shape)
    if f"{name}_low" not in unknown:
        return M
    require_builtin_analysis(problem, f"{name}_low")
    return M + declare(f"{name}_low", *shape)


def has_own_analysis(problem: Problem) -> bool:
    """Whether the certificate is a subclass that overrides `analysis`."""
    return bool(type(problem.certificate).analysis.__module__ != "surefilter.lti._certificate")


def require_builtin_analysis(problem: Problem, entry: str) -> None:
    """A subclass may add lines about the matrix P. They would prove nothing if a witness changed what P stands for."""
    if has_own_analysis(problem):
        raise Unverified(f"{problem.certificate.kind} has an analysis of its own, so its witness cannot have '{entry}'")


def dynamics(problem: Problem, plant: StateSpace) -> Matrix:
    """A, or if some states that do not decay show in neither y nor z, the same with those states decaying."""
    A, hidden = exact(plant.A), harmless_modes(problem)
    return A if hidden is None else A - A @ exact(hidden.H) + Fraction(hidden.pole) * exact(hidden.H)


def same_outputs(problem: Problem) -> Lines:
    """That `dynamics` gives the same y, z and p as A does.

    H is a projection. By these lines the outputs depend only on (I - H) x, and so does (I - H) x+ for either matrix.
    """
    hidden = harmless_modes(problem)
    if hidden is None:
        return
    H = exact(hidden.H)
    yield vanishes(H @ H - H)
    for plant in vertices(problem):
        yield vanishes(stack((eye(len(H)) - H) @ plant.A, plant.C, plant.L) @ H)
    if loop_size(problem):
        yield vanishes(problem.uncertainty.E1 @ H)


def open_loop(problem: Problem, plant: StateSpace, x: Matrix, w: Matrix, q: Matrix) -> tuple[Matrix, Matrix, Matrix]:
    """x+, y and p."""
    form = standard(problem, plant)
    f, y = dynamics(problem, plant) @ x + form.B @ w, form.C @ x + form.D @ w
    if not isinstance(problem.uncertainty, NormBounded):
        return f, y, q
    loop = standard_ball(problem)
    return f + loop.H1 @ q, y + loop.H2 @ q, loop.E1 @ x + loop.E2 @ w


def closed_loop(problem: Problem, plant: StateSpace, s: Matrix, w: Matrix, q: Matrix) -> tuple[Matrix, Matrix, Matrix]:
    """s+, the error and p, for the given filter."""
    n, given, L = len(plant.A), problem.filter, standard(problem, plant).L
    if isinstance(given, AnyObserver):
        f, y, p = open_loop(problem, plant, s, w, q)
        return f - given.K @ y, exact(L) @ s - given.present_gain(len(L)) @ y, p
    x, xf = s[:n], s[n:]
    f, y, p = open_loop(problem, plant, x, w, q)
    return stack(f, given.Af @ xf + given.Bf @ y), L @ x - given.Cf @ xf - given.Df @ y, p


def dV(plant: StateSpace, s: Matrix, a: Matrix, P: Matrix) -> Matrix:
    """The change of sq(s, P) when s+ is a."""
    return sq(a, P) - sq(s, P) if plant.discrete else He(s.T @ P @ a)


def supply(problem: Problem, unknown: Unknowns, ez: Matrix, w: Matrix) -> Matrix:
    return sq(ez) - unknown.bound_squared("hinf") * sq(w) if problem.certificate.measure == "hinf" else -sq(w)


def multiplier(problem: Problem, unknown: Unknowns, name: str) -> Any:
    return unknown.scalar(name) if loop_size(problem) else 0


def output_covariance(problem: Problem, unknown: Unknowns, vertex: int) -> tuple[Matrix, list[Inequality]]:
    """Z, and the lines that tie it to the bound."""
    r, measure = problem.sizes["r"], problem.certificate.measure
    if measure == "energy_to_peak":
        return unknown.bound_squared(measure) * eye(r), []
    Z = unknown.symmetric(f"Z{vertex}", r)
    return Z, [trace(Z) <= unknown.bound_squared(measure)]


def output_bound(problem: Problem, unknown: Unknowns, vertex: int, plant: StateSpace, P: Matrix) -> Lines:
    """P > 0, and for h2 and energy_to_peak that the storage bounds the error."""
    yield P > 0
    if problem.certificate.measure == "hinf":
        return
    f, form, (m, readings) = problem.filter, standard(problem, plant), standard_sizes(problem)
    n, loop = len(form.A), standard_ball(problem) if loop_size(problem) else problem.uncertainty
    Df = exact(f.Df) if f.given and not isinstance(f, AnyObserver) else zeros(len(form.L), readings)
    feels_q = loop_size(problem) > 0 and bool((Df @ loop.H2).rounded().any())
    s, w, q = signals(s=len(P), w=m if plant.discrete else 0, q=loop_size(problem) if feels_q else 0)
    if not plant.discrete:
        w = zeros(m, s.shape[1])
        yield vanishes(Df @ form.D)
        if feels_q:
            yield vanishes(loop.E2)
    if loop_size(problem) and not feels_q:
        q = zeros(loop_size(problem), s.shape[1])
        yield vanishes(Df @ loop.H2)
    if f.given:
        _, ez, p = closed_loop(problem, plant, s, w, q)
    else:
        ez, p = form.L @ s[:n] - unknown.full("Cf", len(form.L), n) @ s[n:], q
    eps2: Any = unknown.scalar("eps2") if feels_q else 0
    Z, lines = output_covariance(problem, unknown, vertex)
    yield sq(s, P) + sq(w) - eps2 * (sq(p) - sq(q)) > sq(ez, inv(Z))
    yield from lines
    if feels_q:
        yield eps2 >= 0


def by_lmis(problem: Problem, unknown: Unknowns) -> Lines:
    """The theorem that the witness is for. It names it by holding a slack matrix N, a covariance Q, or neither."""
    if "N" in unknown:
        return slack(problem, unknown)
    if "Q" in unknown:
        return covariance(problem, unknown)
    return one_matrix(problem, unknown)


def one_matrix(problem: Problem, unknown: Unknowns) -> Lines:
    """One Lyapunov matrix for the whole set, so the plant may vary at any speed."""
    s, w, q = signals(s=order(problem), w=noise_size(problem), q=loop_size(problem))
    P, eps1 = fine(problem, unknown.symmetric, unknown, "P", len(s)), multiplier(problem, unknown, "eps1")
    if len(q):
        yield eps1 >= 0
    for i, plant in enumerate(vertices(problem), 1):
        nxt, ez, p = closed_loop(problem, plant, s, w, q)
        yield dV(plant, s, nxt, P) + supply(problem, unknown, ez, w) + eps1 * (sq(p) - sq(q)) < 0
        yield from output_bound(problem, unknown, i, plant, P)


def slack(problem: Problem, unknown: Unknowns) -> Lines:
    """A Lyapunov matrix for each vertex and one slack matrix N, where `a` stands for s+."""
    if not is_constant_hull(problem):
        raise Unverified("a witness with slack variables proves a bound only for a constant polytope")
    s, w, a, q = signals(s=order(problem), w=noise_size(problem), a=order(problem), q=0)
    N = fine(problem, unknown.full, unknown, "N", *s.shape)
    for i, plant in enumerate(vertices(problem), 1):
        P = fine(problem, unknown.symmetric, unknown, f"P{i}", len(s))
        nxt, ez, _ = closed_loop(problem, plant, s, w, q)
        yield dV(plant, s, a, P) + supply(problem, unknown, ez, w) + He(N.T @ (nxt - a)) < 0
        yield from output_bound(problem, unknown, i, plant, P)


def error_system(problem: Problem) -> tuple[Matrix, Matrix, Matrix, Matrix]:
    """Ac, Bc, Cc and Dc of a nominal plant."""
    s, w, q = signals(s=order(problem), w=noise_size(problem), q=0)
    nxt, ez, _ = closed_loop(problem, problem.plant, s, w, q)
    return nxt @ s.T, nxt @ w.T, ez @ s.T, ez @ w.T


def covariance(problem: Problem, unknown: Unknowns) -> Lines:
    """Q bounds the covariance of s. This is `one_matrix` with P = Q^-1, whose margin an inverse would lose."""
    if problem.uncertainty is not None or problem.certificate.measure == "hinf":
        raise Unverified("a covariance proves only h2 and energy_to_peak of a nominal plant")
    Ac, Bc, Cc, Dc = error_system(problem)
    Q = fine(problem, unknown.symmetric, unknown, "Q", len(Ac))
    Z, lines = output_covariance(problem, unknown, 1)
    yield Q > 0
    yield (sq(Ac.T, Q) - Q if problem.plant.discrete else He(Ac @ Q)) + sq(Bc.T) < 0
    yield sq(Cc.T, Q) + sq(Dc.T) < Z
    yield from lines
    if not problem.plant.discrete:
        yield vanishes(Dc)
