"""What the five parts have in common."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, ClassVar

from surefilter._tables.table import Table, table

if TYPE_CHECKING:
    from surefilter._parts.problem import Problem


@table()
class Part(Table):
    """One table of a problem file.

    `computed_keys` are worked out from the others if they are absent, so a sweep leaves them out.
    """

    computed_keys: ClassVar[tuple[str, ...]] = ()

    def check(self, problem: Problem) -> None:
        """Raise InputError if this part is wrong in a way that its keys alone cannot tell."""

    def needs_opt_in(self) -> Mapping[str, str]:
        """What it uses that a certificate could overlook: each feature's name, and the key that asks for it.

        The problem is refused unless the certificate's `opts_in` names them all.
        """
        return {}
