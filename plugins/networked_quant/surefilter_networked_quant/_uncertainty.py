import itertools
from fractions import Fraction
from typing import Any

import numpy as np

from surefilter.lmi import exact
from surefilter.plugin import Array, InputError, Problem, Uncertainty, number, round_down, table, vector
from surefilter_networked_quant._plant import Stochastic

MOST_UNCERTAIN_SENSORS = 10  # the proof has an inequality for each corner of their box


@table("networked_quant.channel")
class Channel(Uncertainty):
    """Sensor i has its gain in [K1_i, K2_i] and a quantiser of relative error delta_i.

    Each packet is on time, a step late or lost, independently of all else.
    """

    plants = (Stochastic,)

    K1: Array = vector("p", 1, at_least=0)
    K2: Array = vector("p", 1, at_least=0)
    delta: Array = vector("p", 0, at_least=0, below=1)
    delay_probability: float = number(0, at_least=0, at_most=1)
    loss_probability: float = number(0, at_least=0, below=1)

    def __attrs_post_init__(self) -> None:
        room = round_down(1 - exact(self.loss_probability))
        if self.delay_probability > room + 1e-15:
            raise InputError("with loss_probability it exceeds 1. Lower one of them", "delay_probability")
        # In binary 0.9 + 0.1 exceeds 1, and the proof needs the three probabilities to be a distribution.
        object.__setattr__(self, "delay_probability", min(self.delay_probability, room))

    def check(self, problem: Problem) -> None:
        if (self.K1 > self.K2).any():
            raise InputError("it exceeds K2 (by default 1). The sector needs K1 <= K2", "K1")
        if np.sum(np.not_equal(*self.gains())) > MOST_UNCERTAIN_SENSORS:
            raise InputError(f"at most {MOST_UNCERTAIN_SENSORS} sensors may have an uncertain gain. Use fewer", "K1")

    def probabilities(self) -> tuple[Fraction, Fraction, Fraction]:
        """Of a packet being on time, late and lost, exactly."""
        pd, pl = exact(self.delay_probability), exact(self.loss_probability)
        return 1 - pd - pl, pd, pl

    def gains(self) -> tuple[Array, Array]:
        """The box [lo, hi] of the gains of sensor and quantiser together, exactly."""
        return (1 - exact(self.delta)) * exact(self.K1), (1 + exact(self.delta)) * exact(self.K2)

    def corners(self) -> list[tuple[Fraction, ...]]:
        """The corners of that box."""
        return list(itertools.product(*(sorted({lo, hi}) for lo, hi in zip(*self.gains(), strict=True))))

    def sample(self, plant: Any, rng: np.random.Generator) -> Array:
        """Gains from the box."""
        return rng.uniform((1 - self.delta) * self.K1, (1 + self.delta) * self.K2)
