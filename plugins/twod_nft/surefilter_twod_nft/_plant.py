from collections.abc import Mapping

from surefilter.plugin import Array, Plant, Uncertainty, integer, matrix, table

MATRICES = ("A1", "A2", "Ad1", "Ad2", "B1", "B2", "C", "D", "L")
LONGEST_DELAY = 1_000_000


@table("twod_nft.fornasini_marchesini")
class FornasiniMarchesini(Plant):
    """A state on a grid of rows i and columns j, with y = C x + D w and z = L x:

    x(i,j) = A1 x(i,j-1) + Ad1 x(i,j-1-d1) + B1 w(i,j-1) + A2 x(i-1,j) + Ad2 x(i-1-d2,j) + B2 w(i-1,j)
    """

    A1: Array = matrix("n", "n")
    A2: Array = matrix("n", "n")
    B1: Array = matrix("n", "m")
    B2: Array = matrix("n", "m")
    C: Array = matrix("p", "n")
    L: Array = matrix("r", "n")
    Ad1: Array = matrix("n", "n", "zero")
    Ad2: Array = matrix("n", "n", "zero")
    D: Array = matrix("p", "m", "zero")
    d1: int = integer(1, at_least=1, at_most=LONGEST_DELAY)
    d2: int = integer(1, at_least=1, at_most=LONGEST_DELAY)

    def defaults(self, uncertainty: Uncertainty | None) -> Mapping[str, str]:
        return {
            "filter": "twod_nft.full_order",
            "certificate": "twod_nft.hinf",
            "simulation": "twod_nft.wavefront",
        }
