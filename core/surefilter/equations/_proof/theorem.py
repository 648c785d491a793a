"""The theorem: a band for each state and output of the sampled filter, in floating point.

Let b = (b0, b1, b2) and the matrix c have a row for each entry of (e-, e, o). Suppose that at every phase t

    (1)  b   >= noise_t + |R_t F^N| b0 + M_t size(b)
    (2)  c_i >= column i of max over k < N of |R_t F^k|  +  |R_t F^N| c0_i + M_t size'(c_i),     for each state i,

where in (2) each sample's "next e-" is divided by lambda, and size' keeps the parts that are proportional to b.
Then ||error_k|| <= b + lambda^k c e0 at every sample k, where e0 bounds the first error. The norm is the absolute
value or, with white noise, the root mean square over the paths that have kept the ranges.

Proof. (1) holds without its term in F^N for sums over any number m of cycles: for m > N, split off the terms k < N,
and the rest is at most |R_t F^N| times the same sums for m - N, which are at most b0. Likewise (2). Now use induction
over the samples, in the order e-, e, o, and unroll the recursion to the start. Each scalar depends on errors that are
already bounded, so its norm at sample j is at most size(b) + lambda^j size'(c e0); with white noise that is Minkowski's
inequality. The white part has fixed coefficients, so its norm is a root of summed squares. The triangle inequality
leaves (1), plus lambda^k times (2) applied to e0. From a path's first exit on, set its scalars to zero.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import attrs
import numpy as np

from surefilter.equations._proof.balls import up
from surefilter.equations._proof.columns import Columns, Linearised, Matrices, Sizes
from surefilter.equations._proof.sums import Sums, summed
from surefilter.equations._proof.system import System
from surefilter.equations._proof.terms import split
from surefilter.lmi import Inequality, Unknowns, exact
from surefilter.plugin import Array, InputError, Interval, OutOfDomain, Unverified

MOST_CELLS, MOST_NODES, MOST_DOUBLINGS = 256, 48, 20


@attrs.frozen(eq=False, kw_only=True)
class Witness:
    """All that the proof takes from the search. Any values that pass `read` are sound."""

    K: Array  # (term, state)
    parts: tuple[int, ...]  # of each input's range
    nodes: tuple[float, ...]  # strictly inside the period
    doublings: tuple[int, ...]  # log2 of N, for (1) and for (2)
    decay: float  # lambda
    b: Array
    c: Array

    @staticmethod
    def read(system: System, number: Callable[[str], float], names: Unknowns | Mapping[str, Any]) -> Witness:
        def array(stem: str, *shape: int) -> Array:
            return np.reshape([number(_name(stem, index)) for index in np.ndindex(shape)], shape)

        def counts(stem: str, size: int, least: int, most: int) -> tuple[int, ...]:
            values = array(stem, size).tolist()
            if not all(value.is_integer() and least <= value <= most for value in values):
                raise Unverified(f"'{stem}' of the witness must be whole numbers from {least} to {most}")
            return tuple(map(int, values))

        n, rows = len(system.states), len(system.states) + len(system.quantities)
        inner_nodes = next(i for i in itertools.count() if _name("node", (i,)) not in names)
        witness = Witness(
            K=array("K", len(split(system).terms), n),
            parts=counts("parts", len(system.inputs), 1, MOST_CELLS),
            nodes=tuple(array("node", inner_nodes).tolist()),
            doublings=counts("doublings", 2, 0, MOST_DOUBLINGS),
            decay=number("lambda"),
            b=array("b", rows),
            c=array("c", rows, n),
        )
        if math.prod(witness.parts) > MOST_CELLS:
            raise Unverified(f"the witness has more than {MOST_CELLS} cells")
        if inner_nodes + 2 > MOST_NODES or not (np.diff([0, *witness.nodes, system.period]) > 0).all():
            raise Unverified(f"the witness needs at most {MOST_NODES} nodes, rising within the period")
        if not 0 < witness.decay < 1:
            raise Unverified("'lambda' of the witness is not between 0 and 1")
        return witness

    def entries(self) -> dict[str, float]:
        arrays: dict[str, Any] = {"K": self.K, "parts": self.parts, "node": self.nodes, "doublings": self.doublings}
        arrays |= {"lambda": self.decay, "b": self.b, "c": self.c}
        return {_name(stem, i): float(x) for stem, values in arrays.items() for i, x in np.ndenumerate(values)}


def inequalities(system: System, used: Matrices, L: Array, unknown: Unknowns) -> Iterator[Inequality]:
    """(1) and (2) for the filter with these floats, and each reported bound above its entry of b."""
    witness = Witness.read(system, lambda name: float(unknown.fixed(name)), unknown)
    try:
        columns = Columns(Linearised(system, witness.parts, witness.K), used, witness.nodes)
    except (InputError, OutOfDomain) as error:
        raise Unverified(f"the model cannot be enclosed with this witness ({error})") from None
    sizes = columns.sizes(L)
    right_b = right_of_b(sums_for_b(columns, L, witness.doublings[0]), sizes, np.abs(witness.b))
    right_c = right_of_c(sums_for_c(columns, L, witness.doublings[1], witness.decay), sizes, np.abs(witness.c))
    if not (np.isfinite(right_b).all() and np.isfinite(right_c).all()):
        raise Unverified("the sums of the error's responses overflow")
    if not max(columns.model.tables.Y.max(), system.x_range.magnitude.max() + right_b.max()) < system.precision.largest:
        raise Unverified(f"a reading or an estimate can overflow {system.precision.name}. Choose other units")

    for stem, right in ("b", right_b), ("c", right_c):
        for index, value in np.ndenumerate(right):
            yield unknown.scalar(_name(stem, index)) >= exact(float(value))
    for row, measure in enumerate(system.measures, len(system.states)):
        yield unknown.bound(measure) >= unknown.scalar(_name("b", (row,)))


def gains_of(system: System, L: Array) -> Array:
    """L_k for each sample of a cycle: L, with zero columns for the readings that are not due."""
    gains: Array = L * system.due[:, None, :]
    return gains


def sums_for_b(columns: Columns, L: Array, doublings: int, spread: float = 1) -> Sums:
    return summed(columns, columns.loop, gains_of(columns.model.system, L), doublings, spread)


def sums_for_c(columns: Columns, L: Array, doublings: int, decay: float, spread: float = 1) -> Sums:
    loop = columns.loop.faster_by(1 / Interval(decay))
    return summed(columns, loop, gains_of(columns.model.system, L), doublings, spread)


def right_of_b(sums: Sums, sizes: Sizes, b: Array) -> Array:
    """The right side of (1), at its worst phase."""
    n = sums.tail.shape[-1]
    size = up(sizes.base + sizes.slope @ b[: 2 * n]).max(axis=0)
    right: Array = up(sums.noise + sums.tail @ b[:n] + sums.M @ size).max(axis=0)
    return right


def right_of_c(sums: Sums, sizes: Sizes, c: Array) -> Array:
    """The right side of (2), at its worst phase."""
    n = sums.tail.shape[-1]
    size = up(sizes.slope @ c[: 2 * n]).max(axis=0)
    right: Array = up(sums.peak + sums.tail @ c[:n] + sums.M @ size).max(axis=0)
    return right


def _name(stem: str, index: tuple[int, ...]) -> str:
    return ".".join([stem, *(str(i + 1) for i in index)])
