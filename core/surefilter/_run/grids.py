"""The measurements of a 2-D filter, from an array, a picture or a table, and the files of its estimates."""

import itertools
import logging
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path

import attrs
import numpy as np

from surefilter import _limits
from surefilter._errors import InputError, in_file, suggestion
from surefilter._files import arrays, pictures
from surefilter._files.atomic import replacing
from surefilter._files.cells import is_number, overloaded, text_of
from surefilter._files.delimited import Sheet, sheets
from surefilter._files.matrices import best_for_numbers, read_readings
from surefilter._files.parquet import is_parquet
from surefilter._files.stored import Stored, require_modest_shape
from surefilter._files.tables import OTHER_FORMATS, numbered, write_table
from surefilter._files.text import readable
from surefilter._run.columns import Channel, Request
from surefilter._run.estimates import Estimates
from surefilter._run.header_search import find_table
from surefilter._run.headings import folded, rank_as_time
from surefilter._run.recordings import Chunk, evaluated, read_recording, read_table, warn_of_unused_for
from surefilter._run.timing import JITTER
from surefilter._types import Array

log = logging.getLogger("surefilter")

LUMINANCE = (0.299, 0.587, 0.114)  # of red, green and blue
OUTPUTS = (".png", ".tif", ".tiff", ".npy", ".mat")  # beside a table

Planes = Mapping[str, Callable[[], Array]]  # the grids that --y can name, each loaded when it is called


@attrs.frozen(eq=False)
class Grid:
    """`readings` is (row, column, entry).

    bits       the depth of the picture that it came from
    even_rows  if the rows have times that are not all evenly spaced, how many are
    """

    readings: Array
    bits: int | None = None
    even_rows: int | None = None


def read_grid(path: Path, request: Request) -> Grid:
    if request.group:
        raise InputError("a 2-D filter takes one grid. Leave this out", "--group")
    request.warn_of_unused("a 2-D filter has no unit of time", "stamp_unit")
    request = attrs.evolve(request, stamp_unit=None)
    suffix = path.suffix.lower()
    if suffix not in (*arrays.SUFFIXES, *pictures.SUFFIXES):
        return _table(path, request)
    if request.time:
        raise InputError("only a table has a column of times. Leave this out", "--time")
    request.warn_of_unused("the file is not a table", "decimal", "date_format", "encoding", "sheet")
    return _picture(path, request) if suffix in pictures.SUFFIXES else _arrays(path, request)


def _chosen(planes: Planes, request: Request) -> Array:
    """The readings that --y makes of the planes. By default they are y1, y2, ..."""
    layout = attrs.evolve(request, time=None).layout(list(planes))
    loaders = list(planes.values())
    with np.errstate(all="ignore"):
        used = {place: np.asarray(loaders[place](), dtype=float) for place in layout.numeric}
    shape, *others = {plane.shape for plane in used.values()}
    if others:
        raise InputError(f"the grids differ in shape: {shape} and {others[0]}. Choose grids of one size", "--y")
    marks = {place: overloaded(plane) for place, plane in used.items()}
    if count := sum(int(marked.sum()) for marked in marks.values()):
        log.warning("%d values are overload marks, and are taken as missing.", count)
    rows = np.repeat(np.arange(1, shape[0] + 1), shape[1])
    uncensored = np.zeros(len(rows), bool)
    columns = {place: (np.where(marks[place], np.nan, plane).ravel(), uncensored) for place, plane in used.items()}
    return evaluated(layout.y, columns, rows)[0].reshape(*shape, len(layout.y))


def _planes(stem: str, stored: Stored) -> Planes:
    """stem1, stem2, ... for the entries of a site. A lone entry is also `stem`."""
    count = stored.shape[2] if len(stored.shape) == 3 else 1

    def plane(index: int) -> Array:
        return np.atleast_3d(stored.load())[..., index]

    planes = {f"{stem}{index + 1}": partial(plane, index) for index in range(min(count, _limits.ORDER))}
    return {stem: partial(plane, 0), **planes} if count == 1 else planes


