"""Design files: strict JSON. Reading one takes nothing in it on trust."""

import json
from pathlib import Path
from typing import Any

import attrs
import numpy as np

from surefilter import _limits
from surefilter._errors import InputError, shown, under
from surefilter._export.record import Record
from surefilter._files.text import read_text
from surefilter._parts.certificate import Baseline
from surefilter._parts.filter import FilterStructure
from surefilter._parts.problem import FORMAT, Problem, from_document, require_format, to_document
from surefilter._parts.simulator import WorstCase
from surefilter._tables.table import from_plain, keys_of, to_plain
from surefilter._tables.values import plain, to_number
from surefilter._types import Array
from surefilter._version import __version__

REDO = "The design file is damaged: make it again with `surefilter design`"


def design_text(design: Record) -> str:
    """The text of the design file."""
    document = {
        "format": FORMAT,
        "surefilter": __version__,
        "status": design.status,
        "reason": design.reason,
        "bounds": design.bounds,
        "lower_bounds": design.lower_bounds,
        **_floor_entries(design),
        "baseline": design.baseline and attrs.asdict(design.baseline, recurse=False),
        "only_recorded": _only_recorded(design),
        "guarantee": design.guarantee,
        "warnings": design.warnings,
        "worst_cases": {m: {"description": c.description, "details": c.details} for m, c in design.worst_cases.items()},
        "filter": design.filter or {},
        "problem": to_document(design.problem),
        "witness": design.witness,
    }
    if design.floor_witnesses:
        document["floor_witnesses"] = design.floor_witnesses
    return _laid_out(plain(document), "") + "\n"


def _only_recorded(design: Record) -> list[str]:
    """The keys that `verify` does not prove. It makes the texts afresh, whatever the file says."""
    keys = ["lower_bounds", "worst_cases", "baseline", "guarantee", "warnings"]
    if design.floors:
        keys += ["floor_claim"] if all(design.floors_proved.values()) else ["floors", "floor_claim"]
    return keys


def _floor_entries(design: Record) -> dict[str, Any]:
    if not design.floors:
        return {}
    return {"floors": design.floors, "floors_proved": design.floors_proved, "floor_claim": design.floor_claim}


def _laid_out(value: Any, indent: str) -> str:
    """JSON with each row of a matrix on one line."""
    inner = indent + " "
    if isinstance(value, dict) and value:
        lines = [f"{inner}{json.dumps(key)}: {_laid_out(item, inner)}" for key, item in value.items()]
        return "{\n" + ",\n".join(lines) + f"\n{indent}}}"
    if isinstance(value, list) and value and isinstance(value[0], list | dict):
        return "[\n" + ",\n".join(inner + _laid_out(item, inner) for item in value) + f"\n{indent}]"
    return json.dumps(value, allow_nan=False)


def read_claim(path: Path) -> dict[str, Any]:
    """What the file claims, as the fields of a Design. Its status is only a claim until the checker has seen it."""
    document = _parsed(read_text(path, _limits.DESIGN_BYTES))
    require_format(_entry(document, "format", object))
    tables = _entry(document, "problem", dict)
    with under("problem"):
        problem = from_document(tables)
    status = _entry(document, "status", str)
    if status in ("infeasible", "unverified"):
        return {"problem": problem, "status": status, "reason": _entry(document, "reason", str)}
    if status != "certified":
        raise InputError(f"{shown(status)} is not a status. {REDO}", "status")

    cases = _entry(document, "worst_cases", dict, {})
    worst_cases = {}
    for measure, value in _numbers(document, "lower_bounds", {}).items():
        with under("worst_cases"):
            case = _entry(cases, measure, dict, {})
            worst_cases[measure] = WorstCase(
                value, _entry(case, "description", str, ""), _entry(case, "details", dict, {})
            )
    baseline = None
    if recorded := _entry(document, "baseline", dict, {}):
        with under("baseline"):
            baseline = Baseline(_entry(recorded, "name", str), _numbers(recorded, "bounds"))
    return {
        "problem": problem,
        "status": status,
        "bounds": _numbers(document, "bounds"),
        "filter": _filter(problem, _entry(document, "filter", dict)),
        "witness": _witness(document, "witness"),
        "worst_cases": worst_cases,
        "baseline": baseline,
        "floors": _numbers(document, "floors", {}),
        "floor_witnesses": _floor_witnesses(document),
    }


def _witness(document: dict[str, Any], key: str) -> dict[str, Array]:
    return {name: _matrix(rows, f"{key}.{name}") for name, rows in _entry(document, key, dict).items()}


def _floor_witnesses(document: dict[str, Any]) -> dict[str, dict[str, Array]]:
    """One for each floor that the file calls proved."""
    proved, witnesses = (_entry(document, key, dict, {}) for key in ("floors_proved", "floor_witnesses"))
    with under("floors_proved"):
        measures = [measure for measure in proved if _entry(proved, measure, bool)]
    with under("floor_witnesses"):
        return {measure: _witness(witnesses, measure) for measure in measures}


def _parsed(text: str) -> dict[str, Any]:
    def refuse(constant: str) -> None:
        raise ValueError(f"{constant} is not allowed")

    def without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        if len(dict(pairs)) < len(pairs):
            raise ValueError("a key is repeated")
        return dict(pairs)

    try:
        document = json.loads(text, parse_constant=refuse, object_pairs_hook=without_repeats)
    except (ValueError, RecursionError) as error:
        if "[plant]" in text:
            raise InputError(
                "this is a problem file. Make its design first: `surefilter design FILE -o DESIGN.json`"
            ) from None
        raise InputError(f"this is not valid JSON ({error}). {REDO}") from None
    if not isinstance(document, dict):
        raise InputError(f"this is not a JSON object. {REDO}")
    return document


def _entry(document: dict[str, Any], key: str, form: type, default: Any = None) -> Any:
    value = default if document.get(key) is None else document[key]
    if value is None or not isinstance(value, form):
        raise InputError(f"this is missing, or of the wrong form. {REDO}", key)
    return value


def _numbers(document: dict[str, Any], key: str, default: Any = None) -> dict[str, float]:
    numbers = {}
    for measure, value in _entry(document, key, dict, default).items():
        with under(f"{key}.{measure}"):
            numbers[measure] = to_number(value)
    return numbers


def _matrix(rows: Any, key: str) -> Array:
    is_rows = (
        isinstance(rows, list) and rows and all(isinstance(row, list) and len(row) == len(rows[0]) for row in rows)
    )
    if not is_rows:
        raise InputError(f"this is not a matrix. {REDO}", key)
    with under(key):
        return np.array([[to_number(entry) for entry in row] for row in rows])


def _filter(problem: Problem, matrices: dict[str, Any]) -> FilterStructure:
    structure = type(problem.filter)
    settings = {name for name, key in keys_of(structure).items() if not key.designed}
    with under("filter"):
        if strays := settings.intersection(matrices):
            raise InputError(f"this is not one of the filter's matrices. {REDO}", min(strays))
        kept = {name: value for name, value in to_plain(problem.filter).items() if name in settings}
        delivered = from_plain(structure, kept | matrices)
    return attrs.evolve(problem, filter=delivered).filter
