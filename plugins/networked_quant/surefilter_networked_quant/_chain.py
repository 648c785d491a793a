"""The Markov chain of a link, in exact arithmetic. The proof rests on it.

The fate of a step is the age of the sample that arrives in it, or LOST. Each state of the chain has one fate.
"""

from collections.abc import Sequence
from fractions import Fraction
from functools import cached_property
from typing import TypeAlias

import attrs
import numpy as np

from surefilter.plugin import Array

LOST = "lost"

Fate: TypeAlias = int | str
Row: TypeAlias = tuple[Fraction, ...]

SQUARINGS = 64  # of the transition matrix: more steps than any chain in floating point needs to settle


@attrs.frozen(slots=False)
class Chain:
    """State j follows state i with the probability transition[i][j].

    The states with an age come first. The lost ones are the first, second, ... step of a burst, and the last of them
    takes all later steps.
    """

    fates: tuple[Fate, ...]
    transition: tuple[Row, ...]

    @staticmethod
    def of_counts(fates: Sequence[Fate], counts: Sequence[Sequence[float]]) -> "Chain":
        """Each row divided by its sum."""
        rows = [[Fraction(count) for count in row] for row in counts]
        return Chain(tuple(fates), tuple(tuple(count / sum(row) for count in row) for row in rows))

    @staticmethod
    def of_shares(late: Sequence[Fraction], lost: Fraction, mean_burst: Fraction | None) -> "Chain":
        """Gilbert's chain, given the shares of the ages 1, 2, ... Without `mean_burst` the fates are independent."""
        shares = {age: share for age, share in enumerate([1 - lost - sum(late), *late]) if share > 0}
        if lost == 0:
            return Chain(tuple(shares), (tuple(shares.values()),) * len(shares))

        def row(loss: Fraction) -> Row:
            return (*((1 - loss) * share / (1 - lost) for share in shares.values()), loss)

        stay = lost if mean_burst is None else 1 - 1 / mean_burst
        enter = lost * (1 - stay) / (1 - lost)
        return Chain((*shares, LOST), (*[row(enter)] * len(shares), row(stay)))

    @property
    def ages(self) -> tuple[int, ...]:
        """Those of the states in which a sample arrives."""
        return tuple(fate for fate in self.fates if isinstance(fate, int))

    @property
    def greatest_age(self) -> int:
        return max(self.ages)

    @property
    def lost_states(self) -> int:
        return self.fates.count(LOST)

    @cached_property
    def rows(self) -> tuple[Row, ...]:
        """The distinct rows, in order of first appearance. There is one exactly if the fates are independent."""
        return tuple(dict.fromkeys(self.transition))

    @cached_property
    def row_of(self) -> tuple[int, ...]:
        """For each state, the place of its row in `rows`."""
        return tuple(self.rows.index(row) for row in self.transition)

    # The rest is floating point, and no part of a proof.

    @cached_property
    def chances(self) -> Array:
        """The transition matrix."""
        return np.array(self.transition, dtype=float)

    @cached_property
    def stationary(self) -> Array:
        """Each state's share of the steps in the long run. If that depends on the start, all starts count alike."""
        power = (np.eye(len(self.fates)) + self.chances) / 2  # this has the same shares, and settles even if periodic
        for _ in range(SQUARINGS):
            power = power @ power
            power /= power.sum(axis=1, keepdims=True)
        return np.asarray(power.mean(axis=0))

    @property
    def loss_share(self) -> float:
        return float(self.stationary[len(self.ages) :].sum())

    @property
    def mean_burst(self) -> float:
        """The losses for each burst that begins, in the long run. It is infinite if a burst may never end."""
        arrivals = len(self.ages)
        bursts = self.stationary[:arrivals] @ self.chances[:arrivals, arrivals:].sum(axis=1)
        return float(self.loss_share / bursts) if bursts else np.inf


def losses_in_words(share: float, mean_burst: float) -> str:
    """What follows "loses"."""
    if share == 0:
        return "no packet"
    bursts = f"in bursts of {mean_burst:.3g} on average" if np.isfinite(mean_burst) else "in an outage without end"
    return f"{100 * share:.3g} % of the packets, {bursts}"
