"""Paths in batches: what a family yields at each instant, and the statistics that are kept of it."""

from __future__ import annotations

import itertools
import logging
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import Executor
from functools import cached_property
from typing import TypeAlias

import attrs
import numpy as np

from surefilter import _limits
from surefilter._errors import InputError
from surefilter._tables.expressions import Expression
from surefilter._types import Array

log = logging.getLogger("surefilter")

BATCH = 2000  # paths that share a random stream, so that results do not depend on the number of workers


@attrs.frozen(slots=False)
class Clock:
    """`steps` samples, `step` apart. In discrete time `step` is only the label of the axis."""

    steps: int
    step: float
    discrete: bool = False

    @cached_property
    def times(self) -> Array:
        return np.arange(self.steps) * self.step

    def values(self, formula: Expression, key: str) -> Array:
        """A formula in t and k at every sample. `key` names it if it is not finite."""
        values = np.broadcast_to(formula(t=self.times, k=np.arange(self.steps)), self.steps)
        if not np.isfinite(values).all():
            when = self.times[~np.isfinite(values)][0]
            raise InputError(f"'{formula}' is not finite at time {when:g}. Correct the formula", key)
        return values


@attrs.frozen(eq=False)
class Sample:
    """One instant of all paths. Each array has a row for each entry, and one column or a column for each path."""

    z: Array
    zhat: Array
    y: Array  # what the filter is fed; for a continuous one, what it holds until the next sample
    w: Array | None = None  # the disturbance, whose energy the gains divide by
    counted: Array | None = None  # for each path, whether the guarantee still speaks of it
    error: Array | None = None  # z - zhat, if it is known more exactly than by subtracting
    kept: Mapping[str, Array] = attrs.field(factory=dict)  # more signals, kept for a few paths
    averaged: Mapping[str, Array] = attrs.field(factory=dict)  # more signals, averaged over all paths
    largest: Mapping[str, Array] = attrs.field(factory=dict)  # more signals, of which the largest over all is kept


Samples: TypeAlias = Callable[[int, np.random.Generator], Iterator[Sample]]  # of so many paths


def signals_of(
    samples: Samples, clock: Clock, paths: int, executor: Executor | None, *, seed: int, kept_paths: int
) -> dict[str, Array]:
    """A few whole paths, and means over all of them."""
    counts = [min(BATCH, paths - done) for done in range(0, paths, BATCH)]
    jobs = [(samples, clock, count, batch, seed, kept_paths) for batch, count in enumerate(counts)]
    results = executor.map(_batch, *zip(*jobs, strict=True)) if executor else itertools.starmap(_batch, jobs)
    signals = {"t": clock.times}
    for kept, sums, peaks in results:
        signals |= kept | {name: signals.get(name, 0) + total / paths for name, total in sums.items()}
        signals |= {name: np.maximum(signals.get(name, peak), peak) for name, peak in peaks.items()}
    return signals


def _batch(
    samples: Samples, clock: Clock, paths: int, batch: int, seed: int, kept_paths: int
) -> tuple[dict[str, Array], dict[str, Array], dict[str, Array]]:
    """The first paths of the first batch, and sums and maxima over the paths."""
    rng = np.random.default_rng([seed, batch])
    keep = min(kept_paths, paths)
    kept: dict[str, Array] = {}
    sums: dict[str, Array] = {}
    peaks: dict[str, Array] = {}
    with np.errstate(all="ignore"):
        for k, sample in zip(range(clock.steps), samples(paths, rng), strict=False):
            error = sample.z - sample.zhat if sample.error is None else sample.error
            squares = {"square_error": error, "square_disturbance": _NONE if sample.w is None else sample.w}
            averaged = {"counted": _ALL, **sample.averaged}
            if sample.counted is not None:
                squares = {name: np.where(sample.counted, value, 0) for name, value in squares.items()}
                averaged["counted"] = sample.counted[None]
            shown = {"z": sample.z, "zhat": sample.zhat, "y": sample.y, **sample.kept} if batch == 0 else {}
            if k == 0:
                _require_room(clock.steps * sum(keep * len(v) for v in shown.values()))
                kept = {name: np.empty((clock.steps, len(value), keep)) for name, value in shown.items()}
                sums = {name: np.empty((clock.steps, len(value))) for name, value in (squares | averaged).items()}
                peaks = {name: np.empty((clock.steps, len(value))) for name, value in sample.largest.items()}
            for name, value in sample.largest.items():
                peaks[name][k] = value.max(axis=1)
            for name, value in shown.items():
                kept[name][k] = value[:, :keep]
            for name, value in squares.items():
                sums[name][k] = np.vecdot(value, value) * (paths / value.shape[1])
            for name, value in averaged.items():
                sums[name][k] = value.sum(axis=1) * (paths / value.shape[1])
            if k % 1000 == 0:
                log.info(
                    "simulating paths %d to %d: step %d of %d", batch * BATCH + 1, batch * BATCH + paths, k, clock.steps
                )
    return kept, sums, peaks


_NONE, _ALL = np.zeros((1, 1)), np.ones((1, 1))


def _require_room(numbers: int) -> None:
    if numbers > _limits.KEPT_NUMBERS:
        raise InputError(
            f"the kept paths would hold {numbers:.3g} numbers, and the limit is {_limits.KEPT_NUMBERS:.0e}. Shorten it",
            "horizon",
        )
