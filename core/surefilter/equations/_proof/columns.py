"""The filter's error as a linear system, driven by scalars of known size.

Each term j gets a row of floats K_j near its gradient. Let A* = Lin + E K, and likewise C* and Cz*, as exact reals.
Let z be the estimate clipped to the ranges, and xi a term at the truth, less the term at (z, q0), less K (x - z). With
e- and e the error before and after the update, and o that of the outputs, variation of constants gives exactly

    e       = (I - L_k C*) e- - L_k (Eh xi + Gh nu) + rounding
    o       = Cz* e + Eg xi + rounding
    next e- = Phi e + integral of exp(A* tau) Ef xi(T - tau) dtau + Gamma* Gf nu + rounding.

The ranges hold x, so |x - z| and |xh - z| are at most |e|. If S bounds |gradient - K|, then |xi| <= d + S |e|. At the
time s into the period, the state has moved by at most min(V s, width), which adds S times that.
"""

from __future__ import annotations

from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import attrs
import numpy as np

from surefilter.equations._proof.balls import Ball, up
from surefilter.equations._proof.flow import Flow, Mesh
from surefilter.equations._proof.system import System
from surefilter.equations._proof.tables import tables_of
from surefilter.equations._proof.terms import Group, split
from surefilter.plugin import Array, Interval


class Linearised:
    """The model around the slopes K. S (cell, term, state), d (cell, term) and V (cell, state) size its terms."""

    def __init__(self, system: System, parts: tuple[int, ...], K: Array) -> None:
        self.system, self.parts, self.K = system, parts, K
        self.groups, self.tables = split(system), tables_of(system, parts)
        self.A, self.C, self.Cz = (_with_slopes(group, K) for group in (self.groups.f, self.groups.h, self.groups.g))
        self.S, self.d, self.V = (self.tables.slopes - K).magnitude, self.tables.d, self.tables.V
        if system.sigmas:
            # An input may follow the noise, and a mean square does not pass through a maximum over the cells.
            self.S, self.d, self.V = (table.max(axis=0, keepdims=True) for table in (self.S, self.d, self.V))

        self.in_f, self.in_h, self.in_g = map(_terms_in, (self.groups.f, self.groups.h, self.groups.g))
        self.Ef = self.groups.f.E[:, self.in_f]
        if system.sampled:
            self.flow = None
            self.Phi, self.Gamma = Ball.of(self.A), Ball.of(np.eye(len(system.states)))
        else:
            self.flow = Flow(self.A, self.Ef, system.period)
            self.Phi, self.Gamma = self.flow.Phi, self.flow.Gamma

    def mesh(self, inner_nodes: Sequence[float]) -> Mesh:
        if self.flow is None or not len(self.in_f):
            return Mesh(Ball.of(self.Ef), np.zeros(1), np.zeros(self.Ef.lo.shape))
        return self.flow.mesh(inner_nodes)

    def at_time(self, s: float) -> Array:
        """(cell, term): d + S min(V s, width), the size of a term at the time s into the period if the error is 0."""
        return up(self.d + np.einsum("uji,ui->uj", self.S, np.minimum(up(self.V * s), self.system.width)))


@attrs.frozen(eq=False)
class Matrices:
    """The filter's own floats, near A*, C*, Gamma* and Cz*."""

    A: Array
    C: Array
    Gamma: Array
    Cz: Array


@attrs.frozen(eq=False)
class Size:
    """base + slope @ (a bound on the error), where `base` is (entry) and `slope` is (entry, state)."""

    base: Array
    slope: Array

    def at(self, band: Array) -> Array:
        """In plain floats, for the running band."""
        size: Array = self.base + self.slope @ band
        return size


class Rounding:
    """What one step of the filter can lose to floating point, and to its matrices being floats.

    With gamma = 2 (n + p + 8) eps, X the largest magnitudes in the ranges, and f0, h0, g0 those of the formulas:

    innovation  slip + gamma (Y + h0 + |C| b0) + |C - C*| b0
    update      eps (X + b0) + |L| innovation
    output      slip + gamma (g0 + |Cz| b1) + |Cz - Cz*| b1
    predict     eps (X + b1) + |Gamma| (slip + gamma (f0 + |A| b1) + |A - A*| b1) + |Gamma - Gamma*| (f0 + |A*| b1)
    `next`      eps (f0 + b1) + slip + (gamma |A| + |A - A*|) b1

    The terms in eps are for storing the new estimate, which is within its error of a state. Those in gamma are for the
    sums of products that make up its change. Each slip and each size also gets gamma tiny / eps, for underflow.
    """

    def __init__(self, model: Linearised, used: Matrices) -> None:
        system, tables = model.system, model.tables
        n, eps = len(system.states), system.precision.eps
        gamma = 2 * (n + len(system.h) + 8) * eps
        underflow = gamma / eps * system.precision.tiny
        f0, h0, g0 = tables.f.size, tables.h.size, tables.g.size
        slip_f, slip_h, slip_g = (group.slip + underflow for group in (tables.f, tables.h, tables.g))

        def mismatch(M: Array, exact: Interval) -> Array:
            return up(gamma * np.abs(M) + (exact - M).magnitude)

        self._storing = Size(up(eps * system.x_range.magnitude + underflow), eps * np.eye(n))
        self.innovation = Size(up(slip_h + gamma * (tables.Y + h0)), mismatch(used.C, model.C))
        self.output = Size(up(slip_g + gamma * g0 + underflow), mismatch(used.Cz, model.Cz))
        if system.sampled:
            self.predict = Size(up(eps * f0 + slip_f + underflow), up(eps * np.eye(n) + mismatch(used.A, model.A)))
        else:
            Gamma, Gamma_error = np.abs(used.Gamma), (model.Gamma - used.Gamma).magnitude()
            self.predict = Size(
                up(self._storing.base + Gamma @ (slip_f + gamma * f0) + Gamma_error @ f0),
                up(self._storing.slope + Gamma @ mismatch(used.A, model.A) + Gamma_error @ model.A.magnitude),
            )

    def update(self, L: Array) -> Size:
        return Size(
            up(self._storing.base + np.abs(L) @ self.innovation.base),
            up(self._storing.slope + np.abs(L) @ self.innovation.slope),
        )


