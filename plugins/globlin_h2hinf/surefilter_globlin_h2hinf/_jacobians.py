"""Derivatives of formulas, by a complex step. They shape filters and searches, and prove nothing."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from surefilter.plugin import Array, Expression

STEP = 2.0**-400
NOTHING = 1e-50  # what the step itself leaves, as in the derivative of x^3 at 0


def derivative(formula: Expression, at: Mapping[str, Any], direction: Mapping[str, Any]) -> Array:
    """The derivative along `direction`, which at a kink is the one on that side."""
    moved = {u: np.asarray(at[u] + 1j * STEP * direction.get(u, 0)) for u in formula.variables}
    with np.errstate(all="ignore"):
        slope = np.imag(formula.interpret(moved, np.float64, _call)) / STEP
    return np.where(np.abs(slope) < NOTHING, 0.0, slope)


def has_gradient_at_origin(formula: Expression) -> bool:
    """Whether the partial derivatives predict those along other directions."""
    names = sorted(formula.variables)
    origin, directions = dict.fromkeys(names, 0.0), np.random.default_rng(0).standard_normal((len(names), 16))
    parts = np.array([derivative(formula, origin, {u: 1}) for u in names])[:, None] * directions
    along = derivative(formula, origin, dict(zip(names, directions, strict=True)))
    return bool((np.abs(along - parts.sum(axis=0)) <= 1e-9 * np.abs(parts).sum(axis=0)).all())


def _call(name: str, *arguments: Any) -> Any:
    if name == "pi":
        return math.pi
    if name == "abs":  # numpy orders complex numbers by the real part and then by the step
        return np.maximum(arguments[0], -arguments[0])
    return getattr(np, {"min": "minimum", "max": "maximum"}.get(name, name))(*arguments)
