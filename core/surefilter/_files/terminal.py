"""Text as it reads in a terminal."""

import textwrap
from collections.abc import Sequence

WIDTH = 100


def aligned(rows: Sequence[Sequence[str]], indent: str = "  ") -> str:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join((indent + "   ".join(map(str.ljust, row, widths))).rstrip() for row in rows)


def paragraph(label: str, text: str) -> str:
    return textwrap.fill(harmless(text), WIDTH, initial_indent=label.ljust(12), subsequent_indent=" " * 12)


def harmless(text: str) -> str:
    """Text from a file, without the control characters that could redraw a terminal."""
    return "".join(character if character.isprintable() else " " for character in text)
