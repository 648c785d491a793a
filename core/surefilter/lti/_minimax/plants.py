"""One frozen plant, in the units of the search."""

from functools import cached_property

import attrs
import numpy as np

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
        A = np.block([[self.A, np.zeros((len(self.A), len(f.A)))], [f.B @ self.C, f.A]])
        B, C = np.vstack([self.B, f.B @ self.D]), np.hstack([self.L - f.D @ self.C, -f.C])
        return System(A, B, C, -f.D @ self.D, self.discrete)
