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
LARGEST = 200  # order. A dense matrix's polynomial then takes seconds, and more if its entries span many decades
BITS_PER_STATE = 64  # of the balls in Routh's table, which loses digits with each row
SAFETY = 10  # times the first-order estimate of an eigenvalue's error


def growth_of(modes: Array, *, discrete: bool) -> Array:
    """How far each mode lies beyond the edge of stability."""
    return np.asarray(np.abs(modes) - 1 if discrete else modes.real)


def shown_unstable_mode(A: Array, *, discrete: bool) -> complex | None:
    """The worst mode that is shown not to decay. The entries are floats, Fractions or complex.

    The modes of A are those of its groups of states that all act on each other, so each group is judged alone.
    """
    rounded = A if np.iscomplexobj(A) else np.asarray(A, dtype=float)
    count, groups = connected_components(A != 0, connection="strong")
    shown: list[complex] = []
    for group in range(count):
        block = np.ix_(groups == group, groups == group)
        shown.extend(_modes_if_unstable(A[block], rounded[block], discrete))
    return complex(shown[growth_of(np.array(shown), discrete=discrete).argmax()]) if shown else None


def _modes_if_unstable(A: Array, rounded: Array, discrete: bool) -> Array:
    """Modes of which the worst is shown not to decay, or none."""
    if len(A) > QUICK or np.iscomplexobj(A):
        modes = _plain_modes(rounded, discrete)
        growing = modes[growth_of(modes, discrete=discrete) > 0]
        if len(growing) or len(modes) == len(A) or len(A) > LARGEST or np.iscomplexobj(A):
            return np.asarray(growing)
    polynomial = fmpq_mat(*A.shape, [fmpq(*entry.as_integer_ratio()) for entry in A.ravel().tolist()]).charpoly()
    if _is_stable(polynomial, discrete):
        return np.zeros(0)
    # Floating point scatters a repeated mode. Rational roots are cheap, but to isolate all others can take minutes.
    roots = polynomial.roots() if len(A) <= QUICK else []
    if sum(multiplicity for _, multiplicity in roots) == len(A):
        return np.array([float(root) for root, _ in roots])
    return np.linalg.eigvals(rounded)


def _plain_modes(A: Array, discrete: bool) -> Array:
    """Those that are too far from the edge for rounding to have carried them across.

    Rounding moves a mode by about eps |A| / |l' r|, for its left and right eigenvectors of unit length.
    """
    A, _ = linalg.matrix_balance(A, permute=False)
    unit = 2.0 ** np.frexp(np.abs(A).max(initial=1e-300))[1]  # LAPACK's modes are wrong if all entries are tiny
    modes, left, right = linalg.eig(A / unit, left=True)
    modes = modes * unit
    alignments = np.abs((left.conj() * right).sum(axis=0))
    rounding = SAFETY * len(A) * np.finfo(float).eps * np.linalg.norm(A / unit) * unit
    return np.asarray(modes[np.abs(growth_of(modes, discrete=discrete)) * alignments > rounding])


def _is_stable(polynomial: fmpq_poly, discrete: bool) -> bool:
    """Routh's test of a characteristic polynomial."""
    order = polynomial.degree()
    if discrete:  # z = (1 + s) / (1 - s) takes the left half plane to the unit disc
        plus, minus = fmpq_poly([1, 1]), fmpq_poly([1, -1])
        terms = (c * plus**k * minus ** (order - k) for k, c in enumerate(polynomial.coeffs()))
        polynomial = sum(terms, fmpq_poly())
    if polynomial.degree() < order:  # z = -1 is a root
        return False
    if polynomial.gcd(polynomial(fmpq_poly([0, -1]))).degree() > 0:  # s and -s are roots, which balls cannot show
        return False
    coefficients = polynomial.coeffs()[::-1]
    with arb_precision(BITS_PER_STATE * order):  # rationals grow with each row, and balls do not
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
