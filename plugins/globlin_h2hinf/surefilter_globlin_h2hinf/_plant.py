"""The plants. A plant's matrix takes z = [x; xd; v] to [f + g v; q + k v; h; j]."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from fractions import Fraction
from functools import cached_property
from typing import Any

import numpy as np

from surefilter.plugin import (
    Array,
    Expression,
    InputError,
    Plant,
    Problem,
    Uncertainty,
    delay_values,
    formulas,
    integer,
    matrix,
    number,
    spectral_radius,
    table,
    tables,
)
from surefilter_globlin_h2hinf._enclosure import AffineMatrix, Enclosure, Entry, affine_matrix
from surefilter_globlin_h2hinf._interpolation import squared_residuals
from surefilter_globlin_h2hinf._jacobians import derivative
from surefilter_globlin_h2hinf._pieces import enclosed_pieces

STATES = ("x:n", "xd:n")
TYPED = 1e-6  # a delay may start above tau0 by this share, as that is typed to a few digits


@table()
class Delayed(Plant):
    """dx = (f + g v) dt + h dW, dy = (q + k v) dt + j dW and s = G x, for one scalar Wiener process W.

    The coefficients depend on x and xd = x(t - tau), where 0 <= tau <= tau_max, dtau/dt <= tau_rate and
    tau(0) <= tau0.
    """

    G: Array = matrix("r", "n")
    tau_max: float = number(at_least=0)
    tau_rate: float = number(0, at_least=0, below=1)
    tau0: float | None = number(None, at_least=0)

    def defaults(self, uncertainty: Uncertainty | None) -> Mapping[str, str]:
        return {
            "filter": "globlin_h2hinf.linear",
            "certificate": "globlin_h2hinf.hinf",
            "simulation": "globlin_h2hinf.monte_carlo",
        }

    def check(self, problem: Problem) -> None:
        if self.first_delay > self.tau_max:
            raise InputError("it exceeds tau_max. Lower it, or leave it out", "tau0")

    @property
    @abstractmethod
    def enclosure(self) -> Enclosure:
        """Exact vertices and channels that hold the plant."""

    @abstractmethod
    def matrices_at(self, points: Array) -> Array:
        """The plant's matrix for each point, from which the interpolated filter is made."""

    def pieces(self, most: int) -> Sequence[Enclosure]:
        """An enclosure for each of at most this many pieces of the box, or none if there is nothing to cut."""
        return ()

    @property
    def limits(self) -> Array:
        """A row [lo, hi] for each state."""
        return np.tile([-np.inf, np.inf], (self.sizes["n"], 1))

    @property
    def first_delay(self) -> float:
        return self.tau_max if self.tau0 is None else self.tau0

    @property
    def shape(self) -> tuple[int, int]:
        """Of the plant's matrix."""
        n, l, nv = (self.sizes[name] for name in ("n", "l", "nv"))
        return 2 * (n + l), 2 * n + nv

    @property
    def blocks(self) -> dict[str, tuple[slice, slice]]:
        """The part of the plant's matrix that each residual bounds."""
        n, l = self.sizes["n"], self.sizes["l"]
        state, v = slice(0, 2 * n), slice(2 * n, None)
        return {
            "e1": (slice(0, n), state),
            "e2": (slice(n + l, 2 * n + l), state),
            "e3": (slice(n, n + l), state),
            "e4": (slice(2 * n + l, None), state),
            "alpha": (slice(0, n + l), v),
        }

    @cached_property
    def corners(self) -> Array:
        """The enclosure's vertices in floating point."""
        return np.array(self.enclosure.vertices, dtype=float)

    @cached_property
    def rate(self) -> float:
        """About how fast its fastest motion is."""
        n = self.sizes["n"]
        drifts = np.abs(self.corners[:, :n, :n]) + np.abs(self.corners[:, :n, n : 2 * n])
        return spectral_radius(drifts.max(axis=0)) or 1.0

    def delays(self, formula: Expression | None, t: Array) -> Array:
        """The delay at the rising times `t`, if it is admissible. Without a formula it stays at tau0."""
        if formula is None:
            return np.full(t.shape, self.first_delay)
        tau = delay_values(formula, t, "delay", longest=self.tau_max, rate=self.tau_rate)
        if t[0] == 0 and tau[0] > self.first_delay + TYPED * self.tau_max:
            raise InputError(f"'{formula}' exceeds tau0 = {self.first_delay:g} at time 0. Correct one of them", "delay")
        return tau


@table("globlin_h2hinf.vertices")
class Vertices(Delayed):
    """Any mixture of the vertices, with weights that may change at will.

    f = A0 x + A1 xd, g = B, h = C0 x + C1 xd, q = Q0 x + Q1 xd, k = K and j = J0 x + J1 xd.
    The plant's own matrices serve each vertex that lacks them.
    """

    A0: Array = matrix("n", "n", "zero")
    A1: Array = matrix("n", "n", "zero")
    B: Array = matrix("n", "nv", "zero")
    C0: Array = matrix("n", "n", "zero")
    C1: Array = matrix("n", "n", "zero")
    Q0: Array = matrix("l", "n", "zero")
    Q1: Array = matrix("l", "n", "zero")
    K: Array = matrix("l", "nv", "zero")
    J0: Array = matrix("l", "n", "zero")
    J1: Array = matrix("l", "n", "zero")
    vertex: Sequence[Mapping[str, Array]] | None = tables(own_matrices=True, default=None)

    def check(self, problem: Problem) -> None:
        super().check(problem)
        if not self.sizes["nv"]:
            raise InputError("the plant has no disturbance. Give B or K", "B")
        if not self.sizes["l"]:
            raise InputError("the plant has no measurement. Give Q0 or Q1", "Q0")

    @cached_property
    def enclosure(self) -> Enclosure:
        def stacked(row: Mapping[str, Array]) -> Array:
            layout = [("A0", "A1", "B"), ("Q0", "Q1", "K"), ("C0", "C1"), ("J0", "J1")]
            lines = [np.hstack([row.get(name, getattr(self, name)) for name in names]) for names in layout]
            return np.vstack([np.pad(line, [(0, 0), (0, self.shape[1] - line.shape[1])]) for line in lines])

        return Enclosure([stacked(row) for row in self.vertex or [{}]])

    def matrices_at(self, points: Array) -> Array:
        if len(points) != len(self.corners):
            raise InputError(
                f"there are {len(points)} points for {len(self.corners)} vertices. Give one for each",
                "points",
            )
        return self.corners


