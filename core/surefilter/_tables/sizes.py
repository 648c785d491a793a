"""Works out the named sizes (n, m, p, ...) that a problem's matrices share."""

from collections.abc import Mapping
from typing import TypeAlias

import numpy as np

from surefilter._errors import InputError
from surefilter._types import Array

Size: TypeAlias = str | int | None  # a name such as "n", "2*n" or "p+nu", a number, or free


class Sizes:
    def __init__(self, fixed: Mapping[str, int] | None = None) -> None:
        self.known = dict(fixed or {})
        self.sources = dict.fromkeys(self.known, "the model")

    def copy(self) -> "Sizes":
        sizes = Sizes(self.known)
        sizes.sources = dict(self.sources)
        return sizes

    def get(self, size: Size) -> int | None:
        if not isinstance(size, str):
            return size
        if "+" in size:
            terms = [self.get(term) for term in size.split("+")]
            return None if None in terms else sum(term or 0 for term in terms)
        factor, _, name = size.rpartition("*")
        return int(factor or 1) * self.known[name] if name in self.known else None

    def bind(self, size: Size, count: int, what: str, key: str) -> None:
        """Record that `key` has `count` rows, columns or entries (`what`), or refuse it."""
        expected = self.get(size)
        if expected is None and isinstance(size, str) and "*" not in size and "+" not in size:
            self.known[size], self.sources[size] = count, f"the {what} of {key}"
        elif expected not in (None, count):
            what = what.replace("ies", "y").removesuffix("s") if count == 1 else what
            reason = self._origin(size) if isinstance(size, str) else ""
            raise InputError(f"this has {count} {what}, but needs {expected}{reason}. Correct its size", key)

    def _origin(self, size: str) -> str:
        """Words that say what set a size. A term of a sum that is zero is left out."""
        terms = [term for term in size.split("+") if self.get(term)] or [size.partition("+")[0]]
        sources = [self.sources[term.rpartition("*")[2]] for term in terms]
        return f" ({' + '.join(terms)}, set by {' and '.join(sources)})"

    def bind_matrix(self, rows: Size, columns: Size, shape: tuple[int, ...], key: str) -> None:
        fits_transposed = (
            rows != columns and self.get(rows) in (None, shape[1]) and self.get(columns) in (None, shape[0])
        )
        try:
            self.bind(rows, shape[0], "rows", key)
            self.bind(columns, shape[1], "columns", key)
        except InputError as error:
            cure = ", or transpose it" if fits_transposed else ""
            raise InputError(error.message + cure, key) from None

    def oriented(self, rows: Size, columns: Size, flat: Array, key: str) -> Array | None:
        """A flat list as the one row or column that fits, or None while both do."""
        shapes = {
            shape
            for shape in ((1, flat.size), (flat.size, 1))
            if self.get(rows) in (None, shape[0]) and self.get(columns) in (None, shape[1])
            if rows != columns or rows is None or flat.size == 1
        }
        if not shapes:
            wanted = " x ".join(str(self.get(size) or size or "any") for size in (rows, columns))
            raise InputError(
                f"a flat list of {flat.size} fits neither as a row nor as a column of a {wanted} matrix. "
                "Write it as a list of rows, of that size",
                key,
            )
        return np.reshape(flat, shapes.pop()) if len(shapes) == 1 else None
