"""Whether a matrix is stable, decided without rounding."""

from itertools import zip_longest

from flint import fmpq, fmpq_mat, fmpq_poly

from surefilter._types import Array

LARGEST = 30  # order. The rationals of a dense matrix grow with it, and here take a few tenths of a second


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
