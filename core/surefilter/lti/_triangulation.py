"""A polytope of plants as a union of simplices, found in rational arithmetic. This is trusted code."""

from collections import Counter
from collections.abc import Sequence
from itertools import combinations

import numpy as np
from flint import fmpq, fmpq_mat

from surefilter.lti._standard import standard
from surefilter.plugin import Array, Problem, Unverified

MOST_SIMPLICES = 20_000

Simplex = tuple[int, ...]  # the numbers of its vertices, from 0 and in rising order


def entries(problem: Problem) -> Array:
    """A row for each vertex, with those entries of all its matrices that differ between vertices."""
    plants = [standard(problem, vertex) for vertex in problem.vertices]
    rows = np.array([np.concatenate([M.ravel() for M in (G.A, G.B, G.C, G.D, G.L)]) for G in plants])
    return rows[:, (rows != rows[0]).any(axis=0)]


def positions(problem: Problem) -> list[list[fmpq]]:
    """For each vertex the row [1, its entries], in the dim + 1 columns that all the others depend on."""
    rows = [[fmpq(1), *(fmpq(*entry.as_integer_ratio()) for entry in row)] for row in entries(problem).tolist()]
    kept = _pivots(fmpq_mat(rows))
    return [[row[j] for j in kept] for row in rows]


def triangulation(points: Sequence[Sequence[fmpq]], placing: Sequence[int]) -> list[Simplex]:
    """Simplices whose union is the hull of the `positions`, sorted. The points are placed in the order given.

    The first independent points form a simplex. Each point is then joined to every outer facet that it lies strictly
    beyond, which adds just what the hull gains by it.
    """
    if sorted(placing) != list(range(len(points))):
        raise Unverified("`placing` does not list each vertex once")
    independent = _pivots(fmpq_mat([points[i] for i in placing]).transpose())
    inverses: dict[Simplex, fmpq_mat] = {}  # a point's row times this gives its barycentric weights
    owners: Counter[Simplex] = Counter()  # of each facet
    outer: dict[Simplex, tuple[Simplex, int]] = {}  # for a facet of one simplex: that, and the opposite corner's place

    def add(simplex: Simplex) -> None:
        inverses[simplex] = fmpq_mat([points[i] for i in simplex]).inv()
        for place in range(len(simplex)):
            facet = simplex[:place] + simplex[place + 1 :]
            owners[facet] += 1
            outer[facet] = simplex, place
            if owners[facet] > 1:
                del outer[facet]

    add(tuple(sorted(placing[i] for i in independent)))
    for vertex in placing:
        point = fmpq_mat([points[vertex]])
        seen = [facet for facet, (simplex, place) in outer.items() if (point * inverses[simplex])[0, place] < 0]
        if len(inverses) + len(seen) > MOST_SIMPLICES:
            raise Unverified(f"the polytope has more than {MOST_SIMPLICES} simplices")
        for facet in seen:
            add(tuple(sorted([*facet, vertex])))
    return sorted(inverses)


def edges(simplices: Sequence[Simplex]) -> list[tuple[int, int]]:
    return sorted({edge for simplex in simplices for edge in combinations(simplex, 2)})


def _pivots(M: fmpq_mat) -> list[int]:
    """The columns that are independent of those before them."""
    reduced, rank = M.rref()
    return [next(j for j in range(M.ncols()) if reduced[i, j] != 0) for i in range(rank)]
