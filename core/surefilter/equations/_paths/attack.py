"""Runs of plant and filter in which the unknowns push one error as far as they can.

A candidate names a target, its sign and a final time. The error is linearised at the candidate's aim, and its costate
p, the sensitivity of the final error to the present one, is run back from that time. At each sample each unknown then
goes to the end of its range that p favours, given its effect at the present state.
"""

from __future__ import annotations

from collections.abc import Iterator

import attrs
import numpy as np

from surefilter.equations._paths.fleet import Fleet
from surefilter.equations._paths.steering import held_back, regulators, steered
from surefilter.equations._paths.truth import Truth, jacobian
from surefilter.plugin import Array

MARGIN = 2e-3  # of each span, by which a search keeps the ranges, so that its runs still do with finer steps


@attrs.frozen(eq=False)
class Candidates:
    """The last axis of each array is the candidate."""

    target: Array  # which state or output
    sign: Array
    final: Array  # the sample at which the error should peak
    start: Array  # of plant and filter alike
    aim: Array  # towards which an LQR steers the states, around the inputs `u_aim`
    u_aim: Array
    weights: Array  # the LQR's, on the states and then the inputs
    jump: Array  # what is added to the inputs for the last `jump_length` samples
    jump_length: Array
    hold: Array  # for each unknown: -1 or 1 to hold it at that end throughout, or 0 to push with it
    follows: Array  # whether to push the way that the error is already going, in place of `sign`

    def __getitem__(self, index: Array) -> Candidates:
        return Candidates(*(values[..., index] for values in attrs.astuple(self, recurse=False)))

    @staticmethod
    def joined(*groups: Candidates) -> Candidates:
        fields = zip(*(attrs.astuple(group, recurse=False) for group in groups), strict=True)
        return Candidates(*(np.concatenate(values, axis=-1) for values in fields))


@attrs.frozen(eq=False)
class Instant:
    """One sample of all runs. `counted` is whether a run has kept the ranges so far."""

    u: Array
    q_read: Array  # the unknowns at the instant of the readings
    q_held: Array  # and over the period that follows
    y: Array
    truth: Array
    error: Array
    counted: Array


class Attack:
    def __init__(self, truth: Truth, fleet: Fleet, candidates: Candidates) -> None:
        self._truth, self._fleet, self._c = truth, fleet, candidates
        n = len(truth.span)
        self._gains = regulators(truth, candidates.aim, candidates.u_aim, *np.split(candidates.weights, [n]))
        self._aimed = candidates.target == np.arange(len(fleet.measures))[:, None]
        self._on_update, self._on_prediction = self._costates()

    def variances(self) -> Array:
        """What white noise adds to the square of each final error, in the linearisation."""
        truth, c = self._truth, self._c
        of_h, of_f = (jacobian(f, [c.aim, c.u_aim, truth.q0], 2, truth.sigma)[1] for f in (truth.readings, truth.f))
        total = np.zeros(len(c.target))
        for k in range(c.final.max() + 1):
            effects = self._through_readings(k, of_h) + self._through_states(k, of_f)
            total += ((effects * truth.sigma) ** 2).sum(axis=0)
        return total

    def run(self, steps: int, margin: float, rng: np.random.Generator | None = None) -> Iterator[Instant]:
        """With `steps` of integration in each period. A run must keep the ranges by `margin`. `rng` draws the noise."""
        truth, fleet, c = self._truth, self._fleet, self._c
        x = xh = fleet.nearest(c.start)
        counted, sign = np.ones(len(c.target), dtype=bool), c.sign
        for k in range(c.final.max() + 1):
            jump = c.jump * (k > c.final - c.jump_length)
            u = steered(truth, self._gains, x, c.aim, c.u_aim + jump)
            noise = truth.sigma * rng.standard_normal(c.hold.shape) if rng else 0

            favour = self._through_readings(k, truth.effects(truth.readings, x, u)[1])
            if truth.model.outputs:
                of_z = truth.effects(truth.quantities, x, u)[1]
                favour = favour + np.einsum("pij,ip->jp", of_z, self._aimed) * (k == c.final)
            q_read = self._at_their_ends(sign * favour) + noise
            y, z = truth.readings(x, u, q_read), truth.quantities(x, u, q_read)
            counted = counted & truth.keeps_ranges(x, u, q_read, margin)
            reported, xh = fleet.step(k, xh, y, u)

            q = self._at_their_ends(sign * self._through_states(k, truth.effects(truth.f, x, u)[1]))
            q = held_back(truth, x, u, q, fleet.Gamma, 2 * MARGIN)
            yield Instant(u, q_read, q + noise, y, z, z - reported, counted)

            moved, kept = truth.advanced(x, u, q + noise, steps, margin)
            counted = counted & kept
            x = np.where(counted, moved, x)
            if not counted.any():
                return
            going = np.einsum("ip,ip->p", self._on_prediction[k], x - xh)
            sign = np.where(c.follows & (going != 0), np.sign(going), c.sign)

    def _at_their_ends(self, favour: Array) -> Array:
        side = np.where(self._c.hold == 0, np.sign(favour), self._c.hold)
        return np.where(side > 0, self._truth.q_high, np.where(side < 0, self._truth.q_low, self._truth.q0))

    def _through_readings(self, k: int, effects: Array) -> Array:
        """(unknown, candidate): what each does to the final error through the readings of sample k."""
        L_k = self._fleet.L * self._fleet.due[k % len(self._fleet.due)]
        return -np.einsum("ip,pij->jp", L_k.T @ self._on_update[k], effects)

    def _through_states(self, k: int, effects: Array) -> Array:
        return np.einsum("ip,pij->jp", self._fleet.Gamma.T @ self._on_prediction[k], effects)

    def _costates(self) -> tuple[Array, Array]:
        """(sample, state, candidate): the sensitivity of the final error to e after the update, and to the next e-."""
        truth, c = self._truth, self._c
        Jf, Jh, Jz = (truth.slopes(f, c.aim, c.u_aim) for f in (truth.f, truth.readings, truth.quantities))
        updates, prediction = self._fleet.linearised_errors(Jf, Jh, truth.sampled)
        at_the_end = np.einsum("pij,ip->jp", Jz, self._aimed)
        on_update, on_prediction = np.zeros((2, c.final.max() + 1, *c.start.shape))
        for k in range(c.final.max(), -1, -1):
            on_update[k] = np.where(k == c.final, at_the_end, np.einsum("pij,ip->jp", prediction, on_prediction[k]))
            if k > 0:
                on_prediction[k - 1] = np.einsum("pij,ip->jp", updates[k % len(updates)], on_update[k])
        return on_update, on_prediction


def time_constant(truth: Truth, fleet: Fleet) -> float:
    """The slowest with which the linearised error decays at some points of the ranges, in samples."""
    rng = np.random.default_rng(0)
    x = truth.centre + truth.span * rng.uniform(-1, 1, (len(truth.span), 16))
    u = truth.u_centre + truth.u_span * rng.uniform(-1, 1, (len(truth.u_span), 16))
    Jf, Jh = truth.slopes(truth.f, x, u), truth.slopes(truth.readings, x, u)
    updates, prediction = fleet.linearised_errors(Jf, Jh, truth.sampled)
    F = np.eye(len(x))
    for update in updates:
        F = prediction @ update @ F
    radius = np.clip(np.abs(np.linalg.eigvals(F)).max(), 0.1, 1 - 1e-9)
    return float(-len(updates) / np.log(radius))
