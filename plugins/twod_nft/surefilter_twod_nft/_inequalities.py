"""The theorems, as quadratic forms in the signals around one site (i, j).

Suffix 1 is the site (i, j-1) and suffix 2 is (i-1, j). f is the filter's state, X = (x, f), and xd1, xd2 are
the delayed states. The residuals rx, rf, rq and rp vanish on trajectories, so any multiplier may add them.
"""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from surefilter.lmi import He, Inequality, Matrix, Unknowns, blockdiag, eye, signals, sq, stack, zeros
from surefilter.plugin import Problem
from surefilter_twod_nft._vertices import Vertex, vertices

STABILITY = "stability"  # in place of a measure: the inequality without a supply


class Gains(NamedTuple):
    """The filter H3 f = G1 f1 + U1 y1 + G2 f2 + U2 y2, with the estimate Cf f.

    In a design these are the unknowns, and rf's multiplier is fixed as `weight` (x + f).
    """

    H3: Any
    G1: Any
    G2: Any
    U1: Any
    U2: Any
    Cf: Any
    weight: float | None = None
    centred: bool = False  # see `Stencil`


class Site(NamedTuple):
    x: Matrix
    f: Matrix
    w: Matrix
    p: Matrix

    def y(self, V: Vertex) -> Matrix:
        return V.C @ self.x + V.D @ self.w + V.DDelta @ self.p

    def q(self, V: Vertex) -> Matrix:
        return V.CDelta @ self.x + V.Dz @ self.w + V.DDeltaz @ self.p

    def e(self, V: Vertex, gains: Gains) -> Matrix:
        return V.L @ self.x - gains.Cf @ self.f


class Stencil:
    """The stacked vector v, which begins with X. q and t have a size for each of the sites 1 and 2.

    If `centred`, v holds x + f in place of each f. That is the error of a designed filter that is nearly an observer.
    """

    def __init__(
        self, corners: list[Vertex], nf: int, q: tuple[int, int], t: tuple[int, int], centred: bool = False
    ) -> None:
        (n, m), p = corners[0].B1.shape, len(corners[0].Delta)
        nd1, nd2 = (n * any(getattr(V, name).any() for V in corners) for name in ("Ad1", "Ad2"))
        self.x, self.f, *sites, self.xd1, self.xd2, self.q1, self.q2, self.t1, self.t2 = signals(
            x=n, f=nf, x1=n, f1=nf, w1=m, p1=p, x2=n, f2=nf, w2=m, p2=p,
            xd1=nd1, xd2=nd2, q1=q[0], q2=q[1], t1=t[0], t2=t[1],
        )  # fmt: skip
        self.s1, self.s2 = Site(*sites[:4]), Site(*sites[4:])
        self.X, self.size = stack(self.x, self.f), self.x.shape[1]
        self.entries1, self.entries2 = stack(*self.s1), stack(*self.s2)  # each site's part of v
        if centred:
            self.f = self.f - self.x
            self.s1, self.s2 = (s._replace(f=s.f - s.x) for s in (self.s1, self.s2))

    def rx(self, V: Vertex) -> Matrix:
        s1, s2, xd1, xd2 = self.s1, self.s2, self.xd1, self.xd2
        from_left = V.A1 @ s1.x + V.Ad1[:, : len(xd1)] @ xd1 + V.B1 @ s1.w + V.BDelta1 @ s1.p
        from_above = V.A2 @ s2.x + V.Ad2[:, : len(xd2)] @ xd2 + V.B2 @ s2.w + V.BDelta2 @ s2.p
        return from_left + from_above - self.x

    def rf(self, V: Vertex, gains: Gains) -> Matrix:
        H3, G1, G2, U1, U2, *_ = gains
        return G1 @ self.s1.f + U1 @ self.s1.y(V) + G2 @ self.s2.f + U2 @ self.s2.y(V) - H3 @ self.f


def split(corners: list[Vertex], gains: Gains, measure: str, shared: Unknowns) -> Iterator[Inequality]:
    """The default. Each site is once a 1 and once a 2, so the terms in S cancel along an anti-diagonal."""
    unknown, (p, q), r = shared.scope(measure), corners[0].Delta.shape, len(corners[0].L)
    v = Stencil(corners, len(gains.H3), q=(0, q), t=(0, r * (measure == "hinf")), centred=gains.centred)
    s1, s2 = v.entries1, v.entries2
    X2, loop = s2[: len(v.X)], stack(s2, v.q2)
    Zx, Zd = unknown.full("Zx", v.size, len(v.x)), unknown.full("Zd", len(loop), q + p)
    Zf = unknown.full("Zf", v.size, len(v.f)) if gains.weight is None else gains.weight * (v.x + v.f).T
    if gains.centred:  # then the large parts of Zx rx + Zf rf cancel by themselves
        Zx += Zf @ gains.H3

    for number, V in enumerate(corners, 1):
        own = unknown.scope(str(number))
        M, S = own.symmetric("M", len(v.X)), own.symmetric("S", len(s1))
        F = sq(v.X, M) - sq(X2, M) + sq(s2, S) - sq(s1, S)
        for k, xd in (("1", v.xd1), ("2", v.xd2)):
            Q = own.symmetric("Q" + k, len(xd))
            F += sq(v.s2.x[: len(xd)], Q) - sq(xd, Q)
        rq, rp = v.s2.q(V) - v.q2, V.Delta @ v.q2 - v.s2.p
        F += He(Zx @ v.rx(V) + Zf @ v.rf(V, gains) + loop.T @ Zd @ stack(rq, rp))
        if measure == "energy_to_peak":
            yield F < sq(v.s2.w)
            yield peak(V, gains, M, unknown)
        else:
            yield F + (gain(V, gains, v.s2, v.t2, unknown) if measure == "hinf" else 0) < 0
            yield M > 0


