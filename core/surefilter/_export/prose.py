"""Sentences and docstrings, which are written for a terminal, as HTML."""

import html
import inspect
import re
import textwrap

_SIGNS = {"<=": "≤", ">=": "≥", "+-": "±"}
_SQUARE = re.compile(r"(?<=[\d|)])\^2(?!\.?\d|e)")  # but not 10^2.5, nor in a user's unit
_CODE = re.compile(r"`([^`]+)`")
# A docstring's list of keys, in two columns, with the line that introduces it.
_KEYS = re.compile(r"^(.*:\n\n)?\w+  +[^ =].*(\n.+)*", re.MULTILINE)


class Html(str):
    """Text that a template does not escape again."""

    def __html__(self) -> str:
        return self


def typeset(text: str) -> Html:
    """The text, escaped, with its signs as in print and what is in backticks as code."""
    for typed, sign in _SIGNS.items():
        text = text.replace(typed, sign)
    return Html(_CODE.sub(r"<code>\1</code>", html.escape(_SQUARE.sub("²", text))))


def definition(cls: type) -> list[Html]:
    """The paragraphs of the class's own docstring, which states its equations. Indented ones keep their layout."""
    text = _KEYS.sub("", inspect.cleandoc(cls.__doc__ or ""))
    paragraphs = []
    for paragraph in filter(str.strip, re.split(r"\n{2,}", text)):
        if paragraph.startswith(" "):
            paragraphs.append(Html(f"<pre>{typeset(textwrap.dedent(paragraph))}</pre>"))
        else:
            paragraphs.append(typeset(paragraph))
    return paragraphs
