"""Proving that a rational matrix is positive definite."""

import numpy as np
from flint import fmpq_mat, fmpz_mat

ROUNDS = 6  # each one removes about 14 digits of the condition number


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
