from collections.abc import Mapping, Sequence
from typing import Any, Self

import numpy as np

from surefilter.lti._adopting import is_model, keys_of_model
from surefilter.plugin import Array, InputError, Plant, Uncertainty, key, matrix, table, to_number


def _dt(value: Any) -> float:
    if isinstance(value, bool | np.bool_) and value:
        return True
    if (dt := to_number(value)) < 0:
        raise InputError(f"{dt} is out of range. It must be at least 0, or true for any period")
    return dt


@table("lti.state_space")
class StateSpace(Plant):
    """x+ = A x + Bu u + B w, y = C x + Du u + D w, z = L x, for a disturbance w and a known input u.

    x+ is dx/dt if `dt` is 0, and otherwise x(k+1). `dt` is the period, or True if any will do.
    """

    A: Array = matrix("n", "n")
    B: Array = matrix("n", "m")
    C: Array = matrix("p", "n")
    D: Array = matrix("p", "m", "zero")
    L: Array = matrix("r", "n", "identity")
    Bu: Array = matrix("n", "nu", "zero")
    Du: Array = matrix("p", "nu", "zero")
    dt: float = key(_dt, 0)

    @classmethod
    def from_system(cls, system: Any, *, known_inputs: Sequence[int | str] | None = None, **keys: Any) -> Self:
        """From a python-control or SciPy state-space model. `keys` are further ones, such as L.

        Its inputs are w, but for the `known_inputs`, given by name or by column from 0. By default these are the
        inputs that are called u, u1 or u_motor, if there are others.
        """
        if known_inputs is None and keys.keys() & {"B", "D", "Bu", "Du"}:
            known_inputs = ()  # the caller has told the inputs apart
        return cls(**keys_of_model(system, known_inputs, has_dt="dt" in keys) | keys)

    @property
    def discrete(self) -> bool:
        return self.dt > 0

    @property
    def period(self) -> float | None:
        """As a runtime has it: 0 in continuous time, and None if any will do."""
        return None if self.dt is True else self.dt

    def defaults(self, uncertainty: Uncertainty | None) -> Mapping[str, str]:
        structure = "lti.observer" if uncertainty is None else "lti.full_order"
        return {"filter": structure, "certificate": "lti.h2", "simulation": "lti.monte_carlo"}


def adopt(model: Any) -> StateSpace | None:
    """The plant of anything that has A, B, C and D, as python-control's and SciPy's models do."""
    return StateSpace.from_system(model) if is_model(model) else None
