"""The periodic sequences of the sensors' gains that the falsifier tries."""

from collections.abc import Iterator, Sequence
from typing import TypeAlias

import numpy as np

from surefilter.plugin import Array, Problem
from surefilter_networked_quant._step import Step

Period: TypeAlias = Sequence[Step]  # the steps that repeat, one for each phase

# A box has too many corners to try them all, so they are drawn at random.
CORNER_DRAWS = 64
WIDE_PAIRS = 8  # of opposite corners, in a wide search
WIDE_DWELLS = [1, 2, 3, 5]  # steps at a corner before the gains switch
NARROW_PAIRS = 4  # the same for a large loop, where each trial is costly
NARROW_DWELLS = [1]


def box_of_gains(problem: Problem) -> tuple[Array, Array]:
    """Its low and its high corner, in floating point."""
    channel = problem.uncertainty
    return (1 - channel.delta) * channel.K1, (1 + channel.delta) * channel.K2


def periods(problem: Problem, units: Array, *, wide: bool) -> Iterator[Period]:
    """The gains held at each of some corners, and then switching between opposite ones."""
    most_pairs, dwells = (WIDE_PAIRS, WIDE_DWELLS) if wide else (NARROW_PAIRS, NARROW_DWELLS)
    low, high = box_of_gains(problem)
    is_uncertain = low < high

    pairs = []
    for is_high in _distinct_corners(is_uncertain)[:most_pairs]:
        corner = Step.of(problem, np.where(is_high, high, low), units)
        opposite = Step.of(problem, np.where(is_high, low, high), units)
        pairs.append((corner, opposite))

    if not is_uncertain.any():
        yield [pairs[0][0]]
        return  # the box is a point
    for corner, opposite in pairs:
        yield [corner]
        yield [opposite]
    for dwell in dwells:
        for corner, opposite in pairs:
            yield [corner] * dwell + [opposite] * dwell


def _distinct_corners(is_uncertain: Array) -> list[Array]:
    """Corners as masks (p,) of the sensors at their high gain. The first pair has all gains low, or all high."""
    sensors = len(is_uncertain)
    drawn = np.random.default_rng(0).random((CORNER_DRAWS, sensors)) < 0.5
    by_pair = {}
    for is_high in [np.zeros(sensors, bool), *drawn]:
        # A corner and its opposite agree on which sensors are at the other end than the first.
        unlike_first = is_high ^ is_high[0]
        by_pair[tuple(unlike_first & is_uncertain)] = is_high
    return list(by_pair.values())


def gains_in_words(period: Period) -> str:
    first, last = _listed(period[0].gains), _listed(period[-1].gains)
    if len(period) == 1:
        return f"held at {first}"
    return f"switching between {first} and {last} with period {len(period)}"


def _listed(gains: Array) -> str:
    return "(" + ", ".join(f"{gain:.4g}" for gain in gains) + ")"
