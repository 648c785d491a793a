"""A design as HTML: a page for a review, and a fragment for a notebook."""

from __future__ import annotations

import base64
import io
import json
from typing import TYPE_CHECKING, Any

import numpy as np

from surefilter import __version__
from surefilter._errors import InputError
from surefilter._model.table import Table
from surefilter._model.values import plain
from surefilter._write.figures import drawn
from surefilter._write.summary import bounds_table, observed_table
from surefilter._write.templates import rendered

if TYPE_CHECKING:
    from surefilter._design import Design

LARGEST_SHOWN = 12  # rows or columns of a matrix


def fragment(design: Design) -> str:
    return rendered("design.html", **_summary(design))


def page(design: Design) -> str:
    return rendered(
        "report.html",
        **_summary(design),
        **_simulation(design),
        tables={heading: (part.kind, _entries(part)) for heading, part in design.problem._parts().items()},
        design_file=base64.b64encode(design.to_json().encode()).decode(),
        version=__version__,
    )


def _summary(design: Design) -> dict[str, Any]:
    bars = {}
    for measure, bound in design.bounds.items():
        free = design.baseline.bounds.get(measure, 0) if design.baseline else 0
        scale = max(bound, free) / 100 or 1
        bars[measure] = [design.lower_bounds.get(measure, 0) / scale, bound / scale, free / scale]
    matrices = {name: _shown(M) for name, M in (design.filter or {}).items()}
    return {"design": design, "bounds": bounds_table(design), "bars": bars, "matrices": matrices}


def _simulation(design: Design) -> dict[str, Any]:
    from surefilter._pipeline import simulate

    if design.filter is None:
        return {"simulation": None, "failure": ""}
    try:
        simulation = simulate(design)
    except InputError as error:
        return {"simulation": None, "failure": str(error)}
    picture = io.BytesIO()
    figure = drawn(lambda figure: simulation.problem.simulation.plot(simulation, figure), "", None, shown=False)
    figure.savefig(picture, format="png", dpi=110, metadata={"Software": None})
    return {
        "simulation": simulation,
        "observed": observed_table(simulation),
        "picture": base64.b64encode(picture.getvalue()).decode(),
    }


def _entries(part: Table) -> dict[str, Any]:
    entries: dict[str, Any] = {}
    for name, value in part._spelt().items():
        if isinstance(value, tuple) and hasattr(value[0], "items"):
            entries |= {
                f"{name} {i}: {key}": _shown(item) for i, row in enumerate(value[:16], 1) for key, item in row.items()
            }
            entries |= {name: f"{len(value)} in all: see the design file"} if len(value) > 16 else {}
        else:
            entries[name] = _shown(value)
    return entries


def _shown(value: Any) -> str | list[list[str]]:
    """Rows of a matrix, or text."""
    if not (isinstance(value, np.ndarray) and value.ndim == 2):
        return json.dumps(plain(value), ensure_ascii=False).replace('"', "")
    if max(value.shape) > LARGEST_SHOWN:
        return f"{value.shape[0]} x {value.shape[1]}: see the design file"
    return [[f"{entry + 0.0:.6g}" for entry in row] for row in value.tolist()] if value.any() else "0"
