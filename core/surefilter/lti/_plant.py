from collections.abc import Mapping, Sequence
from typing import Any, Self

import numpy as np

from surefilter.lti._adopting import is_model, keys_of_model
from surefilter.lti._covariances import checked_factor
from surefilter.lti._names import check_names, to_names, to_units
from surefilter.plugin import (
    Array,
    Hull,
    InputError,
    Plant,
    Problem,
    SignalNames,
    Uncertainty,
    key,
    matrix,
    table,
    to_array,
    to_number,
    under,
)

COVARIANCES = ("Q", "R", "N")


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

    Q and R may stand in for B and D: x+ = A x + Bu u + G v and y = C x + Du u + H v + e, where
    [v; e] has the covariance [Q N; N' R], or that intensity in continuous time. By default G = I, H = 0 and N = 0.
    F is a factor of that covariance, rounded up, so that [v; e] = F w. It is computed if it is left out.

    `readings`, `inputs` and `outputs` may name the entries of y, u and z, and `units` maps names to their units.
    """

    computed_keys = ("F",)

    A: Array = matrix("n", "n")
    B: Array = matrix("n", "m", None)
    C: Array = matrix("p", "n")
    D: Array = matrix("p", "m", "zero")
    L: Array = matrix("r", "n", "identity")
    Bu: Array = matrix("n", "nu", "zero")
    Du: Array = matrix("p", "nu", "zero")
    dt: float = key(_dt, 0)
    Q: Array = matrix("nv", "nv", None, flat_is_diagonal=True)
    R: Array = matrix("p", "p", None, flat_is_diagonal=True)
    N: Array = matrix("nv", "p", None)
    G: Array = matrix("n", "nv", None)
    H: Array = matrix("p", "nv", None)
    F: Array = matrix("m", "m", None)
    readings: Sequence[str] | None = key(to_names, None)
    inputs: Sequence[str] | None = key(to_names, None)
    outputs: Sequence[str] | None = key(to_names, None)
    units: Mapping[str, str] | None = key(to_units, None)

    def __attrs_post_init__(self) -> None:
        self._require_one_form_of_noise()
        super().__attrs_post_init__()
        if self.Q is not None:
            self._complete_covariances()
        check_names(self.signal_names, self.sizes)

    def _complete_covariances(self) -> None:
        n, nv, p = (self.sizes[size] for size in ("n", "nv", "p"))
        if self.G is None and nv != n:
            raise InputError(f"this is {nv} x {nv}, but there are {n} states. Give G, by which the noise enters", "Q")
        N = np.zeros((nv, p)) if self.N is None else self.N
        completed = {
            "N": N,
            "F": checked_factor(self.Q, self.R, N, self.F),
        }
        if self.G is None:
            completed["G"] = np.eye(n)
        if self.H is None:
            completed["H"] = np.zeros((p, nv))
        for name, M in completed.items():
            object.__setattr__(self, name, M if M is getattr(self, name) else to_array(M))  # G may hold formulas
        object.__setattr__(self, "D", None)  # which was filled with zeros, and is again when F sets the size of w
        super().__attrs_post_init__()
        object.__setattr__(self, "D", None)

    def _require_one_form_of_noise(self) -> None:
        given = [name for name in (*COVARIANCES, "G", "H", "F") if getattr(self, name) is not None]
        for name in (name for name in (*COVARIANCES, "F") if name in given):
            if not isinstance(getattr(self, name), np.ndarray):
                raise InputError("a covariance holds only numbers. Give its largest value, or put formulas in G", name)
        if not given and self.B is None:
            raise InputError(f"this key is missing, and {self.kind} needs it. Add it, or the covariances Q and R", "B")
        if not given:
            return
        if self.B is not None or self.D is not None:
            raise InputError(
                f"the noise is given either by B and D or by the covariances Q and R, and {given[0]} belongs to those. "
                "With them, the process noise enters by G, and a known input by Bu and Du",
                "B" if self.B is not None else "D",
            )
        for name in "QR":
            if getattr(self, name) is None:
                raise InputError(f"this key is missing, and {given[0]} needs it. Give both Q and R", name)

    def replace(self, **keys: Any) -> Self:
        """A copy with these keys changed. Other covariances get a factor of their own."""
        if self.B is not None and "B" not in keys:
            for name in (name for name in (*COVARIANCES, "G", "H", "F") if keys.get(name) is not None):
                raise InputError("this plant gives its noise by B and D, and not by covariances. Change those", name)
        return super().replace(**{"F": None} | keys if keys.keys() & COVARIANCES else keys)

    def needs_opt_in(self) -> Mapping[str, str]:
        return {} if self.Q is None else {"covariances": "Q"}

    def check(self, problem: Problem) -> None:
        if self.Q is None or not isinstance(problem.uncertainty, Hull):
            return
        with under("uncertainty"):
            vertices = problem.vertices
        for name in (*COVARIANCES, "F"):
            if any(not np.array_equal(getattr(vertex, name), getattr(self, name)) for vertex in vertices):
                raise InputError(
                    f"{name} must be the same for every plant of the set, since a mean of factors has less noise than "
                    "the mean of the covariances. Give the largest in [plant], or let G vary",
                    "uncertainty",
                )

    @classmethod
    def from_system(
        cls, system: Any, *, known_inputs: Sequence[int | str] | None = None, named: bool = False, **keys: Any
    ) -> Self:
        """From a python-control or SciPy model. `keys` are further ones, such as L, or Q and R.

        Its inputs are noise, but for the `known_inputs`, given by name or by column from 0. By default these are the
        inputs that are called u, u1 or u_motor, if there are others. With Q they are otherwise all but the last, of
        which there are as many as Q has rows, and with G they are all. A transfer function gets minimal states, and
        L = C. With `named`, the model's names become those of the readings, the known inputs and the estimated states.
        """
        if known_inputs is None and keys.keys() & {"B", "D", "Bu", "Du"}:
            known_inputs = ()  # the caller has told the inputs apart
        return cls(**keys_of_model(system, known_inputs, keys, named=named) | keys)

    @property
    def signal_names(self) -> SignalNames:
        return SignalNames(
            readings=self.readings or (), inputs=self.inputs or (), outputs=self.outputs or (), units=self.units or {}
        )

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
    """The plant of a linear model of python-control or SciPy, or of anything else that has A, B, C and D."""
    return StateSpace.from_system(model) if is_model(model) else None
