"""The box cut into pieces, each with an enclosure of its own. This is trusted code.

On the whole box the factors of x1^2, x1^3 and sin(x1) vary independently, although one number x1 sets them all. On a
narrow piece each of them hardly varies, so little is lost. A certificate that holds on every piece holds on the box:

- the pieces leave no gap, since neighbours share the same floating-point edge and the outermost edges are the box's;
- the slopes on a piece are still taken about the origin, even where the piece does not hold it;
- a factor that holds on the whole box holds on each piece, so it may stand in for the piece's own.

A witness names no piece, and the checker cuts the box again. So saved designs rest on every choice that is made here.
"""

import itertools
from collections import Counter
from collections.abc import Sequence
from functools import cache, partial

import numpy as np

from surefilter.plugin import Expression, OutOfDomain
from surefilter_globlin_h2hinf._cells import Box, cells, even_edges
from surefilter_globlin_h2hinf._enclosure import AffineMatrix, Ball, Enclosure, Entry, factors
from surefilter_globlin_h2hinf._terms import terms

CELLS_PER_PIECE = 64  # for each term. A piece is narrow already, so it needs fewer than the box

Ends = tuple[float, float]


def enclosed_pieces(entries: Sequence[Entry], box: Box, whole: AffineMatrix, most: int) -> list[Enclosure]:
    """An enclosure for each of at most `most` pieces, or none if no variable is worth cutting.

    `whole` is the plant's matrix on the box. Each enclosure has one vertex, and a channel for every parameter.
    """
    names = variables_to_cut(box, whole.varying_terms(), most)
    if not names:
        return []
    count = max(count for count in range(2, most + 1) if count ** len(names) <= most)

    @cache  # pieces that differ only in other variables share a term's factors
    def narrowed(term: Expression, column: int | None, piece: tuple[tuple[str, Ends], ...]) -> dict[int, Ball]:
        try:
            on = cells({**box, **dict(piece)}, term.variables, CELLS_PER_PIECE)
            return {place: Ball.around(factor) for place, factor in factors(term, column, box, on).items()}
        except (OutOfDomain, OverflowError):  # the box has finer cells, and further rules
            return whole.factors(term, column)

    def factors_on(piece: Box, term: Expression, column: int | None) -> dict[int, Ball]:
        own = tuple((name, ends) for name, ends in piece.items() if name in term.variables)
        return narrowed(term, column, own) if own else whole.factors(term, column)

    summands = [(entry, coefficient, term) for entry in entries for coefficient, term in terms(entry.formula)]
    enclosures = []
    for choice in itertools.product(*(parts(*box[name], count) for name in names)):
        matrix = AffineMatrix(partial(factors_on, dict(zip(names, choice, strict=True))), whole.centre.shape)
        for summand in summands:
            matrix.add(*summand)
        enclosures.append(matrix.enclosure(vertex_parameters=0))
    return enclosures


def variables_to_cut(box: Box, varying_terms: Sequence[Expression], most: int) -> list[str]:
    """The bounded variables on which two or more parameters depend. Those with the most come first."""
    counts = Counter(name for term in varying_terms for name in term.variables)
    shared = [name for name in box if counts[name] >= 2 and np.isfinite(box[name]).all()]
    most_variables = most.bit_length() - 1  # each at least doubles the pieces
    return sorted(shared, key=lambda name: -counts[name])[:most_variables]


def parts(lo: float, hi: float, count: int) -> list[Ends]:
    """`count` parts from exactly lo < 0 to exactly hi > 0, of about equal width. 0 is an edge."""
    below_zero = min(max(round(count * (lo / (lo - hi))), 1), count - 1)
    edges = [*even_edges(lo, 0.0, below_zero), *even_edges(0.0, hi, count - below_zero)[1:]]
    return list(itertools.pairwise(edges))
