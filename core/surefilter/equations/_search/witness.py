"""For a gain that is fixed: the N, b, lambda and c that satisfy the theorem's inequalities."""

import logging
import math
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from surefilter.equations._proof.columns import Columns, Sizes
from surefilter.equations._proof.sums import Sums
from surefilter.equations._proof.theorem import (
    MOST_DOUBLINGS,
    Witness,
    right_of_b,
    right_of_c,
    sums_for_b,
    sums_for_c,
)
from surefilter.equations._search.blame import why_no_band
from surefilter.equations._search.estimate import Estimator
from surefilter.equations._search.least import least
from surefilter.plugin import Array, Unverified, spectral_radius

log = logging.getLogger("surefilter")

SPREAD = 3  # times the radius in each magnitude, so that the proof survives another machine's rounding
MARGIN = 1e-6
NEGLIGIBLE_TAIL = 1e-4
SHORTEST_TIME_CONSTANT = 0.2  # samples


def witness_for(columns: Columns, nodes: tuple[float, ...], L: Array, minimised: Array) -> Witness:
    """`minimised` flags the quantities by whose settling lambda is chosen. Raises Unverified if there is no witness."""
    log.info("summing the error's responses")
    estimator, sizes = Estimator(columns), columns.sizes(L)
    found = estimator.responses(L)
    doublings_b = _doublings(found.F)
    sums = sums_for_b(columns, L, doublings_b, SPREAD)
    b = _with_margin(sums.noise, sums, sizes)
    if b is None:
        raise Unverified(why_no_band(estimator, L))
    b = _raised_to_hold(b, partial(right_of_b, sums, sizes))

    proportional = Sizes(np.zeros_like(sizes.base), sizes.slope)
    for decay in _decays(estimator, L, proportional, b, minimised):
        doublings_c = _doublings(estimator.responses(L, decay).F)
        sums = sums_for_c(columns, L, doublings_c, decay, SPREAD)
        each = [_with_margin(sums.peak[..., i], sums, proportional) for i in range(len(L))]
        if all(column is not None for column in each):
            c = _raised_to_hold(np.array(each).T, partial(right_of_c, sums, sizes))
            model = columns.model
            return Witness(
                K=model.K, parts=model.parts, nodes=nodes, doublings=(doublings_b, doublings_c), decay=decay, b=b, c=c
            )
    raise Unverified("the error has a bound, but forgets its start too slowly to prove it. Ask for a `time_constant`")


def samples_to_settle(transient: Array, b: Array, decay: float) -> Array:
    """For each row, the first k from which lambda^k `transient` is at most b."""
    samples: Array = np.ceil(np.log(np.maximum(transient / b, 1)) / -math.log(decay))
    return samples


def _doublings(F: Array) -> int:
    for doublings in range(MOST_DOUBLINGS):
        if not np.isfinite(F).all() or spectral_radius(np.abs(F)) < NEGLIGIBLE_TAIL:
            return doublings
        F = F @ F
    return MOST_DOUBLINGS


def _with_margin(offset: Array, sums: Sums, sizes: Sizes) -> Array | None:
    b = least(offset, sums, sizes).b
    return None if b is None else least(offset + MARGIN * b + 1e-100, sums, sizes).b


def _raised_to_hold(b: Array, right: Callable[[Array], Array]) -> Array:
    """A linear solve can be off in entries that are far smaller than the others."""
    for _ in range(200):
        needed = right(b)
        if (needed * (1 + MARGIN / 100) <= b).all():
            break
        b = np.maximum(b, needed * (1 + MARGIN))
    return b


def _decays(estimator: Estimator, L: Array, proportional: Sizes, b: Array, minimised: Array) -> Iterator[float]:
    """Values of lambda with time constants of 1.25, 2, 4, ... times F's, those that settle soonest first."""
    system, n = estimator.system, len(L)
    e0 = system.first_error(system.first_estimate)
    e0 = e0 if e0.any() else b[:n]  # a band also restarts, after a lost reading
    shortest = max(estimator.responses(L).cycles * estimator.samples, SHORTEST_TIME_CONSTANT)
    settling: dict[float, float] = {}
    for factor in [1.25, *(2**power for power in range(1, 25))]:
        decay = math.exp(-1 / (factor * shortest))
        found = estimator.responses(L, decay)
        if not (decay < 1 and found.radius < 1):
            continue
        sums = estimator.sums(found)
        if (transient := least(sums.peak @ e0, sums, proportional).b) is not None:
            excess = np.log(np.maximum(transient / b, math.e))[n:][minimised]
            settling[decay] = float(excess.max() * factor)
        if len(settling) == 4:
            break
    yield from sorted(settling, key=settling.__getitem__)
