"""From a recording on disk to estimates on disk, in bounded memory."""

import logging
from collections import defaultdict
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from surefilter._errors import InputError, in_file
from surefilter._files.atomic import replacing
from surefilter._files.figures import drawn
from surefilter._files.tables import numbered, table_writer, write_table
from surefilter._parts.runtime import AnyRuntime, BandRuntime, GridRuntime, Runtime
from surefilter._run.columns import Request
from surefilter._run.estimates import Estimates, table_of, track_of
from surefilter._run.grids import read_grid
from surefilter._run.plots import Track, plot_tracks
from surefilter._run.recordings import Chunk, read_recording
from surefilter._run.session import LiveFilter, coverage_warnings, run_recorded
from surefilter._run.timing import UNITS, BadSample
from surefilter._types import Array

log = logging.getLogger("surefilter")

PLOTTED_POINTS = 20_000
PLOTTED_SUBJECTS = 8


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
    **options: Any,
) -> tuple[int, list[str]]:
    """The number of samples, and the closing warnings. `options` are those of a Request."""
    with in_file(data):
        if isinstance(runtime, GridRuntime):
            for option in ("time", "group"):
                if options[option]:
                    raise InputError("a 2-D filter takes one grid. Leave this out", f"--{option}")
            readings = read_grid(data, Request(measurements=runtime.measurements, **options))
            grid = LiveFilter(runtime, bounds, xhat0, None).run(readings)
            _write_grid(grid, output)
            count, warnings, shown = grid.covered.size, list(grid.warnings), {"": track_of(grid)}
        else:
            request = Request(
                measurements=runtime.measurements,
                inputs=runtime.inputs,
                needs_time=runtime.period == 0,
                names=runtime.signal_names,
                **options,
            )
            run = _Run(runtime, bounds, xhat0, time_unit)
            with table_writer(output) as append:
                for chunk in read_recording(data, request):
                    append(run.take(chunk))
                    log.info("%d samples", run.count)
            count, warnings, shown = run.count, run.warnings(), run.shown
    if plot:
        drawn(lambda figure: plot_tracks(figure, shown), title, plot)
    return count, warnings


