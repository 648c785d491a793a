"""The theorems. Each signal is a matrix that picks it out of (xm, xp, em, ep, lm, lp, w, u, p1, p2, ...).

The filter's states are xm - em and xp - ep, the delayed states xm - lm and xp - lp, and p_i = Delta q_i.
w is g less the middle of its sector. Such differences can be scaled by themselves when they are small.
"""

from collections.abc import Generator, Iterator, Mapping
from typing import Any, TypeAlias

import attrs
import numpy as np
from scipy.linalg import block_diag

from surefilter.lmi import (
    He,
    Inequality,
    Matrix,
    Unknowns,
    block,
    blockdiag,
    diag,
    exact,
    eye,
    inv,
    signals,
    sq,
    stack,
)
from surefilter.plugin import Array, Problem, short_delay

Terms: TypeAlias = Generator[Inequality, None, Any]  # yields side conditions, and returns a quadratic form


@attrs.frozen(eq=False)
class Half:
    """The mRNA or the protein: dx = f dt + s dw and dy = c dt + n dw. `d` is x, delayed by up to `tau`."""

    x: Matrix
    e: Matrix
    d: Matrix
    f: Matrix
    s: Matrix
    c: Matrix
    n: Matrix
    tau: float
    rate: float | None

    @property
    def xf(self) -> Matrix:
        return self.x - self.e


@attrs.frozen(eq=False)
class Signals:
    mRNA: Half
    protein: Half
    w: Matrix
    u: Matrix
    p: list[Matrix]
    q: list[Matrix]


def is_paper(problem: Problem) -> bool:
    return bool(problem.certificate.method == "paper")


def analysis(problem: Problem, unknown: Unknowns) -> Iterator[Inequality]:
    """V = sq(X, P) and the delays' integrals grow in the mean by less than |u|^2, and V bounds the error."""
    z, F, n = signals_of(problem), problem.filter, problem.sizes["n"]
    m, p = z.mRNA, z.protein
    Bf, Df, Hmf, Hpf = map(F.part, ("Bf", "Df", "Hmf", "Hpf"))
    if is_paper(problem):
        xm, xp, em, ep = signals(xm=n, xp=n, em=n, ep=n)
        Pm, Pp = unknown.symmetric("Pm", 2 * n), unknown.symmetric("Pp", 2 * n)
        P = sq(stack(xm, em), Pm) + sq(stack(xp, ep), Pp)
    else:
        P = unknown.symmetric("P", 4 * n)
    X = stack(m.x, p.x, m.e, p.e)
    drift = stack(m.f, p.f, m.f - F.Af @ m.xf - Bf @ m.c, p.f - F.Cf @ p.xf - Df @ p.c)
    S1 = stack(m.s, 0 * p.s, m.s - Bf @ m.n, 0 * p.s)
    S2 = stack(0 * m.s, p.s, 0 * m.s, p.s - Df @ p.n)
    rest = yield from common(problem, unknown, z)
    yield He(X.T @ P @ drift) + sq(S1, P) + sq(S2, P) + rest < 0
    yield peak(problem, unknown, P, Hmf, Hpf)


def synthesis(
    problem: Problem, unknown: Unknowns, speed: float | None = None, centred: bool = False
) -> Iterator[Inequality]:
    """`analysis` for P = blockdiag(Y, Wm, Wp), with [Ah Bh] = Wm [Af Bf] and [Ch Dh] = Wp [Cf Df].

    With a `speed`, Af' Wm Af < speed^2 Wm keeps the poles within that distance of the origin, and likewise for Cf.
    If `centred`, the unknowns are measured from the observer of each half: see `centres`.
    """
    z, n = signals_of(problem), problem.sizes["n"]
    pm, pp, rm, rp = (len(problem.plant.rows(key)) for key in ("C1", "C2", "Hm", "Hp"))
    m, p = z.mRNA, z.protein
    if is_paper(problem):
        Y = blockdiag(unknown.symmetric("Ym", n), unknown.symmetric("Yp", n))
    else:
        Y = unknown.symmetric("Y", 2 * n)
    Wm, Ah, Bh = unknown.symmetric("Wm", n), unknown.full("Ah", n, n), unknown.full("Bh", n, pm)
    Wp, Ch, Dh = unknown.symmetric("Wp", n), unknown.full("Ch", n, n), unknown.full("Dh", n, pp)
    (Am, Cm, Hm), (Ap, Cp, Hp) = (map(exact, half) for half in centres(problem, centred))
    Phi = (
        He(stack(m.x, p.x).T @ Y @ stack(m.f, p.f))
        + sq(stack(m.s, 0 * p.s), Y)
        + sq(stack(0 * m.s, p.s), Y)
        + He(m.e.T @ (Wm @ (m.f - Am @ m.xf) - Ah @ m.xf - Bh @ (m.c - Cm @ m.xf)))
        + He(p.e.T @ (Wp @ (p.f - Ap @ p.xf) - Ch @ p.xf - Dh @ (p.c - Cp @ p.xf)))
    )
    rest = yield from common(problem, unknown, z)
    yield Phi + rest + sq(Wm @ m.s - Bh @ m.n, inv(Wm)) + sq(Wp @ p.s - Dh @ p.n, inv(Wp)) < 0
    Hmf, Hpf = Hm + unknown.full("Hmf", rm, n), Hp + unknown.full("Hpf", rp, n)
    yield peak(problem, unknown, blockdiag(Y, Wm, Wp), Hmf, Hpf)
    if speed is not None:
        yield sq((Wm @ Am - Bh @ Cm + Ah) / exact(speed), inv(Wm)) < Wm
        yield sq((Wp @ Ap - Dh @ Cp + Ch) / exact(speed), inv(Wp)) < Wp


