from collections.abc import Mapping
from typing import Any, Self

from surefilter.plugin import Array, Plant, Uncertainty, matrix, number, table


@table("lti.state_space")
class StateSpace(Plant):
    """x+ = A x + Bu u + B w, y = C x + Du u + D w, z = L x, for a disturbance w and a known input u.

    x+ is dx/dt if `dt` is 0, and otherwise x(k+1).
    """

    A: Array = matrix("n", "n")
    B: Array = matrix("n", "m")
    C: Array = matrix("p", "n")
    D: Array = matrix("p", "m", "zero")
    L: Array = matrix("r", "n", "identity")
    Bu: Array = matrix("n", "nu", "zero")
    Du: Array = matrix("p", "nu", "zero")
    dt: float = number(0, at_least=0)

    @classmethod
    def from_system(cls, system: Any, **keys: Any) -> Self:
        """From a python-control or SciPy state-space model whose input is w. `keys` are further ones, such as L."""
        model = {"A": system.A, "B": system.B, "C": system.C, "D": system.D, "dt": float(getattr(system, "dt", 0) or 0)}
        return cls(**model | keys)

    @property
    def discrete(self) -> bool:
        return self.dt > 0

    def defaults(self, uncertainty: Uncertainty | None) -> Mapping[str, str]:
        structure = "lti.observer" if uncertainty is None else "lti.full_order"
        return {"filter": structure, "certificate": "lti.h2", "simulation": "lti.monte_carlo"}


def adopt(model: Any) -> StateSpace | None:
    """The plant of anything that has A, B, C and D, as python-control's and SciPy's models do."""
    return StateSpace.from_system(model) if all(hasattr(model, name) for name in "ABCD") else None
