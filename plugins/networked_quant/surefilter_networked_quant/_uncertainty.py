import itertools
from collections.abc import Mapping
from fractions import Fraction
from functools import cached_property
from typing import Any

import numpy as np

from surefilter.lmi import exact
from surefilter.plugin import Array, InputError, Problem, Uncertainty, key, number, round_down, round_up, table, vector
from surefilter_networked_quant._chain import LOST, Chain, Fate
from surefilter_networked_quant._chain_keys import (
    default_fates,
    require_known_to_receiver,
    to_delay_shares,
    to_fates,
    to_transition,
)
from surefilter_networked_quant._plant import Stochastic

MOST_UNCERTAIN_SENSORS = 10  # the proof has an inequality for each corner of their box
BINARY_ROUNDING = 1e-15  # the most by which shares that sum to 1 in decimal exceed it in binary


@table("networked_quant.channel")
class Channel(Uncertainty):
    """Sensor i has its gain in [K1_i, K2_i] and a quantiser of relative error delta_i.

    The packets' fates follow a Markov chain. Give either the shares of late and lost steps, with `mean_burst` unless
    the fates are independent, or the chain's `transition` matrix and the `fates` of its states.
    """

    plants = (Stochastic,)

    K1: Array = vector("p", 1, at_least=0)
    K2: Array = vector("p", 1, at_least=0)
    delta: Array = vector("p", 0, at_least=0, below=1)
    delay_probability: float | tuple[float, ...] = key(to_delay_shares, 0)
    loss_probability: float = number(0, at_least=0, below=1)
    mean_burst: float | None = number(None, at_least=1)
    fates: tuple[Fate, ...] | None = key(to_fates, None)
    transition: Array | None = key(to_transition, None)

    def __attrs_post_init__(self) -> None:
        if self.transition is None:
            self._settle_shares()
            return
        for name in ("delay_probability", "loss_probability", "mean_burst"):
            if getattr(self, name):
                raise InputError("`transition` already describes the link. Leave out one of the two", name)
        require_known_to_receiver(self.fates or default_fates(len(self.transition)), self.transition)

    def _settle_shares(self) -> None:
        if self.fates is not None:
            raise InputError("this names the states of `transition`, which is missing. Give both, or neither", "fates")
        shares, lost = list(self._delay_shares()), exact(self.loss_probability)
        excess = sum(map(exact, shares)) + lost - 1
        if excess > BINARY_ROUNDING:
            raise InputError("with loss_probability it exceeds 1. Lower one of them", "delay_probability")
        # In binary 0.9 + 0.1 exceeds 1, and the proof needs the shares to be a distribution.
        room = 1 - lost
        for place, share in enumerate(shares):
            shares[place] = min(share, round_down(room))
            room -= exact(shares[place])
        object.__setattr__(self, "delay_probability", to_delay_shares(shares))

        if self.mean_burst is None:
            return
        if lost == 0:
            raise InputError("without losses there are no bursts. Give loss_probability too", "mean_burst")
        shortest = lost / (1 - lost)  # with a single arrival between bursts
        if self.mean_burst < shortest * (1 - BINARY_ROUNDING):
            raise InputError(
                f"to lose {self.loss_probability:g} of the packets, bursts must last {float(shortest):.6g} steps or "
                "more on average. Raise it, or lower loss_probability",
                "mean_burst",
            )
        object.__setattr__(self, "mean_burst", max(self.mean_burst, round_up(shortest)))

    def _delay_shares(self) -> tuple[float, ...]:
        shares = self.delay_probability
        return shares if isinstance(shares, tuple) else (shares,)

    def check(self, problem: Problem) -> None:
        if (self.K1 > self.K2).any():
            raise InputError("it exceeds K2 (by default 1). The sector needs K1 <= K2", "K1")
        if np.sum(np.not_equal(*self.gains())) > MOST_UNCERTAIN_SENSORS:
            raise InputError(f"at most {MOST_UNCERTAIN_SENSORS} sensors may have an uncertain gain. Use fewer", "K1")

    def needs_opt_in(self) -> Mapping[str, str]:
        """A theorem that knows only `probabilities` would prove its bound for independent fates."""
        for name in ("mean_burst", "transition"):
            if getattr(self, name) is not None:
                return {"markov_link": name}
        return {"markov_link": "delay_probability"} if isinstance(self.delay_probability, tuple) else {}

    @cached_property
    def chain(self) -> Chain:
        """The link's Markov chain, exactly."""
        if self.transition is not None:
            return Chain.of_counts(self.fates or default_fates(len(self.transition)), self.transition.tolist())
        late = [exact(share) for share in self._delay_shares()]
        mean_burst = None if self.mean_burst is None else exact(self.mean_burst)
        return Chain.of_shares(late, exact(self.loss_probability), mean_burst)

    @property
    def is_simple(self) -> bool:
        """Whether the fates are independent, and no packet is over a step late."""
        return len(self.chain.rows) == 1 and self.chain.greatest_age <= 1

    def probabilities(self) -> tuple[Fraction, Fraction, Fraction]:
        """Of a packet being on time, late and lost, exactly. Only a channel that `is_simple` has them."""
        if not self.is_simple:
            raise TypeError("three probabilities do not describe this channel; use its `chain`")
        shares = dict.fromkeys((0, 1, LOST), Fraction(0))
        for fate, share in zip(self.chain.fates, self.chain.rows[0], strict=True):
            shares[fate] += share
        return shares[0], shares[1], shares[LOST]

    @property
    def has_known_gains(self) -> bool:
        """Whether the box of the gains is a point."""
        return np.array_equal(*self.gains())

    def gains(self) -> tuple[Array, Array]:
        """The box [lo, hi] of the gains of sensor and quantiser together, exactly."""
        return (1 - exact(self.delta)) * exact(self.K1), (1 + exact(self.delta)) * exact(self.K2)

    def corners(self) -> list[tuple[Fraction, ...]]:
        """The corners of that box."""
        return list(itertools.product(*(sorted({lo, hi}) for lo, hi in zip(*self.gains(), strict=True))))

    def sample(self, plant: Any, rng: np.random.Generator) -> Array:
        """Gains from the box."""
        return rng.uniform((1 - self.delta) * self.K1, (1 + self.delta) * self.K2)
