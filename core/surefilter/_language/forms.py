"""The words in which theorems are written."""

from collections.abc import Iterable, Sequence
from typing import Any

import attrs
import numpy as np

from surefilter._language.matrix import Inequality, Matrix, Operand, as_matrix, is_frozen, selectors, zeros
from surefilter._types import Array


def signals(**sizes: int) -> tuple[Matrix, ...]:
    """Name the parts of a stacked vector. Each signal is the block row of the identity that picks it out."""
    return selectors(*(int(size) for size in sizes.values()))


def eye(size: int) -> Matrix:
    """The identity matrix."""
    return selectors(size)[0]


def _known_symmetric(M: Matrix) -> Matrix:
    return Matrix("+", (M,), M.shape, M._value, symmetric=True)


def _affine(operand: Operand) -> Matrix:
    M = as_matrix(operand)
    if M._squares:
        raise TypeError("a square of unknowns can only be added, or multiplied by a number")
    return M


def He(X: Operand) -> Matrix:
    """X + X'."""
    X = _affine(X)
    return _known_symmetric(X + X.T)


@attrs.frozen(eq=False)
class Inverse:
    Y: Matrix


def inv(Y: Operand) -> Inverse:
    """Y^-1, as the weight in `sq`. The inequality that holds it also demands Y > 0."""
    return Inverse(_affine(Y))


def sq(R: Operand, P: "Operand | Inverse | None" = None) -> Matrix:
    """R' P R, or R' R. A scalar P weights every row.

    If R holds unknowns, or P is an `inv`, the core takes the Schur complement.
    """
    R = _affine(R)
    if P is None and R._value is not None:
        return _known_symmetric(R.T @ R)
    if P is None:
        P = inv(eye(len(R)))
    weight = P.Y if isinstance(P, Inverse) else _affine(P)
    weight = weight * eye(len(R)) if weight.shape == (1, 1) != (len(R), len(R)) else weight
    if weight.shape != (len(R), len(R)):
        raise ValueError(f"the weight of {R} must be of size {len(R)}, not {weight}")
    if not weight._symmetric:
        raise ValueError("a weight must be symmetric by construction; `block` makes one from a lower triangle")
    if not isinstance(P, Inverse):
        return _known_symmetric(R.T @ weight @ R)
    zero = zeros(R.shape[1], R.shape[1])
    return Matrix("+", (zero,), zero.shape, zero._value, symmetric=True, squares=((1, R, weight),))


def stack(*parts: Operand) -> Matrix:
    """[a; b; ...]. The number 0 is not a part: write `zeros(rows, columns)` or `0 * signal`."""
    matrices = [_affine(part) for part in parts]
    rows = selectors(*map(len, matrices))
    first, *rest = (row.T @ M for row, M in zip(rows, matrices, strict=True))
    return sum(rest, first)


def block(rows: Sequence[Sequence[Operand]]) -> Matrix:
    """A matrix of blocks, where 0 is a zero block. Give only the lower triangle for a symmetric one."""
    lower = all(len(row) == i + 1 for i, row in enumerate(rows))
    if not lower and len({len(row) for row in rows}) > 1:
        raise ValueError("give every block, or the lower triangle")
    blocks = {
        (i, j): _affine(entry)
        for i, row in enumerate(rows)
        for j, entry in enumerate(row)
        if not (isinstance(entry, int) and entry == 0)
    }
    heights = {i: M.shape[0] for (i, _), M in blocks.items()}
    widths = {j: M.shape[1] for (_, j), M in blocks.items()}
    if lower:
        heights = widths = heights | widths
    if len(heights) < len(rows) or len(widths) < len(rows[-1]):
        raise ValueError("a row or column holds only 0, so its size is unknown; use zeros(rows, columns)")
    left = selectors(*(heights[i] for i in sorted(heights)))
    right = selectors(*(widths[j] for j in sorted(widths)))
    total = zeros(left[0].shape[1], right[0].shape[1])
    for (i, j), M in blocks.items():
        if not lower:
            total += left[i].T @ M @ right[j]
        else:
            total += sq(left[i], M) if i == j else He(left[i].T @ M @ right[j])
    return total


def blockdiag(*parts: Operand) -> Matrix:
    """The block-diagonal matrix of `parts`."""
    matrices = [_affine(part) for part in parts]
    if len(matrices) == 1:  # `block` would take it for a lower triangle
        return matrices[0]
    symmetric = all(M._symmetric for M in matrices)
    after = [0 if symmetric else len(matrices) - 1 - i for i in range(len(matrices))]
    return block([[*[0] * i, M, *[0] * after[i]] for i, M in enumerate(matrices)])


def diag(entries: Array | Sequence[object]) -> Matrix:
    """The diagonal matrix of a list of numbers: a table's own, or Fractions."""
    array = np.asarray(entries)
    square = np.diag(array)
    square.flags.writeable = not is_frozen(array)
    return as_matrix(square)


def trace(M: Operand) -> Matrix:
    """The trace, as a scalar."""
    M = _affine(M)
    if M.shape[0] != M.shape[1]:
        raise ValueError(f"{M} has no trace")
    return Matrix("trace", (M,), (1, 1), None if M._value is None else np.array([[np.trace(M._value)]]))


def vanishes(M: Operand) -> Inequality:
    """The condition that a matrix of data is exactly zero."""
    M = _affine(M)
    if M._value is None:
        raise TypeError("an equation in unknowns cannot be solved exactly; eliminate it")
    return Inequality(M, "==")


def each_negative(matrices: Iterable[Any]) -> Inequality:
    """The condition that each of many integer matrices (`flint.fmpz_mat`) is symmetric and negative definite.

    It is for a proof that computes them exactly from the `fixed` parts of its witness. A solver never sees it. A
    generator is read as the check goes on, so the matrices need not all fit in memory.
    """
    return Inequality(Matrix("integers", (matrices,), (0, 0), np.zeros((0, 0))), "each <")


def minimize(cost: Matrix) -> Inequality:
    """The objective, yielded like an inequality. Without one it is the sum of the bounds."""
    if cost.shape != (1, 1):
        raise ValueError(f"the objective must be a scalar, not {cost}")
    return Inequality(_affine(cost), "minimize")