def centres(problem: Problem, centred: bool) -> list[tuple[Array, Array, Array]]:
    """For each half, the (A, C, H) with Af = A - Bf C + Wm^-1 Ah, and H added to Hmf. Zero unless `centred`.

    If the state is far larger than the error, the best filter is nearly an observer. Measured from 0, its unknowns
    must then cancel the plant's terms beyond a solver's accuracy.
    """
    plant = problem.plant
    halves = [(-plant.A1, plant.rows("C1"), plant.rows("Hm")), (-plant.A2, plant.rows("C2"), plant.rows("Hp"))]
    return halves if centred else [(0 * A, 0 * C, 0 * H) for A, C, H in halves]


def recover(problem: Problem, solution: Mapping[str, Any], centred: bool = False) -> dict[str, Any]:
    Wm, Wp = solution["Wm"], solution["Wp"]
    if is_paper(problem):
        P = {"Pm": block_diag(solution["Ym"], Wm), "Pp": block_diag(solution["Yp"], Wp)}
    else:
        P = {"P": block_diag(solution["Y"], Wm, Wp)}
    products = {"Af": (Wm, "Ah"), "Bf": (Wm, "Bh"), "Cf": (Wp, "Ch"), "Df": (Wp, "Dh")}
    matrices = {name: np.linalg.solve(W, solution[hat]) for name, (W, hat) in products.items()}
    (Am, Cm, Hm), (Ap, Cp, Hp) = centres(problem, centred)
    matrices["Af"] += Am - matrices["Bf"] @ Cm
    matrices["Cf"] += Ap - matrices["Df"] @ Cp
    matrices |= {"Hmf": Hm + solution["Hmf"], "Hpf": Hp + solution["Hpf"]}
    return P | {name: M if M.size else None for name, M in matrices.items()}


def peak(problem: Problem, unknown: Unknowns, P: Matrix, Hmf: Matrix | Array, Hpf: Matrix | Array) -> Inequality:
    """|error|^2 < gamma^2 sq(X, P), and so P > 0."""
    plant, n = problem.plant, problem.sizes["n"]
    xm, xp, em, ep = signals(xm=n, xp=n, em=n, ep=n)
    error = stack(plant.rows("Hm") @ xm - Hmf @ (xm - em), plant.rows("Hp") @ xp - Hpf @ (xp - ep))
    return block([[P], [error, unknown.bound_squared("energy_to_peak") * eye(len(error))]]) > 0


def common(problem: Problem, unknown: Unknowns, z: Signals) -> Terms:
    """The supply, the multipliers of the sector and of Delta, and the derivative of the delays' integrals."""
    n, paper = problem.sizes["n"], is_paper(problem)
    lower, upper = map(exact, problem.plant.sector())
    Lam = eye(n) if paper else unknown.diagonal("Lam", n)
    yield Lam > 0
    form = 2 * (sq(diag((upper - lower) / 2) @ z.protein.d, Lam) - sq(z.w, Lam)) - sq(z.u)
    if z.p:
        T = (unknown.diagonal if paper else unknown.symmetric)("T", len(z.p))
        yield T > 0
        form += mixed(z.q, T) - mixed(z.p, T)
    for name, half in (("mRNA", z.mRNA), ("protein", z.protein)):
        if paper or half.tau:
            form += yield from slow_delay(half, unknown.scope(name))
        if half.tau and not paper:
            noisy = bool(half.s.rounded().any())  # each entry of s is one of the data, so rounding hides none
            growth = yield from short_delay(unknown.scope(name), n, half.tau, problem.certificate.r, noisy=noisy)
            form += growth(half.x, half.d, half.f, half.s)
    return form


