"""What the theorems share: the plant's rows on each piece of the box, and the terms that hold no P and no filter.

This is trusted code. A plant of vertices, or a box that is not cut, is a single piece.
"""

from collections.abc import Callable, Generator, Iterator, Sequence
from typing import Any, NamedTuple, TypeAlias

import attrs

from surefilter.lmi import Inequality, Matrix, Unknowns, exact, signals, sq, stack, zeros
from surefilter.plugin import Array, Problem, short_delay
from surefilter_globlin_h2hinf._enclosure import Enclosure
from surefilter_globlin_h2hinf._filter import Interpolated
from surefilter_globlin_h2hinf._uncertainty import Residuals

Growth: TypeAlias = Callable[[Matrix, Matrix, Matrix, Matrix], Matrix]  # as `short_delay` returns it
Regions: TypeAlias = Sequence[tuple[Unknowns, Enclosure]]  # each piece's enclosure, with the scope of its multipliers

CUT = "pieces"  # a witness with this entry is for the pieces, and one without it for the whole box


class Vertex(NamedTuple):
    """The drift F and the diffusion H of [x; y], with the channels, and what the delay's segments add to LV."""

    F: Matrix
    H: Matrix
    growth: Matrix | int


@attrs.frozen(eq=False)
class Piece:
    """The signals of one piece. Their stacked vector is (x, xh, xd, xhd, v, w), for the piece's own channels w."""

    x: Matrix
    xh: Matrix
    xhd: Matrix
    Phi: Matrix  # the terms in Q, gamma^2 and the channels' multipliers
    vertices: Sequence[Vertex]


def is_cut(unknown: Unknowns) -> bool:
    """Whether the witness under proof is for the pieces."""
    return CUT in unknown and unknown.fixed(CUT) == 1


def frame(
    problem: Problem, unknown: Unknowns, order: int, gamma2: Any, *, cut: bool, by_error: bool = False
) -> Generator[Inequality, None, tuple[Matrix, list[Piece]]]:
    """Yield the conditions that hold no P, and return Q and the pieces, for a filter of this order.

    With `by_error`, the second entry of the stacked vector is x - xh in place of xh.
    """
    n, certificate = problem.sizes["n"], problem.certificate
    late = order if isinstance(problem.filter, Interpolated) else 0
    Q = unknown.symmetric("Q", n + late)
    yield Q > 0

    regions = regions_of(problem, unknown, cut=cut)
    growth = None
    if certificate.method == "segments":
        noisy = any(_diffuses(problem, matrix) for _, enclosure in regions for matrix in _matrices(enclosure))
        tau_max, r = problem.plant.tau_max, certificate.segment_count
        growth = yield from short_delay(unknown.scope("delay"), n, tau_max, r, noisy=noisy)
    pieces = yield from pieces_of(problem, regions, Q, gamma2, order=order, growth=growth, by_error=by_error)
    return Q, pieces


def regions_of(problem: Problem, unknown: Unknowns, *, cut: bool) -> Regions:
    """The pieces of the box if it is `cut`, and has any. Otherwise the whole plant, with its residuals."""
    plant = problem.plant
    if cut and (pieces := plant.pieces(problem.certificate.most_pieces)):
        return [(unknown.scope(f"piece{number}"), piece) for number, piece in enumerate(pieces, 1)]
    residuals = (problem.uncertainty or Residuals()).channels(plant)
    return [(unknown, Enclosure(plant.enclosure.vertices, [*plant.enclosure.channels, *residuals]))]


def pieces_of(
    problem: Problem,
    regions: Regions,
    Q: Matrix,
    gamma2: Any,
    *,
    order: int = 0,
    growth: Growth | None = None,
    by_error: bool = False,
) -> Generator[Inequality, None, list[Piece]]:
    """Yield that the multipliers are not negative, and return the pieces. On each, with z = [x; xd; v],

    Phi = sq(eta, Q) - (1 - tau_rate) sq(etad, Q) - gamma^2 |v|^2 + the sum of lambda (|z[columns]|^2 - |w|^2).
    """
    plant, n, half = problem.plant, problem.sizes["n"], problem.plant.shape[0] // 2
    late = len(Q) - n  # the entries of xh in eta
    pieces = []
    for own, enclosure in regions:
        channels = enclosure.channels
        widths = {f"w{r}": channel.E.shape[1] for r, channel in enumerate(channels)}
        x, xh, xd, xhd, v, *w = signals(x=n, xh=order, xd=n, xhd=late, v=problem.sizes["nv"], **widths)
        if by_error:
            xh = x - xh
        z = stack(x, xd, v)
        lambdas = [own.scalar(f"lambda{r + 1}") for r in range(len(channels))]
        yield from (lam >= 0 for lam in lambdas)

        Phi = sq(stack(x, xh[:late]), Q) - (1 - exact(plant.tau_rate)) * sq(stack(xd, xhd), Q) - gamma2 * sq(v)
        Phi += sum(lam * (sq(z[c.columns]) - sq(wr)) for lam, c, wr in zip(lambdas, channels, w, strict=True))
        added = sum((exact(c.E) @ wr for c, wr in zip(channels, w, strict=True)), zeros(2 * half, z.shape[1]))
        Ef, Eh = added[:half], added[half:]
        vertices = []
        for M in enclosure.vertices:
            F, H = exact(M[:half]) @ z + Ef, exact(M[half:]) @ z + Eh
            vertices.append(Vertex(F, H, 0 if growth is None else growth(x, xd, F[:n], H[:n])))
        pieces.append(Piece(x, xh, xhd, Phi, vertices))
    return pieces


def _matrices(enclosure: Enclosure) -> Iterator[Array]:
    """All that add to the plant's rows."""
    yield from enclosure.vertices
    yield from (channel.E for channel in enclosure.channels)


def _diffuses(problem: Problem, matrix: Array) -> bool:
    """Whether the matrix has an entry in the rows of h, exactly."""
    n, l = problem.sizes["n"], problem.sizes["l"]
    return bool(matrix[n + l : 2 * n + l].any())
