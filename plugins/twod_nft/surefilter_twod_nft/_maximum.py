"""A search for the largest value of a function of alpha, a point of the unit simplex, and of some angles.

It starts on grids and goes on by shrinking random steps. What it returns is the function's value at the point
that it returns, so it may miss the maximum but cannot exceed it. The seeds are fixed, so results repeat.
"""

import itertools
import math
from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from surefilter.plugin import Array, in_time

# height(alpha, angles) is (points,), for angles (points, .) and either one alpha (parameters,) or one for each point.
Height: TypeAlias = Callable[[Array, Array], Array]

MOST_LATTICE_POINTS = 28  # each costs a whole grid of angles
MOST_DIVISIONS = 12  # of an edge of the simplex
INNER_POINTS = 8  # drawn at random, if the lattice has none inside the simplex

STARTS = 3  # of the local search, from the best alphas of the grid
TRIALS = 16  # steps from each, in each round
REACHES = np.geomspace(0.2, 1e-3, 24)  # the steps' size in each round, from about the grids' spacing down
ROUGH_STRIDE = 6  # a rough search takes every so many of those rounds
LEAST_GROWTH = 1e-12  # relative. A step that gains less has gained only rounding
TINY_WEIGHT = 1e-300  # for each entry of an alpha that has no positive one, so that it becomes the centre


def simplex_points(parameters: int) -> Array:
    """Values of alpha, (points, parameters): a lattice that includes the vertices, the centre, and inner points."""
    if parameters == 1:
        return np.ones((1, 1))
    divisions = _finest_divisions(parameters)
    # A lattice point deals `divisions` equal shares out among the parameters.
    deals = itertools.combinations_with_replacement(range(parameters), divisions)
    points = [np.bincount(deal, minlength=parameters) / divisions for deal in deals]
    points.append(np.full(parameters, 1 / parameters))
    if divisions < parameters:  # some parameter gets no share, so the whole lattice is on the boundary
        points.extend(np.random.default_rng(0).dirichlet(np.ones(parameters), INNER_POINTS))
    return np.vstack(points)


def _finest_divisions(parameters: int) -> int:
    """The most divisions of an edge that keep to MOST_LATTICE_POINTS, or else 1, which gives the vertices."""
    for divisions in range(MOST_DIVISIONS, 1, -1):
        if math.comb(parameters + divisions - 1, divisions) <= MOST_LATTICE_POINTS:
            return divisions
    return 1


def highest(height: Height, alphas: Array, grid: Array, *, rough: bool = False) -> tuple[float, Array, Array]:
    """The greatest height found, with its alpha and its angles in [-pi, pi].

    The search starts from the rows of `alphas` and the rows of angles in `grid`. A `rough` one keeps to the
    simplex's vertices, and takes fewer rounds.
    """
    parameters = alphas.shape[1]
    points, values = _best_on_grids(height, np.eye(parameters) if rough else alphas, grid)

    rng = np.random.default_rng(0)
    for reach in in_time(REACHES[::ROUGH_STRIDE] if rough else REACHES):
        trials = _random_neighbours(points, parameters, reach, rng)
        rows = trials.reshape(-1, points.shape[1])
        trial_values = height(rows[:, :parameters], rows[:, parameters:]).reshape(len(points), TRIALS)
        for start, best in enumerate(trial_values.argmax(axis=1)):
            if trial_values[start, best] > values[start] * (1 + LEAST_GROWTH):
                values[start] = trial_values[start, best]
                points[start] = trials[start, best]

    winner = points[values.argmax()]
    return float(values.max()), winner[:parameters], _wrapped(winner[parameters:])


def _best_on_grids(height: Height, alphas: Array, grid: Array) -> tuple[Array, Array]:
    """The STARTS best alphas, each at its best angles, as rows [alpha, angles]; and their heights."""
    heights = np.array([height(alpha, grid) for alpha in in_time(alphas)])  # (alphas, rows of the grid)
    best = np.argsort(-heights.max(axis=1))[:STARTS]
    best_angles = grid[heights[best].argmax(axis=1)]
    return np.hstack([alphas[best], best_angles]), heights[best].max(axis=1)


def _random_neighbours(points: Array, parameters: int, reach: float, rng: np.random.Generator) -> Array:
    """Rows [alpha, angles] near each of `points`, as (points, TRIALS, .), with alpha put back on the simplex."""
    steps = rng.standard_normal((len(points), TRIALS, points.shape[1]))
    # The worst alpha is often a vertex, which almost any step leaves. So every other trial moves only the angles.
    steps[:, ::2, :parameters] = 0
    trials = points[:, None] + reach * steps

    moved = trials[..., :parameters]
    none_positive = moved.max(axis=2, keepdims=True) <= 0
    weights = np.where(none_positive, TINY_WEIGHT, moved.clip(0))
    trials[..., :parameters] = weights / weights.sum(axis=2, keepdims=True)
    return trials


def _wrapped(angles: Array) -> Array:
    """The same angles in [-pi, pi]. Those that are there already keep every digit."""
    return np.where(np.abs(angles) <= np.pi, angles, np.angle(np.exp(1j * angles)))
