"""A sweep: its points, and its table."""

from __future__ import annotations

import itertools
import json
import logging
import math
from collections.abc import Iterable, Mapping, Sequence
from concurrent.futures import Executor
from contextlib import closing, suppress
from typing import TYPE_CHECKING, Any

import attrs

from surefilter import _limits
from surefilter._design.pipeline import design
from surefilter._design.problem_file import load
from surefilter._errors import InputError, under
from surefilter._files.atomic import require_writable
from surefilter._files.figures import add_caption, drawn
from surefilter._files.tables import require_table, write_table
from surefilter._files.terminal import aligned
from surefilter._numerics.rounding import printed
from surefilter._parts.problem import Problem, to_document
from surefilter._parts.settings import value_at, with_settings
from surefilter._solve.routes import require_known
from surefilter._sweep.journal import Journal
from surefilter._sweep.plots import plot_sweep
from surefilter._sweep.workers import completed
from surefilter._tables.values import to_number
from surefilter._types import FilePath
from surefilter._version import __version__

if TYPE_CHECKING:
    from matplotlib.figure import Figure

log = logging.getLogger("surefilter")


@attrs.frozen(repr=False)
class Sweep:
    """A row for each point: the swept `keys`, "status", each measure's bound, "attained_<measure>" and "reason".

    Beside a design's statuses, "invalid" is a point that is bad input, and "failed" one that crashed.
    """

    keys: Sequence[str]
    measures: Sequence[str]
    rows: Sequence[Mapping[str, Any]]
    title: str = ""
    _caveat: str = ""

    def __repr__(self) -> str:
        rows = [
            [
                *(f"{row[key]:.6g}" for key in self.keys),
                row["status"],
                *(printed(row[m]) if m in row else "-" for m in self.measures),
            ]
            for row in self.rows
        ]
        return aligned([[*self.keys, "status", *self.measures], *rows], indent="")

    def save(self, path: FilePath) -> None:
        """Write the rows as CSV."""
        attained = [f"attained_{m}" for m in self.measures if any(f"attained_{m}" in row for row in self.rows)]
        names = [*self.keys, "status", *self.measures, *attained, "reason"]
        write_table(path, {name: [row.get(name) for row in self.rows] for name in names})

    def plot(self, path: FilePath | None = None) -> Figure:
        """Draw each bound against the first key: into a file, or else as a pyplot figure."""

        def draw(figure: Figure) -> None:
            plot_sweep(figure, self.keys, self.measures, self.rows)
            add_caption(figure, self._caveat)

        return drawn(draw, self.title, path)


def sweep(
    problem: Problem | FilePath,
    grid: Mapping[str, Iterable[float]],
    *,
    output: FilePath | None = None,
    workers: int | None = None,
    executor: Executor | None = None,
    solver: str = "auto",
    falsify: bool = True,
) -> Sweep:
    """Design at every combination of the values in `grid`, whose keys are such as "plant.tau1" or "plant.A[2,1]".

    The work goes to `executor`, or else to `workers` processes (by default one for each core). With an `output`
    the table is written there, and a sweep that was interrupted goes on from the points that it had finished.
    """
    problem = problem if isinstance(problem, Problem) else load(problem)
    points = _points(problem, grid)
    require_known(solver)
    if workers is not None and workers < 1:
        raise InputError("this must be at least 1", "workers")
    if output is not None:
        require_table(output)
        require_writable(output)
    journal = Journal(output, json.dumps([__version__, to_document(problem), solver, falsify]))
    outcomes = {index: known for index, point in enumerate(points) if (known := journal.find(point))}
    if outcomes:
        log.warning("Resuming: %d of %d points are already done.", len(outcomes), len(points))
    jobs = {index: (problem, point, solver, falsify) for index, point in enumerate(points) if index not in outcomes}
    try:
        with closing(completed(_outcome, jobs, workers, executor)) as results:
            for index, outcome in results:
                if isinstance(outcome, BaseException):
                    outcome = {
                        "status": "failed",
                        "reason": f"{type(outcome).__name__}: {' '.join(str(outcome).split())[:300]}",
                    }
                else:
                    journal.add(points[index], outcome)
                outcomes[index] = outcome
                log.info("%d of %d points", len(outcomes), len(points))
    finally:
        result = _table(problem, points, outcomes)
        if output is not None and outcomes:
            result.save(output)
    if all(row["status"] != "failed" for row in result.rows):
        journal.remove()
    return result


def _points(problem: Problem, grid: Mapping[str, Iterable[float]]) -> list[dict[str, float]]:
    axes = {}
    for name, values in grid.items():
        if isinstance(value_at(problem, name), str | bool):
            raise InputError("this key is not numeric. Sweep one that is", name)
        with under(name):
            axes[name] = [to_number(value) for value in itertools.islice(values, _limits.SWEEP_POINTS + 1)]
    if not axes or not 0 < math.prod(map(len, axes.values())) <= _limits.SWEEP_POINTS:
        raise InputError(f"a sweep has 1 to {_limits.SWEEP_POINTS:,} points. Change the counts", "grid")
    points = [dict(zip(axes, values, strict=True)) for values in itertools.product(*axes.values())]
    _require_a_valid_point(problem, points)
    return points


def _require_a_valid_point(problem: Problem, points: list[dict[str, float]]) -> None:
    """If there is none, the mistake is in the request, and the last point's error tells it."""
    for point in points[:-1]:
        with suppress(InputError):
            with_settings(problem, point)
            return
    with_settings(problem, points[-1])


def _outcome(problem: Problem, point: Mapping[str, float], solver: str, falsify: bool) -> dict[str, Any]:
    try:
        result = design(with_settings(problem, point), solver=solver, falsify=falsify)
    except InputError as error:
        return {"status": "invalid", "reason": str(error)}
    attained = {f"attained_{measure}": value for measure, value in result.lower_bounds.items()}
    return {"status": result.status, **result.bounds, **attained, "reason": result.reason}


def _table(problem: Problem, points: list[dict[str, float]], outcomes: Mapping[int, Mapping[str, Any]]) -> Sweep:
    done = sorted(outcomes)
    names = dict.fromkeys(name for index in done for name in outcomes[index])
    measures = [name for name in names if name not in ("status", "reason") and not name.startswith("attained_")]
    rows = [{**points[index], **outcomes[index]} for index in done]
    return Sweep(list(points[0]), measures, rows, problem.title, problem.plant.caveat)
