"""The theorem in unknowns that make it linear in the filter too. Nothing here is trusted.

A filter is made of blocks, each of which reads and estimates its own species. With one W for each block, take
P = blockdiag(Y, W, ...) and [Ah Bh] = W [Af Bf].
"""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import block_diag

from surefilter.lmi import He, Inequality, Unknowns, blockdiag, exact, inv, sq, stack
from surefilter.plugin import Array, Problem
from surefilter_grn_l2linf._filter import Joint
from surefilter_grn_l2linf._inequalities import allows_hill_terms, beside_P, ito, peak
from surefilter_grn_l2linf._signals import System, is_paper, signals_of


class Block(NamedTuple):
    """One block of a filter, and the observer (A, C, H) that its unknowns are measured from:

    Af = A - Bf C + W^-1 Ah,      Bf = W^-1 Bh,      Hf = H + Hh
    """

    name: str
    species: tuple[str, ...]
    keys: tuple[str, str, str]  # of Af, Bf and Hf in the filter's table
    A: Array
    C: Array
    H: Array


def blocks(problem: Problem, centred: bool) -> list[Block]:
    """Unless `centred`, the observers are zero.

    If the state is far larger than the error, the best filter is nearly an observer. Measured from 0, its unknowns
    must then cancel the plant's terms beyond a solver's accuracy.
    """
    plant = problem.plant
    if isinstance(problem.filter, Joint):
        A = np.block([[-plant.A1, 0 * plant.B], [plant.D, -plant.A2]])
        found = [Block("joint", ("mRNA", "protein"), ("Af", "Bf", "Hf"), A, plant.sensors(), plant.estimated())]
    else:
        found = [
            Block("mRNA", ("mRNA",), ("Af", "Bf", "Hmf"), -plant.A1, plant.rows("C1"), plant.rows("Hm")),
            Block("protein", ("protein",), ("Cf", "Df", "Hpf"), -plant.A2, plant.rows("C2"), plant.rows("Hp")),
        ]
    return found if centred else [block._replace(A=0 * block.A, C=0 * block.C, H=0 * block.H) for block in found]


def synthesis(
    problem: Problem, unknown: Unknowns, alpha: float = 0, *, speed: float | None = None, centred: bool = False
) -> Iterator[Inequality]:
    """With a `speed`, Af' W Af < speed^2 W keeps the poles within that distance of the origin."""
    z, n = signals_of(problem, hill_terms=allows_hill_terms(problem)), problem.sizes["n"]
    whole = z.whole
    if is_paper(problem):
        Y = blockdiag(unknown.symmetric("Ym", n), unknown.symmetric("Yp", n))
    else:
        Y = unknown.symmetric("Y", 2 * n)
    growth = ito(Y, whole.x, whole.f, [s for s, _ in whole.noises])

    Ws, Hfs = [], []
    for block in blocks(problem, centred):
        own, part = unknown.scope(block.name), System.of(*(getattr(z, species) for species in block.species))
        A, C, H = exact(block.A), exact(block.C), exact(block.H)
        W, Ah, Bh = own.symmetric("W", len(A)), own.full("Ah", *A.shape), own.full("Bh", len(A), len(C))
        growth += He(part.e.T @ (W @ (part.f - A @ part.xf) - Ah @ part.xf - Bh @ (part.c - C @ part.xf)))
        growth += sum(sq(W @ s - Bh @ noise, inv(W)) for s, noise in part.noises)
        if speed is not None:
            yield sq((W @ A - Bh @ C + Ah) / exact(speed), inv(W)) < W
        Ws.append(W)
        Hfs.append(H + own.full("Hh", *H.shape))

    P = blockdiag(Y, *Ws)
    rest = yield from beside_P(problem, unknown, z, alpha, sq(stack(whole.x, whole.e), P))
    yield growth + rest < 0
    yield peak(problem, unknown, P, blockdiag(*Hfs))


def recover(problem: Problem, solution: Mapping[str, Any], *, centred: bool = False) -> dict[str, Any]:
    """The filter's matrices, of which an empty one is left out, and P."""
    Ws = []
    matrices: dict[str, Array] = {}
    for block in blocks(problem, centred):
        W, Ah, Bh, Hh = (solution[f"{block.name}.{name}"] for name in ("W", "Ah", "Bh", "Hh"))
        Bf = np.linalg.solve(W, Bh)
        Af = block.A - Bf @ block.C + np.linalg.solve(W, Ah)
        matrices |= dict(zip(block.keys, (Af, Bf, block.H + Hh), strict=True))
        Ws.append(W)
    if is_paper(problem):
        P = {"Pm": block_diag(solution["Ym"], Ws[0]), "Pp": block_diag(solution["Yp"], Ws[1])}
    else:
        P = {"P": block_diag(solution["Y"], *Ws)}
    return P | {key: M if M.size else None for key, M in matrices.items()}
