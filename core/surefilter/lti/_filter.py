from functools import partial

import numpy as np

from surefilter.lti._hidden import tamed
from surefilter.lti._plant import StateSpace
from surefilter.plugin import (
    Array,
    FilterStructure,
    Hull,
    InputError,
    LinearRuntime,
    Problem,
    filter_matrix,
    spectral_radius,
    table,
)

DRAWN_PLANTS = 8  # of an uncertainty set, beside twice as many of its vertices


@table("lti.full_order")
class FullOrder(FilterStructure):
    """xf+ = Af xf + Bf y and zhat = Cf xf + Df y. A designed one has the plant's order and no Df."""

    plants = (StateSpace,)

    Af: Array = filter_matrix("nf", "nf")
    Bf: Array = filter_matrix("nf", "p")
    Cf: Array = filter_matrix("r", "nf")
    Df: Array = filter_matrix("r", "p", "zero")

    def check(self, problem: Problem) -> None:
        if problem.sizes["nu"]:
            raise InputError(
                "only lti.observer, on a nominal plant, takes a known input. Use it, or drop Bu and Du", "kind"
            )

    def zero(self, problem: Problem) -> "FullOrder":
        pole = 0 if problem.plant.discrete else -spectral_radius(problem.plant.A) or -1
        return FullOrder(Af=[[pole]], Bf=np.zeros((1, problem.sizes["p"])), Cf=np.zeros((problem.sizes["r"], 1)))

    def runtime(self, problem: Problem) -> LinearRuntime:
        plant = problem.plant
        return LinearRuntime.of(
            self.Af,
            self.Bf,
            self.Cf,
            self.Df,
            period=plant.period,
            bandwidth=spectral_radius(plant.A),
            models=partial(_plants, problem),
        )


@table("lti.observer")
class Observer(FilterStructure):
    """xh+ = A xh + Bu u + K (y - C xh - Du u) and zhat = L xh. In discrete time xh(k) does not use y(k)."""

    plants = (StateSpace,)

    K: Array = filter_matrix("n", "p")

    def check(self, problem: Problem) -> None:
        if problem.uncertainty is not None:
            raise InputError("an observer needs a nominal plant. Use lti.full_order under uncertainty", "kind")

    def zero(self, problem: Problem) -> "Observer | None":
        return None if problem.sizes["nu"] else Observer(K=np.zeros(problem.plant.C.T.shape))

    def runtime(self, problem: Problem) -> LinearRuntime:
        plant, K = tamed(problem), self.K
        return LinearRuntime.of(
            plant.A - K @ plant.C,
            np.hstack([K, plant.Bu - K @ plant.Du]),
            plant.L,
            period=plant.period,
            inputs=problem.sizes["nu"],
            prediction=np.hstack([plant.C, plant.Du]),
            bandwidth=spectral_radius(plant.A),
            models=partial(_plants, problem),
        )


def _plants(problem: Problem) -> list[StateSpace]:
    """The plant, or some members of its set, in floating point."""
    plant, uncertainty = problem.plant, problem.uncertainty
    if uncertainty is None:
        return [tamed(problem)]
    rng = np.random.default_rng(0)
    plants = [uncertainty.sample(plant, rng) for _ in range(DRAWN_PLANTS)]
    if isinstance(uncertainty, Hull):
        corners = np.eye(len(problem.vertices))
        chosen = rng.permutation(corners)[: 2 * DRAWN_PLANTS]
        plants += [uncertainty.mixture(plant, weights) for weights in chosen]
    return [tamed(problem, member) for member in plants]
