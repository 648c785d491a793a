"""Reads and checks the keys that describe a link's chain."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from surefilter.plugin import Array, InputError, to_array, to_number
from surefilter_networked_quant._chain import LOST, Fate

GREATEST_AGE = 8  # each step of it adds a copy of the readings to the plant's state, and to the filter's
MOST_STATES = 12  # each may have a Lyapunov matrix and an inequality of its own
ROW_SUM_TOLERANCE = 1e-3  # probabilities are typed with a few digits


def to_delay_shares(value: Any) -> float | tuple[float, ...]:
    """The share of the age 1 as a number, or those of the ages 1, 2, ... as a tuple."""
    if isinstance(value, list | tuple | np.ndarray):
        array = to_array(value)
        if array.ndim == 2 and min(array.shape) > 1:
            raise InputError("this is a matrix. Give a number, or a flat list with the shares of the ages 1, 2, ...")
        shares = tuple(array.ravel().tolist())
    else:
        shares = (to_number(value),)
    for share in shares:
        if not 0 <= share <= 1:
            raise InputError(f"{share!r} is out of range. It must be at least 0 and at most 1")
    if len(shares) > GREATEST_AGE:
        raise InputError(
            f"this has {len(shares)} ages, and the limit is {GREATEST_AGE}. Count the later packets as lost"
        )
    return shares[0] if len(shares) == 1 else shares


def to_transition(value: Any) -> Array:
    transition = np.atleast_2d(to_array(value))
    rows, columns = transition.shape
    if rows != columns:
        raise InputError(f"this is {rows} x {columns}. Give a square matrix, with a row and a column for each state")
    if rows > MOST_STATES:
        raise InputError(f"this has {rows} states, and the limit is {MOST_STATES}. Use fewer ages or lost states")
    for number, row in enumerate(transition.tolist(), 1):
        if min(row) < 0:
            raise InputError(f"row {number} has the negative entry {min(row):g}. Give probabilities or counts")
        are_counts = any(row) and all(entry.is_integer() for entry in row)
        if not are_counts and abs(sum(row) - 1) > ROW_SUM_TOLERANCE * (1 + 1e-9):
            raise InputError(
                f"row {number} sums to {sum(row):.6g}. A row tells where the link goes from that state: give "
                "probabilities that sum to 1, or whole counts that are not all zero"
            )
    return transition


def to_fates(value: Any) -> tuple[Fate, ...]:
    how = f'List the ages in steps, and then any "{LOST}", as in [0, 1, "{LOST}"]'
    if not isinstance(value, list | tuple | np.ndarray):
        raise InputError(f"this is not a list. {how}")
    fates = tuple(_to_fate(entry, how) for entry in value)
    ages = [fate for fate in fates if fate != LOST]
    if not ages:
        raise InputError(f"no state has an age, so nothing would ever arrive. {how}")
    if LOST in fates[: len(ages)]:
        raise InputError(f'an age follows "{LOST}". {how}, and order `transition` likewise')
    if len(set(ages)) < len(ages):
        raise InputError("two states have one age, so a receiver could not tell them apart. Merge them")
    return fates


def _to_fate(entry: Any, how: str) -> Fate:
    if isinstance(entry, str):
        if entry != LOST:
            raise InputError(f"{entry[:40]!r} is not a fate. {how}")
        return LOST
    age = to_number(entry)
    if not age.is_integer() or age < 0:
        raise InputError(f"{age:g} is not a whole number of steps, from 0 up. {how}")
    if age > GREATEST_AGE:
        raise InputError(f"the age {age:g} is above the limit, {GREATEST_AGE}. Count such packets as lost")
    return int(age)


def default_fates(states: int) -> tuple[Fate, ...]:
    """0, 1, ..., LOST. A single state is on time."""
    if states - 2 > GREATEST_AGE:
        raise InputError(f"by default the ages would pass the limit, {GREATEST_AGE}. Give each state's fate", "fates")
    return (*range(states - 1), LOST) if states > 1 else (0,)


def require_known_to_receiver(fates: Sequence[Fate], transition: Array) -> None:
    """A receiver finds the lost state by counting the losses in a row, so the chain must pass them in order."""
    if len(fates) != len(transition):
        raise InputError(
            f"this has {len(fates)} entries, and `transition` has {len(transition)} states. Give one for each", "fates"
        )
    first_lost = len(fates) - fates.count(LOST)
    for state, row in enumerate(transition):
        after_loss = min(max(state + 1, first_lost), len(fates) - 1)
        for other in range(first_lost, len(fates)):
            if row[other] and other != after_loss:
                raise InputError(
                    f"row {state + 1} leads to state {other + 1}, but a loss after state {state + 1} is state "
                    f"{after_loss + 1}: the lost states are the first, second, ... step of a burst. Move that entry",
                    "transition",
                )
