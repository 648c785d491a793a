"""Whether the link's chain can explain the losses and ages of a recording."""

import math
from collections.abc import Mapping

import numpy as np

from surefilter.plugin import Array, LinkWatch
from surefilter_networked_quant._chain import Chain, losses_in_words
from surefilter_networked_quant._receiver import Receiver, losses_in_a_row

EXCLUDED = 1e-6  # a chance so small that the chain all but excludes it

MEAN_OVER_LINK = "The bound is a mean over the link's chances, and does not cover any one outage."
IMPOSSIBLE = "the link's chain gives the packet's fate, after the one before, no chance"
TOO_LONG = "a burst of losses is so long that the link's chain all but excludes it"
TOO_MANY = "more packets are lost than the link's chain explains"


class ChainWatch(LinkWatch):
    """Two rivals are weighed against the chain, by the logarithms of their likelihood ratios.

    One says that the link is down. The other says that a step which the chain loses with the chance q is lost with
    sqrt(q); its sum is Page's, which starts again whenever it falls below zero.

    For a filter that is not told the ages, the states with an age are merged, and given the greatest of their chances.
    """

    def __init__(self, chain: Chain, *, knows_ages: bool) -> None:
        self._chain = chain
        chances, arrivals = chain.chances, len(chain.ages)
        if not knows_ages:
            chances = np.column_stack([chances[:, :arrivals].sum(axis=1), chances[:, arrivals:]])
            chances = np.vstack([chances[:arrivals].max(axis=0), chances[arrivals:]])
        self._receiver = Receiver(chain.ages if knows_ages else (0,), chain.lost_states)
        loss_chances = chances[:, len(self._receiver.ages) :].sum(axis=1)
        # A last row stands for the unknown state before the recording.
        self._is_possible = np.vstack([chances > 0, (chances > 0).any(axis=0)])
        self._loss_chance = np.append(loss_chances, loss_chances.max())
        self._state = len(chances)
        self._in_a_row = 0
        self._for_outage = self._for_more_losses = 0.0
        self._steps = self._losses = self._bursts = 0

    def take(self, absent: Array, y: Array, u: Array) -> Mapping[str, Array]:
        own_steps = np.cumsum(absent + 1) - 1
        arrivals = np.full(own_steps[-1] + 1, -1)
        arrivals[own_steps] = self._receiver.arrivals(np.asarray(np.isnan(y).any(axis=1)), u)
        # What happened in the absent steps counts for the row after them.
        doubts = self._doubts(arrivals)
        return {reason: np.logical_or.reduceat(steps, own_steps - absent) for reason, steps in doubts.items()}

    def summary(self) -> str:
        recorded = losses_in_words(self._losses / max(self._steps, 1), self._losses / max(self._bursts, 1))
        modelled = losses_in_words(self._chain.loss_share, self._chain.mean_burst)
        return f"The recording loses {recorded}. The link's chain loses {modelled}."

    def _doubts(self, arrivals: Array) -> dict[str, Array]:
        """For each of the next steps."""
        is_lost = arrivals < 0
        in_a_row = losses_in_a_row(is_lost, self._in_a_row)
        states = self._receiver.states(arrivals, in_a_row)
        before = np.append(self._state, states[:-1])
        q = self._loss_chance[before]
        is_possible = np.where(is_lost, q > 0, self._is_possible[before, states])

        # An impossible loss has a doubt of its own, and is no evidence.
        surprise = np.where(is_lost & is_possible, -np.log(np.where(q > 0, q, 1)), 0)
        total = self._for_outage + np.cumsum(surprise)
        for_outage = total - np.maximum.accumulate(np.where(is_lost, 0, total))
        # The second rival's ratio is 1 / sqrt(q) for a loss, and (1 - sqrt(q)) / (1 - q) for an arrival.
        walk = self._for_more_losses + np.cumsum(np.where(is_lost, surprise / 2, -np.log1p(np.sqrt(q))))
        for_more_losses = walk - np.minimum.accumulate(np.minimum(walk, 0))

        self._state, self._in_a_row = int(states[-1]), int(in_a_row[-1])
        self._for_outage, self._for_more_losses = float(for_outage[-1]), float(for_more_losses[-1])
        self._steps += len(arrivals)
        self._losses += int(is_lost.sum())
        self._bursts += int((in_a_row == 1).sum())

        enough = -math.log(EXCLUDED)
        too_long = for_outage > enough
        too_many = is_lost & ~too_long & (for_more_losses > enough)
        return {IMPOSSIBLE: ~is_possible, TOO_LONG: too_long, TOO_MANY: too_many}