def mixed(v: list[Matrix], T: Matrix) -> Any:
    """The sum of T_ij v_i' v_j."""
    return sum(sq(stack(*(signal[row] for signal in v)), T) for row in range(len(v[0])))


def slow_delay(half: Half, unknown: Unknowns) -> Terms:
    """What the bound on a delay's rate gives: the integral of sq(x, R) over the delay."""
    if half.rate is None or half.rate >= 1:
        return 0
    R = unknown.symmetric("R", len(half.x))
    yield R > 0
    return sq(half.x, R) - (1 - exact(half.rate)) * sq(half.d, R)


def signals_of(problem: Problem) -> Signals:
    plant, n = problem.plant, problem.sizes["n"]
    nm, np_ = (n if tau or is_paper(problem) else 0 for tau in (plant.tau2, plant.tau1))
    xm, xp, em, ep, lm, lp, w, u = signals(xm=n, xp=n, em=n, ep=n, lm=nm, lp=np_, w=n, u=problem.sizes["m"])
    dm, dp = xm - lm if nm else xm, xp - lp if np_ else xp
    lower, upper = map(exact, plant.sector())
    g = diag((lower + upper) / 2) @ dp + w
    inputs = uncertain_inputs(problem, xm, xp, dm, g, u)
    width = problem.uncertainty.shape[0]
    known, *p = signals(known=u.shape[1], **{f"p{i}": width for i in range(len(inputs))})
    xm, xp, em, ep, dm, dp, g, w, u = (signal @ known for signal in (xm, xp, em, ep, dm, dp, g, w, u))

    rows = {
        "fm": plant.B @ g - plant.A1 @ xm + plant.Av1 @ u,
        "sm": plant.E1 @ xm + plant.Ev1 @ u,
        "cm": plant.rows("C1") @ xm + plant.Cv1 @ u,
        "nm": plant.E2 @ xm + plant.Ev2 @ u,
        "fp": plant.D @ dm - plant.A2 @ xp + plant.Av2 @ u,
        "sp": plant.F1 @ xp + plant.Fv1 @ u,
        "cp": plant.rows("C2") @ xp + plant.Cv2 @ u,
        "np": plant.F2 @ xp + plant.Fv2 @ u,
    }
    for signal, (_, entries) in zip(p, inputs, strict=True):
        for name, G in entries.items():
            rows[name] += G @ signal
    mRNA = Half(xm, em, dm, rows["fm"], rows["sm"], rows["cm"], rows["nm"], plant.tau2, plant.tau2_rate)
    protein = Half(xp, ep, dp, rows["fp"], rows["sp"], rows["cp"], rows["np"], plant.tau1, plant.tau1_rate)
    return Signals(mRNA, protein, w, u, p, [q @ known for q, _ in inputs])


def uncertain_inputs(
    problem: Problem, xm: Matrix, xp: Matrix, dm: Matrix, g: Matrix, u: Matrix
) -> list[tuple[Matrix, dict[str, Matrix]]]:
    """Each q that matters, with the rows that Delta q enters and the matrices through which it does."""
    G1, G2, G3, G4 = (exact(getattr(problem.uncertainty, f"G{i}")) for i in range(1, 5))
    H1, H2, H3, H4, H5 = (getattr(problem.uncertainty, f"H{i}") for i in range(1, 6))
    inputs = [(H4 @ xm + H5 @ u, {"sm": G1, "nm": G3}), (H4 @ xp + H5 @ u, {"sp": G2, "np": G4})]
    if is_paper(problem):
        inputs += [
            (H1 @ xm, {"fm": -G1, "cm": G3}),
            (H1 @ xp, {"fp": -G2, "cp": G4}),
            (H2 @ g, {"fm": G1}),
            (H2 @ dm, {"fp": G2}),
            (H3 @ u, {"fm": G1, "cm": G3, "fp": G2, "cp": G4}),
        ]
    else:
        inputs += [
            (H2 @ g - H1 @ xm + H3 @ u, {"fm": G1}),
            (H2 @ dm - H1 @ xp + H3 @ u, {"fp": G2}),
            (H1 @ xm + H3 @ u, {"cm": G3}),
            (H1 @ xp + H3 @ u, {"cp": G4}),
        ]
    # If H1 to H5 give a q anything, some column of q is one of their entries. So rounding cannot hide it.
    return [(q, Gs) for q, Gs in inputs if q.rounded().any() and any(G.rounded().any() for G in Gs.values())]
