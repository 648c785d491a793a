"""Pieces of C source."""

import re
import textwrap
import unicodedata

import numpy as np

from surefilter._errors import InputError
from surefilter._files.templates import rendered
from surefilter._types import Array

# Signs in units. To drop one, as other letters beyond ASCII are dropped, would change the unit.
_SPELT_OUT = str.maketrans(
    {
        "\N{GREEK SMALL LETTER MU}": "u",
        "\N{DEGREE SIGN}": "deg",
        "\N{GREEK CAPITAL LETTER OMEGA}": "ohm",
        "\N{MINUS SIGN}": "-",
        "\N{MIDDLE DOT}": " ",
    }
)


def c_array(name: str, values: Array, *, single: bool = False) -> str:
    """The definition of a constant C array, whose doubles are exactly these. With `single`, the nearest floats."""
    values = np.asarray(values, dtype=np.float32 if single else float)
    if not np.isfinite(values).all():
        raise InputError(f"{name} overflows at this step. Choose a shorter one", "step")

    def braces(array: Array) -> str:
        if array.ndim > 1:
            return "{\n" + "".join(textwrap.indent(braces(row), "    ") + ",\n" for row in array) + "}"
        return "{" + ", ".join(f"{entry!s}f" if single else repr(float(entry)) for entry in array) + "}"

    sizes = "".join(f"[{size}]" for size in values.shape)
    return f"static const {'float' if single else 'double'} {name}{sizes} = {braces(values)};"


def c_doubles(name: str) -> str:
    """What the C of a filter that computes in double begins with. It refuses a build whose double is short, and has

    name_missing(&value)   whether a reading is NaN or infinite, also under -ffast-math
    NAME_FLASH             to put before the definition of a constant array, which an AVR then keeps out of its RAM
    name_constant(&entry)  the value of an entry of such an array
    """
    return rendered("doubles.h", name=name).rstrip()


def c_comment(text: str) -> str:
    """A user's text as ASCII that can neither end a comment, nor splice a line, nor form a trigraph."""
    text = unicodedata.normalize("NFKD", text).translate(_SPELT_OUT).encode("ascii", "ignore").decode()
    text = re.sub(r"[^ -~]|\\", " ", text)
    return re.sub(r"(?<=\*)(?=/)|(?<=/)(?=\*)|(?<=\?)(?=\?)", " ", text)
