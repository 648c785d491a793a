"""From a recording on disk to estimates on disk, in bounded memory."""

import logging
from collections import defaultdict
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import attrs
import numpy as np

from surefilter._errors import InputError, in_file
from surefilter._files.figures import drawn
from surefilter._files.tables import table_writer
from surefilter._parts.runtime import AnyRuntime, BandRuntime, EnclosingRuntime, GridRuntime, Runtime
from surefilter._run.columns import Request
from surefilter._run.estimates import Estimates, table_of, track_of
from surefilter._run.grids import read_grid, require_grid_output, write_grid
from surefilter._run.plots import ThinnedTrack, plot_tracks
from surefilter._run.recordings import Chunk, read_recording
from surefilter._run.session import LiveFilter, coverage_warnings, run_recorded
from surefilter._run.stamps import Stamps
from surefilter._run.timing import UNITS, BadSample, Recorded
from surefilter._types import Array

log = logging.getLogger("surefilter")

PLOTTED_SUBJECTS = 8  # that share a panel
PANELLED_SUBJECTS = 100  # that have a panel each
SPREADSHEET_DAYS = (36_526, 55_000)  # the years 2000 to 2050
EPOCH_IN_MILLISECONDS = 1e11  # from 1973 on; no clock has counted this many seconds


def run_file(
    runtime: AnyRuntime,
    bounds: Mapping[str, float],
    data: Path,
    output: Path,
    plot: Path | None,
    *,
    title: str,
    xhat0: Any,
    time_unit: str | None,
    consecutive: bool = False,
    **options: Any,
) -> tuple[int, list[str]]:
    """The number of samples, and the closing warnings. `options` are those of a Request."""
    with in_file(data):
        if consecutive and (isinstance(runtime, GridRuntime) or runtime.period == 0):
            raise InputError("this is for a filter in discrete time. Leave it out", "--consecutive")
        if isinstance(runtime, GridRuntime):
            if time_unit:
                log.warning("--time-unit has no effect, since a 2-D filter has no unit of time.")
            grid = _run_grid(
                runtime, bounds, xhat0, data, output, Request(measurements=runtime.measurements, **options)
            )
            count, warnings, shown = grid.covered.size, list(grid.warnings), {"": track_of(grid)}
        else:
            request = Request(
                measurements=runtime.measurements,
                inputs=runtime.inputs,
                needs_time=runtime.period == 0,
                names=runtime.signal_names,
                **options,
            )
            run = _Run(runtime, bounds, xhat0, time_unit, consecutive)
            with table_writer(output) as append:
                for chunk in read_recording(data, request):
                    append(run.take(chunk))
                    log.info("%d samples", run.count)
            count, warnings = run.count, run.warnings()
            shown = {subject: thinned.track for subject, thinned in run.shown.items()}
            if plot and len(run.filters) > len(shown):
                log.warning("The plot shows the first %d of %d subjects.", len(shown), len(run.filters))
    if plot:
        drawn(lambda figure: plot_tracks(figure, shown), title, plot)
    return count, warnings


def _run_grid(
    runtime: GridRuntime, bounds: Mapping[str, float], xhat0: Any, data: Path, output: Path, request: Request
) -> Estimates:
    require_grid_output(output)
    grid = read_grid(data, request)
    estimates = LiveFilter(runtime, bounds, xhat0, None).run(grid.readings)
    if grid.even_rows is not None:
        covered = estimates.covered.copy()
        covered[grid.even_rows :] = False
        uneven = f"The times are evenly spaced only in the first {grid.even_rows} rows, so the rest are not covered."
        estimates = attrs.evolve(estimates, covered=covered, warnings=[*estimates.warnings, uneven])
    write_grid(estimates, output, grid.bits)
    return estimates


