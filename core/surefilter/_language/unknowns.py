"""Named unknowns: variables to a solver, and the witness to the checker."""

from __future__ import annotations

import copy
from collections.abc import Mapping
from fractions import Fraction
from functools import cached_property

import attrs
import numpy as np

from surefilter._errors import Unverified
from surefilter._language.matrix import Matrix
from surefilter._types import Array


@attrs.frozen(eq=False, slots=False)
class Unknown:
    name: str
    structure: str  # "full", "symmetric", "diagonal", "bound" or "bound_squared"
    shape: tuple[int, int]
    start: int  # its first place in the vector of all unknowns

    @property
    def is_bound(self) -> bool:
        return self.structure in ("bound", "bound_squared")

    @property
    def count(self) -> int:
        rows, columns = self.shape
        return {"symmetric": rows * (rows + 1) // 2, "diagonal": rows}.get(self.structure, rows * columns)

    @cached_property
    def places(self) -> Array:
        """For each entry its place in the vector of all unknowns, or -1 where it is always zero."""
        places = np.full(self.shape, -1)
        own = np.arange(self.start, self.start + self.count)
        if self.structure == "symmetric":
            i, j = np.tril_indices(self.shape[0])
            places[i, j] = places[j, i] = own
        elif self.structure == "diagonal":
            np.fill_diagonal(places, own)
        else:
            places[:] = own.reshape(self.shape)
        return places


class Unknowns:
    """Gives a theorem its unknowns. Asking twice for one name gives the same unknown."""

    def __init__(self, witness: Mapping[str, Array] | None = None) -> None:
        self._witness = witness
        self._declared: dict[str, Matrix] = {}
        self._fixed: set[str] = set()
        self._prefix = ""

    def symmetric(self, name: str, size: int) -> Matrix:
        """A symmetric matrix."""
        return self._declare(self._prefix + name, "symmetric", size, size)

    def diagonal(self, name: str, size: int) -> Matrix:
        """A diagonal matrix."""
        return self._declare(self._prefix + name, "diagonal", size, size)

    def full(self, name: str, rows: int, columns: int) -> Matrix:
        """A matrix with no structure."""
        return self._declare(self._prefix + name, "full", rows, columns)

    def scalar(self, name: str) -> Matrix:
        """A number."""
        return self.full(name, 1, 1)

    def bound(self, measure: str) -> Matrix:
        """The bound on `measure`. In a proof it is the reported number."""
        return self._declare(measure, "bound", 1, 1)

    def bound_squared(self, measure: str) -> Matrix:
        """The square of the bound on `measure`. In a proof it is the exact square of the reported number."""
        return self._declare(measure, "bound_squared", 1, 1)

    def fixed(self, name: str) -> Fraction:
        """A number of the witness that the inequalities are not linear in. Only a proof can ask for it."""
        name = self._prefix + name
        if self._witness is None:
            raise TypeError(f"'{name}' is fixed by the witness, so these inequalities cannot be solved")
        if name not in self._witness or self._witness[name].size != 1:
            raise Unverified(f"the witness lacks the number '{name}'")
        self._fixed.add(name)
        return Fraction(self._witness[name].item())

    def fixed_matrix(self, name: str) -> Array:
        """A whole matrix of the witness, as read-only data. Only a proof can ask for it."""
        name = self._prefix + name
        if self._witness is None:
            raise TypeError(f"'{name}' is fixed by the witness, so these inequalities cannot be solved")
        if name not in self._witness or self._witness[name].ndim != 2:
            raise Unverified(f"the witness lacks the matrix '{name}'")
        self._fixed.add(name)
        M = np.array(self._witness[name], dtype=float)
        M.flags.writeable = False
        return M

    def scope(self, name: str) -> Unknowns:
        """The same unknowns with `name.` before each name. Bounds keep their plain names."""
        scoped = copy.copy(self)
        scoped._prefix = f"{self._prefix}{name}."
        return scoped

    def __contains__(self, name: str) -> bool:
        """Whether the witness under proof has this entry. False while solving."""
        return self._witness is not None and self._prefix + name in self._witness

    def _declare(self, name: str, structure: str, rows: int, columns: int) -> Matrix:
        shape = (int(rows), int(columns))
        if name not in self._declared:
            unknown = Unknown(name, structure, shape, self._count)
            value = np.zeros(shape) if 0 in shape else None
            self._declared[name] = Matrix("unknown", (unknown,), shape, value, structure != "full")
        (known,) = self._declared[name]._args
        if (known.structure, known.shape) != (structure, shape):
            raise ValueError(f"the unknown '{name}' was already declared as {known.structure} {known.shape}")
        return self._declared[name]

    @property
    def _count(self) -> int:
        if not self._declared:
            return 0
        (last,) = next(reversed(self._declared.values()))._args
        return int(last.start + last.count)
