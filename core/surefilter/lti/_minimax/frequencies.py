"""Frequency responses, on a grid that crowds where the poles are.

A frequency w stands for s = jw. In discrete time s = (z - 1) / (z + 1), so that one grid serves both.
"""

from collections.abc import Sequence
from functools import cached_property

import attrs
import numpy as np

from surefilter.lti._minimax.plants import Member
from surefilter.lti._system import System
from surefilter.plugin import Array

BROAD_BUMPS, BROAD_SHARE = 8, 0.3  # of the density. The rest is at the poles
MOST_BUMPS = 240  # more poles than this are thinned out
REACH = 1e4  # the grid lies within this factor of the bumps
BRACKETS, HALVINGS = 1024, 14  # by which a quantile is found
INFINITE = 1e6  # times the speed limit: a frequency at which only feedthrough is left
WELL_CONDITIONED = 1e6  # eigenvectors, for a response to be computed from them
BATCH_ENTRIES = 10**6  # of the resolvents that are held at once


def continuous_poles(poles: Array, discrete: bool) -> Array:
    return (poles - 1) / (poles + 1) if discrete else poles


@attrs.frozen(eq=False, slots=False)
class Grid:
    """Rising frequencies from 0 to all but infinity. The variance of a response G is the sum of weights |G|^2."""

    frequencies: Array
    weights: Array
    spacings: Array
    discrete: bool

    @classmethod
    def around(cls, of_plants: Array, of_filter: Array, speed_limit: float, count: int, discrete: bool) -> "Grid":
        """`count` midpoint quantiles of a density of Cauchy bumps: at these stable poles in s, and broad ones."""
        poles = np.concatenate([_thinned(of_plants), _thinned(of_filter)])
        broad = np.geomspace(np.abs(poles).min(), speed_limit, BROAD_BUMPS)
        centres, widths = np.append(poles.imag, 0 * broad), np.append(np.abs(poles.real), broad)
        shares = np.repeat([(1 - BROAD_SHARE) / len(poles), BROAD_SHARE / BROAD_BUMPS], [len(poles), BROAD_BUMPS])

        def distribution(w: Array) -> Array:
            w = w[:, None]
            return np.arctan2(2 * w * widths, widths**2 + (centres - w) * (centres + w)) @ shares / np.pi

        quantiles = (np.arange(count) + 0.5) / count
        brackets = np.geomspace(broad.min() / REACH, max(broad.max(), np.abs(poles).max()) * REACH, BRACKETS)
        above = np.searchsorted(distribution(brackets), quantiles).clip(1, BRACKETS - 1)
        low, high = brackets[above - 1], brackets[above]
        for _ in range(HALVINGS):
            middle = (low + high) / 2
            is_below = distribution(middle) < quantiles
            low, high = np.where(is_below, middle, low), np.where(is_below, high, middle)
        w = (low + high) / 2

        bumps = sum(widths / (widths**2 + (w[:, None] + sign * centres) ** 2) for sign in (1, -1))
        spacings = np.pi / (count * (bumps @ shares))
        weights = spacings / np.pi * (2 / (1 + w**2) if discrete else 1)
        frequencies = np.concatenate([[0], w, [INFINITE * max(speed_limit, w[-1])]])
        return cls(frequencies, np.pad(weights, 1), np.pad(spacings, 1, "edge"), discrete)

    @cached_property
    def points(self) -> Array:
        """Each frequency's s, or its z."""
        s = 1j * self.frequencies
        return (1 + s) / (1 - s) if self.discrete else s


def _thinned(poles: Array) -> Array:
    """One of each conjugate pair, and at most MOST_BUMPS of all sizes."""
    poles = np.unique(poles[poles.imag >= 0])
    return poles[np.argsort(np.abs(poles))][:: 1 + len(poles) // MOST_BUMPS]


@attrs.frozen(eq=False)
class Response:
    """A system at each point s, with R = (s I - A)^-1. The first axis of each array is the point's.

    from_state  C R
    to_state    R B
    whole       C R B + D
    """

    from_state: Array
    to_state: Array
    whole: Array

    @classmethod
    def of(cls, system: System, points: Array, modes: tuple[Array, Array] | None = None) -> "Response":
        """`modes` are A's eigenvalues and eigenvectors, if they are at hand."""
        A, B, C = system.A, system.B, system.C
        poles, shapes = np.linalg.eig(A) if modes is None else modes
        inverse = _tame_inverse(shapes)
        if inverse is None:
            batches = np.array_split(points, 1 + len(points) * A.size // BATCH_ENTRIES)
            resolvents = (np.linalg.inv(s[:, None, None] * np.eye(len(A)) - A) for s in batches)
            from_state, to_state = map(np.concatenate, zip(*((C @ R, R @ B) for R in resolvents), strict=True))
        else:
            gains = 1 / (points[:, None, None] - poles)
            from_state = times(gains * (C @ shapes), inverse)
            to_state = times(gains * (inverse @ B).T, shapes.T).mT
        return cls(from_state, to_state, times(from_state, B) + system.D)


def times(stack: Array, M: Array) -> Array:
    """stack @ M, as one product of matrices."""
    return (stack.reshape(len(stack) * stack.shape[1], len(M)) @ M).reshape(*stack.shape[:2], M.shape[1])


def _tame_inverse(shapes: Array) -> Array | None:
    """The inverse of a matrix of unit columns, unless it is ill conditioned."""
    try:
        inverse = np.linalg.inv(shapes)
    except np.linalg.LinAlgError:
        return None
    return inverse if np.abs(inverse).max(initial=0) < WELL_CONDITIONED else None


@attrs.frozen(eq=False)
class Table:
    """The responses from w to y and to z. Gy is (frequency, p, plant, m), and Gz is (frequency, r, plant, m)."""

    grid: Grid
    Gy: Array
    Gz: Array

    @classmethod
    def of(cls, plants: Sequence[Member], grid: Grid) -> "Table":
        both = np.stack([Response.of(plant.system, grid.points, plant.modes).whole for plant in plants], axis=2)
        Gy, Gz = np.split(both, [len(plants[0].C)], axis=1)
        return cls(grid, np.ascontiguousarray(Gy), np.ascontiguousarray(Gz))

    def only(self, plants: Sequence[int] | Array) -> "Table":
        return Table(self.grid, self.Gy.take(plants, axis=2), self.Gz.take(plants, axis=2))

    def errors(self, F: Array) -> Array:
        """Gz - F Gy as (frequency, r, plant, m), for a filter's response F of (frequency, r, p)."""
        return self.Gz - (F @ self.Gy.reshape(*self.Gy.shape[:2], -1)).reshape(self.Gz.shape)

    def spectrum(self, shares: Array) -> Array:
        """A factor, at each frequency, of the readings' spectrum for this mixture of plants, times the weight."""
        mixed = (self.Gy * np.sqrt(shares)[:, None]).reshape(*self.Gy.shape[:2], -1)
        powers, directions = np.linalg.eigh(mixed @ mixed.conj().mT)
        return directions * np.sqrt(powers.clip(0) * self.grid.weights[:, None])[:, None]
