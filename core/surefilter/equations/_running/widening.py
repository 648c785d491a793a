"""The running band, which holds whichever readings are lost. It needs no witness, and its own rounding is not proved.

The error is a sum of parts, each mapped through I - L_k C* and Phi with the readings that really came:

- the white noise's, by its covariance;
- what was there at the first loss, as the image Z of a box;
- one for each term, and one for rounding, each within an ellipsoid {Q^(1/2) w : |w| <= 1}.

A row r then has the band  sqrt(r covariance r') + sum |r Z| + sum over the parts of sqrt(r Q r').  The sum of two
ellipsoids lies in (a + b) (Q1 / a + Q2 / b) for any a, b > 0, by Young's inequality. Here a and b are their sizes in a
norm that F contracts.

Those weights cannot suit a mode that decays and one that does not, so in a long outage an ellipsoid can swell. The
plain box, |M| times the last band plus the columns' sizes, does not. So the smaller counts. Once the parts are
SWOLLEN times the band, they start again from that band alone.

Each of these bounds the whole error, so they may be mixed freely, state by state. With white noise a band is a root
mean square, for which the triangle inequality holds however the parts are correlated. So a noise enters the plain box
by the absolute value of its column, and what went before a new start needs no covariance.
"""

import attrs
import numpy as np

from surefilter.equations._proof.columns import Columns
from surefilter.equations._proof.formulas import middle
from surefilter.equations._proof.theorem import Witness, gains_of
from surefilter.plugin import Array

SMALLEST_WEIGHT = 1e-9  # a fast gain cancels an ellipsoid down to rounding errors
SWOLLEN = 2  # times the box, from which the parts start again as that box
PADDING = 4 * 2.0**-53  # times n^2: the share of its terms that rounding can take from M Q M'


@attrs.frozen(eq=False)
class Spread:
    """The parts of an error."""

    covariance: Array
    Z: Array
    Q: Array  # (part, state, state): the terms, and then rounding
    box: Array  # which holds the whole error too

    def band(self) -> Array:
        band: Array = np.fmin(self.box, self.along(np.eye(len(self.box))))
        return band

    def along(self, rows: Array) -> Array:
        """The band of rows @ error, by the parts."""
        squares = ((rows @ np.concatenate([self.Q, self.covariance[None]])) * rows).sum(axis=2)
        band: Array = np.sqrt(np.abs(squares)).sum(axis=0) + np.abs(rows @ self.Z).sum(axis=1)
        return band