@table("globlin_h2hinf.nonlinear")
class Nonlinear(Delayed):
    """Formulas in x1.. and xd1.., which vanish at the origin but for g and k. The bound holds on `box`.

    Each slope or range that varies is a parameter, and doubles the vertices. With more than `vertex_parameters`
    of them all become channels, which is far quicker and a little more cautious.
    """

    f: Sequence[Expression] = formulas("n", variables=STATES)
    g: Sequence[Sequence[Expression]] | None = formulas("n", "nv", variables=STATES, default=None)
    h: Sequence[Expression] | None = formulas("n", variables=STATES, default=None)
    q: Sequence[Expression] = formulas("l", variables=STATES)
    k: Sequence[Sequence[Expression]] | None = formulas("l", "nv", variables=STATES, default=None)
    j: Sequence[Expression] | None = formulas("l", variables=STATES, default=None)
    box: Array | None = matrix("n", 2, None, infinite=True)
    vertex_parameters: int = integer(6, at_least=0, at_most=10)

    def check(self, problem: Problem) -> None:
        super().check(problem)
        if self.g is None and self.k is None:
            raise InputError("the plant has no disturbance. Give g or k", "g")
        for state, (lo, hi) in enumerate(self.limits, 1):
            if not lo < 0 < hi:
                raise InputError(
                    f"row {state} must be [lo, hi] with lo < 0 < hi. Move the equilibrium to the origin",
                    "box",
                )
        _ = self.enclosure  # building it refuses formulas that cannot be enclosed

    @property
    def limits(self) -> Array:
        return super().limits if self.box is None else self.box

    @cached_property
    def entries(self) -> list[Entry]:
        n, l = self.sizes["n"], self.sizes["l"]
        found = []
        for key, top in {"f": 0, "q": n, "h": n + l, "j": 2 * n + l}.items():
            found += [Entry(key, formula, row) for row, formula in enumerate(getattr(self, key) or (), top)]
        for key, top in {"g": 0, "k": n}.items():
            for row, line in enumerate(getattr(self, key) or (), top):
                found += [Entry(key, formula, row, column) for column, formula in enumerate(line, 2 * n)]
        return found

    def named(self, x: Any, xd: Any) -> dict[str, Any]:
        """The formulas' variables, in the order of z."""
        return dict(zip(self._names, (*x, *xd), strict=True))

    @cached_property
    def _names(self) -> list[str]:
        return [f"{stem}{i + 1}" for stem in ("x", "xd") for i in range(self.sizes["n"])]

    @cached_property
    def enclosure(self) -> Enclosure:
        return self._matrix.enclosure(self.vertex_parameters)

    @cached_property
    def _matrix(self) -> AffineMatrix:
        return affine_matrix(self.entries, self.named(self.limits, self.limits), self.shape)

    @property
    def is_linear(self) -> bool:
        """Whether no slope and no range varies on the box."""
        return not self._matrix.varying_terms()

    @cached_property
    def _pieces(self) -> dict[int, Sequence[Enclosure]]:
        """What `pieces` has found so far."""
        return {}

    def pieces(self, most: int) -> Sequence[Enclosure]:
        if most not in self._pieces:
            box = self.named(self.limits, self.limits)
            self._pieces[most] = enclosed_pieces(self.entries, box, self._matrix, most)
        return self._pieces[most]

    def matrices_at(self, points: Array) -> Array:
        """The Jacobians, and g and k, at x = xd = point. At a kink the two sides are averaged."""
        matrices, at = np.zeros((len(points), *self.shape)), self.named(points.T, points.T)
        for entry in self.entries:
            value, row = entry.formula(**at), matrices[:, entry.row]
            if entry.column is not None:
                row[:, entry.column] = value
            else:
                for u in entry.formula.variables:
                    ahead, behind = (derivative(entry.formula, at, {u: side}) for side in (1, -1))
                    row[:, self._names.index(u)] = (ahead - behind) / 2
            if not (np.isfinite(value).all() and np.isfinite(row).all()):
                raise InputError(f"'{entry.formula}' has no Jacobian at one of them. Move it", "points")
        return matrices

    @cached_property
    def _residuals(self) -> dict[bytes, dict[str, Fraction]]:
        """What `squared_residuals` has found so far, which is slow to enclose."""
        return {}

    def squared_residuals(self, points: Array) -> dict[str, Fraction]:
        """e1^2 .. e4^2 and alpha for the matrices at these points, valid on the whole box."""
        known = self._residuals
        if points.tobytes() not in known:
            box, blocks = self.named(self.limits, self.limits), self.blocks
            found = squared_residuals(self.entries, box, points, self.matrices_at(points), [*blocks.values()])
            known[points.tobytes()] = dict(zip(blocks, found, strict=True))
        return dict(known[points.tobytes()])
