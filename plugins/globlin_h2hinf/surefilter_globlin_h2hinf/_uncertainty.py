from fractions import Fraction
from typing import Any

import numpy as np

from surefilter.lmi import exact
from surefilter.plugin import Array, Uncertainty, number, sqrt_up, table
from surefilter_globlin_h2hinf._enclosure import Channel
from surefilter_globlin_h2hinf._plant import Vertices


@table("globlin_h2hinf.residuals")
class Residuals(Uncertainty):
    """Additions to f, h, q and j of norm at most e1, e2, e3 and e4 times |[x; xd]|.

    The addition to [g; k] has a spectral norm of at most sqrt(alpha).
    """

    plants = (Vertices,)

    e1: float = number(0, at_least=0)
    e2: float = number(0, at_least=0)
    e3: float = number(0, at_least=0)
    e4: float = number(0, at_least=0)
    alpha: float = number(0, at_least=0)

    def squares(self) -> dict[str, Fraction]:
        """The squared norm of each addition, exactly."""
        squares = {name: exact(getattr(self, name)) ** 2 for name in ("e1", "e2", "e3", "e4")}
        return squares | {"alpha": exact(self.alpha)}

    def norms(self) -> dict[str, float]:
        """The norm of each addition that is not zero, rounded up."""
        norms = {"e1": self.e1, "e2": self.e2, "e3": self.e3, "e4": self.e4, "alpha": sqrt_up(self.alpha)}
        return {name: norm for name, norm in norms.items() if norm}

    def channels(self, plant: Any) -> list[Channel]:
        identity, blocks = np.eye(plant.shape[0]), plant.blocks
        return [Channel(norm * identity[:, blocks[name][0]], blocks[name][1]) for name, norm in self.norms().items()]

    def sample(self, plant: Any, rng: np.random.Generator) -> Array:
        """An addition to the plant's matrix, with each block at its bound."""
        addition = np.zeros(plant.shape)
        for name, norm in self.norms().items():
            block = rng.standard_normal(addition[plant.blocks[name]].shape)
            addition[plant.blocks[name]] = norm * block / np.linalg.norm(block, 2)
        return addition