class Widening:
    """The constants of the running band, under the theorem's letters, and its steps."""

    def __init__(self, columns: Columns, L: Array, witness: Witness) -> None:
        model, system = columns.model, columns.model.system
        n, groups = len(L), model.groups
        self.L, self.Phi, self.C, self.Cz = L, model.Phi.middle, middle(model.C), middle(model.Cz)
        self.Eh, self.Eg, self.Gh = middle(groups.h.E), middle(groups.g.E), middle(groups.h.G)
        self.Gf = model.Gamma.middle @ middle(groups.f.G)
        self.d, self.S, self.width = model.d, model.S, system.width
        self.motion = np.minimum(model.V * (0 if system.sampled else system.period), self.width)
        self.rounding = columns.rounding
        self.update_rounding = columns.rounding.update(L)

        gains = gains_of(system, L)
        F = np.linalg.multi_dot([np.eye(n), *(self.Phi @ (np.eye(n) - L_k @ self.C) for L_k in gains[::-1])])
        self.Wo = _summed_for_ever(F.T, np.diag(1 / witness.b[:n] ** 2))
        self.covariances = self._steady_covariances(gains, F)

        # A term's columns at all nodes, and what their chords miss, as one ellipsoid and one box for the size 1.
        self.shapes, self.extents = np.zeros((len(model.K), n, n)), np.zeros((len(model.K), n))
        at_nodes = columns.mesh.columns.middle.reshape(n, len(columns.mesh.times), -1)
        for place, j in enumerate(model.in_f):
            for column in [*at_nodes[..., place].T, *np.diag(columns.mesh.bend[:, place])]:
                self.shapes[j] = self._joined(self.shapes[j], np.outer(column, column))
                self.extents[j] += np.abs(column)

    def from_band(self, band: Array, phase: int) -> Spread:
        """An error e- within the certified `band`.

        Inequality (1) bounds the steady white noise plus all the rest, so the rest is within what that noise leaves.
        """
        covariance = self.covariances[phase]
        rest = np.maximum(band - np.sqrt(np.abs(np.diag(covariance))), 0)
        return Spread(covariance, np.diag(rest), np.zeros((len(self.shapes) + 1, len(band), len(band))), band)

    def updated(self, before: Spread, band: Array, present: Array, cell: int) -> Spread:
        """From e-, whose band is given, to e."""
        if not (before.along(np.eye(len(band))) <= SWOLLEN * band).all():  # which is also so if a part has overflowed
            before = Spread(np.zeros_like(before.Z), np.diag(band), np.zeros_like(before.Q), band)
        L_k = self.L * present
        M, white = np.eye(len(L_k)) - L_k @ self.C, L_k @ self.Gh
        g = (L_k @ self.Eh * self.term_sizes(band, cell)).T
        rounding = self.update_rounding.at(band)
        return Spread(
            covariance=_congruent(M, before.covariance) + white @ white.T,
            Z=M @ before.Z,
            Q=self._joined(_congruent(M, before.Q), np.concatenate([g[:, :, None] * g[:, None, :], _around(rounding)])),
            box=np.abs(M) @ band + np.abs(g).sum(axis=0) + np.abs(white).sum(axis=1) + rounding,
        )

    def output_band(self, after: Spread, band: Array, cell: int) -> Array:
        """From e, whose band is given."""
        own = np.abs(self.Eg) @ self.term_sizes(band, cell) + self.rounding.output.at(band)
        output: Array = np.fmin(after.along(self.Cz), np.abs(self.Cz) @ band) + own
        return output

    def predicted(self, after: Spread, band: Array, present: Array, cell: int) -> Spread:
        """From e, whose band is given, to the next e-. A noise may enter both a sensor and a state."""
        sizes = self.term_sizes(band, cell) + self.S[cell] @ self.motion[cell]
        rounding = self.rounding.predict.at(band)
        added = np.concatenate([sizes[:, None, None] ** 2 * self.shapes, _around(rounding)])
        shared = self.Phi @ (self.L * present) @ self.Gh @ self.Gf.T
        return Spread(
            covariance=_congruent(self.Phi, after.covariance) + self.Gf @ self.Gf.T - shared - shared.T,
            Z=self.Phi @ after.Z,
            Q=self._joined(_congruent(self.Phi, after.Q), added),
            box=np.abs(self.Phi) @ band + sizes @ self.extents + np.abs(self.Gf).sum(axis=1) + rounding,
        )

    def term_sizes(self, band: Array, cell: int | Array) -> Array:
        """d + S min(band, width), for one sample or with a first axis for several."""
        sizes: Array = self.d[cell] + (self.S[cell] @ np.minimum(band, self.width)[..., None])[..., 0]
        return sizes

    def largest_innovation(self, band: Array, cell: Array) -> Array:
        """(sample, sensor): what the band of e-, the sensors' terms and rounding allow, without white noise."""
        rounding = self.rounding.innovation
        by_terms = self.term_sizes(band, cell) @ np.abs(self.Eh).T
        largest: Array = band @ (np.abs(self.C) + rounding.slope).T + by_terms + rounding.base
        return largest

    def _joined(self, Q: Array, Z: Array) -> Array:
        a, b = (np.sqrt(np.abs((self.Wo * M).sum(axis=(-2, -1), keepdims=True))) + SMALLEST_WEIGHT for M in (Q, Z))
        joined: Array = (a + b) * (Q / a + Z / b)
        return joined

    def _steady_covariances(self, gains: Array, F: Array) -> Array:
        """Of the white part of e- at each phase, with all readings. From any start it only rises towards these."""

        def through_a_cycle(P: Array) -> list[Array]:
            covariances = [P]
            for L_k in gains:
                M, white = self.Phi @ (np.eye(len(P)) - L_k @ self.C), self.Gf - self.Phi @ L_k @ self.Gh
                covariances.append(M @ covariances[-1] @ M.T + white @ white.T)
            return covariances

        steady = _summed_for_ever(F, through_a_cycle(np.zeros_like(F))[-1])
        return np.array(through_a_cycle(steady)[:-1])


def _congruent(M: Array, Q: Array) -> Array:
    """M Q M', plus as much as rounding can take from it.

    In a long outage an unstable mode outgrows the others, whose part would otherwise be lost in its last digits.
    """
    reach = np.sqrt(np.abs(np.diagonal(Q, axis1=-2, axis2=-1))) @ np.abs(M).T
    mapped: Array = M @ Q @ M.T + PADDING * len(M) ** 2 * reach[..., None] ** 2 * np.eye(len(M))
    return mapped


def _around(r: Array) -> Array:
    """The box with the half widths r lies in the ellipsoid n diag(r^2)."""
    return np.diag(len(r) * r**2)[None]


def _summed_for_ever(F: Array, W: Array) -> Array:
    """The sum of F^k W F^k', by doubling. Unlike a solver, that keeps the digits of entries in very different units."""
    for _ in range(40):
        W, F = W + F @ W @ F.T, F @ F
    return W
