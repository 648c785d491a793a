"""Changes to a whole table, made through its keys."""

from collections.abc import Callable, Mapping
from typing import Any, TypeVar

import attrs
import numpy as np

from surefilter._parts.problem import Problem, parts_of
from surefilter._tables.keys import Key
from surefilter._tables.table import Table, keys_of, values_of
from surefilter._types import Array

Part = TypeVar("Part", bound=Table)


def with_matrices(part: Part, plant: Table, change: Callable[[Key, Array], Array]) -> Part:
    """`part` with `change` applied to each of its matrices, those of inner tables too."""
    own = keys_of(type(part))

    def changed(key: Key, value: Any) -> Any:
        if value is not None and key.form == "tables":
            inner = {**keys_of(type(plant)), **own, **key.inner}
            return [{name: changed(inner[name], item) for name, item in row.items()} for row in value]
        if value is None or key.form != "matrix":
            return value
        return [change(key, M) for M in value] if key.numbered else change(key, value)

    return part.replace(**{name: changed(own[name], value) for name, value in values_of(part).items()})


def in_units(problem: Problem, units: Mapping[str, Array]) -> Problem:
    """The problem after the signals of each named size are multiplied by these factors."""

    def factors(size: object) -> Array:
        terms = str(size).split("+")
        if len(terms) == 1:
            return units.get(terms[0], np.ones(1))
        return np.concatenate([units.get(term, np.ones(problem.sizes[term])) for term in terms])

    def rescaled(key: Key, M: Array) -> Array:
        rows, columns = map(factors, key.shape)
        return rows[:, None] * M / columns

    parts: dict[str, Any] = {h: with_matrices(part, problem.plant, rescaled) for h, part in parts_of(problem).items()}
    return attrs.evolve(problem, **parts)
