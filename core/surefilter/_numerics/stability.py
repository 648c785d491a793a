"""Whether a matrix is stable, decided so that rounding cannot make it seem unstable."""

from itertools import zip_longest

import numpy as np
from flint import fmpq, fmpq_mat, fmpq_poly
from scipy import linalg
from scipy.sparse.csgraph import connected_components

from surefilter._types import Array

LARGEST = 30  # order. The rationals of a dense matrix grow with it, and here take a few tenths of a second
SAFETY = 10  # times the first-order estimate of an eigenvalue's error


def growth_of(modes: Array, *, discrete: bool) -> Array:
    """How far each mode lies beyond the edge of stability."""
    return np.asarray(np.abs(modes) - 1 if discrete else modes.real)


def shown_unstable_mode(A: Array, *, discrete: bool) -> complex | None:
    """The worst mode that is shown not to decay. The entries are floats, Fractions or complex.

    The modes of A are those of its groups of states that all act on each other, so each group is judged alone.
    """
    rounded = A if np.iscomplexobj(A) else np.asarray(A, dtype=float)
    if len(A) > LARGEST and growth_of(np.linalg.eigvals(rounded), discrete=discrete).max() < 0:
        return None  # which spares a large stable matrix the rationals
    count, groups = connected_components(A != 0, connection="strong")
    shown: list[complex] = []
    for group in range(count):
        block = np.ix_(groups == group, groups == group)
        if len(A[block]) > LARGEST or np.iscomplexobj(A):
            shown.extend(_plainly_growing(rounded[block], discrete))
        elif not is_exactly_stable(A[block], discrete=discrete):
            shown.extend(np.linalg.eigvals(rounded[block]))
    return complex(shown[growth_of(np.array(shown), discrete=discrete).argmax()]) if shown else None


def _plainly_growing(A: Array, discrete: bool) -> Array:
    """Rounding moves a mode by about eps |A| / |l' r|, for its left and right eigenvectors of unit length."""
    A, _ = linalg.matrix_balance(A, permute=False)
    modes, left, right = linalg.eig(A, left=True)
    alignments = np.abs((left.conj() * right).sum(axis=0))
    rounding = SAFETY * len(A) * np.finfo(float).eps * np.linalg.norm(A)
    return np.asarray(modes[growth_of(modes, discrete=discrete) * alignments > rounding])


def is_exactly_stable(A: Array, *, discrete: bool) -> bool:
    """Routh's test of the characteristic polynomial. The entries are floats or Fractions."""
    entries = [fmpq(*entry.as_integer_ratio()) for entry in A.ravel().tolist()]
    polynomial = fmpq_mat(*A.shape, entries).charpoly()
    if discrete:  # z = (1 + s) / (1 - s) takes the left half plane to the unit disc
        plus, minus = fmpq_poly([1, 1]), fmpq_poly([1, -1])
        terms = (c * plus**k * minus ** (len(A) - k) for k, c in enumerate(polynomial.coeffs()))
        polynomial = sum(terms, fmpq_poly())
    if polynomial.degree() < len(A):  # z = -1 is a root
        return False
    coefficients = polynomial.coeffs()[::-1]
    above, row = coefficients[::2], coefficients[1::2]
    while row:
        if not above[0] * row[0] > 0:
            return False
        ratio = above[0] / row[0]
        above, row = row, [a - ratio * b for a, b in zip_longest(above[1:], row[1:], fillvalue=0)]
    return True
