from functools import partial
from typing import Any, Self

import numpy as np

from surefilter.plugin import Array, FilterStructure, InputError, LinearRuntime, Problem, filter_matrix, flag, table
from surefilter_networked_quant._plant import Stochastic
from surefilter_networked_quant._watch import MEAN_OVER_LINK, ChainWatch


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
        chain = problem.uncertainty.chain
        lossy, noisy = chain.lost_states > 0, bool(problem.plant.D.any())
        is_independent = len(chain.rows) == 1
        notes = []
        if lossy and noisy:
            notes.append(
                "A missing sample is taken as zero, and is not covered: in the proof a lost packet still brings the "
                "noise D v. A recording of what the receiver got, noise included, is covered. If the receiver knows "
                "which packets are lost, use the filter networked_quant.stamped."
            )
        elif lossy and is_independent:
            notes.append("A missing sample is taken as a lost packet. Bursts of losses are not covered.")
        elif lossy:
            notes.append(f"A missing sample is taken as a lost packet. {MEAN_OVER_LINK}")
        watches_bursts = lossy and not noisy and not is_independent
        return LinearRuntime.of(
            self.Af,
            self.Bf,
            self.Cf,
            self.Df,
            period=problem.plant.dt,
            missing="zero" if lossy else "hold",
            losses_covered=lossy and not noisy,
            loss_probability=float(sum(chain.rows[0][len(chain.ages) :])) if is_independent else None,
            link_watch=partial(ChainWatch, chain, knows_ages=False) if watches_bursts else None,
            notes=notes,
        )
