"""Choosing among proved filters: the best of several designs, and the mildest that is about as good.

Every candidate is a Proof, so nothing here is trusted. A poor choice gives a larger bound, and never a false one.
"""

import math
from collections.abc import Callable, Iterable, Iterator
from typing import TypeAlias, TypeVar

import numpy as np

from surefilter._errors import Infeasible, InputError, Unverified
from surefilter._numerics.deadline import seconds_left
from surefilter._parts.proof import Proof, total_bound
from surefilter._types import Array

Attempt: TypeAlias = Callable[[], Proof]
Cost: TypeAlias = Callable[[Proof], float]
Trial = TypeVar("Trial")

EXTREME = 200  # a filter whose fastest pole is this many times the plant's is worth slowing down
AFFORDABLE = 1.009  # times the least bound: under 1 %, with room for the solvers' tolerance
LEAST_STRIDE = 10**0.5  # from one limit on the poles to the next
MOST_STRIDES = 10  # from the plant's rate to the extreme pole
CLOSE_ENOUGH = 2  # the ratio of two limits between which no milder design is sought
LEAST_DECAY = 1e-4  # of the fastest mode. With a slower decay, a solver may take a thin margin for none


def best_design(
    own: Attempt,
    rivals: Iterable[Attempt],
    *,
    is_loose: Callable[[Proof], bool],
    analysed: Callable[[Proof], Proof] | None = None,
    cost: Cost = total_bound,
) -> Proof:
    """The `own` design or, if that fails or `is_loose`, the cheapest of it and its `rivals`.

    A loose design is also `analysed` again, with its filter fixed. If nothing is proved, the `own` failure is raised.
    """
    try:
        proof = own()
    except (Infeasible, Unverified):
        if proofs := _proved(rivals):
            return min(proofs, key=cost)
        raise
    try:
        if not seconds_left() or not is_loose(proof):
            return proof
    except np.linalg.LinAlgError:
        pass  # numbers that defeat the test are a reason to compare
    attempts = list(rivals)
    if analysed is not None:
        attempts.insert(0, lambda: analysed(proof))
    return min([proof, *_proved(attempts)], key=cost)


def mildest_design(
    proof: Proof,
    limited: Callable[[float], Proof],
    *,
    fastest_pole: Callable[[Proof], float],
    plant_rate: float,
    without_gain: Attempt | None = None,
    cost: Cost = total_bound,
) -> Proof:
    """`proof`, or if its poles are extreme, the slowest design whose cost is under 1 % more.

    The least bound is often approached only as the gain grows without end, and the last of it buys next to nothing.
    `limited(speed)` designs with poles no faster than about `speed`. `without_gain` ignores the readings.
    """
    extreme = fastest_pole(proof)
    if extreme <= EXTREME * plant_rate:
        return proof

    def if_affordable(attempt: Attempt) -> Proof | None:
        for milder in _proved([attempt]):
            if cost(milder) <= AFFORDABLE * cost(proof) and fastest_pole(milder) < extreme:
                return milder
        return None

    def within(speed: float) -> Proof | None:
        return if_affordable(lambda: limited(speed))

    if without_gain is not None and (blind := if_affordable(without_gain)):
        return blind
    # Upwards, since the solvers are least reliable at the highest limits, and would mislead a bisection.
    stride = max(LEAST_STRIDE, (extreme / plant_rate) ** (1 / MOST_STRIDES))
    too_slow = plant_rate
    while (milder := within(stride * too_slow)) is None:
        too_slow *= stride
        if stride * too_slow >= extreme or not seconds_left():
            return proof
    fast_enough = stride * too_slow
    while fast_enough > CLOSE_ENOUGH * too_slow:
        middle = math.sqrt(too_slow * fast_enough)
        if (slower := within(middle)) is None:
            too_slow = middle
        else:
            milder, fast_enough = slower, middle
    return milder


def in_time(trials: Iterable[Trial]) -> Iterator[Trial]:
    """The first trial, so that a search has something to hand back, and the others until the time runs out."""
    for trial in trials:
        yield trial
        if not seconds_left():
            return


def barely_decays(A: Array, *, discrete: bool = False) -> bool:
    """Whether a stable A is so stiff or lightly damped that a solver's "no solution" is no evidence."""
    modes = np.linalg.eigvals(A)
    if discrete:
        return bool(1 - np.abs(modes).max() < LEAST_DECAY)
    return bool(-modes.real.max() < LEAST_DECAY * np.abs(modes).max())


def _proved(attempts: Iterable[Attempt]) -> list[Proof]:
    """The proofs of those attempts that succeed in the time that is left."""
    proofs = []
    for attempt in attempts:
        if not seconds_left():
            break
        try:
            proofs.append(attempt())
        except (Infeasible, Unverified, InputError, np.linalg.LinAlgError):
            continue  # an InputError says that a rival's method does not take this problem
    return proofs
