"""The interpolated filter on data. The simulator takes the same steps, on all paths at once."""

import math
from bisect import bisect_right
from collections.abc import Sequence
from typing import Any

import attrs
import numpy as np

from surefilter.plugin import Array, Expression, InputError, LinearRuntime, Runtime, spectral_radius
from surefilter_globlin_h2hinf._interpolation import weights
from surefilter_globlin_h2hinf._plant import Delayed

FROZEN = 0.1  # of the plant's shortest time constant: how long the weights and xhd may stand still
MOST_SUBSTEPS = 500  # for one gap
FORGOTTEN = 0.01  # what is left of a bad sample when estimates count as covered again


@attrs.define
class Track:
    """The filter's states so far, each as (entry, path). Before the first one it is constant."""

    times: list[float]
    states: list[Array]

    def at(self, time: float) -> Array:
        k = bisect_right(self.times, time)
        if k in (0, len(self.times)):
            return self.states[max(k - 1, 0)]
        share = (time - self.times[k - 1]) / (self.times[k] - self.times[k - 1])
        return self.states[k - 1] + share * (self.states[k] - self.states[k - 1])

    def push(self, time: float, state: Array, memory: float) -> None:
        self.times.append(time)
        self.states.append(state)
        if 2 * (stale := bisect_right(self.times, time - memory) - 1) > len(self.times):
            del self.times[:stale], self.states[:stale]


@attrs.frozen(eq=False, kw_only=True, slots=False)
class InterpolatedRuntime(Runtime):
    """`models` holds [A0, A1; Q0, Q1] and `gains` holds L, for each point."""

    plant: Delayed
    points: Array
    models: Array
    gains: Array
    delay: Expression | None

    @property
    def fastest_pole(self) -> float:
        return fastest_frozen_pole(self.models, self.gains)

    @staticmethod
    def of(
        plant: Any,
        points: Array,
        models: Array,
        gains: Array,
        delay: Expression | None,
        notes: Sequence[str],
    ) -> "InterpolatedRuntime":
        """Its coverage is that of the most demanding of the linear filters at the points."""
        n, gaps, memories = points.shape[1], [], []
        for model, L in zip(models, gains, strict=True):
            A, Ad = np.hsplit(model[:n] - L @ model[n:], 2)
            frozen = LinearRuntime.of(A, L, plant.G, period=0, bandwidth=plant.rate)
            echo = min(spectral_radius(np.linalg.solve(A, Ad)), 0.99)  # what one pass through the delay leaves
            gaps.append(frozen.longest_gap)
            memories.append(frozen.memory + (plant.tau_max * math.log(FORGOTTEN, echo) if echo else 0))
        return InterpolatedRuntime(
            plant=plant,
            points=points,
            models=models,
            gains=gains,
            delay=delay,
            measurements=gains.shape[2],
            outputs=len(plant.G),
            period=0,
            longest_gap=min(gaps),
            memory=max(memories),
            notes=notes,
        )

    def start(self, xhat0: Array | None, y: Array) -> Track:
        n, given = self.points.shape[1], np.zeros(0) if xhat0 is None else xhat0
        if len(given) > n:
            raise InputError(f"this has {len(given)} entries, but the filter has {n} states. Shorten it", "xhat0")
        return Track([0.0], [np.pad(given, (0, n - len(given)))[:, None]])

    def advance(self, state: Any, t: Array, y: Array, u: Array, missing: Array) -> tuple[Array, Track]:
        try:
            tau = self.plant.delays(self.delay, t)
        except InputError as error:
            raise InputError(error.message, "simulation.delay") from None
        track, xh = Track(list(state.times), list(state.states)), [state.states[-1]]
        for k in range(len(t) - 1):
            xh.append(self.cross(track, t[k + 1], tau[k], tau[k + 1], y[k][:, None]))
        return (self.plant.G @ np.hstack(xh)).T, track

    def cross(self, track: Track, end: float, tau: float, tau_end: float, y: Array) -> Array:
        """Extend `track` to the time `end` while y is held, and return the state there."""
        start, n = track.times[-1], self.points.shape[1]
        count = max(1, math.ceil(min((end - start) * self.plant.rate / FROZEN - 1e-6, MOST_SUBSTEPS)))
        step = (end - start) / count
        for i in range(count):
            xh, xhd = track.states[-1], track.at(track.times[-1] - tau - (tau_end - tau) * i / count)
            a = weights(self.points, xh)
            model, L = _mixed(a, self.models), _mixed(a, self.gains)
            closed = model[:, :n] - L @ model[:, n:]
            drift = closed @ np.concatenate([xh, xhd]).T[..., None] + L @ y.T[..., None]
            # The (1, 2) Pade form of (exp(Z) - I) / Z, which stays stable however high the gains are.
            Z = step * closed[..., :n]
            mean = np.linalg.solve(np.eye(n) - 2 / 3 * Z + Z @ Z / 6, drift - Z @ drift / 6)
            track.push(end - (count - 1 - i) * step, xh + step * mean[..., 0].T, self.plant.tau_max)
        return track.states[-1]

    def gain(self, xh: Array) -> Array:
        """L as (path, row, column)."""
        return _mixed(weights(self.points, xh), self.gains)


def fastest_frozen_pole(models: Array, gains: Array) -> float:
    """Among the linear filters at the points, without their delayed terms."""
    n = gains.shape[1]
    return max(spectral_radius(M[:n, :n] - L @ M[n:, :n]) for M, L in zip(models, gains, strict=True))


def _mixed(a: Array, matrices: Array) -> Array:
    return (a.T @ matrices.reshape(len(a), -1)).reshape(-1, *matrices.shape[1:])
