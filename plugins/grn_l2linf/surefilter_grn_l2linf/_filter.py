from abc import abstractmethod

import numpy as np
from scipy.linalg import block_diag

from surefilter.plugin import Array, FilterStructure, InputError, LinearRuntime, Problem, filter_matrix, table
from surefilter_grn_l2linf._plant import Network

# Each of these matrices is left out if the plant's is.
COUNTERPARTS = {"Bf": "C1", "Df": "C2", "Hmf": "Hm", "Hpf": "Hp"}


@table()
class NetworkFilter(FilterStructure):
    """A linear filter with as many states as the network."""

    plants = (Network,)

    @abstractmethod
    def joined(self) -> tuple[Array, Array, Array]:
        """(A, B, C), for dxf = A xf dt + B (dym, dyp) and the estimate C xf."""

    def runtime(self, problem: Problem) -> LinearRuntime:
        """The matrices act on deviations, while state, readings and estimates include the equilibrium."""
        plant, (A, B, C) = problem.plant, self.joined()
        rest = plant.equilibrium()
        y, z = plant.sensors() @ rest, plant.estimated() @ rest
        return LinearRuntime.of(
            A, B, C, period=0, b=-A @ rest - B @ y, d=z - C @ rest, rest=rest, bandwidth=plant.rates()[1],
            notes=["The bound is for a network and a filter that start at the equilibrium."],
        )  # fmt: skip


@table("grn_l2linf.full_order")
class FullOrder(NetworkFilter):
    """dxfm = Af xfm dt + Bf dym and dxfp = Cf xfp dt + Df dyp, with the estimate (Hmf xfm, Hpf xfp)."""

    Af: Array = filter_matrix("n", "n")
    Bf: Array | None = filter_matrix("n", "pm", None)
    Hmf: Array | None = filter_matrix("rm", "n", None)
    Cf: Array = filter_matrix("n", "n")
    Df: Array | None = filter_matrix("n", "pp", None)
    Hpf: Array | None = filter_matrix("rp", "n", None)

    def check(self, problem: Problem) -> None:
        if not self.given:
            return
        for own, plants in COUNTERPARTS.items():
            has_own, has_plants = getattr(self, own) is not None, getattr(problem.plant, plants) is not None
            if has_plants and not has_own:
                raise InputError("this matrix is missing. Give it to certify a filter, or no matrix to design one", own)
            if has_own and not has_plants:
                raise InputError(f"the plant has no {plants}. Leave this key out", own)

    def part(self, key: str) -> Array:
        """Bf, Df, Hmf or Hpf of a given filter. One that was left out is empty."""
        given: Array | None = getattr(self, key)
        if given is not None:
            return given
        n = len(self.Af)
        return np.zeros((n, 0) if key in ("Bf", "Df") else (0, n))

    def joined(self) -> tuple[Array, Array, Array]:
        """Both halves as one system (A, B, C)."""
        Bf, Df, Hmf, Hpf = map(self.part, COUNTERPARTS)
        return block_diag(self.Af, self.Cf), block_diag(Bf, Df), block_diag(Hmf, Hpf)

    def zero(self, problem: Problem) -> "FullOrder":
        plant = problem.plant
        decay = -plant.rates()[1] * np.eye(len(plant.A1))
        C1, C2, Hm, Hp = map(plant.rows, COUNTERPARTS.values())
        parts = {"Bf": 0 * C1.T, "Df": 0 * C2.T, "Hmf": 0 * Hm, "Hpf": 0 * Hp}
        return FullOrder(Af=decay, Cf=decay, **{key: M for key, M in parts.items() if M.size})


@table("grn_l2linf.joint")
class Joint(NetworkFilter):
    """dxf = Af xf dt + Bf (dym, dyp), with the estimate Hf xf. Every estimate can use every reading."""

    Af: Array = filter_matrix("2*n", "2*n")
    Bf: Array = filter_matrix("2*n", "readings")
    Hf: Array = filter_matrix("estimates", "2*n")

    def check(self, problem: Problem) -> None:
        if not self.given:
            return
        readings, estimates = len(problem.plant.sensors()), len(problem.plant.estimated())
        if self.Bf.shape[1] != readings:
            cure = f"Give it {readings}: one for each row of C1, and then of C2"
            raise InputError(f"this matrix has the wrong number of columns, {self.Bf.shape[1]}. {cure}", "Bf")
        if len(self.Hf) != estimates:
            cure = f"Give it {estimates}: one for each row of Hm, and then of Hp"
            raise InputError(f"this matrix has the wrong number of rows, {len(self.Hf)}. {cure}", "Hf")

    def joined(self) -> tuple[Array, Array, Array]:
        return self.Af, self.Bf, self.Hf

    def zero(self, problem: Problem) -> "Joint":
        Af, Bf, Hf = FullOrder().zero(problem).joined()
        return Joint(Af=Af, Bf=Bf, Hf=Hf)
