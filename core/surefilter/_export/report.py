"""A design as HTML: a page for a review, and a fragment for a notebook."""

from __future__ import annotations

import base64
import hashlib
import json
import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from surefilter._export.pictures import pictures
from surefilter._export.prose import Html, definition, typeset
from surefilter._export.record import Record
from surefilter._export.summary import baseline_heading, bounds_table, marked, pole_text, shown_warnings
from surefilter._files.templates import rendered
from surefilter._numerics.rounding import printed
from surefilter._parts.certificate import Explanation
from surefilter._parts.plant import Plant
from surefilter._parts.problem import parts_of
from surefilter._parts.runtime import AnyRuntime, TimeRuntime
from surefilter._parts.simulator import Simulation, observed_table
from surefilter._tables.table import Table, entries_of, formulas_of
from surefilter._tables.values import plain
from surefilter._version import __version__

LARGEST_SHOWN = 12  # rows or columns of a matrix
MOST_INNER_TABLES = 16  # such as vertices

# What the measures that families share stand for. The guarantee says in which sense, such as in the mean.
MEANINGS = {
    "hinf": "the gain from the disturbance to the error",
    "energy_to_peak": "the gain from the disturbance's energy to the peak error",
    "h2": "the RMS error",
    "rms": "the RMS error",
}
GAINS = ("hinf", "energy_to_peak")  # which do not have the error's unit


def fragment(design: Record, explanation: Explanation) -> str:
    return rendered("design.html", **_summary(design, explanation), cautions=[])


def page(
    design: Record,
    explanation: Explanation,
    design_file: str,
    runtime: AnyRuntime | None,
    simulation: Simulation | None,
    failure: str,
) -> str:
    """The page embeds the text of the `design_file`. `failure` says why there is no simulation, if one was due."""
    return rendered(
        "report.html",
        **_summary(design, explanation),
        simulation=simulation,
        observed=simulation and observed_table(simulation),
        failure=failure,
        pictures=[] if runtime is None else list(pictures(simulation, runtime)),
        cautions=[] if runtime is None else [*explanation.cautions, *_cautions(design, runtime)],
        tables={heading: (part.kind, _entries(part)) for heading, part in parts_of(design.problem).items()},
        plant_definition=_plant_definition(design.problem.plant),
        design_file=base64.b64encode(design_file.encode()).decode(),
        checksum=hashlib.sha256(design_file.encode()).hexdigest(),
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
        "result": _in_one_sentence(design, explanation),
        "bounds": bounds_table(design, explanation),
        "sections": explanation.sections,
        "bars": bars,
        "status": marked(design, design.status),
        "attained": marked(design, "attained"),
        "baseline": baseline_heading(design),
        "warnings": shown_warnings(design),
        "pole": pole_text(design),
        "matrices": matrices,
        "filter_definition": [] if design.filter is None else definition(type(design.filter)),
        "typeset": typeset,
    }


def _cautions(design: Record, runtime: AnyRuntime) -> list[str]:
    """The notes on running the filter, and then the limits of any certificate."""
    if isinstance(runtime, TimeRuntime) and runtime.rounding_covered:
        scope = "The proof covers the sampling and the rounding of the exported code."
    else:
        scope = "The proof does not cover the rounding or the discretisation of an implementation."
    limits = f"If the real plant departs from the model or breaks an assumption, the bound says nothing. {scope}"
    return [*(note for note in runtime.notes if note not in design.warnings), limits]


def _plant_definition(plant: Plant) -> list[Html]:
    """The equations that give its keys a meaning. A family may state them on a class that its plants share."""
    classes = [cls for cls in reversed(type(plant).__mro__) if issubclass(cls, Plant) and cls is not Plant]
    return [paragraph for cls in classes for paragraph in definition(cls)]


def _in_one_sentence(design: Record, explanation: Explanation) -> str:
    """A measure may be a gain or a risk, and not an error. So only the guarantee can give each bound's sense."""
    figures = [_figure(m, bound, *explanation.quantities.get(m, ("", ""))) for m, bound in design.bounds.items()]
    listed = " and ".join(filter(None, [", ".join(figures[:-1]), *figures[-1:]]))
    return f"In the sense of the guarantee below, and under its assumptions, this design is proved to keep {listed}."


def _figure(measure: str, bound: float, name: str, unit: str) -> str:
    """Such as "the RMS error of speed within 0.2 m/s". `name` and `unit` are those of the quantity, or empty."""
    kind = re.sub(r"_[xz]\d+$", "", measure.removesuffix(f"_{name}"))
    within = f"within {printed(bound)}"
    if not name:
        return f"{MEANINGS[kind]} ({measure}) {within}" if kind in MEANINGS else f"its measure '{measure}' {within}"
    if kind in GAINS:
        return f"{MEANINGS[kind]} of {name} {within}"
    return f"{MEANINGS.get(kind, 'the error')} of {name} {within} {unit}".strip()


def _entries(part: Table) -> dict[str, Any]:
    entries: dict[str, Any] = {}
    for name, value in entries_of(part).items():
        if name in formulas_of(part) and max(np.shape(getattr(part, name))) <= LARGEST_SHOWN:
            entries[name] = [[entry if isinstance(entry, str) else f"{entry:.6g}" for entry in row] for row in value]
        elif name in formulas_of(part):
            entries[name] = _shown(getattr(part, name))  # which gives only its size
        elif isinstance(value, tuple) and hasattr(value[0], "items"):
            for number, row in enumerate(value[:MOST_INNER_TABLES], 1):
                entries |= {f"{name} {number}: {key}": _shown(item) for key, item in row.items()}
            if len(value) > MOST_INNER_TABLES:
                entries[name] = f"{len(value)} in all: see the design file"
        elif isinstance(value, Mapping):
            entries |= {f"{name}.{key}": _shown(item) for key, item in value.items()}
        else:
            entries[name] = _shown(value)
    return entries


def _as_typed(value: Any) -> str:
    """A plain value much as a problem file has it, to all its digits."""
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{key} = {_as_typed(item)}" for key, item in value.items()) + " }"
    if isinstance(value, list):
        return "[" + ", ".join(map(_as_typed, value)) + "]"
    if isinstance(value, float):
        return repr(value).removesuffix(".0")
    return json.dumps(value, ensure_ascii=False)


def _shown(value: Any) -> str | list[list[str]]:
    """Rows of a matrix, or text."""
    if not (isinstance(value, np.ndarray) and value.ndim == 2):
        return _as_typed(plain(value))
    if max(value.shape) > LARGEST_SHOWN:
        return f"{value.shape[0]} x {value.shape[1]}: see the design file"
    return [[f"{entry + 0.0:.6g}" for entry in row] for row in value.tolist()] if value.any() else "0"
