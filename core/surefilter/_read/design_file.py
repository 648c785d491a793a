"""Design files: strict JSON. Reading one takes nothing in it on trust."""

import json
from pathlib import Path
from typing import Any

import attrs
import numpy as np

from surefilter import _limits
from surefilter._design import Design
from surefilter._errors import InputError, shown, under
from surefilter._model.parts import Baseline, FilterStructure
from surefilter._model.problem import Problem, require_format
from surefilter._model.table import keys_of
from surefilter._model.values import to_number
from surefilter._read.text import read_text
from surefilter._simulate.simulation import WorstCase
from surefilter._types import Array

REDO = "The design file is damaged: make it again with `surefilter design`"


def read_claim(path: Path) -> Design:
    """What the file claims. Its status is only a claim until the checker has seen it."""
    document = _parsed(read_text(path, _limits.DESIGN_BYTES))
    require_format(_entry(document, "format", object))
    tables = _entry(document, "problem", dict)
    with under("problem"):
        problem = Problem._from_plain(tables)
    status = _entry(document, "status", str)
    if status in ("infeasible", "unverified"):
        return Design(problem, status, _entry(document, "reason", str))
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
    return Design(
        problem,
        status,
        bounds=_numbers(document, "bounds"),
        filter=_filter(problem, _entry(document, "filter", dict)),
        witness={name: _matrix(rows, f"witness.{name}") for name, rows in _entry(document, "witness", dict).items()},
        worst_cases=worst_cases,
        baseline=baseline,
    )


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
        for name in settings.intersection(matrices):
            raise InputError(f"this is not one of the filter's matrices. {REDO}", name)
        kept = {name: value for name, value in problem.filter._plain().items() if name in settings}
        delivered = structure._from_plain(kept | matrices)
    return attrs.evolve(problem, filter=delivered).filter