@attrs.frozen(eq=False)
class Loop:
    """One sample of the error, driven by the vector s of all that sample's scalars. Its matrices are balls, or floats.

    e = (I - L_k C) e- + (update - L_k readings) s        o = Cz e + outputs s        next e- = Phi e + prediction s
    """

    Phi: Any
    C: Any
    Cz: Any
    readings: Any
    update: Any
    outputs: Any
    prediction: Any

    def faster_by(self, factor: Any) -> Loop:
        """With each "next e-" multiplied by `factor`."""
        return attrs.evolve(self, Phi=self.Phi * factor, prediction=self.prediction * factor)


@attrs.frozen(eq=False)
class Sizes:
    """Scalar i is at most the largest over the cells u of base[u, i] + slope[u, i] @ (b0, b1)."""

    base: Array
    slope: Array


class Columns:
    """The scalars of one sample, in blocks: the `loop` has a column for each, and `sizes` bounds them.

    sensed     a term in the sensors' formulas      d + S b0
    noded      a term at a node of the period       d + S (b1 + min(V s, width))
    white      white noise, with one column even if it enters both a sensor and a state
    shown      a term in the outputs' formulas      d + S b1
    missed     for each state, what the chords miss: the bend times the terms' sizes at s = T
    updated, reported, predicted                    rounding, for each state or output
    """

    def __init__(self, model: Linearised, used: Matrices, inner_nodes: Sequence[float]) -> None:
        self.model, self.rounding, self.mesh = model, Rounding(model, used), model.mesh(inner_nodes)
        system, groups, mesh = model.system, model.groups, self.mesh
        n, p, r = len(system.states), len(system.h), len(system.g)
        at_nodes = np.tile(model.in_f, len(mesh.times))
        ends = np.cumsum([0, len(model.in_h), len(at_nodes), len(system.sigmas), len(model.in_g), n, n, r, n])
        blocks = [slice(start, stop) for start, stop in pairwise(ends)]
        self.sensed, self.noded, self.white, self.shown, self.missed = blocks[:5]
        self.updated, self.reported, self.predicted = blocks[5:]
        self.count = int(ends[-1])

        readings, update, outputs, prediction = (Ball.of(np.zeros((rows, self.count))) for rows in (p, n, r, n))
        readings[:, self.sensed] = Ball.of(groups.h.E[:, model.in_h])
        readings[:, self.white] = Ball.of(groups.h.G)
        update[:, self.updated] = Ball.of(np.eye(n))
        outputs[:, self.shown] = Ball.of(groups.g.E[:, model.in_g])
        outputs[:, self.reported] = Ball.of(np.eye(r))
        prediction[:, self.noded] = mesh.columns
        prediction[:, self.white] = model.Gamma @ Ball.of(groups.f.G)
        prediction[:, self.missed] = prediction[:, self.predicted] = Ball.of(np.eye(n))
        self.loop = Loop(model.Phi, Ball.of(model.C), Ball.of(model.Cz), readings, update, outputs, prediction)

        base, slope = np.zeros((len(model.d), self.count)), np.zeros((len(model.d), self.count, 2 * n))
        on_b0, on_b1 = slope[..., :n], slope[..., n:]
        base[:, self.sensed], on_b0[:, self.sensed] = model.d[:, model.in_h], model.S[:, model.in_h]
        base[:, self.shown], on_b1[:, self.shown] = model.d[:, model.in_g], model.S[:, model.in_g]
        base[:, self.noded] = np.hstack([model.at_time(s)[:, model.in_f] for s in mesh.times])
        on_b1[:, self.noded] = model.S[:, at_nodes]
        base[:, self.missed] = up(model.at_time(system.period)[:, model.in_f] @ mesh.bend.T)
        on_b1[:, self.missed] = up(mesh.bend @ model.S[:, model.in_f])
        for block, size in (self.reported, self.rounding.output), (self.predicted, self.rounding.predict):
            base[:, block], on_b1[:, block] = size.base, size.slope
        self._without_update = Sizes(base, slope)

    def sizes(self, L: Array) -> Sizes:
        base, slope = self._without_update.base.copy(), self._without_update.slope.copy()
        size = self.rounding.update(L)
        base[:, self.updated], slope[:, self.updated, : len(L)] = size.base, size.slope
        return Sizes(base, slope)


def _with_slopes(group: Group, K: Array) -> Interval:
    """Lin + E K."""
    return sum((group.E[:, j, None] * K[j] for j in range(len(K))), group.Lin)


def _terms_in(group: Group) -> Array:
    return np.flatnonzero(group.E.magnitude.any(axis=0))
