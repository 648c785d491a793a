"""Exact arithmetic on NumPy arrays of floats or Fractions, for the data that a family derives for its proofs."""

from fractions import Fraction

import numpy as np

from surefilter._prove import definite
from surefilter._prove.rationals import rational_matrix
from surefilter._types import Array


def to_fractions(M: Array) -> Array:
    """The same numbers as an array of Fractions."""
    return np.array([Fraction(entry) for entry in M.ravel().tolist()], dtype=object).reshape(M.shape)


def exact_product(M: Array, N: Array) -> Array:
    """M N without rounding, as an array of Fractions."""
    product = rational_matrix(M) * rational_matrix(N)
    entries = [Fraction(int(entry.p), int(entry.q)) for entry in product.entries()]
    return np.array(entries, dtype=object).reshape(len(M), N.shape[1])


def is_positive_definite(M: Array) -> bool:
    """True only if M is exactly symmetric and positive definite."""
    return definite.is_positive_definite(rational_matrix(M))
