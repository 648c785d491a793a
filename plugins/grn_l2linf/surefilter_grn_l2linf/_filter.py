import numpy as np
from scipy.linalg import block_diag

from surefilter.plugin import Array, FilterStructure, LinearRuntime, Problem, filter_matrix, table
from surefilter_grn_l2linf._plant import Network


@table("grn_l2linf.full_order")
class FullOrder(FilterStructure):
    """dxfm = Af xfm dt + Bf dym and dxfp = Cf xfp dt + Df dyp, with the estimate (Hmf xfm, Hpf xfp)."""

    plants = (Network,)

    Af: Array = filter_matrix("n", "n")
    Bf: Array = filter_matrix("n", "pm")
    Hmf: Array = filter_matrix("rm", "n")
    Cf: Array = filter_matrix("n", "n")
    Df: Array = filter_matrix("n", "pp")
    Hpf: Array = filter_matrix("rp", "n")

    def joined(self) -> tuple[Array, Array, Array]:
        """Both halves as one system (A, B, C)."""
        return block_diag(self.Af, self.Cf), block_diag(self.Bf, self.Df), block_diag(self.Hmf, self.Hpf)

    def zero(self, problem: Problem) -> "FullOrder":
        plant = problem.plant
        decay = -plant.rates()[1] * np.eye(len(plant.A1))
        return FullOrder(Af=decay, Bf=0 * plant.C1.T, Hmf=0 * plant.Hm, Cf=decay, Df=0 * plant.C2.T, Hpf=0 * plant.Hp)

    def runtime(self, problem: Problem) -> LinearRuntime:
        """The matrices act on deviations, while state, readings and estimates include the equilibrium."""
        plant, (A, B, C) = problem.plant, self.joined()
        rest = plant.equilibrium()
        y, z = block_diag(plant.C1, plant.C2) @ rest, block_diag(plant.Hm, plant.Hp) @ rest
        return LinearRuntime.of(
            A, B, C, period=0, b=-A @ rest - B @ y, d=z - C @ rest, rest=rest, bandwidth=plant.rates()[1],
            notes=["The bound is for a network and a filter that start at the equilibrium."],
        )  # fmt: skip
