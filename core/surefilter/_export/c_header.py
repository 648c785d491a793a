"""A filter as one C99 header."""

import re
import textwrap
import zlib

from surefilter._export.record import Record
from surefilter._export.steps import step_warning
from surefilter._files.c_source import c_comment
from surefilter._files.templates import rendered
from surefilter._parts.runtime import AnyRuntime, Runtime, TimeRuntime
from surefilter._version import __version__


def c_header(design: Record, runtime: AnyRuntime, stem: str, step: float | None) -> str:
    name = re.sub(r"[^A-Za-z0-9]+", "_", stem).strip("_")
    name = name if name[:1].isalpha() else f"filter_{name}".rstrip("_")
    code = runtime.c_code(name, step)
    paragraphs = [design.problem.title, f"Guarantee. {design.guarantee}", *design.warnings, *runtime.notes]
    if warning := step_warning(runtime, design.bounds, step):
        paragraphs.append(f"WARNING: {warning}")
    return rendered(
        "filter.h",
        name=name,
        version=__version__,
        step=step,
        rounding_covered=isinstance(runtime, TimeRuntime) and runtime.rounding_covered,
        losses_covered=isinstance(runtime, Runtime) and runtime.losses_covered,
        paragraphs=[textwrap.wrap(c_comment(text), 96) for text in paragraphs if text],
        code=code,
        checksum=f"0x{zlib.crc32(code.encode()):08X}UL",
    )
