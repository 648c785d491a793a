"""Pieces of C source."""

import re
import unicodedata

import numpy as np

from surefilter._errors import InputError
from surefilter._types import Array


def c_array(name: str, values: Array) -> str:
    """The definition of a constant C array, whose doubles are exactly these."""

    def braces(row: Array) -> str:
        return "{" + ", ".join(map(repr, row.tolist())) + "}"

    values = np.asarray(values, dtype=float)
    if not np.isfinite(values).all():
        raise InputError(f"{name} overflows at this step. Choose a shorter one", "step")
    sizes = "".join(f"[{size}]" for size in values.shape)
    rows = "{\n" + "".join(f"    {braces(row)},\n" for row in values) + "}" if values.ndim == 2 else braces(values)
    return f"static const double {name}{sizes} = {rows};"


def commentable(text: str) -> str:
    """ASCII that can neither end a comment, nor splice a line, nor form a trigraph."""
    text = unicodedata.normalize("NFKD", text).encode("ascii", "ignore").decode()
    text = re.sub(r"[^ -~]|\\", " ", text)
    return re.sub(r"(?<=\*)(?=/)|(?<=/)(?=\*)|(?<=\?)(?=\?)", " ", text)
