from abc import abstractmethod
from collections.abc import Mapping, Sequence

import numpy as np
from scipy.linalg import block_diag

from surefilter.plugin import (
    Array,
    Expression,
    InputError,
    Plant,
    Uncertainty,
    formulas,
    matrix,
    number,
    table,
    vector,
)
from surefilter_grn_l2linf import _hill
from surefilter_grn_l2linf._chords import largest_slopes, steepest_chords
from surefilter_grn_l2linf._sector import require_in_sector

MOST_GENES = 20  # the unknowns number about 30 n^2
MOST_DISTURBANCES = 100


@table()
class Network(Plant):
    """n genes. xm and xp are the deviations of mRNA and protein from equilibrium, and u is the disturbance.

        dxm = (-A1 xm + B g(xp(t - tau1)) + Av1 u) dt + (E1 xm + Ev1 u) dw1
        dxp = (-A2 xp + D xm(t - tau2) + Av2 u) dt + (F1 xp + Fv1 u) dw2
        dym = (C1 xm + Cv1 u) dt + (E2 xm + Ev2 u) dw1
        dyp = (C2 xp + Cv2 u) dt + (F2 xp + Fv2 u) dw2
        z   = (Hm xm, Hp xp)

    `tau1` and `tau2` are the longest delays. A rate below 1 bounds dtau/dt from above.
    One of C1 and C2 may be left out, for no such sensor, and one of Hm and Hp, for no such estimate.
    """

    A1: Array = matrix("n", "n")
    A2: Array = matrix("n", "n")
    B: Array = matrix("n", "n")
    D: Array = matrix("n", "n")
    Av1: Array = matrix("n", "m")
    Av2: Array = matrix("n", "m", "zero")
    E1: Array = matrix("n", "n", "zero")
    Ev1: Array = matrix("n", "m", "zero")
    F1: Array = matrix("n", "n", "zero")
    Fv1: Array = matrix("n", "m", "zero")
    C1: Array | None = matrix("pm", "n", None)
    Cv1: Array = matrix("pm", "m", "zero")
    E2: Array = matrix("pm", "n", "zero")
    Ev2: Array = matrix("pm", "m", "zero")
    C2: Array | None = matrix("pp", "n", None)
    Cv2: Array = matrix("pp", "m", "zero")
    F2: Array = matrix("pp", "n", "zero")
    Fv2: Array = matrix("pp", "m", "zero")
    Hm: Array | None = matrix("rm", "n", None)
    Hp: Array | None = matrix("rp", "n", None)
    tau1: float = number(at_least=0)
    tau2: float = number(at_least=0)
    tau1_rate: float | None = number(None, at_least=0, infinite=True)
    tau2_rate: float | None = number(None, at_least=0, infinite=True)

    def __attrs_post_init__(self) -> None:
        super().__attrs_post_init__()
        if len(self.A1) > MOST_GENES:
            raise InputError(f"there may be at most {MOST_GENES} genes. Reduce the network", "A1")
        if self.sizes["m"] > MOST_DISTURBANCES:
            raise InputError(f"there may be at most {MOST_DISTURBANCES} disturbances. Use fewer", "Av1")
        if self.C1 is None and self.C2 is None:
            raise InputError("the network has no sensor. Give C1 for the mRNA, or C2 for the proteins", "C2")
        if self.Hm is None and self.Hp is None:
            raise InputError("there is nothing to estimate. Give Hm for the mRNA, or Hp for the proteins", "Hm")
        for sensor, noise, keys in (("C1", self.Cv1, "Cv1, E2 and Ev2"), ("C2", self.Cv2, "Cv2, F2 and Fv2")):
            if len(self.rows(sensor)) != len(noise):
                raise InputError(f"this key is missing, yet its sensor has noise. Add it, or leave out {keys}", sensor)

    def rows(self, key: str) -> Array:
        """C1, C2, Hm or Hp. One that was left out has no rows."""
        given: Array | None = getattr(self, key)
        return np.zeros((0, len(self.A1))) if given is None else given

    def sensors(self) -> Array:
        """The matrix from (xm, xp) to the readings."""
        return np.asarray(block_diag(self.rows("C1"), self.rows("C2")))

    def estimated(self) -> Array:
        """The matrix from (xm, xp) to z."""
        return np.asarray(block_diag(self.rows("Hm"), self.rows("Hp")))

    def defaults(self, uncertainty: Uncertainty | None) -> Mapping[str, str]:
        return {
            "uncertainty": "grn_l2linf.norm_bounded",
            "filter": "grn_l2linf.full_order",
            "certificate": "grn_l2linf.krasovskii",
            "simulation": "grn_l2linf.monte_carlo",
        }

    @abstractmethod
    def sector(self) -> tuple[Array, Array]:
        """The least and the greatest g_i(s) / s that a certificate must cover."""

    @abstractmethod
    def gains(self) -> tuple[Array, Array]:
        """The least and the greatest k for which the guarantee speaks of the linear network g = k xp."""

    @abstractmethod
    def regulation(self, xp: Array) -> Array:
        """g(xp), with a column for each path."""

    def kinked_genes(self) -> list[int]:
        """Those whose regulation has a kink at the equilibrium, counted from 0. Then `gains` does not hold."""
        return []

    def equilibrium(self) -> Array:
        """What the user's mRNA and protein levels are where xm = xp = 0."""
        return np.zeros(2 * len(self.A1))

    def rates(self) -> tuple[float, float]:
        """Rough values of the slowest and the fastest rate at which the network moves."""
        decay = np.abs(np.linalg.eigvals([self.A1, self.A2]))
        steepest = np.abs(self.sector()).max(axis=0)
        feedback = np.abs(np.linalg.eigvals(np.abs(self.B) * steepest @ np.abs(self.D))).max() ** 0.5
        fastest = max(decay.max(), feedback) or 1.0
        return decay[decay > 0].min(initial=fastest), fastest


