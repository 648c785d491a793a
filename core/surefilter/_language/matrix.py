"""Matrix expressions, kept as trees so that they can be evaluated with or without rounding."""

from __future__ import annotations

import os
import sys
from contextvars import ContextVar
from fractions import Fraction
from functools import lru_cache
from typing import Any, TypeAlias

import attrs
import numpy as np

from surefilter._types import Array

Number: TypeAlias = int | float | Fraction
Operand: TypeAlias = "Matrix | Array | Number"

# While a proof is written down: every inequality that is made, so that none can be forgotten.
WRITTEN: ContextVar[list[Inequality] | None] = ContextVar("WRITTEN", default=None)


class Matrix:
    """A matrix that is affine in the unknowns. `@` is the matrix product; `*` takes a scalar.

    `<` and `>` between symmetric matrices give a strict Inequality in the semidefinite order.
    Scalars are 1 x 1, and also have `<=` and `>=`.
    """

    __slots__ = ("_args", "_op", "_rounded", "_squares", "_symmetric", "_value", "shape")
    __array_ufunc__ = None  # so that `array @ Matrix` comes here

    def __init__(
        self,
        op: str,
        args: tuple[Any, ...],
        shape: tuple[int, int],
        value: Array | None,
        symmetric: bool = False,
        squares: tuple[tuple[Number, Matrix, Matrix], ...] = (),
    ) -> None:
        self._op, self._args, self.shape = op, args, shape
        self._value = value  # in floating point, if no unknown enters
        self._symmetric = symmetric or shape in ((0, 0), (1, 1))
        self._squares = squares  # further terms c R' Y^-1 R, which an inequality takes by Schur complements
        # Where a rounded number entered, if one did.
        self._rounded: str = next((arg._rounded for arg in args if isinstance(arg, Matrix) and arg._rounded), "")

    def __repr__(self) -> str:
        return f"<{self.shape[0]} x {self.shape[1]} Matrix>"

    def __array__(self, *_: Any, **__: Any) -> Array:
        raise TypeError("numpy cannot work on a Matrix; use stack, block and the other words of surefilter.lmi")

    def __rshift__(self, other: Any) -> Inequality:
        raise TypeError("write matrix inequalities with `<` and `>`")

    __lshift__ = __rshift__

    def __len__(self) -> int:
        return self.shape[0]

    def rounded(self) -> Array:
        """The floating-point value of a matrix in which no unknown enters."""
        if self._value is None or self._squares:
            raise TypeError("this matrix depends on unknowns")
        return np.array(self._value)

    @property
    def T(self) -> Matrix:
        if self._symmetric:
            return self
        value = None if self._value is None else self._value.T
        return Matrix("T", (self,), self.shape[::-1], value, squares=self._squares)

    def __getitem__(self, index: int | slice | tuple[int | slice, int | slice]) -> Matrix:
        """Rows, or rows and columns, as a matrix."""
        rows, columns = index if isinstance(index, tuple) else (index, slice(None))
        chosen = _picker(self.shape[0], rows) @ self
        return chosen if columns == slice(None) else chosen @ _picker(self.shape[1], columns).T

    def __add__(self, other: Operand) -> Matrix:
        if isinstance(other, int) and other == 0:
            return self
        other = as_matrix(other)
        if other.shape != self.shape:
            raise ValueError(f"cannot add or compare {self} and {other}")
        terms = tuple(term for side in (self, other) for term in (side._args if side._op == "+" else (side,)))
        value = None if self._value is None or other._value is None else self._value + other._value
        symmetric = self._symmetric and other._symmetric
        return Matrix("+", terms, self.shape, value, symmetric, self._squares + other._squares)

    __radd__ = __add__

    def __neg__(self) -> Matrix:
        return self * -1

    def __sub__(self, other: Operand) -> Matrix:
        return self + (-other if isinstance(other, int) else -as_matrix(other))

    def __rsub__(self, other: Operand) -> Matrix:
        return -self + other

    def __mul__(self, other: Operand) -> Matrix:
        scalar, matrix = as_matrix(other), self
        if scalar.shape != (1, 1):
            scalar, matrix = matrix, scalar
        if scalar.shape != (1, 1):
            raise TypeError("`*` needs a scalar on one side; the matrix product is `@`")
        squares: tuple[tuple[Number, Matrix, Matrix], ...] = ()
        if isinstance(other, int | float | Fraction):
            squares = tuple((other * c, R, Y) for c, R, Y in self._squares)
        else:
            _require_affine(scalar, matrix)
        value = None if scalar._value is None or matrix._value is None else scalar._value * matrix._value
        return Matrix("*", (scalar, matrix), matrix.shape, value, matrix._symmetric, squares)

    __rmul__ = __mul__

    def __truediv__(self, divisor: Number) -> Matrix:
        if isinstance(divisor, Matrix):
            raise TypeError("to divide sq(R) by an unknown g, write sq(R, inv(g))")
        return self * (Fraction(1, divisor) if isinstance(divisor, int) else 1 / divisor)

    def __matmul__(self, other: Matrix | Array) -> Matrix:
        other = as_matrix(other)
        if self.shape[1] != other.shape[0]:
            raise ValueError(f"cannot multiply {self} by {other}")
        shape = (self.shape[0], other.shape[1])
        if 0 in self.shape or 0 in other.shape:
            return zeros(*shape)
        _require_affine(self, other)
        value = None if self._value is None or other._value is None else self._value @ other._value
        return Matrix("@", (self, other), shape, value)

    def __rmatmul__(self, other: Array) -> Matrix:
        return as_matrix(other) @ self

    def __lt__(self, other: Any) -> Inequality:
        return _inequality(self - other, "<")

    def __gt__(self, other: Any) -> Inequality:
        return _inequality(-self + other, "<")

    def __le__(self, other: Any) -> Inequality:
        return _inequality(self - other, "<=")

    def __ge__(self, other: Any) -> Inequality:
        return _inequality(-self + other, "<=")


