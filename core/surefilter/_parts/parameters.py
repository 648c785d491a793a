"""The uncertainty `parameters`: ranges for the names in the plant's formulas. This is trusted code."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from fractions import Fraction
from functools import cached_property
from types import MappingProxyType
from typing import TYPE_CHECKING, Any, Self, TypeAlias

import attrs
import numpy as np

from surefilter import _limits
from surefilter._errors import InputError, Unverified, shown, suggestion, under
from surefilter._parts.enclosure import Enclosure, NotShown
from surefilter._parts.plant import Plant, unrounded
from surefilter._parts.uncertainty import Hull
from surefilter._prove.arrays import to_fractions
from surefilter._tables.expressions import Expression
from surefilter._tables.formula_matrices import CALLS, FormulaMatrix, nodes
from surefilter._tables.keys import key
from surefilter._tables.table import formulas_of, table
from surefilter._tables.values import frozen, to_number
from surefilter._types import Array

if TYPE_CHECKING:
    from surefilter._parts.problem import Problem

MOST_SPLITS = 12  # of one box, to show that its formulas are defined
FEW_POINTS = 64  # control points, up to which a box is also halved to enclose a call more tightly

Box: TypeAlias = Sequence[tuple[Fraction, Fraction]]  # for each coordinate, its ends within [0, 1]


def _ranges(given: Any) -> Mapping[str, float | tuple[float, float]]:
    if not isinstance(given, Mapping) or not given:
        raise InputError("give a table [uncertainty.range], with a line such as k = [3.5, 4.5] for each name")
    ranges: dict[str, float | tuple[float, float]] = {}
    for name, value in given.items():
        with under(str(name)):
            ends = value.tolist() if isinstance(value, np.ndarray) else value
            if not isinstance(ends, list | tuple):
                ranges[str(name)] = to_number(ends)
                continue
            if len(ends) != 2:
                raise InputError(f"{shown(ends)} is not a range. Write [low, high], or one number for a constant")
            low, high = ranges[str(name)] = to_number(ends[0]), to_number(ends[1])
            if low > high:
                raise InputError(f"the low end {low:g} is above the high end {high:g}. Write [low, high]")
    if (count := sum(isinstance(value, tuple) for value in ranges.values())) > _limits.RANGES:
        raise InputError(f"there are {count} ranges, and the limit is {_limits.RANGES}. Make some of them constants")
    return MappingProxyType(ranges)


@table("parameters")
class Parameters(Hull):
    """The plants that the formulas in the plant's matrices give, while each name stays within its `range`.

    A point of the set has coordinates t in [0, 1]^d, one for each of `names`, from the low end to the high one.
    The `vertices` are control points. Their hull holds the set and may be larger, so they need not be members of it.
    """

    range: Mapping[str, Any] = key(_ranges)

    @cached_property
    def names(self) -> tuple[str, ...]:
        """The coordinates: the names whose range has a width, sorted. If none has, one constant stands in."""
        return tuple(self._moving) or (min(self.range),)

    def values(self, t: Any) -> dict[str, Array]:
        """Every name's value in floating point, at coordinates of the shape (..., d)."""
        t = np.asarray(t, dtype=float)
        values = {name: np.full(t.shape[:-1], low) for name, (low, _) in self._ends.items()}
        for i, name in enumerate(self.names):
            low, high = self._ends[name]
            values[name] = np.clip((1 - t[..., i]) * low + t[..., i] * high, low, high)
        return values

    def matrices(self, plant: Any, t: Any) -> dict[str, Array]:
        """The plant's matrices that hold formulas, in floating point. Each has the shape (..., rows, columns)."""
        values = self.values(t)
        return {name: M.at(values, np.shape(t)[:-1]) for name, M in formulas_of(plant).items()}

    def sample(self, plant: Any, rng: np.random.Generator) -> Any:
        return plant.replace(**self.matrices(plant, rng.random(len(self.names))))

    def member(self, plant: Any, t: Sequence[float | Fraction] | Array) -> Any:
        """The plant at t, whose formulas have become Fractions. Only the values of calls are rounded."""
        return self.cell(plant, [(Fraction(t_i), Fraction(t_i)) for t_i in t])[1][0]

    def is_rational(self, plant: Any) -> bool:
        """Whether no call depends on a range, so that `member` is exact."""
        parts = (node for formula in _all_formulas(plant) for node in nodes(formula))
        return not any(node.op in CALLS and node.variables.intersection(self._moving) for node in parts)

    def cell(self, plant: Any, box: Box) -> tuple[Array, list[Any]]:
        """Weights q[a] > 0 and control plants G[a], in Fractions, that give every plant of a box of coordinates.

        q has an axis for each coordinate, and then one for each call. The plants are listed with the last index
        fastest. With the degrees k = q.shape - 1 and b_a(s) = prod s_i^a_i (1 - s_i)^(k_i - a_i), each plant of the
        box is sum b_a q[a] G[a] / sum b_a q[a] at some s in the unit cube. Raises Unverified if the box is too large
        to show that.
        """
        if len(box) != len(self.names) or not all(0 <= low <= high <= 1 for low, high in box):
            raise Unverified("a point or a cell lies outside the parameters' ranges")
        try:
            weights, points = _control_points(plant, self._enclosure(plant, box))
        except NotShown as failure:
            raise Unverified(f"in {shown(str(failure.formula))}, {failure} on a cell") from None
        return weights, [unrounded(plant, **matrices) for matrices in points]

    def vertices(self, plant: Any) -> Sequence[Any]:
        if self._latest.get("plant") is not plant:
            distinct = {}
            for matrices in self._covering(plant, [(Fraction(0), Fraction(1))] * len(self.names), 0):
                distinct[tuple(entry for M in matrices.values() for entry in M.flat)] = matrices
                if len(distinct) > _limits.VERTICES:
                    raise InputError(
                        f"the formulas need more than {_limits.VERTICES} control points. Use fewer or narrower ranges"
                    )
            self._latest.update(plant=plant, vertices=tuple(plant.replace(**point) for point in distinct.values()))
        vertices: Sequence[Any] = self._latest["vertices"]
        return vertices

    def needs_opt_in(self) -> Mapping[str, str]:
        return {"parameters": "kind"}

    def check(self, problem: Problem) -> None:
        with _in_range():
            self.vertices(problem.plant)

    def __copy__(self) -> Self:
        return self  # it has nothing to fit to a plant's sizes, and so each Problem made from it finds its vertices

    @cached_property
    def _latest(self) -> dict[str, Any]:
        """The plant last asked about, and its vertices, which are slow to build."""
        return {}

    @cached_property
    def _ends(self) -> dict[str, tuple[float, float]]:
        return {name: value if isinstance(value, tuple) else (value, value) for name, value in self.range.items()}

    @cached_property
    def _moving(self) -> list[str]:
        return sorted(name for name, (low, high) in self._ends.items() if low < high)

    def _enclosure(self, plant: Any, box: Box) -> Enclosure:
        sides = {}
        for name, (start, end) in zip(self.names, box, strict=True):
            low, high = map(Fraction, self._ends[name])
            sides[name] = (low + start * (high - low), low + end * (high - low))
        constants = {name: low for name, (low, _) in self._ends.items() if name not in sides}
        return Enclosure(_all_formulas(plant), sides, constants)

    def _covering(self, plant: Any, box: Box, splits: int) -> Iterator[dict[str, Array]]:
        """The control points of cells that together are the box, which has been halved `splits` times."""
        try:
            enclosure = self._enclosure(plant, box)
            _, points = _control_points(plant, enclosure)
        except NotShown as failure:
            assert failure.formula is not None
            culprit = failure.formula
            if splits == MOST_SPLITS or not culprit.variables.intersection(self._moving):
                raise _undefined(plant, failure, self.values([float(low + high) / 2 for low, high in box])) from None
        else:
            if not enclosure.loose_calls or len(points) * 2 ** (splits + 1) > FEW_POINTS:
                yield from points
                return
            culprit = enclosure.loose_calls[0]
        used = [i for i, name in enumerate(self.names) if name in culprit.variables]
        widest = max(used, key=lambda i: box[i][1] - box[i][0])
        low, high = box[widest]
        for half in (low, (low + high) / 2), ((low + high) / 2, high):
            yield from self._covering(plant, [*box[:widest], half, *box[widest + 1 :]], splits + 1)


