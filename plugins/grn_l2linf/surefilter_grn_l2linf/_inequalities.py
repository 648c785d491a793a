"""The theorem, for a given filter. This is trusted code, as are the signals that it is written in.

Let x = (xm, xp), X = (x, x - the filter's state), and U(t) = E int_0^t |u|^2. Let I >= 0 be the delays' integrals and,
for Hill curves, 2 sum of Gam_i int_0^xp_i g_i (Popov, "Absolute stability of nonlinear systems of automatic control").
There are two functionals, which are zero at rest and have the same I:

    V0 = sq(x, Y0) + I      d/dt E V0 <= dU/dt                          the network holds no more than the energy spent
    V1 = sq(X, P) + I       d/dt E V1 <= dU/dt - alpha E (V1 - V0)      and the error forgets at the rate alpha >= 0

By the first, E V0 <= U. So d/dt (E V1 - U) <= -alpha (E V1 - U), and E V1 <= U. Last, |error|^2 <= gamma^2 sq(X, P).
The inequalities are strict, so for u = 0 and a large c the mean of V1 + c V0 falls, which gives stability.
If alpha = 0, there is no need of V0.
"""

from collections.abc import Generator, Iterator
from fractions import Fraction
from typing import Any, TypeAlias

from surefilter.lmi import He, Inequality, Matrix, Unknowns, block, diag, exact, eye, signals, sq, stack
from surefilter.plugin import Problem, Unverified, short_delay
from surefilter_grn_l2linf._plant import Hill
from surefilter_grn_l2linf._signals import Half, Signals, is_paper, signals_of

Terms: TypeAlias = Generator[Inequality, None, Any]  # yields side conditions, and returns a quadratic form


def allows_hill_terms(problem: Problem) -> bool:
    """They need each g_i to be one fixed function with slopes in [0, K_i], which a sector does not promise."""
    return isinstance(problem.plant, Hill) and not is_paper(problem)


def as_witnessed(problem: Problem, unknown: Unknowns) -> Iterator[Inequality]:
    """`analysis`, with the rate `alpha` and the Hill terms if the witness has them."""
    alpha = unknown.fixed("alpha") if "alpha" in unknown and not is_paper(problem) else Fraction(0)
    if alpha < 0:
        raise Unverified("'alpha' of the witness is negative")
    return analysis(problem, unknown, alpha, hill_terms="Gam" in unknown)


def analysis(
    problem: Problem, unknown: Unknowns, alpha: float | Fraction = 0, *, hill_terms: bool = True
) -> Iterator[Inequality]:
    z, n = signals_of(problem, hill_terms=hill_terms and allows_hill_terms(problem)), problem.sizes["n"]
    Af, Bf, Hf = map(exact, problem.filter.joined())
    if is_paper(problem):
        xm, xp, em, ep = signals(xm=n, xp=n, em=n, ep=n)
        Pm, Pp = unknown.symmetric("Pm", 2 * n), unknown.symmetric("Pp", 2 * n)
        P = sq(stack(xm, em), Pm) + sq(stack(xp, ep), Pp)
    else:
        P = unknown.symmetric("P", 4 * n)
    whole = z.whole
    X = stack(whole.x, whole.e)
    drift = stack(whole.f, whole.f - Af @ whole.xf - Bf @ whole.c)
    diffusions = [stack(s, s - Bf @ noise) for s, noise in whole.noises]
    rest = yield from beside_P(problem, unknown, z, alpha, sq(X, P))
    yield ito(P, X, drift, diffusions) + rest < 0
    yield peak(problem, unknown, P, Hf)


def ito(P: Matrix, x: Matrix, drift: Matrix, diffusions: list[Matrix]) -> Matrix:
    """The drift of sq(x, P), by Ito's formula."""
    return sum((sq(s, P) for s in diffusions), He(x.T @ P @ drift))


def peak(problem: Problem, unknown: Unknowns, P: Matrix, Hf: Matrix) -> Inequality:
    """|error|^2 < gamma^2 sq(X, P), and so P > 0."""
    x, e = signals(x=2 * problem.sizes["n"], e=2 * problem.sizes["n"])
    error = exact(problem.plant.estimated()) @ x - Hf @ (x - e)
    return block([[P], [error, unknown.bound_squared("energy_to_peak") * eye(len(error))]]) > 0