def _whole(stored: Stored, request: Request, aliases: Planes | None = None) -> Array:
    """The readings in a file's only grid, whose entries are y1, y2, ..."""
    shape = stored.shape
    entries = shape[2] if len(shape) == 3 else 1
    if len(shape) not in (2, 3) or 0 in shape or (entries != request.measurements and not request.y):
        raise InputError(f"its shape is {shape}. Give (rows, columns, {request.measurements}), or choose with --y")
    return _chosen({**_planes("y", stored), **(aliases or {})}, request)


def _arrays(path: Path, request: Request) -> Grid:
    def load(stored: Stored) -> Array:
        require_modest_shape(stored.shape)
        return arrays.real(stored.load(), path)

    found = {name: Stored(stored.shape, partial(load, stored)) for name, stored in arrays.read_arrays(path).items()}
    planes: dict[str, Callable[[], Array]] = {}
    for name, stored in found.items():
        if name and len(stored.shape) in (2, 3) and 0 not in stored.shape:
            for plane, loader in _planes(name, stored).items():
                if plane == name or plane not in found:
                    planes[plane] = loader
    if len(found) == 1:
        [stored] = found.values()
        readings = _whole(stored, request, planes)
        return Grid(readings, 16 if stored.load().dtype == np.uint16 else None)
    if not request.y and not ("y" in found or "y1" in found):
        raise InputError(f"it holds {len(found)} arrays, so name one with --y. {suggestion('', found)}")
    return Grid(_chosen(planes, request))


def _picture(path: Path, request: Request) -> Grid:
    picture = pictures.read_picture(path)
    pixels = picture.pixels
    if picture.bits <= 16 and (transparent := int(np.isnan(pixels[..., 0]).sum())):
        log.warning("Transparent pixels are taken as missing: %d in all.", transparent)
    if pixels.shape[2] == 1:
        return Grid(_whole(Stored.of(pixels), request), picture.bits)

    def luminance() -> Array:
        if not (np.ptp(pixels, axis=2) > 0).any():
            return pixels[..., 0]
        log.warning("The filter takes one measurement, so the image's colours are reduced to luminance.")
        return pixels @ LUMINANCE

    colours = dict(zip(("red", "green", "blue"), _planes("y", Stored.of(pixels)).values(), strict=True))
    stored = Stored(pixels.shape[:2], luminance) if request.measurements == 1 else Stored.of(pixels)
    return Grid(_whole(stored, request, colours), picture.bits)