class _Run:
    """One filter for each subject."""

    def __init__(
        self, runtime: Runtime | BandRuntime, bounds: Mapping[str, float], xhat0: Any, time_unit: str | None
    ) -> None:
        self.runtime, self.bounds, self.xhat0, self.time_unit = runtime, bounds, xhat0, time_unit
        self.filters: dict[str, LiveFilter] = {}
        self.shown: dict[str, Track] = {}
        self.strides: dict[str, int] = defaultdict(lambda: 1)
        self.count = self.censored = 0
        self.notes: list[str] = []

    def take(self, chunk: Chunk) -> Mapping[str, Any]:
        if not self.count and chunk.t is not None and chunk.t.dtype.kind in "Mm":
            self.choose_unit(chunk.t)
        elif not self.count and chunk.t is not None and 36_526 < chunk.t[0] < 55_000:  # 2000 to 2050
            self.notes.append(
                "The times are taken in the model's unit. If they are a spreadsheet's dates, save them as dates."
            )
        members = defaultdict(list)
        for index, subject in enumerate(chunk.groups or [""] * len(chunk.rows)):
            members[subject].append(index)
        parts = [table_of(self.filtered(subject, chunk, np.array(rows))) for subject, rows in members.items()]
        order = np.argsort(np.concatenate(list(members.values())))
        table: dict[str, Any] = {name: np.concatenate([part[name] for part in parts])[order] for name in parts[0]}
        self.count, self.censored = self.count + len(order), self.censored + int(chunk.censored.sum())
        if table["t"].dtype.kind == "M":
            table["t"] = [text.rstrip("0").rstrip(".") for text in np.datetime_as_string(table["t"], "us").tolist()]
        elif table["t"].dtype.kind == "m":
            table["t"] = table["t"] / np.timedelta64(1, "s")
        if chunk.layout.group is None:
            return table
        name = chunk.layout.header[chunk.layout.group]
        return {"group" if name in table else name: chunk.groups, **table}

    def choose_unit(self, t: Array) -> None:
        if self.time_unit is None:
            whole_days = t.dtype.kind == "M" and (t == t.astype("datetime64[D]")).all()
            self.time_unit = self.runtime.time_unit or ("d" if whole_days else "s")
            self.notes.append(
                f"The model's unit of time is taken as one {UNITS[self.time_unit][0]}. If not, give --time-unit."
            )

    def filtered(self, subject: str, chunk: Chunk, rows: Array) -> Estimates:
        if subject not in self.filters:
            self.filters[subject] = LiveFilter(self.runtime, self.bounds, self.xhat0, self.time_unit)
        t, u = None if chunk.t is None else chunk.t[rows], chunk.u[rows] if chunk.u.size else None
        try:
            estimates = run_recorded(self.filters[subject], chunk.y[rows], t, u, chunk.censored[rows])
        except BadSample as error:
            time = chunk.layout.time
            column = f", column '{chunk.layout.header[time]}'" if error.key == "t" and time is not None else ""
            raise InputError(f"row {chunk.rows[rows[error.row]]}{column}: {error.message}") from None
        if subject in self.shown or len(self.shown) < PLOTTED_SUBJECTS:
            self.keep_for_plot(subject, track_of(estimates))
        return estimates

    def keep_for_plot(self, subject: str, track: Track) -> None:
        """Every n-th estimate, where n doubles whenever there are too many."""
        parts = [self.shown[subject]] if subject in self.shown else []
        parts.append(_joined([track], self.strides[subject]))
        thinning = 2 if sum(len(part.t) for part in parts) > PLOTTED_POINTS else 1
        self.shown[subject] = _joined(parts, thinning)
        self.strides[subject] *= thinning

    def warnings(self) -> list[str]:
        warnings = list(self.notes)
        if self.censored:
            warnings.append(f"In {self.censored} samples a value under a detection limit was taken as half the limit.")
        return warnings + coverage_warnings(list(self.filters.values()))


def _joined(parts: list[Track], stride: int) -> Track:
    t, z, covered = (
        np.concatenate([getattr(part, name) for part in parts])[::stride] for name in ("t", "z", "covered")
    )
    columns = {name: np.concatenate([part.columns[name] for part in parts])[::stride] for name in parts[0].columns}
    return Track(t, z, covered, columns, parts[0].legend)


def _write_grid(grid: Estimates, path: Path) -> None:
    suffix = path.suffix.lower()
    if suffix not in (".npy", ".mat", ".png", ".tif", ".tiff"):
        i, j = np.indices(grid.covered.shape).reshape(2, -1)
        write_table(
            path, {"i": i, "j": j, **numbered("z", grid.z.reshape(len(i), -1)), "covered": grid.covered.ravel()}
        )
        return
    with replacing(path) as scratch, scratch.open("w+b") as file:
        if suffix == ".npy":
            np.save(file, grid.z)
        elif suffix == ".mat":
            from scipy.io import savemat

            savemat(file, {"z": grid.z, "covered": grid.covered})
        else:
            from PIL import Image

            if grid.z.shape[2] != 1:
                raise InputError(
                    "an image holds one estimate, and this filter has more. Write .npy or .csv", file=str(path)
                )
            z = grid.z[..., 0]
            if suffix == ".png" and (z.min() < -0.5 or z.max() > 255.5):
                log.warning("A .png holds 0 to 255, so estimates were clipped. Write .tif or .npy to keep them.")
            if np.abs(z).max() > np.finfo(np.float32).max:
                raise InputError("the estimates are too large for an image. Write .npy", file=str(path))
            pixels = np.rint(z).clip(0, 255).astype(np.uint8) if suffix == ".png" else z.astype(np.float32)
            Image.fromarray(pixels).save(file, "PNG" if suffix == ".png" else "TIFF")
