"""BFGS with a weak Wolfe line search, which copes with near kinks and with points that cost infinity."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from surefilter.plugin import Array

Cost: TypeAlias = Callable[[Array], tuple[float, Array]]  # a value and its gradient

MOST_STEPS = 400
PATIENCE, LEAST_GAIN = 12, 1e-4  # the search ends when so many steps together gain less than this
FIRST_STEP = 0.1  # at most, since a step of 1 changes the error by as much as there is
DECREASE, CURVATURE = 1e-4, 0.9  # Wolfe's two constants
TRIALS = 30  # of one line search


def minimised(cost: Cost, size: int, has_time: Callable[[], bool]) -> Array:
    """A local minimum near zero, for variables in which the cost's curvature is about 1."""
    x = np.zeros(size)
    value, gradient = cost(x)
    if not np.isfinite(value) or not gradient.any():
        return x
    inverse_hessian = np.eye(size) * min(1, FIRST_STEP / float(np.linalg.norm(gradient)))
    values = [value]
    while len(values) <= MOST_STEPS and has_time():
        found = _line_search(cost, x, value, gradient, -inverse_hessian @ gradient)
        if found is None:
            break
        step, value, next_gradient = found
        change = next_gradient - gradient
        if (curvature := step @ change) > 0:
            pulled = inverse_hessian @ change / curvature
            inverse_hessian += (1 + change @ pulled) / curvature * np.outer(step, step)
            inverse_hessian -= np.outer(step, pulled) + np.outer(pulled, step)
        x, gradient = x + step, next_gradient
        values.append(value)
        if len(values) > PATIENCE and values[-1 - PATIENCE] - value < LEAST_GAIN:
            break
    return x


def _line_search(
    cost: Cost, x: Array, value: float, gradient: Array, direction: Array
) -> tuple[Array, float, Array] | None:
    """A step that lowers the cost, with the value and the gradient after it."""
    slope = gradient @ direction
    if not slope < 0:
        return None
    found, short, long, length = None, 0.0, np.inf, 1.0
    for _ in range(TRIALS):
        there, gradient_there = cost(x + length * direction)
        if there < value + DECREASE * length * slope:
            found, short = (length * direction, there, gradient_there), length
            if gradient_there @ direction >= CURVATURE * slope:
                break
        elif not short and np.isfinite(there):  # to the bottom of the parabola through what is known
            long, length = length, length * max(-length * slope / (2 * (there - value - length * slope)), 0.1)
            continue
        else:
            long = length
        length = (short + long) / 2 if long < np.inf else 2 * length
    return found
