"""Figures: one look, and one way to a file."""

from __future__ import annotations

import sys
import textwrap
import threading
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

from surefilter._errors import InputError
from surefilter._files.atomic import replacing
from surefilter._host import environment, own_warnings
from surefilter._types import FilePath

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MOST_PANELS = 6  # of quantities in one figure

_STYLE: Any = {
    "axes.grid": True,
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.titlesize": "medium",
    "grid.alpha": 0.25,
    "legend.fontsize": "small",
    "lines.linewidth": 1.2,
}
_drawing = threading.RLock()  # the style is in force for the whole process, so one figure is drawn at a time


def require_picture(path: FilePath) -> None:
    if Path(path).suffix.lower() not in (".png", ".svg", ".pdf", ".jpg", ".jpeg"):
        raise InputError("a plot is written as .png, .svg, .pdf or .jpg. Change the ending", file=str(path))


def drawn(draw: Callable[[Figure], None], title: str, path: FilePath | None, *, shown: bool = True) -> Figure:
    """The figure that `draw` fills. It is saved if there is a path, and otherwise pyplot's if `shown`."""
    mpl = _matplotlib()
    from matplotlib.figure import Figure

    if path is not None:
        require_picture(path)
    with _drawing, mpl.rc_context(_STYLE), own_warnings("ignore", message="Glyph"):
        if path is None and shown:
            from matplotlib import pyplot

            figure = pyplot.figure(figsize=(9, 6.5), layout="constrained")
        else:
            figure = Figure(figsize=(9, 6.5), layout="constrained")
        draw(figure)
        if title:
            figure.suptitle(textwrap.fill(title[:300], 90), parse_math=False)
        if path is not None:
            with replacing(path) as scratch:
                figure.savefig(scratch, dpi=110)
    return figure


def add_caption(figure: Figure, text: str) -> None:
    if text:
        figure.supxlabel(textwrap.fill(text, 110), fontsize="small", parse_math=False)


def _matplotlib() -> Any:
    """Matplotlib refuses to load if MPLBACKEND names a back end that it lacks, though a file needs none.

    A notebook sets that variable for every command, also for one from another environment.
    """
    if "matplotlib" in sys.modules:
        import matplotlib

        return matplotlib
    with environment("MPLBACKEND", None) as backend:
        import matplotlib
    if backend:
        with suppress(ValueError):
            matplotlib.rcParams["backend"] = backend
    return matplotlib
