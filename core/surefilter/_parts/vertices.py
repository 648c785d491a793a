"""The vertices that a proof is for. This is trusted code.

A `Hull` of a plugin's own computes its vertices, and a plant stores float64. So each matrix of a vertex is one of:

    data      a matrix of the plant's table or of the uncertainty's, as it stands
    exact     given to `Plant.replace` without rounding. The proof gets its Fractions
    rounded   anything else. The proof must hold for every value within ROUNDING of each entry that was changed

For rounded entries e_1 .. e_k with the allowances d_1 .. d_k, the box of errors lies in the hull of the 2 k points
+- k d_j e_j. The inequalities of a vertex theorem are convex in the plant once the witness is fixed. So a witness that
passes with the whole hull moved to each of these points holds for the whole box.
"""

from collections.abc import Iterator, Mapping, Sequence
from fractions import Fraction
from typing import Any

import numpy as np

from surefilter._parts.plant import exact_matrices
from surefilter._parts.problem import Problem
from surefilter._parts.uncertainty import Hull
from surefilter._tables.table import keys_of, values_of
from surefilter._types import Array

ROUNDING = 2.0**-50  # of an entry's size: what eight operations can lose, if none of them cancels

Entry = tuple[str, int, int]  # a matrix's name, a row and a column


def versions_to_prove(problem: Problem) -> Iterator[Problem]:
    """The problems that one witness must pass. Nearly always that is `problem` alone."""
    if not isinstance(problem.uncertainty, Hull):
        yield problem
        return
    vertices, allowances = problem.vertices, rounded_entries(problem)
    exact = [_exact_changes(vertex, problem.plant) for vertex in vertices]
    yield _with_matrices(problem, vertices, exact) if any(exact) else problem
    for entry, allowance in allowances.items():
        for sign in (1, -1):
            shift = sign * len(allowances) * Fraction(allowance)
            moved = [_moved(vertex, own, entry, shift) for vertex, own in zip(vertices, exact, strict=True)]
            yield _with_matrices(problem, vertices, moved)


def rounded_entries(problem: Problem) -> dict[Entry, float]:
    """The entries that a Hull has computed in floating point, each with the error that the proof allows it."""
    if not isinstance(problem.uncertainty, Hull):
        return {}
    plant = problem.plant
    data = {M.tobytes() for M in _arrays_in([values_of(plant), values_of(problem.uncertainty)])}
    names = [name for name, key in keys_of(type(plant)).items() if key.form == "matrix"]
    allowances: dict[Entry, float] = {}
    for vertex in problem.vertices:
        for name in names:
            M, nominal = getattr(vertex, name), getattr(plant, name)
            if M is None or M.tobytes() in data or name in exact_matrices(vertex):
                continue
            nominal = np.zeros(M.shape) if nominal is None else nominal
            for i, j in np.argwhere(nominal != M).tolist():
                allowance = ROUNDING * max(abs(M[i, j]), abs(nominal[i, j]))
                allowances[name, i, j] = max(allowance, allowances.get((name, i, j), 0.0))
    return allowances


def _exact_changes(vertex: Any, plant: Any) -> dict[str, Array]:
    """Those that float64 does not hold. The nominal plant is its float64 numbers, however it was made."""
    return {
        name: M
        for name, M in exact_matrices(vertex).items()
        if M is not exact_matrices(plant).get(name) and (getattr(vertex, name) != M).any()
    }


def _moved(vertex: Any, exact: Mapping[str, Array], entry: Entry, shift: Fraction) -> dict[str, Array]:
    name, i, j = entry
    M = np.vectorize(Fraction, otypes=[object])(exact.get(name, getattr(vertex, name)))
    M[i, j] += shift
    return {**exact, name: M}


def _with_matrices(problem: Problem, vertices: Sequence[Any], changes: Sequence[Mapping[str, Array]]) -> Problem:
    """A stand-in for the problem, in which the vertices hold these Fractions. No table's door would let them in."""
    changed = [_with_attributes(vertex, **matrices) for vertex, matrices in zip(vertices, changes, strict=True)]
    uncertainty = _with_attributes(problem.uncertainty, vertices=lambda _: changed)
    stand_in: Problem = _with_attributes(problem, uncertainty=uncertainty)
    return stand_in


def _with_attributes(original: Any, **attributes: Any) -> Any:
    twin = object.__new__(type(original))
    vars(twin).update(vars(original), **attributes)
    return twin


def _arrays_in(value: Any) -> Iterator[Array]:
    if isinstance(value, np.ndarray | float):
        yield np.asarray(value)
    elif isinstance(value, Mapping | list | tuple):
        for item in value.values() if isinstance(value, Mapping) else value:
            yield from _arrays_in(item)
