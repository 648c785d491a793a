"""Each formula as a linear part plus a few scalar terms. For each of the groups f, h and g,

    formulas = Lin x + (inputs and constants) + E terms + G nu,        with nu white, of unit variance.

A term is an unknown, a definition that is no sum of names, or all that is left of one formula. So what the user names
is one term, shared between equations, and a gain can cancel it. The coefficients are enclosed, never rounded.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import lru_cache

import attrs
import numpy as np

from surefilter.equations._proof.system import System
from surefilter.plugin import Expression, InputError, Interval

MOST_TERMS = 64
ONE = Interval(1.0)


@attrs.frozen(eq=False)
class Term:
    """A sum of coefficients times formulas. `name` is its own, or that of the formula that it is the rest of."""

    name: str
    key: str  # where it is in the model
    parts: Sequence[tuple[Interval, Expression]]

    @property
    def formulas(self) -> list[Expression]:
        return [formula for _, formula in self.parts]


@attrs.frozen(eq=False)
class Group:
    """A row for each formula, and a column for each state, each term and each white noise."""

    Lin: Interval
    E: Interval
    G: Interval


@attrs.frozen(eq=False)
class Split:
    terms: Sequence[Term]
    f: Group
    h: Group
    g: Group


@attrs.frozen(eq=False)
class _Sum:
    """Coefficients times names, plus the `rest`. What holds only inputs and constants is left out: it cancels."""

    names: Mapping[str, Interval] = attrs.field(factory=dict)
    rest: tuple[tuple[Interval, Expression], ...] = ()

    def __add__(self, other: _Sum) -> _Sum:
        names = dict(self.names)
        for name, coefficient in other.names.items():
            names[name] = names[name] + coefficient if name in names else coefficient
        return _Sum(names, self.rest + other.rest)

    def times(self, factor: Interval) -> _Sum:
        names = {name: factor * coefficient for name, coefficient in self.names.items()}
        return _Sum(names, tuple((factor * coefficient, formula) for coefficient, formula in self.rest))


@lru_cache(maxsize=8)
def split(system: System) -> Split:
    expanded: dict[str, _Sum] = {}
    for name, formula in system.definitions.items():
        with system.blaming(f"define.{name}", [formula]):
            whole = _as_sum(system, formula, expanded)
        if name in system.assumed:
            _refuse_noise(system, [formula], f"define.{name}", "a definition with a range")
        if not whole.rest:
            expanded[name] = whole

    terms: dict[str, Term] = {}
    rows: dict[str, list[Mapping[str, Interval]]] = {}
    for heading, formulas in ("states", system.f), ("sensors", system.readings), ("outputs", system.g):
        rows[heading] = []
        for name, formula in formulas.items():
            key = f"{heading}.{name}"
            if heading == "outputs":
                _refuse_noise(system, [formula], key, "an output")
            with system.blaming(key, [formula]):
                found = _as_sum(system, formula, expanded)
            for used in found.names:
                if used in system.unknowns or used in system.definitions:
                    home = f"define.{used}" if used in system.definitions else key
                    terms.setdefault(used, Term(used, home, [(ONE, Expression("variable", value=used))]))
            if found.rest:
                terms[f"rest of {key}"] = Term(name, key, found.rest)
            rows[heading].append({**found.names, f"rest of {key}": ONE})

    for term in terms.values():
        _refuse_noise(system, term.formulas, term.key, "a product or a function")
    if len(terms) > MOST_TERMS:
        raise InputError(
            f"the model has {len(terms)} unknown or nonlinear terms, and the limit is {MOST_TERMS}. Join some", "define"
        )
    sigmas = np.array(list(system.sigmas.values()))
    f, h, g = (
        Group(_matrix(group, system.states), _matrix(group, list(terms)), _matrix(group, list(system.sigmas)) * sigmas)
        for group in rows.values()
    )
    return Split(list(terms.values()), f, h, g)


def _as_sum(system: System, formula: Expression, expanded: Mapping[str, _Sum]) -> _Sum:
    """Distribute products and quotients of constants over sums."""

    def as_sum(part: Expression) -> _Sum:
        return _as_sum(system, part, expanded)

    if system.names_in([formula]).isdisjoint([*system.states, *system.unknowns, *system.sigmas]):
        return _Sum()
    match formula.op, formula.args:
        case "variable", _:
            return expanded.get(formula.value, _Sum({formula.value: ONE}))
        case "neg", (a,):
            return as_sum(a).times(-ONE)
        case "+", (a, b):
            return as_sum(a) + as_sum(b)
        case "-", (a, b):
            return as_sum(a) + as_sum(b).times(-ONE)
        case "*", (a, b) if (factor := system.constant(a)) is not None:
            return as_sum(b).times(factor)
        case "*", (a, b) if (factor := system.constant(b)) is not None:
            return as_sum(a).times(factor)
        case "/", (a, b) if (divisor := system.constant(b)) is not None:
            return as_sum(a).times(1 / divisor)
    return _Sum(rest=((ONE, formula),))


def _refuse_noise(system: System, formulas: Sequence[Expression], key: str, place: str) -> None:
    for name in sorted(system.names_in(formulas) & system.sigmas.keys()):
        raise InputError(
            f"the white noise '{name}' is inside {place}. It may only be added to the formula of a state or a sensor, "
            "times a constant. Move it there, or give it a `peak` in place of `sigma`",
            key,
        )


def _matrix(rows: Sequence[Mapping[str, Interval]], columns: Sequence[str]) -> Interval:
    lo, hi = np.zeros((2, len(rows), len(columns)))
    for i, row in enumerate(rows):
        for j, name in enumerate(columns):
            if name in row:
                lo[i, j], hi[i, j] = row[name].lo, row[name].hi
    return Interval(lo, hi)
