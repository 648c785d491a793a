"""Proving that a rational matrix is positive definite."""

from collections.abc import Sequence

import numpy as np
from flint import fmpq_mat, fmpz_mat

from surefilter._types import Array

ROUNDS = 6  # each one removes about 14 digits of the condition number
ROOT_BITS = 30  # of the entries of a square root whose products must fit 64-bit integers


def is_positive_definite(M: fmpq_mat) -> bool:
    """True only if M is symmetric and positive definite.

    If T M T' is strictly diagonally dominant with a positive diagonal, it is positive definite, and for a
    square T so is M. Floating point only proposes T: a bad T can make the proof fail, but never succeed.
    """
    if M != M.transpose():
        return False
    N = M.numer_denom()[0]  # the common denominator is positive
    for _ in range(ROUNDS + 1):
        rows = [[int(entry) for entry in row] for row in N.tolist()]
        if all(2 * row[i] > sum(map(abs, row)) for i, row in enumerate(rows)):
            return True
        T = _nearly_diagonalising(rows)
        if T is None:
            return False
        N = T * N * T.transpose()
    return False


def _nearly_diagonalising(rows: list[list[int]]) -> fmpz_mat | None:
    """An integer T for which T N T' is close to a multiple of I, or None if N is plainly not definite."""
    if any(row[i] <= 0 for i, row in enumerate(rows)):
        return None
    shifts = [row[i].bit_length() // 2 for i, row in enumerate(rows)]
    try:
        balanced = [
            [entry / (1 << (a + b)) for entry, b in zip(row, shifts, strict=True)]
            for row, a in zip(rows, shifts, strict=True)
        ]
        eigenvalues, vectors = np.linalg.eigh(balanced)
    except (OverflowError, np.linalg.LinAlgError):
        return None
    if not eigenvalues[0] > -1e-9:
        return None
    T = vectors.T / np.sqrt(np.maximum(eigenvalues, 1e-15))[:, None]
    top = max(shifts)
    return fmpz_mat([[int(t) << (top - s) for t, s in zip(row, shifts, strict=True)] for row in (T * 2.0**56).tolist()])


def are_positive_definite(matrices: Sequence[fmpz_mat]) -> bool:
    """True only if all these integer matrices of one size are symmetric and positive definite."""
    if any(N != N.transpose() for N in matrices):
        return False
    plain = _plainly_definite(matrices)
    return all(is_plain or is_positive_definite(fmpq_mat(N)) for N, is_plain in zip(matrices, plain, strict=True))


def _plainly_definite(matrices: Sequence[fmpz_mat]) -> Array:
    """For each symmetric N, whether a short proof in 64-bit integers shows it to be positive definite.

    With a diagonal S of powers of two, X is S N S rounded down, so each entry of S N S - X lies in [0, 1). If for some
    integer R the diagonal of X - R R' dominates each row by more than the size n, then S N S - R R' is positive
    definite, and so is N. Floating point only proposes R.
    """
    n, unproved = matrices[0].nrows(), np.zeros(len(matrices), dtype=bool)
    try:
        X = np.array([_scaled_and_rounded_down(N) for N in matrices], dtype=np.int64)
        X = X + np.tril(X, -1).transpose(0, 2, 1)
        eigenvalues, vectors = np.linalg.eigh(X.astype(float))
    except (OverflowError, np.linalg.LinAlgError):
        return unproved
    room = n * 2.0 ** (ROOT_BITS + 1)  # for the rounding of R
    R = np.rint(vectors * np.sqrt(np.maximum(eigenvalues - room, 0))[:, None, :])
    # Within these limits no sum below can overflow: by Cauchy and Schwarz, none in R R' passes 2^61.
    limit = 2 ** (2 * ROOT_BITS + 1)
    if not ((R**2).sum(axis=2).max() < limit and -limit < X.min() and X.max() < limit):
        return unproved
    R = R.astype(np.int64)
    E = X - R @ R.transpose(0, 2, 1)
    is_small = (np.abs(E) < limit // n).all(axis=(1, 2))
    is_dominant = (2 * E.diagonal(axis1=1, axis2=2) > np.abs(E).sum(axis=2) + n).all(axis=1)
    return np.asarray(is_small & is_dominant)


def _scaled_and_rounded_down(N: fmpz_mat) -> list[list[int]]:
    """The lower triangle of S N S, for the powers of two that bring its diagonal just below 4^ROOT_BITS."""
    n = N.nrows()
    shifts = [(N[i, i].bit_length() + 1) // 2 - ROOT_BITS for i in range(n)]
    rows = [[0] * n for _ in range(n)]
    for i in range(n):
        for j in range(i + 1):
            shift = shifts[i] + shifts[j]
            rows[i][j] = int(N[i, j] >> shift if shift >= 0 else N[i, j] << -shift)
    return rows
