"""Euler-Maruyama for Ito equations with time-varying delays, on all paths at once."""

import math
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from surefilter import _limits
from surefilter._errors import InputError
from surefilter._types import Array


class History:
    """The recent past of a signal on an even grid. Before its start it is constant."""

    def __init__(self, start: Array, step: float, longest_delay: float) -> None:
        self._step, self._start, self._now = step, np.array(start, dtype=float), 0
        length = math.floor(longest_delay / step) + 2
        if length * self._start.size > _limits.KEPT_NUMBERS:
            raise InputError("the delayed states would not fit in memory. Use a longer step or fewer paths", "step")
        self._ring = np.empty((length, *self._start.shape))

    def push(self, value: Array) -> None:
        """Move one step on."""
        self._now += 1
        self._ring[self._now % len(self._ring)] = value

    def ago(self, delay: float) -> Array:
        """The value `delay` ago, interpolated linearly. It is valid until the next push."""
        back, share = divmod(delay / self._step, 1)
        newer = self._at(self._now - int(back))
        return newer if share < 1e-9 else newer + share * (self._at(self._now - int(back) - 1) - newer)

    def _at(self, k: int) -> Array:
        if not 0 <= self._now - k < len(self._ring) and k > 0:
            raise ValueError("the delay is negative, or longer than this history keeps")
        return self._ring[k % len(self._ring)] if k > 0 else self._start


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
        increments = root * rng.standard_normal((len(diffusions), x.shape[1]))
        for diffusion, dW in zip(diffusions, increments, strict=True):
            change += diffusion * dW
        yield x, change[n:] / step
        x = x + change[:n]
        x = confine(x) if confine else x
        past.push(x)