@attrs.frozen(eq=False)
class Inequality:
    """One line of a theorem: `matrix` in `relation` to zero, or the objective."""

    _matrix: Matrix
    _relation: str  # "<", "<=", "==", "each <" or "minimize"
    _origin: str = attrs.field(init=False, factory=lambda: _callers_line())

    def __attrs_post_init__(self) -> None:
        if (written := WRITTEN.get()) is not None:
            written.append(self)

    def __bool__(self) -> bool:
        raise TypeError("an inequality has no truth value; yield it, and do not chain comparisons")


def _inequality(F: Matrix, relation: str) -> Inequality:
    if not F._symmetric:
        raise TypeError("an inequality must be symmetric by construction; build it from sq, He and block")
    if relation == "<=" and (F.shape != (1, 1) or F._squares):
        raise TypeError("`<=` and `>=` are for scalars; matrix inequalities are strict")
    squares = [(c, R, Y) for c, R, Y in F._squares if c != 0]
    if any(c < 0 for c, _, _ in squares):
        raise TypeError("a square of unknowns must stand on the smaller side of an inequality")
    F = Matrix("+", (F,), F.shape, F._value, symmetric=True)
    if squares:
        top, *rest = selectors(len(F), *(len(R) for _, R, _ in squares))
        F = top.T @ F @ top
        for t, (c, R, Y) in zip(rest, squares, strict=True):
            cross = t.T @ R @ top
            F += (cross + cross.T - t.T @ Y @ t) * c
    return Inequality(F, relation)


def _callers_line() -> str:
    """The line of a theorem that is being run, for messages."""
    frame = sys._getframe(1)
    while frame.f_back and frame.f_globals.get("__name__", "").startswith("surefilter._language"):
        frame = frame.f_back
    return f"{frame.f_code.co_filename.replace(os.sep, '/').rpartition('/')[2]}, line {frame.f_lineno}"


def _require_affine(left: Matrix, right: Matrix) -> None:
    if left._squares or right._squares:
        raise TypeError("a square of unknowns can only be added, or multiplied by a number")
    if left._value is None and right._value is None:
        raise TypeError(
            "a product of two unknowns is not an LMI; "
            "give the product a name of its own, or divide through and write sq(R, inv(g))"
        )


def is_frozen(array: Array) -> bool:
    """A table's arrays are read-only and numpy's results are not, which tells `A` from `A - K @ C`.

    A view goes by its base, since np.diag and np.broadcast_to give read-only views of results too.
    """
    return not array.flags.writeable and (not isinstance(array.base, np.ndarray) or is_frozen(array.base))


def as_matrix(operand: Operand) -> Matrix:
    """Wrap data, and note whether arithmetic may have rounded it."""
    if isinstance(operand, Matrix):
        return operand
    if isinstance(operand, int):
        return _integer(operand)
    array = np.asarray(operand)
    wrapped = _data(array if is_frozen(array) else array.copy())
    if array.dtype == object:
        is_rounded = not all(isinstance(entry, int | Fraction) for entry in array.flat)
    else:
        is_rounded = array.dtype.kind == "f" and not is_frozen(array) and array.size > 0
    wrapped._rounded = _callers_line() if is_rounded else ""
    return wrapped


def _data(array: Array) -> Matrix:
    if array.ndim not in (0, 2) or array.dtype.kind not in "biufO":
        raise TypeError(f"expected a real number or a 2-D array, not {array.dtype} of shape {array.shape}")
    array = np.atleast_2d(array)
    rows, columns = array.shape
    symmetric = rows == columns and bool((array == array.T).all())
    return Matrix("data", (array,), (rows, columns), array.astype(float, copy=False), symmetric)


@lru_cache(maxsize=64)
def _integer(number: int) -> Matrix:
    return _data(np.array(number))


def exact(value: Any) -> Any:
    """Vouch that a float or an array is data, not a rounded result; arithmetic on it is then exact.

    A number becomes a Fraction, a 1-D array an array of Fractions, and a 2-D array a Matrix.
    """
    if isinstance(value, Matrix | Fraction):
        return value
    array = np.array(value)
    if array.ndim == 2:
        return _data(array)
    fractions = [Fraction(entry) for entry in array.reshape(-1).tolist()]
    return np.array(fractions, dtype=object) if array.ndim else fractions[0]


@lru_cache(maxsize=256)
def zeros(rows: int, columns: int) -> Matrix:
    """The zero matrix."""
    return _data(np.zeros((rows, columns), dtype=int))


@lru_cache(maxsize=256)
def selectors(*sizes: int) -> tuple[Matrix, ...]:
    """The block rows of an identity matrix."""
    starts = np.cumsum([0, *sizes])
    return tuple(_data(np.eye(size, starts[-1], at, dtype=int)) for size, at in zip(sizes, starts, strict=False))


def _picker(size: int, index: int | slice) -> Matrix:
    return _data(np.atleast_2d(np.eye(size, dtype=int)[index]))
