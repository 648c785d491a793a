"""Checks a list of inequalities, for a witness and for the bounds as reported."""

import math
from collections.abc import Callable, Iterable, Mapping
from itertools import chain, groupby, islice
from types import MappingProxyType
from typing import TypeAlias

import numpy as np
from flint import fmpq_mat, fmpz_mat

from surefilter._errors import Unverified
from surefilter._language.matrix import WRITTEN, Inequality
from surefilter._language.reading import Line, declared, fixed_names, line_of, node_of
from surefilter._language.unknowns import Unknown, Unknowns
from surefilter._prove.definite import are_positive_definite, is_positive_definite
from surefilter._prove.rationals import Evaluator, rational_matrix
from surefilter._types import Array

Inequalities: TypeAlias = Callable[[Unknowns], Iterable[Inequality]]

BATCH = 2**17  # entries of the integer matrices that are tested together


class Malformed(Unverified):
    """The witness or the bounds are not of the form that the theorem asks for."""


def check_bounds(
    theorem: Inequalities, bounds: Mapping[str, float], witness: Mapping[str, Array], *, title: str
) -> tuple[Mapping[str, float], Mapping[str, Array]]:
    """Prove `bounds`, or raise Unverified with the first thing that does not hold. `title` names the theorem.

    Returns read-only copies of what was checked: the bounds, and the entries of the witness that the proof uses.
    """
    bounds = {measure: float(bound) for measure, bound in bounds.items()}
    witness = {name: np.array(value, dtype=float, ndmin=2) for name, value in witness.items()}
    if not bounds:
        raise Malformed("there is no bound")
    if not all(0 <= bound < math.inf for bound in bounds.values()):
        raise Unverified("a bound is negative or not finite")
    if not all(np.isfinite(value).all() for value in witness.values()):
        raise Unverified("the witness is not finite")

    unknowns, evaluate = check_theorem(theorem, bounds, witness)
    entered = [unknown for unknown, M in declared(unknowns).items() if id(M) in evaluate.known]
    for measure in bounds.keys() - {unknown.name for unknown in entered if unknown.is_bound}:
        raise Malformed(f"no inequality of {title} speaks of the bound '{measure}'")
    needed = {unknown.name for unknown in declared(unknowns) if unknown.count} | fixed_names(unknowns)
    kept = {name: value for name, value in witness.items() if name in needed and name not in bounds}
    for value in kept.values():
        value.flags.writeable = False
    return MappingProxyType(bounds), MappingProxyType(kept)


def check_theorem(
    theorem: Inequalities, bounds: Mapping[str, float], witness: Mapping[str, Array]
) -> tuple[Unknowns, Evaluator]:
    """Raise Unverified unless every line of `theorem` holds exactly."""
    unknowns = Unknowns(witness)
    lines = _written_down(theorem, unknowns)
    evaluate = Evaluator({u.name: _value(u, bounds, witness) for u in declared(unknowns) if u.count})
    for number, line in enumerate(lines, 1):
        if not _holds(line, evaluate):
            raise Unverified(f"inequality {number} of {len(lines)} ({line.origin}) does not hold")
    return unknowns, evaluate


def _written_down(theorem: Inequalities, unknowns: Unknowns) -> list[Line]:
    made: list[Inequality] = []
    token = WRITTEN.set(made)
    try:
        with np.errstate(all="ignore"):  # the floating-point values that ride along play no part here
            lines = list(theorem(unknowns))
    finally:
        WRITTEN.reset(token)
    for line in set(made).difference(lines):
        raise TypeError(f"the inequality at {line_of(line).origin} is never yielded, so it would not be proved")
    return [line for line in map(line_of, lines) if line.relation != "minimize"]


def _value(unknown: Unknown, bounds: Mapping[str, float], witness: Mapping[str, Array]) -> fmpq_mat:
    name = unknown.name
    if unknown.is_bound:
        if name not in bounds:
            raise Malformed(f"the bound '{name}' is missing")
        bound = rational_matrix(np.array([[bounds[name]]]))
        return bound * bound if unknown.structure == "bound_squared" else bound
    if name not in witness or witness[name].shape != unknown.shape:
        raise Malformed(f"the witness needs '{name}', of size {unknown.shape[0]} x {unknown.shape[1]}")
    value = witness[name]
    if unknown.structure == "symmetric" and not np.array_equal(value, value.T):
        raise Unverified(f"'{name}' of the witness is not exactly symmetric")
    if unknown.structure == "diagonal" and not np.array_equal(value, np.diag(np.diag(value))):
        raise Unverified(f"'{name}' of the witness is not diagonal")
    return rational_matrix(value)


def _holds(line: Line, evaluate: Evaluator) -> bool:
    if line.relation == "each <":
        return _each_negative(*node_of(line.matrix).args)
    if rounded_at := node_of(line.matrix).rounded_at:
        raise TypeError(
            f"a rounded number enters the proof at {rounded_at}. Wrap the data before any arithmetic: "
            "`exact(K) @ C @ x` and `1 - exact(p)`, not `K @ C @ x`, `1 - p` or `exact(1 - p)`"
        )
    M = evaluate(line.matrix)
    match line.relation:
        case "<":
            return is_positive_definite(-M)
        case "<=":
            return bool(M[0, 0] <= 0)
        case "==":
            return not any(M.entries())
    raise AssertionError(line.relation)


def _each_negative(matrices: Iterable[fmpz_mat]) -> bool:
    remaining = iter(matrices)
    first = next(remaining, None)
    if first is None:
        raise TypeError("`each_negative` has no matrices. A generator can be checked only once")
    for size, alike in groupby(chain([first], remaining), _size):
        while batch := [-M for M in islice(alike, 1 + BATCH // size**2)]:
            if not are_positive_definite(batch):
                return False
    return True


def _size(M: fmpz_mat) -> int:
    if not isinstance(M, fmpz_mat) or not M.nrows() == M.ncols() > 0:
        raise TypeError("`each_negative` takes square integer matrices of the class flint.fmpz_mat")
    return int(M.nrows())
