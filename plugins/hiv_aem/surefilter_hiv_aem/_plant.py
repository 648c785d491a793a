"""The plants of the RMS sensor.

Both are dx = f dt + sigma dW and dy = g dt + eta dV, for independent standard Wiener processes.
"""

from collections.abc import Mapping, Sequence
from typing import Any, ClassVar

import numpy as np

from surefilter.plugin import (
    Array,
    Expression,
    InputError,
    Plant,
    Problem,
    Uncertainty,
    formulas,
    key,
    matrix,
    number,
    table,
    to_array,
    vector,
)

MOST_STATES = 40  # each state has a witness of its own
LARGEST = 1e50  # so that products of the infection model's numbers stay within floating point
PARAMETERS = ("s", "d", "beta", "delta", "k", "c")
MEASURED = [0, 2]  # healthy cells and virus
RESEARCH_ONLY = "for research, not for clinical decisions"

_DEFAULTS = {"filter": "hiv_aem.luenberger", "certificate": "hiv_aem.ellipsoid"}


@table("hiv_aem.quasi_lipschitz")
class QuasiLipschitz(Plant):
    """f = A x + b + B w and g = C x + v, with |w|^2 <= c0 + c1 |x|^2 and |v|^2 <= c2 + c3 |x|^2.

    limsup E|x|^2 <= Xplus, and Cz x is to be estimated. The formulas `f` and `g` serve the simulation only.
    """

    A: Array = matrix("n", "n")
    C: Array = matrix("p", "n")
    b: Array = matrix("n", 1, "zero")
    B: Array = matrix("n", "m", "identity")
    sigma: Array = matrix("n", None, "zero", flat_is_diagonal=True)
    eta: Array = matrix("p", None, "zero", flat_is_diagonal=True)
    Cz: Array = matrix("r", "n", "identity")
    c0: float = number(0, at_least=0)
    c1: float = number(0, at_least=0)
    c2: float = number(0, at_least=0)
    c3: float = number(0, at_least=0)
    Xplus: float | None = number(None, above=0)
    f: Sequence[Expression] | None = formulas("n", variables=("x:n", "t"), default=None)
    g: Sequence[Expression] | None = formulas("p", variables=("x:n", "t"), default=None)

    def defaults(self, uncertainty: Uncertainty | None) -> Mapping[str, str]:
        return {**_DEFAULTS, "simulation": "hiv_aem.monte_carlo"}

    def check(self, problem: Problem) -> None:
        if (self.c1 or self.c3) and self.Xplus is None:
            raise InputError("with c1 or c3 the residuals grow with x. Give this bound on E|x|^2", "Xplus")
        for name, count in (("A", len(self.A)), ("C", len(self.C))):
            if count > MOST_STATES:
                raise InputError(f"it has {count} rows, and the limit is {MOST_STATES}. Reduce the model", name)


def to_range(value: Any) -> tuple[float, float]:
    ends = to_array(value).ravel().tolist()
    if len(ends) > 2 or not 0 <= ends[0] <= ends[-1] <= LARGEST:
        raise InputError(f"give a number or [low, high], with 0 <= low <= high <= {LARGEST:g}")
    return ends[0], ends[-1]


@table("hiv_aem.hiv")
class Hiv(Plant):
    """The infection model, f = (s - d x1 - beta x1 x3, beta x1 x3 - delta x2, k x2 - c x3).

    Healthy cells x1 and virus x3 are measured, with an RMS error of at most `y_error` at every instant,
    beside the white noise. Infected cells x2 are not. Each parameter is a number or [low, high], and the state
    stays between `x_min` and `x_max`.
    """

    fixed_sizes: ClassVar[Mapping[str, int]] = {"n": 3, "p": 2}
    caveat: ClassVar[str] = f"This is {RESEARCH_ONLY}."
    C: ClassVar[Array] = to_array(np.eye(3)[MEASURED])

    s: tuple[float, float] = key(to_range)
    d: tuple[float, float] = key(to_range)
    beta: tuple[float, float] = key(to_range)
    delta: tuple[float, float] = key(to_range)
    k: tuple[float, float] = key(to_range)
    c: tuple[float, float] = key(to_range)
    x_min: Array = vector("n", at_least=0)
    x_max: Array = vector("n", at_most=LARGEST)
    y_error: Array = vector("p", 0, at_least=0)
    sigma: Array = matrix("n", None, "zero", flat_is_diagonal=True)
    eta: Array = matrix("p", None, "zero", flat_is_diagonal=True)
    Cz: Array = matrix("r", "n", "identity")

    def defaults(self, uncertainty: Uncertainty | None) -> Mapping[str, str]:
        return {**_DEFAULTS, "simulation": "hiv_aem.infection"}

    def check(self, problem: Problem) -> None:
        if (self.x_min >= self.x_max).any():
            raise InputError("each entry must be above that of x_min. Widen the box", "x_max")


def ranges(plant: Hiv) -> Array:
    """A row [low, high] for each of PARAMETERS."""
    return np.array([getattr(plant, name) for name in PARAMETERS])


def measures(plant: Any) -> dict[str, Array]:
    """For each bound, the matrix that takes the error of the state to the error that it bounds."""
    states = np.eye(plant.sizes["n"], dtype=int)
    return {"rms": plant.Cz} | {f"rms_x{i}": row[None] for i, row in enumerate(states, 1)}