def _table(path: Path, request: Request) -> Grid:
    if is_parquet(path):
        return _sites(path, request)
    with readable(path, _limits.ARRAY_BYTES // 8):
        choices = sheets(path, request.sheet, request.encoding)
    if any({"i", "j"} <= set(map(folded, cells)) for sheet in choices for _, cells in sheet.head()):
        return _sites(path, request)
    sheet = best_for_numbers(choices)
    warn_of_unused_for(sheet, request)
    if request.time or _has_times(sheet):
        return _field(path, request)
    request.warn_of_unused("there is no time column", "date_format")
    return Grid(_whole(Stored.of(read_readings(sheet, request.decimal)), request))


def _has_times(sheet: Sheet) -> bool:
    """Whether the header names a time, or any row above the numbers does."""
    above = itertools.takewhile(lambda cells: not is_number(cells[0]), (cells for _, cells in sheet.head()))
    return any(
        rank_as_time(text_of(cell), "", first=place == 0) is not None
        for cells in above
        for place, cell in enumerate(cells)
    )


def _joined(chunks: list[Chunk]) -> Array:
    if marked := sum(int(chunk.overloaded.sum()) for chunk in chunks):
        log.warning("%d rows have overload marks, which are taken as missing.", marked)
    for chunk in chunks:
        if chunk.censored.any():
            raise InputError(
                f"row {chunk.rows[int(chunk.censored.any(axis=1).argmax())]}: a detection limit is no number. Give one"
            )
    return np.concatenate([chunk.y for chunk in chunks])


def _field(path: Path, request: Request) -> Grid:
    """A logger's table, with a row for each time and a column for each place."""
    timed = attrs.evolve(request, measurements=0, y=(), needs_time=True)
    table = find_table(path, timed)
    header = table.layout.header
    width = max(place for place, name in enumerate(header, 1) if name)
    places = [Channel.of_column(place, header[place]) for place in range(width) if place not in table.layout.used]
    if not places:
        raise InputError("there is no column beside the time. Give one for each place")
    chunks = list(read_table(attrs.evolve(table, layout=attrs.evolve(table.layout, y=places)), timed))
    stamps = [chunk.stamps for chunk in chunks if chunk.stamps]
    gaps = np.diff(np.concatenate([part.elapsed for part in stamps]))
    gaps = gaps % (24 * 3600) if stamps[0].of_day else gaps
    usual = np.quantile(gaps, 0.5, method="lower") if len(gaps) else 0.0
    uneven = (gaps <= 0) | (np.abs(gaps - usual) > JITTER * usual)
    return Grid(
        _whole(Stored.of(_joined(chunks)), request), even_rows=int(uneven.argmax()) + 1 if uneven.any() else None
    )


def _sites(path: Path, request: Request) -> Grid:
    """A table with a row for each site, as `simulate` writes it."""
    if request.time:
        raise InputError("the columns i and j number the sites. Leave this out", "--time")
    request.warn_of_unused("there is no time column", "date_format")
    chunks = list(read_recording(path, attrs.evolve(request, inputs=1, u=["j"], time="i", date_format=None)))
    if any(chunk.t is None or chunk.t.dtype.kind != "f" for chunk in chunks):
        raise InputError("columns i and j must hold whole numbers. Correct them")
    sites = np.concatenate([np.column_stack([chunk.t, chunk.u]) for chunk in chunks])  # type: ignore[list-item]
    with np.errstate(all="ignore"):
        sites = sites - sites.min(axis=0)
        rows, columns = sites.max(axis=0) + 1
        if (sites % 1).any() or rows * columns != len(sites) or len(np.unique(sites, axis=0)) != len(sites):
            raise InputError("columns i and j must number every site of a rectangle once. Complete the table")
    grid = np.empty((int(rows), int(columns), request.measurements))
    grid[tuple(sites.astype(int).T)] = _joined(chunks)
    return Grid(grid)


def require_grid_output(path: Path) -> None:
    if path.suffix.lower() in OTHER_FORMATS and path.suffix.lower() not in OUTPUTS:
        raise InputError("a grid is written as .png, .tif, .npy, .mat or .csv. End its name in one", file=str(path))


def write_grid(grid: Estimates, path: Path, bits: int | None) -> None:
    suffix = path.suffix.lower()
    if suffix not in OUTPUTS:
        i, j = np.indices(grid.covered.shape).reshape(2, -1)
        write_table(
            path, {"i": i, "j": j, **numbered("z", grid.z.reshape(len(i), -1)), "covered": grid.covered.ravel()}
        )
        return
    with in_file(path), replacing(path) as scratch, scratch.open("w+b") as file:
        if suffix == ".npy":
            np.save(file, grid.z)
        elif suffix == ".mat":
            from scipy.io import savemat

            savemat(file, {"z": grid.z, "covered": grid.covered})
        elif grid.z.shape[2] != 1:
            raise InputError("an image holds one estimate, and this filter has more. Write .npy or .csv")
        elif suffix == ".png":
            pictures.write_png(file, grid.z[..., 0], bits)
        else:
            pictures.write_tiff(file, grid.z[..., 0])