def beside_P(problem: Problem, unknown: Unknowns, z: Signals, alpha: float | Fraction, stored: Matrix) -> Terms:
    """All of V1's inequality but the drift of `stored` = sq(X, P). If alpha > 0, V0's inequality is yielded."""
    shared = yield from integrals(problem, unknown, z)
    form = shared + (yield from multipliers(problem, unknown, z))
    if not alpha:
        return form

    own, whole = unknown.scope("network"), z.whole
    Y0 = own.symmetric("Y0", len(whole.x))
    yield Y0 > 0
    first_stage = ito(Y0, whole.x, whole.f, [s for s, _ in whole.noises]) + shared
    first_stage += yield from multipliers(problem, own, z)
    yield sq(z.of_network.T, first_stage) < 0  # em and ep do not occur in it, so their rows could not be strict
    return form + exact(alpha) * (stored - sq(whole.x, Y0))


def integrals(problem: Problem, unknown: Unknowns, z: Signals) -> Terms:
    """A bound on the growth of I, in the mean."""
    n, paper = problem.sizes["n"], is_paper(problem)
    form: Any = 0
    for name, half in (("mRNA", z.mRNA), ("protein", z.protein)):
        if paper or half.tau:
            form += yield from slow_delay(half, unknown.scope(name))
        if half.tau and not paper:
            noisy = bool(half.s.rounded().any())  # each entry of s is one of the data, so rounding hides none
            growth = yield from short_delay(unknown.scope(name), n, half.tau, problem.certificate.r, noisy=noisy)
            form += growth(half.x, half.d, half.f, half.s)
    if z.g0 is not None:
        # Ito's second term is the sum of Gam_i (dg_i / dx) s_i^2. It takes the largest slope K, and not the chord.
        Gam, K, f, s = unknown.diagonal("Gam", n), exact(problem.plant.largest_slopes()), z.protein.f, z.protein.s
        yield Gam > 0
        form += He(z.g0.T @ Gam @ f) + He(s.T @ diag(K / 2) @ Gam @ s)
    return form


def slow_delay(half: Half, unknown: Unknowns) -> Terms:
    """What the bound on a delay's rate gives: the integral of sq(x, R) over the delay."""
    if half.rate is None or half.rate >= 1:
        return 0
    R = unknown.symmetric("R", len(half.x))
    yield R > 0
    return sq(half.x, R) - (1 - exact(half.rate)) * sq(half.d, R)


def multipliers(problem: Problem, unknown: Unknowns, z: Signals) -> Terms:
    """-|u|^2, and forms that the regulation and Delta keep from ever being negative."""
    n, paper, protein = problem.sizes["n"], is_paper(problem), z.protein
    lower, upper = map(exact, problem.plant.sector())
    Lam = eye(n) if paper else unknown.diagonal("Lam", n)
    yield Lam > 0
    form = within(z.w, diag((upper - lower) / 2) @ protein.d, Lam) - sq(z.u)
    if z.p:
        T = (unknown.diagonal if paper else unknown.symmetric)("T", len(z.p))
        yield T > 0
        form += mixed(z.q, T) - mixed(z.p, T)
    if z.g0 is not None and len(z.w0):
        # g0 lies between 0 and upper * xp, and its change over the delay between 0 and K times that of xp.
        Lam0, Lam1 = unknown.diagonal("Lam0", n), unknown.diagonal("Lam1", n)
        yield Lam0 > 0
        yield Lam1 > 0
        middle, K = diag(upper / 2) @ protein.x, exact(problem.plant.largest_slopes())
        form += within(z.g0 - middle, middle, Lam0) + within(z.w0, diag(K / 2) @ (protein.x - protein.d), Lam1)
    return form


def within(deviation: Matrix, radius: Matrix, Lam: Matrix) -> Matrix:
    """Not negative, if each |deviation_i| <= |radius_i| and Lam > 0 is diagonal."""
    return 2 * (sq(radius, Lam) - sq(deviation, Lam))


def mixed(v: list[Matrix], T: Matrix) -> Any:
    """The sum of T_ij v_i' v_j."""
    return sum(sq(stack(*(signal[row] for signal in v)), T) for row in range(len(v[0])))
