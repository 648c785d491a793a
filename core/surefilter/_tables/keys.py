"""The kinds of key that a table can have. Each function makes one attrs field."""

from __future__ import annotations

import operator
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import attrs
import numpy as np

from surefilter import _limits
from surefilter._errors import InputError, shown, suggestion, under
from surefilter._tables.expressions import Expression
from surefilter._tables.formula_matrices import FormulaMatrix, has_formula
from surefilter._tables.sizes import Size
from surefilter._tables.values import EMPTY, frozen, to_array, to_number

REQUIRED: Any = attrs.NOTHING
_LIMITS = {"at_least": operator.ge, "above": operator.gt, "at_most": operator.le, "below": operator.lt}


@attrs.frozen
class Key:
    """What the core knows about a field."""

    form: str  # "matrix", "vector", "formulas", "tables" or "value"
    convert: Callable[[Any], Any]
    shape: tuple[Size, ...] = ()
    fill: Any = None  # what an absent one becomes once sizes are known: "zero", "identity" or a number
    required: bool = False
    designed: bool = False  # one of a filter's matrices
    numbered: bool = False  # L1, L2, ... in a file
    flat_is_diagonal: bool = False
    variables: tuple[str, ...] = ()
    inner: Mapping[str, Key] = attrs.field(factory=dict)
    inherits: tuple[str, ...] = ()  # whose matrices the inner tables may hold too: "plant", "own"


class TakesFormulas:
    """Marks a table whose matrices may hold formulas."""


def _field(spec: Key, default: Any) -> Any:
    def convert(value: Any, table: Any, field: Any) -> Any:
        with under(field.name):
            if value is None and default is REQUIRED:
                raise InputError("this key needs a value")
            value = default if value is None else value
            if spec.form == "matrix" and isinstance(table, TakesFormulas):
                if isinstance(value, FormulaMatrix):
                    return value
                if has_formula(value):
                    return FormulaMatrix.parse(value)
            try:
                return None if value is None else spec.convert(value)
            except InputError as error:
                if error.message == EMPTY and not spec.required:
                    raise InputError(f"{EMPTY}, or leave the key out") from None
                raise

    converter = attrs.Converter(convert, takes_self=True, takes_field=True)
    return attrs.field(default=default, converter=converter, metadata={Key: spec})


def key(convert: Callable[[Any], Any], default: Any = REQUIRED) -> Any:
    """A key of your own form. `convert` raises InputError for a bad value, and accepts its own result."""
    return _field(Key("value", convert, required=default is REQUIRED), default)


def _within(value: Any, limits: Mapping[str, float]) -> Any:
    if not all(np.all(_LIMITS[word](value, limit)) for word, limit in limits.items()):
        wanted = " and ".join(f"{word.replace('_', ' ')} {limit:g}" for word, limit in limits.items())
        raise InputError(f"{shown(np.asarray(value).tolist())} is out of range. It must be {wanted}")
    return value


def number(default: Any = REQUIRED, *, infinite: bool = False, **limits: float) -> Any:
    """A float. The limits are `at_least`, `above`, `at_most` and `below`."""
    return key(lambda value: _within(to_number(value, infinite=infinite), limits), default)


def integer(default: Any = REQUIRED, **limits: float) -> Any:
    """A whole number, with limits as for `number`."""

    def convert(value: Any) -> int:
        if not to_number(value).is_integer():
            raise InputError(f"{shown(value)} is not a whole number. Give one")
        _within(to_number(value), limits)
        return value if isinstance(value, int) else int(to_number(value))

    return key(convert, default)


def flag(default: bool = False) -> Any:
    """true or false."""

    def convert(value: Any) -> bool:
        if not isinstance(value, bool | np.bool_):
            raise InputError(f"{shown(value)} is not true or false. Write one of them, without quotes")
        return bool(value)

    return key(convert, default)


def choice(default: str, *others: str) -> Any:
    """One of some words, of which the first is the default."""

    def convert(value: Any) -> str:
        if not isinstance(value, str) or value not in (default, *others):
            raise InputError(f"{shown(value)} is not known. {suggestion(value, (default, *others))}")
        return value

    return key(convert, default)


