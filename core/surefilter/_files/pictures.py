"""Pictures, with their pixel values as they are stored."""

import logging
import re
from pathlib import Path
from typing import IO, Any

import attrs
import numpy as np

from surefilter._errors import InputError
from surefilter._files.stored import parsed_by_library, require_modest_shape
from surefilter._files.text import readable
from surefilter._types import Array

log = logging.getLogger("surefilter")

SUFFIXES = (".png", ".tif", ".tiff", ".jpg", ".jpeg", ".bmp", ".pgm", ".ppm", ".gif", ".webp")
FEWEST_LEVELS = 16  # rounding to fewer spoils a picture

_FORMATS = ["PNG", "TIFF", "JPEG", "BMP", "PPM", "GIF", "WEBP"]
_BITS_PER_SAMPLE, _PHOTOMETRIC, _SAMPLE_FORMAT = 258, 262, 339  # tags of a TIFF
_UNSIGNED, _SIGNED, _WHITE_IS_ZERO = 1, 2, 0  # and their values


@attrs.frozen(eq=False)
class Picture:
    """`pixels` is (row, column, colour), with one colour or three, and NaN where it is transparent."""

    pixels: Array
    bits: int


def read_picture(path: Path) -> Picture:
    from PIL import Image, ImageOps

    with readable(path), parsed_by_library(path, "Save it as .png"), Image.open(path, formats=_FORMATS) as file:
        require_modest_shape((*file.size, len(file.getbands())))
        packing = _packing(file)
        tags = dict(getattr(file, "tag_v2", {}))
        image: Any = ImageOps.exif_transpose(file)
        if image.mode not in ("1", "L", "LA", "I", "F") and not image.mode.startswith("I;16"):
            colours = np.asarray(image.convert("RGBA"), dtype=float)
            return Picture(np.where(colours[..., 3:] == 0, np.nan, colours[..., :3]), 8)
        grey = _as_stored(np.asarray(image.getchannel("L") if image.mode == "LA" else image), packing, tags)
        if image.mode == "LA":
            clear = np.asarray(image.getchannel("A")) == 0
        elif "transparency" in image.info:
            clear = grey == (bool(image.info["transparency"]) if image.mode == "1" else image.info["transparency"])
        else:
            clear = np.zeros(grey.shape, bool)
        bits = 16 if re.search(";16|65535", packing) else 8 * grey.itemsize
        return Picture(np.where(clear, np.nan, grey.astype(float))[..., None], bits)


def _packing(file: Any) -> str:
    """Pillow's words for how the pixels are stored. What it would change beyond repair is refused."""
    if getattr(file, "n_frames", 1) > 1:
        raise InputError("it holds several frames. Save each as its own image")
    decoder, _, _, packing = file.tile[0] if file.tile else ("", (), 0, "")
    if file.mode in ("RGB", "RGBA", "CMYK") and re.search(";1[56]|65535", str(packing)):
        raise InputError("16-bit colour would be cut to 8 bits. Save it as 16-bit grey, or as .npy")
    if file.format == "PPM" and file.mode != "1" and decoder != "raw" and packing[-1] not in (255, 65535):
        raise InputError("its largest value is neither 255 nor 65535, so it would be rescaled. Save it as .tif or .npy")
    return str(packing)


def _as_stored(grey: Array, packing: str, tags: dict[int, Any]) -> Array:
    """Pillow stretches and inverts shallow pictures, and ignores the sign of some integers."""
    if grey.dtype == bool:
        return grey.astype(np.uint8)
    if grey.dtype == np.uint8 and tags.get(_PHOTOMETRIC) == _WHITE_IS_ZERO:
        grey = 255 - grey
    if shallow := re.search(r"\bL;([24])", packing):
        return grey // (255 // (2 ** int(shallow[1]) - 1))
    stored = (np.ravel(tags.get(_BITS_PER_SAMPLE, 0))[0], np.ravel(tags.get(_SAMPLE_FORMAT, _UNSIGNED))[0])
    if stored == (8, _SIGNED):
        return grey.astype(np.int8)
    return grey.astype(np.uint32) if stored == (32, _UNSIGNED) else grey


def write_png(file: IO[bytes], values: Array, bits: int | None) -> None:
    """`bits` is the depth of the picture that the values were made from, if they were."""
    from PIL import Image

    depth = np.uint16 if bits and bits > 8 else np.uint8
    top, keep = np.iinfo(depth).max, "Write .tif or .npy to keep them."
    if values.min() < -0.5 or values.max() > top + 0.5:
        log.warning("This .png holds 0 to %d, so estimates were clipped. %s", top, keep)
    elif 0 < np.ptp(values) < FEWEST_LEVELS:
        log.warning("A .png holds whole numbers, and these estimates span only %.3g. %s", np.ptp(values), keep)
    Image.fromarray(np.rint(values).clip(0, top).astype(depth)).save(file, "PNG")


def write_tiff(file: IO[bytes], values: Array) -> None:
    from PIL import Image

    if np.abs(values).max() > np.finfo(np.float32).max:
        raise InputError("the estimates are too large for an image. Write .npy")
    Image.fromarray(values.astype(np.float32)).save(file, "TIFF")
