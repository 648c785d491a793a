"""Finds the witness of the proof by cells for a given filter, by raising degrees and halving cells. It needs no SDP."""

import logging
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from fractions import Fraction
from typing import Any

import numpy as np

from surefilter.lti import _cover
from surefilter.lti._cell_storage import Unfit, nodes
from surefilter.lti._cell_trial import CellTrials, ErrorSystems, Levels, Trial
from surefilter.lti._cover import Box, Cube
from surefilter.lti._frozen import HIGHEST_DIMENSION, VertexWeights, frozen_plants
from surefilter.lti._reasons import refuse_unstable_member
from surefilter.plugin import Array, Problem, Proof, Solver, Unverified, seconds_left

log = logging.getLogger("surefilter")

GAPS = (0.002, 0.02, 0.25)  # of the bound above the attained error, tried in turn
MOST_LINES = 100_000  # that are tested at one level
MOST_ENTRIES = 2 * 10**7  # of one cell's lines together, which are held several times over
MOST_HALVINGS = 30  # of one side
MOST_WORSE_POINTS = 20
FIRST_DEGREE, HIGHEST_DEGREE = 2, 5
MANY_LINES = 10_000  # a cube that has more at the first degree starts at the degree 1
SHARED_BLAME = 0.3  # of the top blame: a side with as much has its degree raised too
SUSPECTS = 8  # nodes without a storage, whose error is computed
CLIMB = 2.0 ** -np.arange(2, 8)  # the steps from a worse point towards a maximum, as shares of a cube's side


class WorsePoint(Exception):
    def __init__(self, point: Array, error: float) -> None:
        self.point, self.error = point, error


def prove_by_cells(
    problem: Problem,
    solver: Solver,
    attained: float = 0.0,
    on_worse: Callable[[Array, float], None] | None = None,
    gaps: Sequence[float] = GAPS,
) -> Proof:
    """The proof of a bound just above the worst error of the problem's given lti.full_order filter.

    `attained` is the largest error that is known. A plant with a clearly larger one raises it, and is reported as
    `on_worse(point, error)`, with a point of `frozen_plants`. Raises Infeasible if a plant of the set is unstable, and
    Unverified if no witness is found at any of the `gaps`.
    """
    if not _cover.is_covered(problem):
        raise Unverified("cells prove a bound only for a constant polytope or constant parameters")
    reason = "floating point failed"
    with np.errstate(all="ignore"), suppress(np.linalg.LinAlgError):
        search = Search(problem, attained, on_worse)
        for gap in gaps:
            try:
                witness = search.witness(gap)
                return solver.prove(problem, witness, {problem.certificate.measure: witness["level"]})
            except (Unverified, np.linalg.LinAlgError) as failure:
                log.info("no proof by cells at a gap of %g %%: %s", 100 * gap, failure)
                reason = str(failure)
    raise Unverified(f"no proof by cells was found: {reason}")


