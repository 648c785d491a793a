"""A design as HTML: a page for a review, and a fragment for a notebook."""

from __future__ import annotations

import base64
import io
import json
from collections.abc import Mapping
from typing import Any

import numpy as np

from surefilter._export.record import Record
from surefilter._export.summary import baseline_heading, bounds_table, marked, pole_text, shown_warnings
from surefilter._files.figures import drawn
from surefilter._files.templates import rendered
from surefilter._parts.certificate import Explanation
from surefilter._parts.problem import parts_of
from surefilter._parts.simulator import Simulation, observed_table
from surefilter._tables.table import Table, entries_of, formulas_of
from surefilter._tables.values import plain
from surefilter._version import __version__

LARGEST_SHOWN = 12  # rows or columns of a matrix


def fragment(design: Record, explanation: Explanation) -> str:
    return rendered("design.html", **_summary(design, explanation))


def page(
    design: Record,
    explanation: Explanation,
    design_file: str,
    simulation: Simulation | None,
    failure: str,
    *,
    rounding_covered: bool,
) -> str:
    """The page embeds the text of the `design_file`. `failure` says why there is no simulation, if one was due."""
    return rendered(
        "report.html",
        **_summary(design, explanation),
        **(_simulation(simulation) if simulation else {"simulation": None}),
        failure=failure,
        rounding_covered=rounding_covered,
        tables={heading: (part.kind, _entries(part)) for heading, part in parts_of(design.problem).items()},
        design_file=base64.b64encode(design_file.encode()).decode(),
        version=__version__,
    )


def _summary(design: Record, explanation: Explanation) -> dict[str, Any]:
    bars = {}
    for measure, bound in design.bounds.items():
        free = design.baseline.bounds.get(measure, 0) if design.baseline else 0
        scale = max(bound, free) / 100 or 1
        bars[measure] = [design.lower_bounds.get(measure, 0) / scale, bound / scale, free / scale]
    matrices = {name: _shown(M) for name, M in (design.filter or {}).items()}
    return {
        "design": design,
        "bounds": bounds_table(design, explanation),
        "sections": explanation.sections,
        "bars": bars,
        "status": marked(design, design.status),
        "attained": marked(design, "attained"),
        "baseline": baseline_heading(design),
        "warnings": shown_warnings(design),
        "pole": pole_text(design),
        "matrices": matrices,
    }


def _simulation(simulation: Simulation) -> dict[str, Any]:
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
    for name, value in entries_of(part).items():
        if name in formulas_of(part) and max(np.shape(getattr(part, name))) <= LARGEST_SHOWN:
            entries[name] = [[entry if isinstance(entry, str) else f"{entry:.6g}" for entry in row] for row in value]
        elif name in formulas_of(part):
            entries[name] = _shown(getattr(part, name))  # which gives only its size
        elif isinstance(value, tuple) and hasattr(value[0], "items"):
            entries |= {
                f"{name} {i}: {key}": _shown(item) for i, row in enumerate(value[:16], 1) for key, item in row.items()
            }
            if len(value) > 16:
                entries[name] = f"{len(value)} in all: see the design file"
        elif isinstance(value, Mapping):
            entries |= {f"{name}.{key}": _shown(item) for key, item in value.items()}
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
