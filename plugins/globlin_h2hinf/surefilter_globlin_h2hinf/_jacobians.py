"""Derivatives of formulas, by a complex step.

For a tiny h, f(x + i h d) = f(x) + i h f'(x) d to within h^2. So the imaginary part over h is the derivative along
d. Unlike a finite difference this subtracts nothing, so h can be small enough to leave only rounding error.

No certificate relies on these numbers being right. They choose the interpolated filter's matrices and the paper's
model, which are then certified as they stand. At a kink they may be those of either side.
"""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from surefilter.plugin import Array, Expression

STEP = 2.0**-400  # a power of two, so that dividing by it is exact
NEGLIGIBLE = 1e-50  # a smaller derivative is left by the step itself, as for x^3 at 0


def derivative(formula: Expression, at: Mapping[str, Any], direction: Mapping[str, Any]) -> Array:
    """The derivative along `direction`, which at a kink is the one on that side.

    Both mappings take a variable's name to a number or an array. A variable that `direction` lacks stays put.
    """
    moved = {name: np.asarray(at[name] + 1j * STEP * direction.get(name, 0)) for name in formula.variables}
    with np.errstate(all="ignore"):
        value = formula.interpret(moved, np.float64, _complex_call)
        slope = np.imag(value) / STEP
    return np.where(np.abs(slope) < NEGLIGIBLE, 0.0, slope)


def _complex_call(name: str, *arguments: Any) -> Any:
    """A formula's function, on complex numbers.

    numpy orders them by the real part and then by the imaginary one. So at a kink the step picks the side.
    """
    if name == "pi":
        return math.pi
    if name == "abs":  # np.abs would give the modulus, and lose the step
        return np.maximum(arguments[0], -arguments[0])
    if name == "max":
        return np.maximum(*arguments)
    if name == "min":
        return np.minimum(*arguments)
    return getattr(np, name)(*arguments)