def _control_points(plant: Plant, enclosure: Enclosure) -> tuple[Array, list[dict[str, Array]]]:
    """Their weights, and for each the matrices that hold formulas, in Fractions."""
    weights, values = enclosure.control_points()
    stacks = {}
    for name, M in formulas_of(plant).items():
        stacks[name] = np.tile(to_fractions(np.nan_to_num(M.values)), (weights.size, 1, 1))
        for (i, j), formula in M.entries():
            stacks[name][:, i, j] = values[formula].ravel()
    return weights, [{name: stack[a] for name, stack in stacks.items()} for a in range(weights.size)]


def with_nominal_values(plant: Plant, uncertainty: Any) -> Plant:
    """The plant, with the values that its formulas have at the midpoint of the ranges."""
    if not isinstance(uncertainty, Parameters):
        for name, M in formulas_of(plant).items():
            raise InputError(
                f"{shown(str(next(M.entries())[1]))} is not a number. Give one, or for a formula add [uncertainty] "
                'with kind = "parameters", and a range for each name',
                f"plant.{name}",
            )
        return plant
    _require_same_names(plant, uncertainty)
    with _in_range():
        try:
            centre = uncertainty.member(plant, [Fraction(1, 2)] * len(uncertainty.names))
        except Unverified:
            uncertainty.vertices(plant)  # which fails too, and names the formula
            raise
        nominal = {name: frozen(getattr(centre, name)) for name in formulas_of(plant)}
    if all(np.array_equal(getattr(plant, name), M) for name, M in nominal.items()):
        return plant
    return plant.replace(**{name: attrs.evolve(M, values=nominal[name]) for name, M in formulas_of(plant).items()})