class Search:
    def __init__(self, problem: Problem, attained: float, on_worse: Callable[[Array, float], None] | None) -> None:
        self.problem, self.attained, self.on_worse = problem, attained, on_worse
        self.plants, self.placing = frozen_plants(problem), []
        if isinstance(self.plants, VertexWeights):
            if self.plants.dimension > HIGHEST_DIMENSION:
                raise Unverified(f"the polytope has more than {HIGHEST_DIMENSION} dimensions")
            self.placing = self.plants.placing
        self.cubes = _cover.cubes(problem, self.placing)
        self.systems = ErrorSystems(problem, self.plants.matrices(self.plants.centre))
        self.lines = 0  # tested at the present level

    def witness(self, gap: float) -> dict[str, Any]:
        """A higher level may break a finished cell through its K, so each worse point starts all the cells again."""
        for _ in range(MOST_WORSE_POINTS):
            try:
                return self._witness_at(Levels(self.attained, gap))
            except WorsePoint as worse:
                if worse.error == np.inf:
                    refuse_unstable_member(self.problem, self.plants, worse.point)
                    raise Unverified(f"the error is not finite at {self.plants.describe(worse.point)}") from None
                self.attained = worse.error
                if self.on_worse is not None:
                    self.on_worse(worse.point, worse.error)
        raise Unverified("ever worse plants were found")

    def _witness_at(self, levels: Levels) -> dict[str, Any]:
        if not levels.attained > 0:
            self._look_for_worse(self.cubes[0], nodes([FIRST_DEGREE] + [0] * (self.cubes[0].sides - 1)), 0.0)
            raise Unverified("the error is zero")
        self.lines = 0
        tree = [node for cube in self.cubes for node in self._tree(cube, _cover.whole(cube), None, levels)]
        leaves = [node for node in tree if isinstance(node, Trial)]
        witness = {
            "level": levels.gamma,
            "splits": [0 if isinstance(node, Trial) else node for node in tree],
            "degrees": [np.subtract(leaf.P.shape[:-2], 1) for leaf in leaves],
            "P_cells": _stacked([leaf.P for leaf in leaves]),
        }
        if self.placing:
            witness["placing"] = self.placing
        if gains := [leaf.K for leaf in leaves if leaf.K is not None]:
            witness["K_cells"] = _stacked(gains)
        return witness

    def _tree(self, cube: Cube, box: Box, degrees: Array | None, levels: Levels) -> Iterator[int | Trial]:
        """In preorder: the side that is halved, from 1, or a leaf's witness."""
        try:
            trials = CellTrials(self.systems, cube.cell(box), cube.sides)
        except Unverified:  # the formulas have no enclosure on so large a cell
            yield from self._halved(cube, box, _widest(box), degrees, levels)
            return
        least = trials.varies * FIRST_DEGREE
        if trials.lines(least.tolist()) > MANY_LINES:
            least = trials.varies * 1
        degrees = least if degrees is None else np.maximum(degrees, least)
        while (trial := self._attempt(trials, cube, box, degrees, levels)).blame is not None:
            side = int(trial.blame.argmax())
            if trial.must_halve or not trial.blame.any() or degrees[side] >= HIGHEST_DEGREE:
                side = side if trial.blame.any() else _widest(box)
                lower = degrees - 2 - (np.arange(len(degrees)) == side)
                yield from self._halved(cube, box, side, lower, levels)
                return
            raised = np.flatnonzero(trial.blame >= SHARED_BLAME * trial.blame.max())
            degrees[raised] = np.minimum(degrees[raised] + 1, HIGHEST_DEGREE)
        yield trial

    def _halved(self, cube: Cube, box: Box, side: int, degrees: Array | None, levels: Levels) -> Iterator[int | Trial]:
        low, high = box[side]
        if high - low <= Fraction(1, 2**MOST_HALVINGS):
            raise Unverified(f"a side was halved {MOST_HALVINGS} times")
        yield side + 1
        for half in _cover.halves(box, side):
            yield from self._tree(cube, half, degrees, levels)

    def _attempt(self, trials: CellTrials, cube: Cube, box: Box, degrees: Array, levels: Levels) -> Trial:
        if not seconds_left():
            raise Unverified("the time ran out")
        lines = trials.lines(degrees.tolist())
        self.lines += lines
        if self.lines > MOST_LINES or lines * len(self.systems.sizes) ** 2 > MOST_ENTRIES:
            raise Unverified("the cells need too many lines")
        low, high = np.array(box, dtype=float).T
        t = low + (high - low) * nodes(degrees[: cube.sides].tolist())
        try:
            return trials.attempt(self.plants.matrices(self._points(cube, t)), degrees.tolist(), levels)
        except Unfit as unfit:
            self._look_for_worse(cube, t[unfit.nodes[:SUSPECTS]], levels.attained * (1 + levels.gap / 4))
            raise Unverified("floating point is too coarse for the storage of a plant") from None

    def _look_for_worse(self, cube: Cube, suspects: Array, limit: float) -> None:
        """Raise WorsePoint if the error at one of these points of the cube is above `limit`, after a climb from it."""

        def worst(t: Array) -> tuple[float, Array]:
            errors = [self.systems.norm(self.plants.matrices(point)) for point in self._points(cube, t)]
            return max(errors), t[np.argmax(errors)]

        error, t = worst(suspects)
        if not error > limit:
            return
        for step in np.repeat(CLIMB, 2):
            if error == np.inf or not seconds_left():
                break
            moves = step * np.vstack([np.eye(cube.sides), -np.eye(cube.sides)])
            error, t = max((error, t), worst(np.clip(t + moves, 0, 1)), key=lambda pair: pair[0])
        raise WorsePoint(self._points(cube, t[None])[0], error)

    def _points(self, cube: Cube, t: Array) -> Array:
        """The points of `frozen_plants` at these points of a cube."""
        if isinstance(cube, _cover.ParameterCube):
            return np.asarray(np.clip(t, 0, 1))
        points = np.zeros((len(t), self.plants.size))
        for vertex, weight in zip(cube.simplex, _cover.weights(np.clip(t, 0, 1).T), strict=True):
            points[:, vertex] += weight
        return points


def _widest(box: Box) -> int:
    return max(range(len(box)), key=lambda side: box[side][1] - box[side][0])


def _stacked(coefficients: Sequence[Array]) -> Array:
    return np.vstack([M.reshape(-1, M.shape[-1]) for M in coefficients])
