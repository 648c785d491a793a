"""Exact polynomial matrices in t of [0, 1]^d. This is trusted code.

The *coefficients* at the degrees k are those of the products of t_i^a_i (1 - t_i)^(k_i - a_i). These products are
nonnegative and never all 0, so a matrix whose coefficients are all negative definite is so on the whole cube.

Arithmetic is done on the powers of t, where a plant has few terms, and on integer matrices over one denominator.
"""

from __future__ import annotations

import math
import operator
from collections.abc import Iterator, Mapping, Sequence
from fractions import Fraction

import attrs
import numpy as np
from flint import fmpz_mat, fmpz_poly

from surefilter.plugin import Array

LONG = 20  # pairs of terms for each term of their product, above which it pays to multiply entry by entry

Powers = tuple[int, ...]


@attrs.frozen(eq=False)
class Polynomial:
    """The sum of t^a terms[a] / denominator, with a positive denominator. No term has a power above `degrees`."""

    terms: Mapping[Powers, fmpz_mat]
    denominator: int
    degrees: Powers
    shape: tuple[int, int]

    @staticmethod
    def of(coefficients: Array, factors: Array | None = None) -> Polynomial:
        """From floats or Fractions of the shape (k_1 + 1, ..., k_d + 1, rows, columns), each times its factor."""
        *counts, rows, columns = coefficients.shape
        parts = {}
        for a in np.ndindex(*counts):
            integers, denominator = _over_one_denominator(coefficients[a])
            factor = Fraction(1 if factors is None else factors.item(a))
            parts[a] = integers, factor / denominator
        denominator = math.lcm(*(factor.denominator for _, factor in parts.values()))
        c = np.empty(counts, dtype=object)
        for a, (integers, factor) in parts.items():
            c[a] = integers * int(factor * denominator)
        for axis, count in enumerate(counts):  # Horner's rule in 1 - t
            along = np.moveaxis(c, axis, 0)
            for top in range(1, count):
                along[1 : top + 1] = along[1 : top + 1] - along[:top]
        terms = {powers: M for powers, M in np.ndenumerate(c) if not M.is_zero()}
        return Polynomial(terms, denominator, tuple(count - 1 for count in counts), (rows, columns))

    @staticmethod
    def constant(M: Array, d: int) -> Polynomial:
        return Polynomial.of(M.reshape(*[1] * d, *M.shape))

    def coefficients(self) -> Iterator[fmpz_mat]:
        """Those at its `degrees`, times the denominator."""
        c = np.empty([k + 1 for k in self.degrees], dtype=object)
        zero = fmpz_mat(*self.shape)
        for powers in np.ndindex(c.shape):
            c[powers] = self.terms.get(powers, zero)
        for axis, k in enumerate(self.degrees):  # Horner's rule in t + (1 - t)
            along = np.moveaxis(c, axis, 0)
            for top in range(1, k + 1):
                along[1 : top + 1] = along[1 : top + 1] + along[:top]
        return iter(c.flat)

    @property
    def count(self) -> int:
        """How many coefficients it has."""
        return math.prod(k + 1 for k in self.degrees)

    @property
    def is_zero(self) -> bool:
        return all(M.is_zero() for M in self.terms.values())

    def trimmed(self) -> Polynomial:
        """The same at the lowest degrees."""
        terms = {powers: M for powers, M in self.terms.items() if not M.is_zero()}
        degrees = tuple(max((powers[i] for powers in terms), default=0) for i in range(len(self.degrees)))
        return Polynomial(terms, self.denominator, degrees, self.shape)

    def hollow(self) -> Polynomial:
        """Zero, at the same degrees. Arithmetic on it gives the degrees of a result at no cost."""
        return Polynomial({}, 1, self.degrees, self.shape)

    @property
    def T(self) -> Polynomial:
        terms = {powers: M.transpose() for powers, M in self.terms.items()}
        return Polynomial(terms, self.denominator, self.degrees, self.shape[::-1])

    def trace(self) -> Polynomial:
        terms = {powers: fmpz_mat([[sum(M[i, i] for i in range(M.nrows()))]]) for powers, M in self.terms.items()}
        return Polynomial(terms, self.denominator, self.degrees, (1, 1))

    def __add__(self, other: Polynomial) -> Polynomial:
        if self.shape != other.shape:
            raise ValueError(f"cannot add the shapes {self.shape} and {other.shape}")
        denominator = math.lcm(self.denominator, other.denominator)
        terms = self._over(denominator)
        for powers, M in other._over(denominator).items():
            terms[powers] = terms[powers] + M if powers in terms else M
        return Polynomial(terms, denominator, tuple(map(max, self.degrees, other.degrees)), self.shape)

    def __neg__(self) -> Polynomial:
        return attrs.evolve(self, terms={powers: -M for powers, M in self.terms.items()})

    def __sub__(self, other: Polynomial) -> Polynomial:
        return self + -other

    def __matmul__(self, other: Polynomial) -> Polynomial:
        if self.shape[1] != other.shape[0]:
            raise ValueError(f"cannot multiply the shapes {self.shape} and {other.shape}")
        degrees = tuple(map(operator.add, self.degrees, other.degrees))
        if len(self.terms) * len(other.terms) > LONG * math.prod(k + 1 for k in degrees):
            return self._long_product(other, degrees)
        return self._product(self.terms, other, (self.shape[0], other.shape[1]))

    def __mul__(self, other: Polynomial) -> Polynomial:
        """The left factor is a scalar: a polynomial of the shape (1, 1)."""
        if self.shape != (1, 1):
            raise ValueError("`*` needs a scalar on the left")
        return self._product({powers: M[0, 0] for powers, M in self.terms.items()}, other, other.shape)

    def times(self, number: Fraction) -> Polynomial:
        terms = {powers: M * number.numerator for powers, M in self.terms.items()}
        return Polynomial(terms, self.denominator * number.denominator, self.degrees, self.shape)

    def _over(self, denominator: int) -> dict[Powers, fmpz_mat]:
        factor = denominator // self.denominator
        return {powers: M if factor == 1 else M * factor for powers, M in self.terms.items()}

    def _product(self, factors: Mapping[Powers, object], other: Polynomial, shape: tuple[int, int]) -> Polynomial:
        terms: dict[Powers, fmpz_mat] = {}
        for a, left in factors.items():
            for b, right in other.terms.items():
                powers = tuple(map(operator.add, a, b))
                terms[powers] = terms[powers] + left * right if powers in terms else left * right
        degrees = tuple(map(operator.add, self.degrees, other.degrees))
        return Polynomial(terms, self.denominator * other.denominator, degrees, shape)

    def _long_product(self, other: Polynomial, degrees: Powers) -> Polynomial:
        """By Kronecker's substitution: t^a becomes x^i, where i is the place of a among all powers up to `degrees`.

        Places add as powers do, and FLINT multiplies polynomials in one variable fast.
        """
        places = {powers: i for i, powers in enumerate(np.ndindex(*(k + 1 for k in degrees)))}
        product = self._in_one_variable(places) @ other._in_one_variable(places)
        terms = {powers: fmpz_mat(*product.shape, [entry[i] for entry in product.flat]) for powers, i in places.items()}
        return Polynomial(terms, self.denominator * other.denominator, degrees, product.shape)

    def _in_one_variable(self, places: Mapping[Powers, int]) -> Array:
        entries = np.empty(math.prod(self.shape), dtype=object)
        for j in range(len(entries)):
            entries[j] = fmpz_poly()
        for powers, M in self.terms.items():
            for entry, value in zip(entries, M.entries(), strict=True):
                entry[places[powers]] = value
        return entries.reshape(self.shape)