def _require_same_names(plant: Plant, uncertainty: Parameters) -> None:
    used: set[str] = set()
    for matrix, M in formulas_of(plant).items():
        for _, formula in M.entries():
            used |= formula.variables
            for name in sorted(formula.variables.difference(uncertainty.range)):
                raise InputError(
                    f"{shown(str(formula))} uses '{name}', which [uncertainty.range] does not give. "
                    f"{suggestion(name, uncertainty.range)}",
                    f"plant.{matrix}",
                )
    for name in (name for name in uncertainty.range if name not in used):
        raise InputError("no formula of the plant uses this name. Use it, or remove it", f"uncertainty.range.{name}")


def _all_formulas(plant: Plant) -> list[Expression]:
    return [formula for M in formulas_of(plant).values() for _, formula in M.entries()]


def _undefined(plant: Plant, failure: NotShown, values: Mapping[str, Array]) -> InputError:
    assert failure.formula is not None
    matrices: Mapping[str, FormulaMatrix] = formulas_of(plant)
    matrix = next(name for name, M in matrices.items() if any(f == failure.formula for _, f in M.entries()))
    place = ", ".join(f"{name} = {float(values[name]):.4g}" for name in sorted(failure.formula.variables))
    near = f" near {place}" if place else ""
    return InputError(
        f"in {shown(str(failure.formula))}, {failure}{near}. Narrow the ranges, or correct the formula",
        f"plant.{matrix}",
    )


@contextmanager
def _in_range() -> Iterator[None]:
    """Give a key to the errors of the formulas as a whole."""
    try:
        yield
    except OverflowError:
        raise InputError("a formula overflows floating point. Choose units that bring it nearer 1", "plant") from None
    except InputError as error:
        with under("" if error.key.startswith("plant") else "plant"):
            raise
