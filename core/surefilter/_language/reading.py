"""How the checker and the solvers read a theorem. Its author only writes one, so none of this is public."""

from typing import Any, NamedTuple

from surefilter._language.matrix import Inequality, Matrix
from surefilter._language.unknowns import Unknown, Unknowns
from surefilter._types import Array


class Node(NamedTuple):
    """The top of a Matrix's tree."""

    op: str  # "data", "unknown", "+", "@", "*", "T" or "trace"
    args: tuple[Any, ...]  # an array, an Unknown, or the matrices that `op` works on
    value: Array | None  # in floating point, if no unknown enters
    rounded_at: str  # the line of the theorem at which a rounded number entered, if one did


class Line(NamedTuple):
    """An Inequality: `matrix` in `relation` to zero."""

    matrix: Matrix
    relation: str  # "<", "<=", "==", "each <" or "minimize"
    origin: str  # the line of the theorem that made it


def node_of(M: Matrix) -> Node:
    return Node(M._op, M._args, M._value, M._rounded)


def line_of(inequality: Inequality) -> Line:
    return Line(inequality._matrix, inequality._relation, inequality._origin)


def declared(unknowns: Unknowns) -> dict[Unknown, Matrix]:
    """Each unknown that the theorem has asked for, in order, with the Matrix that stands for it."""
    return {M._args[0]: M for M in unknowns._declared.values()}


def entry_count(unknowns: Unknowns) -> int:
    """The length of the vector of all unknowns."""
    return unknowns._count


def fixed_names(unknowns: Unknowns) -> set[str]:
    """The entries of the witness that the theorem has read as numbers."""
    return set(unknowns._fixed)