class _Run:
    """One filter for each subject."""

    def __init__(
        self,
        runtime: Runtime | BandRuntime | EnclosingRuntime,
        bounds: Mapping[str, float],
        xhat0: Any,
        time_unit: str | None,
        consecutive: bool,
    ) -> None:
        self.runtime, self.bounds, self.xhat0, self.time_unit = runtime, bounds, xhat0, time_unit
        self.consecutive = consecutive
        self.first_stamp = 0.0
        self.filters: dict[str, LiveFilter] = {}
        self.shown: dict[str, ThinnedTrack] = defaultdict(ThinnedTrack)
        self.most_shown = PANELLED_SUBJECTS if isinstance(runtime, EnclosingRuntime) else PLOTTED_SUBJECTS
        self.count = self.censored = 0
        self.notes: list[str] = []

    def take(self, chunk: Chunk) -> Mapping[str, Any]:
        if not self.count:
            self.choose_unit(chunk.stamps)
        members = defaultdict(list)
        for index, subject in enumerate(chunk.groups or [""] * len(chunk.rows)):
            members[subject].append(index)
        parts = [table_of(self.filtered(subject, chunk, np.array(rows))) for subject, rows in members.items()]
        order = np.argsort(np.concatenate(list(members.values())))
        table: dict[str, Any] = {name: np.concatenate([part[name] for part in parts])[order] for name in parts[0]}
        self.count += len(order)
        self.censored += int(np.any(chunk.censored, axis=1).sum())
        if chunk.stamps is not None:
            table["t"] = chunk.stamps.written
        if chunk.layout.group is None:
            return table
        name = chunk.layout.header[chunk.layout.group]
        return {"group" if name in table else name: chunk.groups, **table}

    def choose_unit(self, stamps: Stamps | None) -> None:
        """The model's unit of time, which matters only if the stamps have one too."""
        if stamps is None:
            if self.time_unit:
                log.warning("--time-unit has no effect, since there is no time column.")
            return
        t = stamps.values
        self.first_stamp = 0.0 if t.dtype.kind == "M" else float(t[0])
        if stamps.unit is None:
            if self.time_unit:
                log.warning(
                    "--time-unit has no effect: it names the model's unit, and the times are plain numbers, which are "
                    "taken in that unit. Give their own with --stamp-unit."
                )
            elif t[0] > EPOCH_IN_MILLISECONDS:
                self.notes.append("The times are taken in the model's unit. If they have another, give --stamp-unit.")
            elif SPREADSHEET_DAYS[0] < t[0] < SPREADSHEET_DAYS[1]:
                self.notes.append(
                    "The times are taken in the model's unit. If they are a spreadsheet's dates, give --stamp-unit d."
                )
        elif self.time_unit is None:
            whole_days = t.dtype.kind == "M" and (t == t.astype("datetime64[D]")).all()
            self.time_unit = self.runtime.time_unit or ("d" if whole_days else "s")
            if t.dtype.kind == "M" or not self.runtime.time_unit:
                log.warning(
                    "The model's unit of time is taken as one %s. If not, give --time-unit.", UNITS[self.time_unit][0]
                )

    def times(self, chunk: Chunk, rows: Array) -> Recorded:
        marked, stamps = chunk.overloaded[rows], chunk.stamps
        doubts = {"a value is an overload mark, and is taken as missing": marked} if marked.any() else {}
        if stamps is None:
            return Recorded(times=None, doubts=doubts)
        scale = 1.0
        if stamps.unit and self.time_unit:
            scale = UNITS[stamps.unit][1] / UNITS[self.time_unit][1]
        with np.errstate(over="ignore"):
            return Recorded(
                times=stamps.elapsed[rows] * scale,
                start=self.first_stamp * scale,
                dates=stamps.values[rows] if stamps.values.dtype.kind == "M" else None,
                day=UNITS["d"][1] * scale if stamps.of_day else None,
                consecutive=self.consecutive,
                doubts=doubts,
            )

    def filtered(self, subject: str, chunk: Chunk, rows: Array) -> Estimates:
        if subject not in self.filters:
            self.filters[subject] = LiveFilter(self.runtime, self.bounds, self.xhat0, self.time_unit)
        t, u = self.times(chunk, rows), chunk.u[rows] if chunk.u.size else None
        try:
            estimates = run_recorded(self.filters[subject], chunk.y[rows], t, u, chunk.censored[rows])
        except BadSample as error:
            time = chunk.layout.time
            column = f", column '{chunk.layout.header[time]}'" if error.key == "t" and time is not None else ""
            raise InputError(f"row {chunk.rows[rows[error.row]]}{column}: {error.message}") from None
        if subject in self.shown or len(self.shown) < self.most_shown:
            self.shown[subject].extend(track_of(estimates))
        return estimates

    def warnings(self) -> list[str]:
        warnings = list(self.notes)
        if self.censored and not isinstance(self.runtime, EnclosingRuntime):  # which takes a limit for what it is
            warnings.append(f"In {self.censored} samples a value under a detection limit was taken as half the limit.")
        return warnings + coverage_warnings(list(self.filters.values()))
