"""States for a matrix of transfer functions. Rational arithmetic decides which poles its entries share."""

from collections.abc import Sequence
from functools import reduce
from typing import Any

import numpy as np
from flint import fmpq, fmpq_mat, fmpq_poly

from surefilter.plugin import Array, InputError

Ratio = tuple[fmpq_poly, fmpq_poly]  # a numerator and a monic denominator, with no common factor


def realised(numerators: Sequence[Sequence[Any]], denominators: Sequence[Sequence[Any]]) -> dict[str, Array]:
    """A minimal A, B, C and D. Entry [i][j] of each argument holds the coefficients, from the highest power down."""
    rows = [list(map(_ratio, *row)) for row in zip(numerators, denominators, strict=True)]
    A, B, C, D = _observable_form(rows)
    A, B, C = _driven_part(A, B, C)
    if not A.nrows():
        raise InputError("this transfer function is a constant, so it has no state to estimate. Give one with poles")
    return {name: np.array(M.tolist(), dtype=float) for name, M in zip("ABCD", (A, B, C, D), strict=True)}


def _ratio(numerator: Any, denominator: Any) -> Ratio:
    top, bottom = _polynomial(numerator), _polynomial(denominator)
    if top.degree() > bottom.degree() or bottom == 0:
        raise InputError("this transfer function has more zeros than poles, so it has no states. Give a proper one")
    common = top.gcd(bottom) * bottom[bottom.degree()]
    return top // common, bottom // common


def _polynomial(coefficients: Any) -> fmpq_poly:
    values = np.real_if_close(np.ravel(coefficients))
    if np.iscomplexobj(values) or not np.isfinite(values).all():
        raise InputError("a coefficient of this transfer function is not a finite real number. Correct it")
    return fmpq_poly([fmpq(*float(value).as_integer_ratio()) for value in values[::-1]])


def _observable_form(rows: list[list[Ratio]]) -> tuple[fmpq_mat, ...]:
    """A companion block for each output, over the least common denominator of its row."""
    commons = [reduce(lambda a, b: a * b // a.gcd(b), [bottom for _, bottom in row]) for row in rows]
    n, p, m = sum(common.degree() for common in commons), len(rows), len(rows[0])
    A, B, C, D = fmpq_mat(n, n), fmpq_mat(n, m), fmpq_mat(p, n), fmpq_mat(p, m)
    first = 0
    for i, (row, common) in enumerate(zip(rows, commons, strict=True)):
        order = common.degree()
        for k in range(order):
            A[first + k, first] = -common[order - 1 - k]
            if k == 0:
                C[i, first] = 1
            else:
                A[first + k - 1, first + k] = 1
        for j, (top, bottom) in enumerate(row):
            direct, rest = divmod(top * (common // bottom), common)
            D[i, j] = direct[0]
            for k in range(order):
                B[first + k, j] = rest[order - 1 - k]
        first += order
    return A, B, C, D


def _driven_part(A: fmpq_mat, B: fmpq_mat, C: fmpq_mat) -> tuple[fmpq_mat, fmpq_mat, fmpq_mat]:
    """The system on the span of B, A B, ..., so that a pole which several outputs share has one state."""
    n, powers = A.nrows(), [B.transpose()]
    if not n:
        return A, B, C
    for _ in range(n - 1):
        powers.append(powers[-1] * A.transpose())
    echelon, rank = fmpq_mat([row for power in powers for row in power.tolist()]).rref()
    basis = echelon.tolist()[:rank]
    pivots = [next(j for j, entry in enumerate(row) if entry) for row in basis]
    span = fmpq_mat(rank, n, [entry for row in basis for entry in row]).transpose()
    kept = fmpq_mat(rank, n, [int(j == pivot) for pivot in pivots for j in range(n)])  # kept * span is the identity
    return kept * A * span, kept * B, C * span
