"""One frozen plant, in the units of the search."""

from functools import cached_property

import attrs
import numpy as np

from surefilter.lti._error_loop import filter_error
from surefilter.lti._system import System
from surefilter.plugin import Array


@attrs.frozen(eq=False, slots=False)
class Member:
    """x+ = A x + B w, y = C x + D w and z = L x, at this `point` of the set."""

    point: Array
    A: Array
    B: Array
    C: Array
    D: Array
    L: Array
    discrete: bool

    @cached_property
    def modes(self) -> tuple[Array, Array]:
        """The eigenvalues and eigenvectors of A."""
        poles, shapes = np.linalg.eig(self.A)
        return poles.astype(complex), shapes

    @cached_property
    def system(self) -> System:
        """From w to [y; z]."""
        D = np.pad(self.D, ((0, len(self.L)), (0, 0)))
        return System(self.A, self.B, np.vstack([self.C, self.L]), D, self.discrete)

    def error_under(self, f: System) -> System:
        """From w to the error of the filter f."""
        return filter_error(System(self.A, self.B, self.C, self.D, self.discrete), self.L, f)
