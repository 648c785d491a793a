"""Euler-Maruyama for Ito equations with time-varying delays, on all paths at once."""

import math
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from surefilter import _limits
from surefilter._errors import InputError
from surefilter._tables.expressions import Expression
from surefilter._types import Array

TYPED = 1e-6  # a delay may pass its limits by this share, as they are typed to a few digits


class History:
    """The recent past of a signal on an even grid. Before its start it is constant."""

    def __init__(self, start: Array, step: float, longest_delay: float) -> None:
        self._step, self._start, self._now = step, np.array(start, dtype=float), 0
        length = math.floor(longest_delay / step) + 2
        if length * self._start.size > _limits.KEPT_NUMBERS:
            raise InputError("the delayed states would not fit in memory. Use a longer step or fewer paths", "step")
        self._ring = [self._start] * length

    def push(self, value: Array) -> None:
        """Move one step on. The array is kept, not copied, so it must not change afterwards."""
        self._now += 1
        self._ring[self._now % len(self._ring)] = value

    def ago(self, delay: float) -> Array:
        """The value `delay` ago, interpolated linearly."""
        back, share = divmod(delay / self._step, 1)
        newer = self._at(self._now - int(back))
        return newer if share < 1e-9 else newer + share * (self._at(self._now - int(back) - 1) - newer)

    def _at(self, k: int) -> Array:
        if not 0 <= self._now - k < len(self._ring) and k > 0:
            raise ValueError("the delay is negative, or longer than this history keeps")
        return self._ring[k % len(self._ring)] if k > 0 else self._start


def delay_values(formula: Expression, t: Array, key: str, *, longest: float, rate: float | None) -> Array:
    """A delay at the rising times `t`. It is refused, under `key`, if it leaves [0, longest] or grows too fast."""
    tau, slack = np.broadcast_to(formula(t=t), t.shape), TYPED * longest
    faults = {
        "is negative or undefined": ~(tau >= -slack),
        f"exceeds the longest delay, {longest:g},": tau > longest + slack,
    }
    if rate is not None and rate < 1:
        lag = tau - rate * t
        faults[f"grows faster than the rate {rate:g}"] = lag > np.minimum.accumulate(lag) + slack
    for fault, where in faults.items():
        if where.any():
            raise InputError(f"'{formula}' {fault} at time {t[where][0]:g}. Correct it, or the plant's limits", key)
    return np.clip(tau, 0, longest)


def ito_paths(
    coefficients: Callable[[int, Array, History], tuple[Array, Sequence[Array]]],
    x0: Array,
    step: float,
    rng: np.random.Generator,
    *,
    longest_delay: float = 0.0,
    confine: Callable[[Array], Array] | None = None,
) -> Iterator[tuple[Array, Array]]:
    """Step d[x; y] = drift dt + sum of diffusion_j dW_j, with independent scalar W_j, from a constant history.

    `coefficients(k, x, past)` gives the drift and the diffusions at step k. They have a row for each entry of x,
    then of y, and one column or a column for each path. Yields x(k) and dy / step over the step that follows,
    which is what a filter holds. `confine` may map each new state back into its domain.
    """
    x, n = np.array(x0, dtype=float), len(x0)
    past, root = History(x, step, longest_delay), math.sqrt(step)
    for k in range(_limits.STEPS + 1):
        drift, diffusions = coefficients(k, x, past)
        change = np.multiply(drift, step, out=np.empty((len(drift), x.shape[1])))
        increments = rng.normal(0, root, (len(diffusions), x.shape[1]))
        for diffusion, dW in zip(diffusions, increments, strict=True):
            change += diffusion * dW
        yield x, change[n:] / step
        change[:n] += x
        x = confine(change[:n]) if confine else change[:n]
        past.push(x)
