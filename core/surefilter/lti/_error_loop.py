"""The system from w to the error, in float64 or in high precision. The theorems write their own, exactly.

The plant is x+ = A x + B w, y = C x + D w, z = L x, where x+ is the next state, or in continuous time the derivative.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from surefilter.lti._filter import AnyObserver
from surefilter.lti._hidden import Hidden
from surefilter.lti._precise import rounded
from surefilter.lti._system import System
from surefilter.plugin import Array


def error_loop(
    plant: Any, filter_: Any, hidden: Hidden | None = None, number: Callable[[Any], Array] = rounded
) -> System:
    """For any given filter. `hidden` states are made to decay, and `number` chooses the arithmetic."""
    A, B, C, D, L = map(number, (plant.A, plant.B, plant.C, plant.D, plant.L))
    if hidden is not None:
        A = hidden.tamed(A, number)
    to_readings = System(A, B, C, D, plant.discrete)
    if isinstance(filter_, AnyObserver):
        return observer_error(to_readings, L, filter_.K, filter_.present_gain(len(L)))
    return filter_error(to_readings, L, System(filter_.Af, filter_.Bf, filter_.Cf, filter_.Df, plant.discrete))


def observer_error(plant: System, L: Array, K: Array, M: Array) -> System:
    """An observer is allowed only with a nominal plant, so it has the plant's own A, C and L. The state is x - xh:

    (x - xh)+ = (A - K C) (x - xh) + (B - K D) w,       error = (L - M C) (x - xh) - M D w.
    """
    return System(plant.A - K @ plant.C, plant.B - K @ plant.D, L - M @ plant.C, -M @ plant.D, plant.discrete)


def filter_error(plant: System, L: Array, f: System) -> System:
    """For xf+ = Af xf + Bf y and error = z - Cf xf - Df y, where f holds those matrices. The state is (x, xf)."""
    zero = np.zeros((len(plant.A), len(f.A)))
    return System(
        A=np.block([[plant.A, zero], [f.B @ plant.C, f.A]]),
        B=np.vstack([plant.B, f.B @ plant.D]),
        C=np.hstack([L - f.D @ plant.C, -f.C]),
        D=-f.D @ plant.D,
        discrete=plant.discrete,
    )
