"""A filter as one C99 header."""

from __future__ import annotations

import math
import re
import textwrap
import unicodedata
from typing import TYPE_CHECKING

import numpy as np

from surefilter import __version__
from surefilter._errors import InputError
from surefilter._types import Array

if TYPE_CHECKING:
    from surefilter._design import Design
    from surefilter._run.linear import LinearRuntime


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


def c_header(design: Design, stem: str, step: float | None) -> str:
    from surefilter._write.templates import rendered

    name = re.sub(r"[^A-Za-z0-9]+", "_", stem).strip("_")
    name = name if name[:1].isalpha() else f"filter_{name}".rstrip("_")
    runtime = design._runtime
    paragraphs = [design.problem.title, f"Guarantee. {design.guarantee}", *design.warnings, *runtime.notes]
    return rendered(
        "filter.h",
        name=name,
        version=__version__,
        step=step,
        paragraphs=[textwrap.wrap(_commentable(text), 96) for text in paragraphs if text],
        code=runtime.c_code(name, step),
    )


def linear_code(runtime: LinearRuntime, name: str, step: float | None) -> str:
    from surefilter._write.templates import rendered

    if runtime.period == 0 and (step is None or not 0 < step < math.inf):
        raise InputError("a continuous filter needs the time between samples. Give a positive --step", "step")
    if runtime.period != 0 and step is not None and not math.isclose(step, runtime.period or step):
        raise InputError(f"this filter is discrete, with period {runtime.period:g}. Leave out --step", "step")
    p, r = runtime.measurements, runtime.outputs
    A, B, b = runtime._step(step or 1.0, bytes(p))
    arrays = {"A": A, "B": B, "b": b, "C": runtime.C[:r], "D": runtime.D[:r], "d": runtime.d[:r]}
    return rendered(
        "linear.h",
        name=name,
        runtime=runtime,
        period=step or runtime.period,
        too_long=runtime.period == 0 and step is not None and step > runtime.longest_gap,
        uses_present=runtime.D[:r].any(),
        arrays=[c_array(f"{name}_{letter}", values) for letter, values in arrays.items()],
        rest=c_array(f"{name}_rest", runtime.start(None, np.full(p, np.nan))),
        starts_from_reading=callable(runtime.rest),
    )


def _commentable(text: str) -> str:
    """ASCII that can neither end a comment, nor splice a line, nor form a trigraph."""
    text = unicodedata.normalize("NFKD", text).encode("ascii", "ignore").decode()
    text = re.sub(r"[^ -~]|\\", " ", text)
    return re.sub(r"(?<=\*)(?=/)|(?<=/)(?=\*)|(?<=\?)(?=\?)", " ", text)
