"""The default synthesis, in unknowns that are small where the filter is nearly an observer.

Near the edge of stability the state is far larger than the error. The plain synthesis then needs large terms to
cancel beyond a solver's accuracy. Here each site holds x + f in place of f, and the filter is measured from the
observer of the mean plant. Nothing here is trusted: the solution is taken back to the signals of `analysis`.
"""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from surefilter.lmi import Inequality, Unknowns, exact
from surefilter.plugin import Array, Problem
from surefilter_twod_nft._inequalities import Gains, split
from surefilter_twod_nft._vertices import vertices


def mean_plant(problem: Problem) -> list[Array]:
    """A1, A2, C and L at the mean of the vertices."""
    corners = vertices(problem)
    return [np.mean([getattr(V, name) for V in corners], axis=0).astype(float) for name in ("A1", "A2", "C", "L")]


def synthesis(problem: Problem, unknown: Unknowns) -> Iterator[Inequality]:
    """For one measure. The unknowns G1, G2 and Cf are 0 for an observer of -x."""
    n, p, r = (problem.sizes[name] for name in "npr")
    A1, A2, C, L = map(exact, mean_plant(problem))
    H3, U1, U2 = unknown.full("H3", n, n), unknown.full("U1", n, p), unknown.full("U2", n, p)
    G1 = H3 @ A1 + U1 @ C + unknown.full("G1", n, n)
    G2 = H3 @ A2 + U2 @ C + unknown.full("G2", n, n)
    gains = Gains(H3, G1, G2, U1, U2, unknown.full("Cf", r, n) - L, weight=1, centred=True)
    (measure,) = problem.certificate.measures
    return split(vertices(problem), gains, measure, unknown)


def recover(problem: Problem, solution: Mapping[str, Any]) -> dict[str, Any]:
    """The filter, and the witness with x + f written out."""
    n, H3 = problem.sizes["n"], solution["H3"]
    A1, A2, C, L = mean_plant(problem)
    Bf1, Bf2, G1, G2 = (np.linalg.solve(H3, solution[name]) for name in ("U1", "U2", "G1", "G2"))
    found = {"Af1": A1 + Bf1 @ C + G1, "Af2": A2 + Bf2 @ C + G2, "Bf1": Bf1, "Bf2": Bf2, "Cf": solution["Cf"] - L}

    def written_out(M: Array, starts: list[int]) -> Array:
        """T' M, where T adds the x at each of `starts` to the f that follows it."""
        M = M.copy()
        for start in starts:
            M[start : start + n] += M[start + n : start + 2 * n]
        return M

    (measure,) = problem.certificate.measures
    for name, M in solution.items():
        if name.endswith((".M", ".S")):
            storage = written_out(written_out(M, [0]).T, [0])
            found[name] = (storage + storage.T) / 2
    Zx = solution[f"{measure}.Zx"]
    Zf = np.zeros_like(Zx)
    Zf[n : 2 * n] = H3
    site = len(solution[f"{measure}.1.S"])
    starts = [0, 2 * n, 2 * n + site]  # of X and the two sites in v
    found[f"{measure}.Zx"] = written_out(Zx + Zf, starts)
    found[f"{measure}.Zf"] = written_out(Zf, starts)
    found[f"{measure}.Zd"] = written_out(solution[f"{measure}.Zd"], [0])
    return found
