"""The value of a matrix expression, with no rounding."""

from collections.abc import Mapping
from fractions import Fraction
from typing import Any

import numpy as np
from flint import fmpq, fmpq_mat

from surefilter._language.matrix import Matrix
from surefilter._language.reading import node_of
from surefilter._types import Array


def rational_matrix(array: Array) -> fmpq_mat:
    """Every float64 is a rational number."""
    entries = array.ravel().tolist()
    if array.dtype.kind != "i":
        entries = [fmpq(*entry.as_integer_ratio()) if entry else 0 for entry in entries]
    return fmpq_mat(*array.shape, entries)


def fractions_of(M: Matrix) -> Array:
    """The exact value of a matrix of data, as an array of Fractions."""
    node = node_of(M)
    if node.value is None:
        raise TypeError("this matrix depends on unknowns")
    if node.rounded_at:
        raise TypeError(
            "a rounded number is a factor of this matrix. Wrap the data before any arithmetic: "
            "`(1 - exact(error)) * exact(C)`, not `(1 - error) * exact(C)`"
        )
    entries = [Fraction(int(entry.p), int(entry.q)) for entry in Evaluator({})(M).entries()]
    return np.array(entries, dtype=object).reshape(M.shape)


class Evaluator:
    """Evaluates expressions at given values of the unknowns, and each shared part only once."""

    def __init__(self, unknowns: Mapping[str, fmpq_mat]) -> None:
        self.unknowns = unknowns
        self.known: dict[int, tuple[Any, fmpq_mat]] = {}  # holds the object too, so that its id stays its own

    def __call__(self, M: Matrix) -> fmpq_mat:
        node = node_of(M)
        source = node.args[0] if node.op == "data" else M
        if id(source) not in self.known:
            self.known[id(source)] = source, self.evaluate(M)
        return self.known[id(source)][1]

    def evaluate(self, M: Matrix) -> fmpq_mat:
        node = node_of(M)
        if 0 in M.shape:
            return fmpq_mat(*M.shape)
        if node.op == "data":
            return rational_matrix(node.args[0])
        if node.op == "unknown":
            return self.unknowns[node.args[0].name]
        first, *rest = map(self, node.args)
        match node.op:
            case "+":
                return sum(rest, first)
            case "@":
                return first * rest[0]
            case "*":
                return rest[0] * first[0, 0]
            case "T":
                return first.transpose()
            case "trace":
                return fmpq_mat(1, 1, [sum(first[i, i] for i in range(first.nrows()))])
        raise AssertionError(node.op)
