from abc import abstractmethod
from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np

from surefilter.lti._hidden import tamed
from surefilter.lti._plant import StateSpace
from surefilter.lti._standard import with_unit_noise
from surefilter.plugin import (
    Array,
    FilterStructure,
    Hull,
    InputError,
    LinearRuntime,
    Parameters,
    Problem,
    filter_matrix,
    flag,
    key,
    spectral_radius,
    table,
    to_array,
)

DRAWN_PLANTS = 8  # of an uncertainty set, beside twice as many of its vertices
HIGHEST_ORDER = 500  # of a filter that is asked for


def _order(value: Any) -> int | str:
    if isinstance(value, str) and value == "auto":
        return value
    is_number = isinstance(value, int | float | np.integer | np.floating) and not isinstance(value, bool)
    if not is_number or value not in range(1, HIGHEST_ORDER + 1):
        raise InputError(f'this must be a whole number from 1 to {HIGHEST_ORDER}, or "auto"')
    return int(value)


def _input_size(value: Any) -> Array:
    sizes = to_array(value)
    if min(np.atleast_2d(sizes).shape) > 1 or not (sizes > 0).all():
        raise InputError("this must be a positive number, or a list with one for each known input")
    return sizes.ravel()


@table("lti.full_order")
class FullOrder(FilterStructure):
    """xf+ = Af xf + Bf y and zhat = Cf xf + Df y. With known inputs, [y; u] stands in for y.

    order        of a designed filter: a whole number or "auto". By default it is the plant's
    feedthrough  whether a designed filter may have a Df, and so use the present reading
    input_size   the size of the known inputs, or of each: the bound counts u / input_size as part of w
    """

    plants = (StateSpace,)

    Af: Array = filter_matrix("nf", "nf")
    Bf: Array = filter_matrix("nf", "p+nu")
    Cf: Array = filter_matrix("r", "nf")
    Df: Array = filter_matrix("r", "p+nu", "zero")
    order: int | str | None = key(_order, None)
    feedthrough: bool = flag(False)
    input_size: Array | None = key(_input_size, None)

    def needs_opt_in(self) -> Mapping[str, str]:
        used = {
            "order": self.order is not None,
            "feedthrough": self.feedthrough,
            "input_size": self.input_size is not None,
        }
        return {name: name for name, is_used in used.items() if is_used}

    def check(self, problem: Problem) -> None:
        inputs = problem.sizes["nu"]
        if inputs and self.input_size is None:
            raise InputError(
                "this key is missing. The error of this filter depends on the known input, so give its size: a "
                "number, or one for each input. For a nominal plant, lti.observer needs none",
                "input_size",
            )
        if self.input_size is not None and not inputs:
            raise InputError("the plant has no known input. Give it Bu or Du, or leave this out", "input_size")
        if self.input_size is not None and len(self.input_size) not in (1, inputs):
            count = len(self.input_size)
            raise InputError(f"this has {count} entries, but needs 1, or {inputs} for the known inputs", "input_size")
        if self.given and isinstance(self.order, int) and self.order != len(self.Af):
            raise InputError(f"the given filter has the order {len(self.Af)}. Leave this out", "order")

    def zero(self, problem: Problem) -> "FullOrder":
        pole = 0 if problem.plant.discrete else -spectral_radius(problem.plant.A) or -1
        nf = self.order if isinstance(self.order, int) else 1
        readings, r = problem.sizes["p"] + problem.sizes["nu"], problem.sizes["r"]
        return self.replace(Af=pole * np.eye(nf), Bf=np.zeros((nf, readings)), Cf=np.zeros((r, nf)), Df=None)

    def runtime(self, problem: Problem) -> LinearRuntime:
        plant = problem.plant
        return LinearRuntime.of(
            self.Af,
            self.Bf,
            self.Cf,
            self.Df,
            period=plant.period,
            inputs=problem.sizes["nu"],
            inputs_covered=False,
            signal_names=plant.signal_names,
            bandwidth=spectral_radius(plant.A),
            models=partial(_plants, problem),
        )