def matrix(
    rows: Size, columns: Size, default: Any = REQUIRED, *, infinite: bool = False, flat_is_diagonal: bool = False
) -> Any:
    """A read-only matrix. A size is a name that tables share ("n", "2*n"), a number, or None for any.

    `default` is "zero", "identity" or None. A size that nothing sets is 0 in a "zero" matrix.
    """

    def convert(value: Any) -> Any:
        if isinstance(value, np.ndarray) and value.size == 0 and default == "zero":
            return None
        array = to_array(value, infinite=infinite)
        return None if default == "zero" and array.ndim == 0 and array == 0 else array

    required = default is REQUIRED
    fill = None if required else default
    spec = Key("matrix", convert, (rows, columns), fill, required, flat_is_diagonal=flat_is_diagonal)
    return _field(spec, REQUIRED if required else None)


def filter_matrix(rows: Size, columns: Size, default: Any = REQUIRED, *, numbered: bool = False) -> Any:
    """One of a filter's matrices: None until it is given or designed. `default` applies once any is given.

    A `numbered` one is a tuple of matrices, which files spell L1, L2, ...
    """
    spec = matrix(rows, columns, default).metadata[Key]

    def convert_each(values: Any) -> Any:
        if not isinstance(values, list | tuple | np.ndarray) or not len(values):
            raise InputError("give a list of matrices")
        return tuple(map(spec.convert, values))

    convert = convert_each if numbered else spec.convert
    return _field(attrs.evolve(spec, convert=convert, designed=True, numbered=numbered), None)


def vector(size: Size, default: Any = REQUIRED, *, infinite: bool = False, **limits: float) -> Any:
    """A read-only 1-D array. `default` is None, or the number that fills it."""

    def convert(value: Any) -> Any:
        array = to_array(value, infinite=infinite)
        if array.ndim == 2 and min(array.shape) > 1:
            raise InputError("this is a matrix. Give a flat list of numbers")
        return _within(frozen(array.ravel()), limits)

    required = default is REQUIRED
    return _field(
        Key("vector", convert, (size,), None if required else default, required), REQUIRED if required else None
    )


def formulas(*shape: Size, variables: Sequence[str], default: Any = REQUIRED) -> Any:
    """One Expression, a tuple of them (one size), or a tuple of rows of them (two sizes).

    A variable such as "x:n" stands for x1 .. xn.
    """

    def convert(value: Any, depth: int = len(shape)) -> Any:
        if depth == 0:
            if isinstance(value, Expression):
                return value
            return Expression.parse(value if isinstance(value, str) else repr(to_number(value)))
        items = value if isinstance(value, list | tuple | np.ndarray) else [value]
        if not 0 < len(items) <= _limits.ORDER:
            raise InputError(f"give between 1 and {_limits.ORDER} expressions")
        return tuple(convert(item, depth - 1) for item in items)

    return _field(Key("formulas", convert, shape, required=default is REQUIRED, variables=tuple(variables)), default)


def tables(*, plant_matrices: bool = False, own_matrices: bool = False, default: Any = REQUIRED, **keys: Any) -> Any:
    """A list of tables, such as [[uncertainty.vertex]]: a tuple of mappings of the keys that each one gives.

    They may hold the plant's matrices, this table's own matrices, and the further `keys`.
    """

    def convert(rows: Any) -> Any:
        if not isinstance(rows, list | tuple) or not rows or not all(isinstance(row, Mapping) for row in rows):
            raise InputError("give one or more tables, each under a heading in double brackets [[...]]")
        if len(rows) > _limits.VERTICES:
            raise InputError(f"there are {len(rows)}, and the limit is {_limits.VERTICES}. Use fewer")
        return tuple(dict(row) for row in rows)

    inherits = tuple(owner for owner, wanted in (("plant", plant_matrices), ("own", own_matrices)) if wanted)
    inner = {name: field.metadata[Key] for name, field in keys.items()}
    return _field(Key("tables", convert, required=default is REQUIRED, inner=inner, inherits=inherits), default)
