"""The filter that is told each packet's fate."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from surefilter.lmi import zeros
from surefilter.plugin import (
    Array,
    FilterStructure,
    InputError,
    Problem,
    SignalNames,
    filter_matrix,
    flag,
    table,
)
from surefilter_networked_quant._plant import Stochastic
from surefilter_networked_quant._runtime import StampedRuntime


@table("networked_quant.stamped")
class Stamped(FilterStructure):
    """In the link's state j, xf(k+1) = Af_j xf + Bf_j yf and zhat = Cf_j xf + Df_j yf.

    Each key is a list with a matrix for each state. A design has a Df only with `feedthrough`.

    Without Af and Cf it is an observer, whose plant need not be stable. Its xf estimates x and the samples that may
    still arrive. It steps the plant's model, and Bf_j and Df_j multiply the reading less its own prediction of it.
    """

    plants = (Stochastic,)

    Af: tuple[Array, ...] | None = filter_matrix("nf", "nf", None, numbered=True)
    Bf: tuple[Array, ...] = filter_matrix("nf", "p", numbered=True)
    Cf: tuple[Array, ...] | None = filter_matrix("r", "nf", None, numbered=True)
    Df: tuple[Array, ...] | None = filter_matrix("r", "p", None, numbered=True)
    feedthrough: bool = flag(False)

    def needs_opt_in(self) -> Mapping[str, str]:
        """A subclass of Hinf inherits its list of filters, but may have a theorem of its own."""
        return {"markov_link": "kind"}

    def check(self, problem: Problem) -> None:
        if not self.given:
            return
        if (self.Af is None) != (self.Cf is None):
            raise InputError(
                "this matrix is missing. Give both Af and Cf for each state, or for an observer neither",
                "Af1" if self.Af is None else "Cf1",
            )
        self._check_states(problem)
        if is_observer(self):
            self._check_observer(problem)

    def _check_states(self, problem: Problem) -> None:
        chain = problem.uncertainty.chain
        states, listed = len(chain.fates), ", ".join(map(str, chain.fates))
        for stem in ("Af", "Bf", "Cf", "Df"):
            matrices = getattr(self, stem) or ()
            is_short = 0 < len(matrices) < states and stem != "Df"
            if is_short or len(matrices) > states:
                raise InputError(
                    f"the link's states have the fates {listed}. Give one {stem} for each, in that order",
                    f"{stem}{min(len(matrices), states) + 1}",
                )
            for state, M in enumerate(matrices):
                if stem in ("Bf", "Df") and state >= len(chain.ages) and M.any():
                    raise InputError("nothing arrives in a lost state. Make this matrix zero", f"{stem}{state + 1}")

    def _check_observer(self, problem: Problem) -> None:
        if not observer_applies(problem):
            raise InputError(
                "without Af and Cf this is an observer, which needs E = 0, K1 = K2 and delta = 0. Give Af and Cf",
                "Af1",
            )
        if len(self.Bf[0]) != (order := design_order(problem)):
            raise InputError(
                f"this has {len(self.Bf[0])} rows, and an observer needs {order}: one for each of the plant's states, "
                "and then for each reading at each age from 1 up. Correct its size, or give Af and Cf",
                "Bf1",
            )

    def zero(self, problem: Problem) -> "Stamped":
        states, p, r = len(problem.uncertainty.chain.fates), problem.sizes["p"], problem.sizes["r"]
        if observer_applies(problem):
            return Stamped(Bf=np.zeros((states, design_order(problem), p)))
        return Stamped(Af=np.zeros((states, 1, 1)), Bf=np.zeros((states, 1, p)), Cf=np.zeros((states, r, 1)))

    def runtime(self, problem: Problem) -> StampedRuntime:
        chain, p, r = problem.uncertainty.chain, problem.sizes["p"], problem.sizes["r"]
        states, order = len(chain.fates), len(self.Bf[0])
        if self.Af is None or self.Cf is None:
            Am, H, Lm = model(problem)
            A, C = np.array([Am] * states), np.array([Lm] * states)
        else:
            A, H, C = np.array(self.Af), np.zeros((states, p, order)), np.array(self.Cf)
        D = np.zeros((states, r, p))
        for state, Df in enumerate(self.Df or ()):
            D[state] = Df
        inputs = ("age",) if chain.greatest_age > 0 else ()
        return StampedRuntime.of(
            chain, A, np.array(self.Bf), C, D, H, period=problem.plant.dt, signal_names=SignalNames(inputs=inputs)
        )


def is_observer(f: FilterStructure) -> bool:
    """Of a filter whose matrices are given. One that is still to be designed becomes one if `observer_applies`."""
    return isinstance(f, Stamped) and f.Af is None


def observer_applies(problem: Problem) -> bool:
    """Whether a model can predict the readings up to the effect of v."""
    return problem.uncertainty.has_known_gains and not problem.plant.E.any()


def design_order(problem: Problem) -> int:
    """The size of [x; d]."""
    return int(problem.sizes["n"] + problem.sizes["p"] * problem.uncertainty.chain.greatest_age)


def matrices_in(problem: Problem, state: int) -> tuple[Any, Any, Any, Any]:
    """Af, Bf, Cf and Df of a linear or stamped filter in this state of the link. An observer has None for Af and Cf."""
    f = problem.filter
    if not isinstance(f, Stamped):
        return f.Af, f.Bf, f.Cf, f.Df
    Df = f.Df[state] if f.Df is not None and state < len(f.Df) else zeros(problem.sizes["r"], problem.sizes["p"])
    if f.Af is None or f.Cf is None:
        return None, f.Bf[state], None, Df
    return f.Af[state], f.Bf[state], f.Cf[state], Df


def model(problem: Problem) -> tuple[Array, Array, Array]:
    """The maps from [x; d] to its next value, to the sample of each state (states, p, N), and to z.

    They are for v = 0 and the middle of the gains, in floating point.
    """
    plant, chain = problem.plant, problem.uncertainty.chain
    n, p, N = problem.sizes["n"], problem.sizes["p"], design_order(problem)
    lo, hi = problem.uncertainty.gains()
    x, d = np.split(np.eye(N), [n])
    s = ((lo + hi) / 2).astype(float)[:, None] * plant.C @ x
    by_age = np.vstack([s, d])
    samples = [by_age[age * p : (age + 1) * p] for age in chain.ages] + [np.zeros((p, N))] * chain.lost_states
    return np.vstack([plant.A @ x, by_age[: len(d)]]), np.array(samples), plant.L @ x
