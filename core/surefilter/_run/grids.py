"""The measurements of a 2-D filter: an array, an image or a table."""

import logging
from pathlib import Path
from typing import Any

import attrs
import numpy as np

from surefilter import _limits
from surefilter._errors import InputError
from surefilter._files import arrays
from surefilter._files.delimited import read_matrix, sheets
from surefilter._files.text import readable
from surefilter._run.columns import Request, folded
from surefilter._run.recordings import read_recording
from surefilter._types import Array

log = logging.getLogger("surefilter")

IMAGES = (".png", ".tif", ".tiff", ".jpg", ".jpeg", ".bmp", ".pgm", ".ppm", ".gif", ".webp")


def read_grid(path: Path, request: Request) -> Array:
    """As (row, column) or (row, column, entry)."""
    suffix = path.suffix.lower()
    if suffix in arrays.SUFFIXES:
        return arrays.one_array(path, request.y[0] if request.y else None, "with --y")
    if suffix in IMAGES:
        return _image(path, request.measurements)
    if any({"i", "j"} <= set(map(folded, cells)) for sheet in sheets(path, request.sheet) for _, cells in sheet.head()):
        return _sites(path, request)
    return read_matrix(path, decimal=request.decimal, limit=_limits.ARRAY_BYTES // 8)


def _image(path: Path, measurements: int) -> Array:
    """Pixel values as they are stored, such as 0 to 255."""
    from PIL import Image, ImageOps

    formats = ["PNG", "TIFF", "JPEG", "BMP", "PPM", "GIF", "WEBP"]
    with readable(path), arrays.parsed_by_library(path, "Save it as .png"), Image.open(path, formats=formats) as file:
        if getattr(file, "n_frames", 1) > 1:
            raise InputError("it holds several frames. Save each as its own image")
        tile: Any = file.tile[0] if file.tile else ("", (), 0, "")
        if file.mode in ("RGB", "RGBA") and ";16" in str(tile[3]):
            raise InputError("16-bit colour would be cut to 8 bits. Save it as 16-bit grey, or as .npy")
        if file.format == "PPM" and tile[0] != "raw" and tile[3][-1] not in (255, 65535):
            raise InputError(
                "its largest value is neither 255 nor 65535, so it would be rescaled. Save it as .tif or .npy"
            )
        image = ImageOps.exif_transpose(file)
        if image.mode in ("L", "I", "F") or image.mode.startswith("I;16"):
            return np.asarray(image, dtype=float)
        colours = np.asarray(image.convert("RGB"), dtype=float)
    if measurements != 1:
        return colours
    if np.ptp(colours, axis=2).any():
        log.warning("The filter takes one measurement, so the image's colours are reduced to luminance.")
        return colours @ [0.299, 0.587, 0.114]
    return colours[..., 0]


def _sites(path: Path, request: Request) -> Array:
    """A table with a row for each site, as `simulate` writes it."""
    chunks = list(read_recording(path, attrs.evolve(request, inputs=1, u=["j"], time="i")))
    sites = np.concatenate([np.column_stack([chunk.t, chunk.u]) for chunk in chunks])  # type: ignore[list-item]
    sites = sites - sites.min(axis=0)
    rows, columns = sites.max(axis=0) + 1
    if (sites % 1).any() or rows * columns != len(sites) or len(np.unique(sites, axis=0)) != len(sites):
        raise InputError("columns i and j must number every site of a rectangle once. Complete the table")
    grid = np.empty((int(rows), int(columns), request.measurements))
    grid[tuple(sites.astype(int).T)] = np.concatenate([chunk.y for chunk in chunks])
    return grid
