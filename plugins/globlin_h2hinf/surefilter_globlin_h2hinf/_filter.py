from collections.abc import Sequence
from typing import Any

import numpy as np

from surefilter.plugin import (
    Array,
    FilterStructure,
    InputError,
    LinearRuntime,
    Problem,
    filter_matrix,
    matrix,
    table,
)
from surefilter_globlin_h2hinf._plant import Delayed
from surefilter_globlin_h2hinf._runtime import InterpolatedRuntime

MOST_POINTS = 16


@table()
class DelayedFilter(FilterStructure):
    plants = (Delayed,)

    def zero(self, problem: Problem) -> "Linear":
        l, r = problem.sizes["l"], problem.sizes["r"]
        return Linear(Af=np.array([[-problem.plant.rate]]), Bf=np.zeros((1, l)), Cf=np.zeros((r, 1)))

    def notes(self, problem: Problem) -> list[str]:
        notes = ["Each reading is taken as the rate dy/dt, and is held until the next."]
        if np.isfinite(problem.plant.limits).any():
            notes.append("The bound holds while the state stays in the box, which the readings cannot show.")
        return notes


@table("globlin_h2hinf.linear")
class Linear(DelayedFilter):
    """dxh = Af xh dt + Bf dy and shat = Cf xh. It needs no knowledge of the delay."""

    Af: Array = filter_matrix("nf", "nf")
    Bf: Array = filter_matrix("nf", "l")
    Cf: Array = filter_matrix("r", "nf")

    def runtime(self, problem: Problem) -> LinearRuntime:
        return LinearRuntime.of(
            self.Af, self.Bf, self.Cf, period=0, bandwidth=problem.plant.rate, notes=self.notes(problem)
        )


@table("globlin_h2hinf.interpolated")
class Interpolated(DelayedFilter):
    """dxh = (A0 xh + A1 xhd) dt + L (dy - (Q0 xh + Q1 xhd) dt) and shat = G xh. It needs the delay on line.

    Each matrix mixes its values at the `points`, by weights in proportion to 1 / |xh - point|^2.
    """

    points: Array = matrix("m", "n")
    L: Sequence[Array] = filter_matrix("n", "l", numbered=True)

    def check(self, problem: Problem) -> None:
        if len(self.points) > MOST_POINTS:
            raise InputError(f"there are {len(self.points)}, and the limit is {MOST_POINTS}. Use fewer", "points")
        if len(np.unique(self.points + 0.0, axis=0)) < len(self.points):
            raise InputError("a point is repeated. Make them distinct", "points")
        if self.given and len(self.L) != len(self.points):
            raise InputError(f"there are {len(self.L)} gains for {len(self.points)} points. Give one for each", "L1")
        self.models(problem.plant)

    def models(self, plant: Any) -> Array:
        """[A0, A1; Q0, Q1] at each point."""
        n, l = plant.sizes["n"], plant.sizes["l"]
        return plant.matrices_at(self.points)[:, : n + l, : 2 * n]

    def runtime(self, problem: Problem) -> InterpolatedRuntime:
        plant, delay = problem.plant, getattr(problem.simulation, "delay", None)
        models, notes = self.models(plant), self.notes(problem)
        if models[..., problem.sizes["n"] :].any():
            assumed = f"{delay} (simulation.delay), with t counted from the first sample"
            if delay is None:
                assumed = f"constant at {plant.first_delay:g} (set simulation.delay for another)"
            notes.append(f"The filter takes the delay to be {assumed}. The bound needs the true one.")
        return InterpolatedRuntime.of(plant, self.points, models, np.array(self.L), delay, notes)
