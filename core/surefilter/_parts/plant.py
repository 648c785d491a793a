"""[plant]: the nominal dynamics."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import TYPE_CHECKING, ClassVar

from surefilter._parts.part import Part
from surefilter._tables.sizes import Sizes
from surefilter._tables.table import fit_in_place, table

if TYPE_CHECKING:
    from surefilter._parts.uncertainty import Uncertainty


@table()
class Plant(Part, ABC):
    """[plant]: the nominal dynamics. Its keys set the sizes that the other tables must fit."""

    fixed_sizes: ClassVar[Mapping[str, int]] = {}

    def __attrs_post_init__(self) -> None:
        sizes = Sizes(self.fixed_sizes)
        fit_in_place(self, sizes, self)
        object.__setattr__(self, "_sizes", sizes)

    @property
    def sizes(self) -> Mapping[str, int]:
        """The named sizes of its keys, such as sizes["n"]."""
        return dict(self._sizes.known)

    @abstractmethod
    def defaults(self, uncertainty: Uncertainty | None) -> Mapping[str, str]:
        """The kinds for the tables "filter", "certificate", "simulation" and perhaps "uncertainty", if absent."""


def sizes_set_by(plant: Plant) -> Sizes:
    """The sizes that the other tables start from, each with the plant's key that set it."""
    sizes: Sizes = plant._sizes.copy()
    sizes.sources = {name: source.replace(" of ", " of plant.") for name, source in sizes.sources.items()}
    return sizes
