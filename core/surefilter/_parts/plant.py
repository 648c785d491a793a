"""[plant]: the nominal dynamics."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping
from fractions import Fraction
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np

from surefilter._language.matrix import Matrix
from surefilter._parts.part import Part
from surefilter._prove.rationals import fractions_of
from surefilter._tables.keys import TakesFormulas
from surefilter._tables.sizes import Sizes
from surefilter._tables.table import fit_in_place, formulas_of, keys_of, table
from surefilter._types import Array

if TYPE_CHECKING:
    from surefilter._parts.uncertainty import Uncertainty


@table()
class Plant(Part, TakesFormulas, ABC):
    """[plant]: the nominal dynamics. Its keys set the sizes that the other tables must fit.

    A sweep prints the `caveat` and puts it under its plot, since it has no guarantee that could carry it.
    """

    fixed_sizes: ClassVar[Mapping[str, int]] = {}
    caveat: ClassVar[str] = ""

    def __attrs_post_init__(self) -> None:
        sizes = Sizes(self.fixed_sizes)
        fit_in_place(self, sizes, self)
        object.__setattr__(self, "_sizes", sizes)
        object.__setattr__(self, "_exact", {})

    def replace(self, **keys: Any) -> Self:
        """A copy with these keys changed, and checked as on creation.

        A matrix of Fractions, or a product such as `gain * exact(plant.C)`, is stored in float64 like any other.
        But if the copy is a vertex of a `Hull`, the proof is for the exact value.
        """
        keys = {name: fractions_of(value) if isinstance(value, Matrix) else value for name, value in keys.items()}
        changed = super().replace(**keys)
        exact = {name: M for name, M in exact_matrices(self).items() if name not in keys}
        for name in (name for name in keys if keys_of(type(self))[name].form == "matrix"):
            given, stored = _if_rational(keys[name]), getattr(changed, name)
            if given is not None and stored is not None and given.size == stored.size:
                exact[name] = given.reshape(stored.shape)
        object.__setattr__(changed, "_exact", exact)
        return changed

    def __copy__(self) -> Self:
        return self  # it is frozen, and its keys alone would lose its sizes and formulas

    @property
    def sizes(self) -> Mapping[str, int]:
        """The named sizes of its keys, such as sizes["n"]."""
        return dict(self._sizes.known)

    @abstractmethod
    def defaults(self, uncertainty: Uncertainty | None) -> Mapping[str, str]:
        """The kinds for the tables "filter", "certificate", "simulation" and perhaps "uncertainty", if absent."""


def exact_matrices(plant: Plant) -> Mapping[str, Array]:
    """Those that `replace` was given without rounding, as arrays of Fractions."""
    exact: Mapping[str, Array] = vars(plant).get("_exact", {})
    return exact


def unrounded(plant: Any, **matrices: Array) -> Any:
    """A stand-in for the plant in a theorem, whose attributes are these arrays of Fractions. It is not checked."""
    twin = object.__new__(type(plant))
    formulas = {name: M for name, M in formulas_of(plant).items() if name not in matrices}
    vars(twin).update(vars(plant), **matrices, _formulas=formulas)
    return twin


def _if_rational(value: Any) -> Array | None:
    """The value as an array of Fractions, if it holds nothing but Fractions and whole numbers."""
    if isinstance(value, np.ndarray) and value.dtype.kind == "f":
        return None
    entries = np.array(value, dtype=object)
    if not all(isinstance(entry, int | Fraction) for entry in entries.flat):
        return None
    return np.array([Fraction(entry) for entry in entries.flat], dtype=object)


def sizes_set_by(plant: Plant) -> Sizes:
    """The sizes that the other tables start from, each with the plant's key that set it."""
    sizes: Sizes = plant._sizes.copy()
    sizes.sources = {name: source.replace(" of ", " of plant.") for name, source in sizes.sources.items()}
    return sizes