@table("grn_l2linf.sector")
class Sector(Network):
    """A network in deviations, of whose regulation only l_lower_i <= g_i(s) / s <= l_upper_i is known.

    `g` is what a simulation uses; entry i is a formula in xi.
    """

    l_upper: Array = vector("n")
    l_lower: Array = vector("n", 0)
    g: Sequence[Expression] | None = formulas("n", variables=("x:n",), default=None)

    def __attrs_post_init__(self) -> None:
        super().__attrs_post_init__()
        if (self.l_lower > self.l_upper).any():
            raise InputError("it is below l_lower (by default 0). A sector needs l_lower <= l_upper", "l_upper")
        for i, g in enumerate(self.g or ()):
            require_in_sector(g, i + 1, self.l_lower[i], self.l_upper[i])

    def sector(self) -> tuple[Array, Array]:
        return self.l_lower, self.l_upper

    def gains(self) -> tuple[Array, Array]:
        return self.sector()

    def regulation(self, xp: Array) -> Array:
        if self.g is None:
            return self.l_upper[:, None] * xp
        values = np.empty_like(xp)
        for i, g in enumerate(self.g):
            values[i] = g(**{f"x{i + 1}": xp[i]})
        return values


@table("grn_l2linf.hill")
class Hill(Network):
    """A network in concentrations: m' = -A1 m + B f(p(t - tau1)) + B0 and p' = -A2 p + D m(t - tau2).

    f_j = s^hill_j / (1 + s^hill_j) for s = max(p_j, 0) / threshold_j. A repressor is a negative entry of B,
    whose size is also part of B0. Noise and uncertainty act on the deviations from equilibrium.
    """

    B0: Array = vector("n")
    hill: Array = vector("n", at_least=1, at_most=50)
    threshold: Array = vector("n", above=0)

    def __attrs_post_init__(self) -> None:
        super().__attrs_post_init__()
        box = _hill.equilibrium(self)
        object.__setattr__(self, "_centre", (box.lo + box.hi) / 2)
        object.__setattr__(self, "_chords", steepest_chords(self, box))
        object.__setattr__(self, "_slopes", largest_slopes(self))
        object.__setattr__(self, "_kinked", _hill.kinked_genes(self, box))

    def kinked_genes(self) -> list[int]:
        return list(self._kinked)

    def equilibrium(self) -> Array:
        return np.array(self._centre)

    def sector(self) -> tuple[Array, Array]:
        return np.zeros(len(self.B0)), np.array(self._chords)

    def largest_slopes(self) -> Array:
        """For each gene, a proved bound on the slope of its curve. It is at least the sector's upper end."""
        return np.array(self._slopes)

    def gains(self) -> tuple[Array, Array]:
        """Only the small-signal limit is a linear network, and only if no gene is at a kink."""
        slope = _hill.slope(self._centre[len(self.B0) :] / self.threshold, self.hill) / self.threshold
        return slope, slope

    def regulation(self, xp: Array) -> Array:
        p, threshold, H = (v[:, None] for v in (self._centre[len(xp) :], self.threshold, self.hill))
        return _hill.curve((p + xp) / threshold, H) - _hill.curve(p / threshold, H)
