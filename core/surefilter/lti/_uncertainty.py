from typing import Any

import numpy as np

from surefilter.lti._plant import StateSpace
from surefilter.plugin import Array, InputError, Problem, Uncertainty, flag, matrix, table


@table("lti.norm_bounded")
class NormBounded(Uncertainty):
    """[dA dB; dC dD] = [H1; H2] F [E1 E2], where F has no singular value above 1."""

    plants = (StateSpace,)

    H1: Array = matrix("n", "q", "zero")
    H2: Array = matrix("p", "q", "zero")
    E1: Array = matrix("l", "n", "zero")
    E2: Array = matrix("l", "m", "zero")
    varying: bool = flag(False)

    def check(self, problem: Problem) -> None:
        for key, other in ("H1", "H2"), ("E1", "E2"):
            if not getattr(self, key).size:
                raise InputError(f"without this or {other} there is no uncertainty. Give one of them", key)
        if problem.plant.Q is not None and self.E2.any():
            raise InputError("this acts on w, which covariances do not fix. Give B and D instead of Q and R", "E2")

    def perturbed(self, plant: StateSpace, F: Array) -> StateSpace:
        """The plant at this F, in floating point."""
        changes = {"A": (self.H1, self.E1), "B": (self.H1, self.E2), "C": (self.H2, self.E1), "D": (self.H2, self.E2)}
        if plant.Q is not None:  # there is no B or D, and E2 is zero
            del changes["B"], changes["D"]
        return plant.replace(**{name: getattr(plant, name) + H @ F @ E for name, (H, E) in changes.items()})

    def sample(self, plant: Any, rng: np.random.Generator) -> StateSpace:
        F = rng.standard_normal((self.H1.shape[1], len(self.E1)))
        return self.perturbed(plant, F / np.linalg.norm(F, 2) * rng.random())
