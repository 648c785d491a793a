"""Whether a matrix is stable, decided so that rounding cannot make it seem unstable."""

from itertools import zip_longest
from typing import Any

import numpy as np
from flint import arb, fmpq, fmpq_mat, fmpq_poly
from scipy import linalg
from scipy.sparse.csgraph import connected_components

from surefilter._numerics.precision import arb_precision
from surefilter._types import Array

QUICK = 30  # order. Above it, the exact test is kept for what floating point leaves in doubt
LARGEST = 200  # order. The characteristic polynomial of a dense matrix then takes some seconds
BITS_PER_STATE = 64  # of the balls in Routh's table, which loses digits with each row
CLEARLY = 1e-13  # of the fastest mode: a computed decay that leaves no doubt
SAFETY = 10  # times the first-order estimate of an eigenvalue's error


def growth_of(modes: Array, *, discrete: bool) -> Array:
    """How far each mode lies beyond the edge of stability."""
    return np.asarray(np.abs(modes) - 1 if discrete else modes.real)


def shown_unstable_mode(A: Array, *, discrete: bool) -> complex | None:
    """The worst mode that is shown not to decay. The entries are floats, Fractions or complex.

    The modes of A are those of its groups of states that all act on each other, so each group is judged alone.
    """
    rounded = A if np.iscomplexobj(A) else np.asarray(A, dtype=float)
    if len(A) > QUICK:
        modes = np.linalg.eigvals(rounded)
        if growth_of(modes, discrete=discrete).max() < -CLEARLY * np.abs(modes).max():
            return None
    count, groups = connected_components(A != 0, connection="strong")
    shown: list[complex] = []
    for group in range(count):
        block = np.ix_(groups == group, groups == group)
        shown.extend(_modes_if_unstable(A[block], rounded[block], discrete))
    return complex(shown[growth_of(np.array(shown), discrete=discrete).argmax()]) if shown else None


def _modes_if_unstable(A: Array, rounded: Array, discrete: bool) -> Array:
    """Modes of which the worst is shown not to decay, or none."""
    if len(A) > QUICK or np.iscomplexobj(A):
        growing = _plainly_growing(rounded, discrete)
        if len(growing) or len(A) > LARGEST or np.iscomplexobj(A):
            return growing
    return np.zeros(0) if is_exactly_stable(A, discrete=discrete) else np.linalg.eigvals(rounded)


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
    with arb_precision(BITS_PER_STATE * len(A)):  # rationals grow with each row, and balls do not
        verdict = _routh([arb(c) for c in coefficients])
    return bool(_routh(coefficients) if verdict is None else verdict)


def _routh(coefficients: list[Any]) -> bool | None:
    """Whether all roots lie left of the imaginary axis. None if a ball is too wide to tell."""
    above, row = coefficients[::2], coefficients[1::2]
    while row:
        if not above[0] * row[0] > 0:
            return False if above[0] * row[0] <= 0 else None
        ratio = above[0] / row[0]
        above, row = row, [a - ratio * b for a, b in zip_longest(above[1:], row[1:], fillvalue=0)]
    return True