@table()
class AnyObserver(FilterStructure):
    """xh+ = A xh + Bu u + K e and zhat = L xh + M e, for the innovation e = y - C xh - Du u."""

    plants = (StateSpace,)

    K: Array = filter_matrix("n", "p")

    @abstractmethod
    def present_gain(self, r: int) -> Array:
        """M, for r outputs."""

    def check(self, problem: Problem) -> None:
        if problem.uncertainty is not None:
            raise InputError("an observer needs a nominal plant. Use lti.full_order under uncertainty", "kind")

    def runtime(self, problem: Problem) -> LinearRuntime:
        (plant,) = _plants(problem)
        K, M = self.K, self.present_gain(len(plant.L))
        return LinearRuntime.of(
            plant.A - K @ plant.C,
            np.hstack([K, plant.Bu - K @ plant.Du]),
            plant.L - M @ plant.C,
            np.hstack([M, 0 - M @ plant.Du]),  # 0 - 0 is not -0
            period=plant.period,
            inputs=problem.sizes["nu"],
            signal_names=problem.plant.signal_names,
            prediction=np.hstack([plant.C, plant.Du]),
            bandwidth=spectral_radius(plant.A),
            models=partial(_plants, problem),
        )


@table("lti.observer")
class Observer(AnyObserver):
    """xh+ = A xh + Bu u + K (y - C xh - Du u) and zhat = L xh. In discrete time xh(k) does not use y(k)."""

    def present_gain(self, r: int) -> Array:
        return to_array(np.zeros((r, self.K.shape[1])))

    def zero(self, problem: Problem) -> "Observer | None":
        return None if problem.sizes["nu"] else Observer(K=np.zeros(problem.plant.C.T.shape))


@table("lti.current_observer")
class CurrentObserver(AnyObserver):
    """The discrete observer whose estimate uses the present reading: zhat = L xh + M (y - C xh - Du u).

    xh+ = A xh + Bu u + K (y - C xh - Du u), as in `lti.observer`.
    """

    # No subclass of Observer, since theorems written for that would ignore M.

    M: Array = filter_matrix("r", "p")

    def present_gain(self, r: int) -> Array:
        return self.M

    def needs_opt_in(self) -> Mapping[str, str]:
        return {"current_observer": "kind"}  # a subclass of lti's certificates inherits their list of filters

    def check(self, problem: Problem) -> None:
        if not problem.plant.discrete:
            raise InputError(
                "this filter is for discrete time. In continuous time lti.observer is up to date already", "kind"
            )
        if problem.uncertainty is not None:
            raise InputError(
                "an observer needs a nominal plant. Under uncertainty use lti.full_order, with feedthrough = true",
                "kind",
            )

    def zero(self, problem: Problem) -> "CurrentObserver | None":
        n, p, r, inputs = (problem.sizes[size] for size in ("n", "p", "r", "nu"))
        return None if inputs else CurrentObserver(K=np.zeros((n, p)), M=np.zeros((r, p)))


def uses_present_reading(problem: Problem) -> bool:
    """Whether a designed discrete filter's estimate at step k may depend on y(k)."""
    f = problem.filter
    return problem.plant.discrete and (isinstance(f, CurrentObserver) or (isinstance(f, FullOrder) and f.feedthrough))


def _model(problem: Problem, plant: StateSpace) -> StateSpace:
    """As `run` judges by it: with B and D, with its known inputs, and with the harmless modes decaying."""
    return with_unit_noise(plant).replace(A=tamed(problem, plant).A)


def _plants(problem: Problem) -> list[StateSpace]:
    """The plant, or some members of its set, in floating point."""
    plant, uncertainty = problem.plant, problem.uncertainty
    if uncertainty is None:
        return [_model(problem, plant)]
    rng = np.random.default_rng(0)
    plants = [uncertainty.sample(plant, rng) for _ in range(DRAWN_PLANTS)]
    if isinstance(uncertainty, Parameters):
        ends = np.unique(rng.integers(2, size=(2 * DRAWN_PLANTS, len(uncertainty.names))), axis=0)
        plants += [plant.replace(**uncertainty.matrices(plant, t)) for t in ends]
    elif isinstance(uncertainty, Hull):
        corners = np.eye(len(problem.vertices))
        chosen = rng.permutation(corners)[: 2 * DRAWN_PLANTS]
        plants += [uncertainty.mixture(plant, weights) for weights in chosen]
    return [_model(problem, member) for member in plants]
