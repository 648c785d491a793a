"""Cells that cover a set of constant plants by construction. This is trusted code.

The set is the union of some *cubes*: the box of `parameters`, or each simplex of a polytope as the image of a cube.
A tree of halvings cuts each cube into cells. A witness gives only the trees, so it cannot leave out a plant.
"""

from collections.abc import Iterator, Sequence
from fractions import Fraction
from itertools import product
from typing import Any

import attrs
import numpy as np

from surefilter.lti._standard import Standard, rational_standard, standard
from surefilter.lti._triangulation import Simplex, positions, triangulation
from surefilter.plugin import Array, Parameters, Polytope, Problem, Unverified

MOST_HALVINGS = 32  # of one side

Box = tuple[tuple[Fraction, Fraction], ...]  # the ends of each side, within [0, 1]


@attrs.frozen(eq=False)
class Cell:
    """The plants sum b_a q[a] plants[a] / sum b_a q[a], where b_a(t) = prod t_i^a_i (1 - t_i)^(k_i - a_i).

    q is positive, and has the shape k + 1: an axis for each side of the box, and then one for each call in a formula.
    `plants` are listed with the last index fastest. All is exact.
    """

    q: Array
    plants: Sequence[Standard]


@attrs.frozen(eq=False)
class ParameterCube:
    problem: Problem

    @property
    def sides(self) -> int:
        return len(self.problem.uncertainty.names)

    def cell(self, box: Box) -> Cell:
        q, plants = self.problem.uncertainty.cell(self.problem.plant, box)
        return Cell(q, [standard(self.problem, plant) for plant in plants])


@attrs.frozen(eq=False)
class SimplexCube:
    """The point t stands for the `weights` of the simplex's vertices."""

    simplex: Simplex
    vertices: Sequence[Standard]  # of this simplex, in Fractions

    @property
    def sides(self) -> int:
        return len(self.simplex) - 1

    def cell(self, box: Box) -> Cell:
        """The weights are affine in each t_i, so the plants at the box's corners are its control points."""
        return Cell(np.full([2] * self.sides, Fraction(1)), [self._plant(corner) for corner in product(*box)])

    def _plant(self, t: Sequence[Fraction]) -> Standard:
        shares = [(weight, vertex) for weight, vertex in zip(weights(t), self.vertices, strict=True) if weight]
        if len(shares) == 1:
            return shares[0][1]

        def mixed(name: str) -> Array:
            """The weights sum to 1, so an entry that all the vertices share needs no arithmetic."""
            M = getattr(shares[0][1], name).copy()
            differs = np.logical_or.reduce([getattr(G, name) != M for _, G in shares[1:]])
            M[differs] = np.sum([weight * getattr(G, name)[differs] for weight, G in shares], axis=0)
            return np.asarray(M)

        A, B, C, D, L = map(mixed, "ABCDL")
        return Standard(A, B, C, D, L, self.vertices[0].discrete)


Cube = ParameterCube | SimplexCube


def weights(t: Any) -> list[Any]:
    """t_1, (1 - t_1) t_2, ..., (1 - t_1) ... (1 - t_d), which take the cube onto the simplex."""
    shares, rest = [], 1
    for t_i in t:
        shares.append(rest * t_i)
        rest = rest * (1 - t_i)
    return [*shares, rest]


def is_covered(problem: Problem) -> bool:
    """Whether the set is one of constant plants that `cubes` knows. A subclass may mean another set."""
    uncertainty = problem.uncertainty
    return uncertainty is None or (type(uncertainty) in (Polytope, Parameters) and not uncertainty.varying)


def cubes(problem: Problem, placing: Sequence[int]) -> list[Cube]:
    """`placing` is the order in which a polytope's vertices are triangulated."""
    if isinstance(problem.uncertainty, Parameters):
        return [ParameterCube(problem)]
    simplices = triangulation(positions(problem), placing)
    if len(simplices[0]) == 1:
        simplices = [simplices[0] * 2]  # a point is taken twice
    vertices = {i: rational_standard(problem, problem.vertices[i]) for i in set().union(*simplices)}
    return [SimplexCube(simplex, [vertices[i] for i in simplex]) for simplex in simplices]


def whole(cube: Cube) -> Box:
    return ((Fraction(0), Fraction(1)),) * cube.sides


def halves(box: Box, side: int) -> tuple[Box, Box]:
    low, high = box[side]
    middle = (low + high) / 2
    return (*box[:side], (low, middle), *box[side + 1 :]), (*box[:side], (middle, high), *box[side + 1 :])


def leaves(all_cubes: Sequence[Cube], splits: Sequence[int]) -> Iterator[tuple[Cube, Box]]:
    """`splits` holds a tree for each cube in preorder: 0 is a leaf, and i halves the side i, lower half first."""
    waiting = [(cube, whole(cube)) for cube in reversed(all_cubes)]
    for split in splits:
        if not waiting:
            raise Unverified("`splits` goes on after its last cell")
        cube, box = waiting.pop()
        if split == 0:
            yield cube, box
            continue
        if not 1 <= split <= cube.sides:
            raise Unverified(f"`splits` halves the side {split}, and there is none")
        low, high = box[split - 1]
        if high - low <= Fraction(1, 2**MOST_HALVINGS):
            raise Unverified(f"`splits` halves a side over {MOST_HALVINGS} times")
        lower, upper = halves(box, split - 1)
        waiting += [(cube, upper), (cube, lower)]
    if waiting:
        raise Unverified("`splits` ends before its cells cover the set")