def blocks(rows: Sequence[Sequence[Polynomial | None]]) -> Polynomial:
    """A matrix of blocks, where None is a zero block."""
    given = {(i, j): M for i, row in enumerate(rows) for j, M in enumerate(row) if M is not None}
    d = len(next(iter(given.values())).degrees)
    left = _selectors({i: M.shape[0] for (i, _), M in given.items()}, d)
    right = _selectors({j: M.shape[1] for (_, j), M in given.items()}, d)
    first, *rest = (left[i].T @ M @ right[j] for (i, j), M in given.items())
    return sum(rest, first)


def identity(size: int, d: int) -> Polynomial:
    return _selectors({0: size}, d)[0]


def _over_one_denominator(M: Array) -> tuple[fmpz_mat, int]:
    ratios = [entry.as_integer_ratio() for entry in M.ravel().tolist()]
    denominator = math.lcm(*{bottom for _, bottom in ratios})
    return fmpz_mat(*M.shape, [top * (denominator // bottom) for top, bottom in ratios]), denominator


def _selectors(sizes: Mapping[int, int], d: int) -> list[Polynomial]:
    """The block rows of an identity matrix."""
    selectors, start, total = [], 0, sum(sizes.values())
    for size in (sizes[i] for i in range(len(sizes))):
        M = fmpz_mat(size, total)
        for i in range(size):
            M[i, start + i] = 1
        selectors.append(Polynomial({(0,) * d: M}, 1, (0,) * d, (size, total)))
        start += size
    return selectors
