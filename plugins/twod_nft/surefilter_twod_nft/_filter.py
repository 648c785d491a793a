import numpy as np

from surefilter.plugin import Array, FilterStructure, Problem, filter_matrix, table
from surefilter_twod_nft._plant import FornasiniMarchesini
from surefilter_twod_nft._runtime import RowScan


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
            **dict(self.items()),
            measurements=problem.sizes["p"],
            outputs=problem.sizes["r"],
            notes=[
                "The guarantee takes all signals as zero above and left of the grid. Subtract an image's "
                "mean first, or those edges show a transient that it does not cover."
            ],
        )
