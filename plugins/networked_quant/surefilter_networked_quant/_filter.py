from typing import Any, Self

import numpy as np

from surefilter.plugin import Array, FilterStructure, InputError, LinearRuntime, Problem, filter_matrix, flag, table
from surefilter_networked_quant._plant import Stochastic


@table("networked_quant.linear")
class Linear(FilterStructure):
    """xf(k+1) = Af xf + Bf yf and zhat = Cf xf + Df yf. A design has a Df only with `feedthrough`."""

    plants = (Stochastic,)

    Af: Array = filter_matrix("nf", "nf")
    Bf: Array = filter_matrix("nf", "p")
    Cf: Array = filter_matrix("r", "nf", None)
    Df: Array = filter_matrix("r", "p", "zero")
    feedthrough: bool = flag(False)

    def completed(self, plant: Any) -> Self:
        if not self.given or self.Cf is not None:
            return self
        if len(self.Af) != len(plant.A):
            raise InputError("it defaults to L only for a filter of the plant's order. Give it", "Cf")
        return self.replace(Cf=plant.L)

    def zero(self, problem: Problem) -> "Linear":
        return Linear(Af=np.zeros((1, 1)), Bf=np.zeros((1, problem.sizes["p"])), Cf=np.zeros((problem.sizes["r"], 1)))

    def runtime(self, problem: Problem) -> LinearRuntime:
        chance = problem.uncertainty.loss_probability
        lossy, noisy = chance > 0, bool(problem.plant.D.any())
        notes = []
        if lossy and noisy:
            notes.append(
                "A missing sample is taken as zero, and is not covered: in the proof a lost packet still brings the "
                "noise D v. A recording of what the receiver got, noise included, is covered."
            )
        elif lossy:
            notes.append("A missing sample is taken as a lost packet. Bursts of losses are not covered.")
        return LinearRuntime.of(
            self.Af,
            self.Bf,
            self.Cf,
            self.Df,
            period=problem.plant.dt,
            missing="zero" if lossy else "hold",
            losses_covered=lossy and not noisy,
            loss_probability=chance,
            notes=notes,
        )
