from functools import partial
from typing import Any, Self

import numpy as np

from surefilter.plugin import Array, FilterStructure, InputError, LinearRuntime, Problem, filter_matrix, table
from surefilter_hiv_aem._channels import split
from surefilter_hiv_aem._plant import MEASURED, Hiv, QuasiLipschitz

HOLDS = (
    "The bounds hold only if the error of each held reading (the assay's, censoring, and the drift until the "
    "next reading) is within {} in mean square at every instant, not just on average over time. "
    "The data cannot confirm that."
)
NO_HOLDS = (
    "A held sample is not white noise, so the bounds do not cover a table. To cover one, design with {} "
    "above 0 for every reading."
)


@table("hiv_aem.luenberger")
class Luenberger(FilterStructure):
    """dxhat = (A xhat + b) dt + L (dy - C xhat dt), and zhat = Cz xhat.

    A and b default to the plant's affine model. The infection model takes any; with an A, b defaults to 0.
    """

    plants = (QuasiLipschitz, Hiv)

    A: Array = filter_matrix("n", "n", None)
    b: Array = filter_matrix("n", 1, None)
    L: Array = filter_matrix("n", "p")

    def completed(self, plant: Any) -> Self:
        if not self.given or (self.A is not None and self.b is not None):
            return self
        if self.A is not None:
            return self.replace(b=np.zeros((len(self.A), 1)))
        own = split(plant)
        return self.replace(A=own.A.astype(float), b=own.b.astype(float) if self.b is None else self.b)

    def check(self, problem: Problem) -> None:
        if self.given and isinstance(problem.plant, QuasiLipschitz):
            for name in "Ab":
                if not np.array_equal(self[name], getattr(problem.plant, name)):
                    raise InputError("the residual bounds are about the plant's A and b. Give only L", name)

    def runtime(self, problem: Problem) -> LinearRuntime:
        plant, n = problem.plant, len(self.A)
        options: dict[str, Any] = {}
        if isinstance(plant, Hiv):
            holds, allowance = bool(plant.y_error.all()), "y_error"
            hold_error = plant.y_error
            options["y_range"] = plant.x_min[MEASURED], plant.x_max[MEASURED]
            options["time_unit"] = "d"
            options["rest"] = partial(first_state, plant)
        else:
            holds, allowance = plant.c2 > 0, "c2"
            hold_error = np.sqrt(plant.c2 + plant.c3 * (plant.Xplus or 0))
        if holds:  # white noise, of any size in a sample, could explain any jump
            options["hold_error"] = np.where(plant.eta.any(axis=1), np.inf, hold_error)
        notes = [(HOLDS if holds else NO_HOLDS).format(allowance)]
        if plant.caveat:
            notes.append(plant.caveat)
        return LinearRuntime.of(
            self.A - self.L @ plant.C,
            self.L,
            np.vstack([plant.Cz, np.eye(n)]),
            period=0,
            b=self.b,
            extras=[f"x{i + 1}" for i in range(n)],
            start_covered=False,
            holds_covered=holds,
            longest_gap=np.inf if holds else 0,
            notes=notes,
            caption=plant.caveat,
            **options,
        )


def first_state(plant: Hiv, y: Array) -> Array:
    """The first readings, and the infected cells that sustain that virus. The box's centre fills any gap."""
    centre = (plant.x_min + plant.x_max) / 2
    x1, x3 = np.where(np.isnan(y), centre[MEASURED], y)
    return np.array([x1, sum(plant.c) * x3 / sum(plant.k) if any(plant.k) else centre[1], x3])
