"""The network's signals. Each is a matrix that picks it out of (xm, xp, em, ep, lm, lp, w, w0, u, p1, p2, ...).

The filter's states are xm - em and xp - ep, the delayed states xm - lm and xp - lp, and p_i = Delta q_i. w is the
delayed regulation g less the middle of its sector. For Hill curves, w0 is the change of g over the delay, less the
middle of its range. Such differences can be scaled by themselves when they are small.
"""

import attrs

from surefilter.lmi import Matrix, diag, exact, signals, stack
from surefilter.plugin import Problem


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


@attrs.frozen(eq=False)
class System:
    """One half or both: dx = f dt + sum of s_k dw_k and dy = c dt + sum of n_k dw_k. The filter's state is x - e."""

    x: Matrix
    e: Matrix
    f: Matrix
    c: Matrix
    noises: list[tuple[Matrix, Matrix]]  # the pairs (s_k, n_k)

    @staticmethod
    def of(*halves: Half) -> "System":
        def alone(own: Half, name: str) -> Matrix:
            """Each half has a Brownian motion of its own, which does not move the other."""
            return stack(*(getattr(half, name) if half is own else 0 * getattr(half, name) for half in halves))

        x, e, f, c = (stack(*(getattr(half, name) for half in halves)) for name in ("x", "e", "f", "c"))
        return System(x, e, f, c, [(alone(half, "s"), alone(half, "n")) for half in halves])

    @property
    def xf(self) -> Matrix:
        return self.x - self.e


@attrs.frozen(eq=False)
class Signals:
    mRNA: Half
    protein: Half
    w: Matrix
    w0: Matrix  # it has no rows unless the Hill terms are used and tau1 > 0
    g0: Matrix | None  # g(xp) without the delay, if the Hill terms are used
    u: Matrix
    p: list[Matrix]
    q: list[Matrix]
    of_network: Matrix  # every part of the vector but em and ep

    @property
    def whole(self) -> System:
        return System.of(self.mRNA, self.protein)


def is_paper(problem: Problem) -> bool:
    return bool(problem.certificate.method == "paper")


def signals_of(problem: Problem, *, hill_terms: bool) -> Signals:
    plant, n = problem.plant, problem.sizes["n"]
    nm, np_ = (n if tau or is_paper(problem) else 0 for tau in (plant.tau2, plant.tau1))
    n0 = np_ if hill_terms else 0
    parts = signals(xm=n, xp=n, em=n, ep=n, lm=nm, lp=np_, w=n, w0=n0, u=problem.sizes["m"])
    xm, xp, em, ep, lm, lp, w, w0, u = parts
    dm, dp = xm - lm if nm else xm, xp - lp if np_ else xp
    lower, upper = map(exact, plant.sector())
    g = diag((lower + upper) / 2) @ dp + w
    inputs = uncertain_inputs(problem, xm, xp, dm, g, u)
    width = problem.uncertainty.shape[0]
    known, *p = signals(known=u.shape[1], **{f"p{i}": width for i in range(len(inputs))})
    xm, xp, em, ep, lm, lp, w, w0, u = (signal @ known for signal in parts)
    dm, dp, g = dm @ known, dp @ known, g @ known

    g0 = None
    if hill_terms:
        g0 = g + diag(exact(plant.largest_slopes()) / 2) @ lp + w0 if n0 else g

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
    of_network = stack(xm, xp, lm, lp, w, w0, u, *p)
    return Signals(mRNA, protein, w, w0, g0, u, p, [q @ known for q, _ in inputs], of_network)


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