def paper(corners: list[Vertex], gains: Gains, measure: str, shared: Unknowns) -> Iterator[Inequality]:
    """Lemmas 1 and 2, and Theorems 1 and 4 to 6, with D where DDelta is printed. H is [Zx, Zf]."""
    unknown, (p, q), r = shared.scope(measure), corners[0].Delta.shape, len(corners[0].L)
    t = r * (measure == "hinf")
    v = Stencil(corners, len(gains.H3), q=(q, q), t=(t, t))
    (n, nf), N = (len(v.x), len(v.f)), len(v.X)
    if gains.weight is None:
        Zx, Zf = unknown.full("Zx", N, n), v.X.T @ unknown.full("Zf", N, nf)
    else:
        Zx, Zf = shared.full("Zx", N, n), gains.weight * (v.x + v.f).T
    any_q, any_p = signals(q=q, p=p)

    for number, V in enumerate(corners, 1):
        own = unknown.scope(str(number))
        M, F = zeros(N, N), He(v.X.T @ Zx @ v.rx(V) + Zf @ v.rf(V, gains))
        for k, s, xd, qk, tk in (("1", v.s1, v.xd1, v.q1, v.t1), ("2", v.s2, v.xd2, v.q2, v.t2)):
            P, Q = own.symmetric("P" + k, N), own.symmetric("Q" + k, len(xd))
            Ek, Fk = own.symmetric("E" + k, q), own.symmetric("F" + k, p)
            Kk, Vk = unknown.full("K" + k, q, q), unknown.full("V" + k, p, p)
            M += P + blockdiag(Q, zeros(N - len(Q), N - len(Q)))
            F += -sq(stack(s.x, s.f), P) - sq(xd, Q) + sq(s.p, Fk) + sq(qk, Ek) + He(qk.T @ Kk @ (s.q(V) - qk))
            F += gain(V, gains, s, tk, unknown) if measure == "hinf" else -sq(s.w) / 2
            if p:
                yield sq(any_q, Ek) + sq(any_p, Fk) + He(any_p.T @ Vk @ (V.Delta @ any_q + any_p)) > 0
        yield F + sq(v.X, M) < 0
        if measure == "energy_to_peak":
            yield peak(V, gains, M, unknown)


def gain(V: Vertex, gains: Gains, s: Site, t: Matrix, unknown: Unknowns) -> Matrix:
    """At t = e / gamma this is sq(e) / gamma - gamma sq(w)."""
    return He(t.T @ s.e(V, gains)) - unknown.bound("hinf") * (sq(t) + sq(s.w))


def peak(V: Vertex, gains: Gains, M: Matrix, unknown: Unknowns) -> Inequality:
    """sq(e) < mu sq(X, M)."""
    x, f, t = signals(x=len(V.A1), f=len(gains.H3), t=len(V.L))
    mu = unknown.bound_squared("energy_to_peak")
    X = stack(x, f)
    if gains.centred:
        f = f - x
    return He(t.T @ (V.L @ x - gains.Cf @ f)) - mu * sq(t) < sq(X, M)


METHODS = {"split": split, "paper": paper}


def analysis(problem: Problem, unknown: Unknowns) -> Iterator[Inequality]:
    """Each measure has a witness of its own."""
    f, certificate, corners = problem.filter, problem.certificate, vertices(problem)
    gains = Gains(eye(len(f.Af1)), f.Af1, f.Af2, f.Bf1, f.Bf2, f.Cf)
    for measure in certificate.measures:
        yield from METHODS[certificate.method](corners, gains, measure, unknown)


def synthesis(problem: Problem, unknown: Unknowns, weights: Mapping[str, float]) -> Iterator[Inequality]:
    """One filter for the measures that `weights` names."""
    (n, p, r), corners = (problem.sizes[name] for name in "npr"), vertices(problem)
    H3, G1, G2 = (unknown.full(name, n, n) for name in ("H3", "G1", "G2"))
    U1, U2, Cf = unknown.full("U1", n, p), unknown.full("U2", n, p), unknown.full("Cf", r, n)
    for measure, weight in weights.items():
        gains = Gains(H3, G1, G2, U1, U2, Cf, weight)
        yield from METHODS[problem.certificate.method](corners, gains, measure, unknown)


def recover(problem: Problem, solution: Mapping[str, Any], weights: Mapping[str, float]) -> dict[str, Any]:
    """The filter, and the multipliers of `analysis` that `synthesis` fixed or shared."""
    H3, products = solution["H3"], {"Af1": "G1", "Af2": "G2", "Bf1": "U1", "Bf2": "U2"}
    found = {name: np.linalg.solve(H3, solution[product]) for name, product in products.items()}
    for measure, weight in weights.items():
        Zx = found[f"{measure}.Zx"] = solution["Zx" if "Zx" in solution else f"{measure}.Zx"]
        found[f"{measure}.Zf"] = weight * np.vstack([H3, H3, np.zeros_like(Zx[2 * len(H3) :])])
    return found


def stability(problem: Problem, unknown: Unknowns) -> Iterator[Inequality]:
    """Theorem 1, in the form of the certificate's method: the plant alone, with no disturbance."""
    corners = vertices(problem)
    for V in corners:
        V.B1, V.B2, V.D, V.Dz = (M[:, :0] for M in (V.B1, V.B2, V.D, V.Dz))
    nothing, no_input = zeros(0, 0), zeros(0, problem.sizes["p"])
    no_filter = Gains(nothing, nothing, nothing, no_input, no_input, zeros(problem.sizes["r"], 0))
    return METHODS[problem.certificate.method](corners, no_filter, STABILITY, unknown)
