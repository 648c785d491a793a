import math
import sys

import numpy as np

from surefilter.plugin import Array, FilterStructure, Problem, filter_matrix, spectral_radius, table
from surefilter_twod_nft._plant import FornasiniMarchesini
from surefilter_twod_nft._runtime import RowScan

FORGOTTEN = 0.01  # what is left of an edge's transient where estimates count as covered


@table("twod_nft.full_order")
class FullOrder(FilterStructure):
    """f(i,j) = Af1 f(i,j-1) + Bf1 y(i,j-1) + Af2 f(i-1,j) + Bf2 y(i-1,j) and zhat = Cf f.

    A design has the plant's order; a given filter may have any.
    """

    plants = (FornasiniMarchesini,)

    Af1: Array = filter_matrix("nf", "nf")
    Af2: Array = filter_matrix("nf", "nf")
    Bf1: Array = filter_matrix("nf", "p")
    Bf2: Array = filter_matrix("nf", "p")
    Cf: Array = filter_matrix("r", "nf")

    def zero(self, problem: Problem) -> "FullOrder":
        A, B = np.zeros((1, 1)), np.zeros((1, problem.sizes["p"]))
        return FullOrder(Af1=A, Af2=A, Bf1=B, Bf2=B, Cf=np.zeros((problem.sizes["r"], 1)))

    def runtime(self, problem: Problem) -> RowScan:
        return RowScan(
            Af1=self.Af1,
            Af2=self.Af2,
            Bf1=self.Bf1,
            Bf2=self.Bf2,
            Cf=self.Cf,
            measurements=problem.sizes["p"],
            outputs=problem.sizes["r"],
            memory=(_memory(self.Af2, self.Af1), _memory(self.Af1, self.Af2)),
        )


def _memory(across: Array, along: Array) -> int:
    """The rows, or columns, in which the filter forgets an edge along which the readings are constant.

    Far along that edge, f(k) = along f(k) + across f(k - 1) at the distance k from it.
    """
    decay = spectral_radius(np.linalg.lstsq(np.eye(len(along)) - along, across)[0])
    if decay >= 1:
        return sys.maxsize
    return len(along) if decay == 0 else max(math.ceil(math.log(FORGOTTEN, decay)), len(along))
