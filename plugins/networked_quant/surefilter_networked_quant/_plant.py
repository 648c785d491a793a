from collections.abc import Mapping

from surefilter.plugin import Array, Plant, Uncertainty, matrix, number, table


@table("networked_quant.stochastic")
class Stochastic(Plant):
    """x(k+1) = A x + B v + (E x + G v) w(k), y = C x, z = L x, for scalar w of mean 0 and variance 1.

    D v is added to the measurement after the channel. `dt` is the period, if recordings are to be checked for it.
    """

    A: Array = matrix("n", "n")
    B: Array = matrix("n", "m")
    C: Array = matrix("p", "n")
    L: Array = matrix("r", "n")
    D: Array = matrix("p", "m", "zero")
    E: Array = matrix("n", "n", "zero")
    G: Array = matrix("n", "m", "zero")
    dt: float | None = number(None, above=0)

    def defaults(self, uncertainty: Uncertainty | None) -> Mapping[str, str]:
        return {
            "uncertainty": "networked_quant.channel",
            "filter": "networked_quant.linear",
            "certificate": "networked_quant.hinf",
            "simulation": "networked_quant.monte_carlo",
        }
