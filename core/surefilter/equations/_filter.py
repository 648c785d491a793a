"""The observer: the model itself, corrected by a constant gain."""

from typing import Any, Self

import attrs
import numpy as np

from surefilter.equations._plant import Model, require_evaluable, system_of, units_of
from surefilter.equations._proof.columns import Matrices
from surefilter.equations._proof.system import System
from surefilter.equations._running.runtime import ObserverRuntime
from surefilter.equations._search.choices import linearisations, nearest_matrices
from surefilter.plugin import (
    Array,
    FilterStructure,
    InputError,
    Problem,
    SignalNames,
    Unverified,
    choice,
    discretised,
    filter_matrix,
    table,
)


@table("equations.observer")
class Observer(FilterStructure):
    """At each sample, with z the estimate xh clipped to the states' ranges: update xh += L (y - h(z, u) - C (xh - z)),
    report xh and g(z, u) + Cz (xh - z), and predict xh += Gamma (f(z, u) + A (xh - z)).

    f, h and g are the formulas of the states, sensors and outputs, with each unknown at its middle. A reading that is
    absent adds nothing. With `next`, the prediction is xh = f(z, u) + A (xh - z), and Gamma is the identity. Give `L`
    alone to certify a gain of your own. Every matrix is rounded to the `precision`.
    """

    plants = (Model,)

    precision: str = choice("float64", "float32")
    A: Array | None = filter_matrix("n", "n", None)
    C: Array | None = filter_matrix("p", "n", None)
    Gamma: Array | None = filter_matrix("n", "n", None)
    L: Array | None = filter_matrix("n", "p")
    Cz: Array | None = filter_matrix("r", "n", None)

    def completed(self, plant: Any) -> Self:
        try:
            require_evaluable(plant, self.precision)
        except InputError as error:
            raise InputError(f'plant.{error.key}: {error.message}. Or use "float64"', "precision") from None
        if not self.given:
            return self
        system = system_of(plant, self.precision)
        names = ["A", "C", "Gamma", "L", *(["Cz"] if plant.outputs else [])]
        matrices = dict(self.items())
        if len(matrices) < len(names):
            matrices = _defaults(system, self.A) | matrices
        if system.sampled and not np.array_equal(matrices["Gamma"], np.eye(len(system.states))):
            raise InputError("with `next`, this is the identity. Leave it out", "Gamma")
        rounded = {name: system.precision.nearest(matrices[name]) for name in names}
        for name in (name for name in names if not np.isfinite(rounded[name]).all()):
            if getattr(self, name) is not None:
                raise InputError(f"this overflows {self.precision}. Correct it, or choose other units", name)
            raise InputError(
                f"the filter's {name} overflows {self.precision}. Shorten the period, or correct the rates"
            )
        return self.replace(**rounded)

    def runtime(self, problem: Problem) -> ObserverRuntime:
        model: Model = problem.plant
        system, used, L = as_run(problem)
        names = SignalNames(
            readings=[*system.h], inputs=system.inputs, outputs=system.quantities, units=units_of(model)
        )
        return ObserverRuntime(
            measurements=len(system.h),
            outputs=len(system.quantities),
            inputs=len(system.inputs),
            period=model.period,
            signal_names=names,
            rounding_covered=True,
            band_label="proved RMS error" if system.sigmas else "proved band",
            system=system,
            used=used,
            L=L,
        )


def as_run(problem: Problem) -> tuple[System, Matrices, Array]:
    """The model in the filter's precision, the filter's matrices in that precision, and its gain."""
    observer: Any = problem.filter
    system = system_of(problem.plant, observer.precision)
    Cz = np.zeros((0, len(system.states))) if observer.Cz is None else observer.Cz
    A, C, Gamma, Cz, L = map(system.precision.nearest, (observer.A, observer.C, observer.Gamma, Cz, observer.L))
    return system, Matrices(A=A, C=C, Gamma=Gamma, Cz=Cz), L


def _defaults(system: System, A: Array | None) -> dict[str, Array]:
    """The matrices at the middle of each slope's range. Gamma goes with A, if that is given."""
    try:
        matrices = attrs.asdict(nearest_matrices(next(linearisations(system))), recurse=False)
    except Unverified as overflow:
        raise InputError(str(overflow), "L") from None
    if A is not None and not system.sampled:
        with np.errstate(all="ignore"):
            matrices["Gamma"] = discretised(A, np.eye(len(A)), system.period)[1]
    return matrices
