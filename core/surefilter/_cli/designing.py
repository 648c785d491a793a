"""design, verify, simulate and sweep."""

from __future__ import annotations

import logging
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

import surefilter as sf
from surefilter import _limits
from surefilter._cli.files import PATH, proved, require_outputs
from surefilter._cli.progress import show
from surefilter._errors import InputError, in_file

if TYPE_CHECKING:
    from surefilter._design.result import Design

log = logging.getLogger("surefilter")

as_json = click.option("--json", "as_json", is_flag=True, help="Print the design file instead of a summary.")
report = click.option("--report", type=PATH, metavar="FILE.html", help="Write a page for a design review.")
solver = click.option(
    "--solver",
    default="auto",
    metavar="NAME",
    help="auto (the default), clarabel, cvxopt, picos, or a solver that PICOS knows.",
)
no_falsify = click.option(
    "--no-falsify", is_flag=True, help="Skip the worst-case search and the comparison with estimating zero."
)
scheduler = click.option("--scheduler", metavar="ADDRESS", help="Run on this Dask scheduler's workers.")


def _present(result: Design, as_json: bool, report: Path | None) -> None:
    if report:
        result.report(report)
    show(result.to_json().rstrip() if as_json else result)
    raise click.exceptions.Exit(0 if result.status == "certified" else 1)


@click.command(short_help="Design a filter, or certify a given one.")
@click.argument("problem")
@click.option("-o", "--output", type=PATH, metavar="DESIGN.json", help="Write the design file.")
@as_json
@no_falsify
@solver
@report
@click.option(
    "--time-limit",
    type=float,
    default=_limits.SOLVER_SECONDS,
    metavar="SECONDS",
    show_default=True,
    help="The budget of the search, the proof and the worst-case search together.",
)
def design(
    problem: str,
    output: Path | None,
    as_json: bool,
    no_falsify: bool,
    solver: str,
    report: Path | None,
    time_limit: float,
) -> None:
    """Design a filter and prove its bound. A filter whose matrices are given is certified, not designed.

    PROBLEM is a TOML file, or an example such as lti/kalman.
    """
    require_outputs([problem], output, report)
    result = sf.design(problem, solver=solver, falsify=not no_falsify, time_limit=time_limit)
    if output:
        result.save(output)
    _present(result, as_json, report)


@click.command(short_help="Prove a design's bounds again, with no solver.")
@click.argument("design", type=PATH)
@as_json
@report
def verify(design: Path, as_json: bool, report: Path | None) -> None:
    """Prove the certified bounds of DESIGN again, from that file alone and with no solver.

    The attained error and the bound of estimating zero are not proved, and are marked as recorded.
    """
    require_outputs([design], report)
    _present(sf.verify(design), as_json, report)


@click.command(short_help="Simulate plant and filter, and compare the error with the bound.")
@click.argument("design", type=PATH)
@click.option("--plot", type=PATH, metavar="FILE.png", help="Draw truth against estimate.")
@click.option("-o", "--output", type=PATH, metavar="FILE.csv", help="Write one path, as a recording that `run` reads.")
@click.option("--paths", type=int, help="In place of the table's number of paths.")
@click.option("--seed", type=int, help="In place of the table's seed.")
@scheduler
def simulate(design: Path, plot: Path | None, output: Path | None, scheduler: str | None, **keys: Any) -> None:
    """Run the [simulation] table of DESIGN, and set the observed error beside the bound."""
    from surefilter._sweep.workers import dask_executor

    require_outputs([design], output, plot=plot)
    result = proved(design)
    with dask_executor(scheduler) as executor, in_file(design):
        simulation = sf.simulate(result, executor=executor, **{k: v for k, v in keys.items() if v is not None})
    if output:
        simulation.save(output)
    if plot:
        simulation.plot(plot)
    show(simulation)


@click.command(short_help="Design over a grid of keys.")
@click.argument("problem")
@click.option(
    "--set",
    "axes",
    multiple=True,
    required=True,
    metavar="TABLE.KEY=START:STOP:COUNT",
    help="A key and its values, which may also be a list such as 1,2,5. Repeat it for a grid.",
)
@click.option("-o", "--output", type=PATH, required=True, metavar="OUT.csv", help="Write the table.")
@click.option("--plot", type=PATH, metavar="FILE.png", help="Where the trade-off plot goes.  [default: OUT.png]")
@click.option("--workers", type=int, help="Processes on this machine.  [default: one for each core]")
@scheduler
@no_falsify
@solver
def sweep(
    problem: str,
    axes: tuple[str, ...],
    output: Path,
    plot: Path | None,
    workers: int | None,
    scheduler: str | None,
    no_falsify: bool,
    solver: str,
) -> None:
    """Design PROBLEM at every point of a grid. After an interruption, the same command goes on where it stopped."""
    from surefilter._sweep.workers import dask_executor

    require_outputs([problem], output)
    plot = plot or output.with_suffix(".png")
    require_outputs([problem, output], plot=plot)
    grid = dict(map(_axis, axes))
    if len(grid) < len(axes):
        raise InputError("a key is given twice. Give each once", "--set")
    with _terminated_as_interrupted(), dask_executor(scheduler) as executor, in_file(problem):
        loaded = sf.load(problem)
        result = sf.sweep(
            loaded, grid, output=output, workers=workers, executor=executor, solver=solver, falsify=not no_falsify
        )
    result.plot(plot)
    show(f"{result}\n\nWrote {output} and {plot}.")
    if loaded.plant.caveat:
        log.warning("%s", loaded.plant.caveat)
    if crashed := [row for row in result.rows if row["status"] == "failed"]:
        log.warning("%d of %d points crashed, the first with %s", len(crashed), len(result.rows), crashed[0]["reason"])
    if len(crashed) == len(result.rows):
        raise click.exceptions.Exit(1)


@contextmanager
def _terminated_as_interrupted() -> Iterator[None]:
    """So that `kill` also leaves the table of the finished points."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    before = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, before)


def _axis(text: str) -> tuple[str, list[float]]:
    name, _, values = text.partition("=")
    try:
        if ":" not in values:
            return name.strip(), [float(value) for value in values.split(",")]
        first, last, number = values.split(":")
        start, stop, count = float(first), float(last), int(number)
    except ValueError:
        raise InputError(
            f"'{text}' is not TABLE.KEY=START:STOP:COUNT. Write it as in plant.tau1=0:2:5", "--set"
        ) from None
    if not 1 <= count <= _limits.SWEEP_POINTS:
        raise InputError(f"COUNT must be between 1 and {_limits.SWEEP_POINTS:,}", "--set")
    return name.strip(), [float(f"{start + (stop - start) * i / max(count - 1, 1):.15g}") for i in range(count)]
