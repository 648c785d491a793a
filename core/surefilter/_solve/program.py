"""A semidefinite program in the one form that every solver here starts from."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from functools import cached_property, lru_cache

import attrs
import numpy as np
from scipy import sparse

from surefilter import _limits
from surefilter._errors import InputError, Unverified
from surefilter._language.matrix import Inequality
from surefilter._language.reading import declared, entry_count, line_of, node_of
from surefilter._language.unknowns import Unknowns
from surefilter._solve.terms import Terms, linear_trace, symmetric_terms
from surefilter._types import Array


@lru_cache(maxsize=256)
def triangle(size: int) -> tuple[Array, Array]:
    """Rows and columns of the lower triangle, row by row: the order in which blocks are packed."""
    rows, columns = np.tril_indices(size)
    return rows, columns


def unpacked(entries: Array, size: int) -> Array:
    """The symmetric matrices whose lower triangles lie along the last axis."""
    i, j = triangle(size)
    M = np.empty((*entries.shape[:-1], size, size))
    M[..., i, j] = M[..., j, i] = entries
    return M


@attrs.frozen(eq=False, slots=False)
class Program:
    """Minimise c . x while each block of F + G x is negative semidefinite.

    It is the theorem's own program after each block M became D M D, D = diag(row_scale), and the
    unknowns were divided by `unit`. `terms` describe the blocks before that change, where known.
    """

    c: Array
    F: Array
    G: sparse.csr_array
    sizes: tuple[int, ...]
    terms: tuple[Terms | None, ...]
    row_scale: Array
    unit: Array

    @cached_property
    def row_starts(self) -> Array:
        return np.cumsum([0, *self.sizes])

    @cached_property
    def starts(self) -> Array:
        return np.cumsum([0, *(size * (size + 1) // 2 for size in self.sizes)])

    @cached_property
    def positions(self) -> tuple[Array, Array]:
        """For each packed entry, its row and its column in the block-diagonal whole."""
        shifted = [np.add(triangle(n), at) for n, at in zip(self.sizes, self.row_starts, strict=False)]
        rows, columns = np.concatenate(shifted, axis=1)
        return rows, columns

    @cached_property
    def diagonal(self) -> Array:
        """The identity, packed."""
        return np.equal(*self.positions).astype(float)

    def entries(self, block: int) -> slice:
        return slice(self.starts[block], self.starts[block + 1])

    def rows(self, block: int) -> slice:
        return slice(self.row_starts[block], self.row_starts[block + 1])

    def largest_eigenvalues(self, x: Array) -> Array:
        """Of each block at x."""
        values, sizes = self.F + self.G @ x, np.array(self.sizes)
        largest = np.empty(len(sizes))
        for size in set(self.sizes):
            places = self.starts[:-1][sizes == size, None] + np.arange(size * (size + 1) // 2)
            largest[sizes == size] = np.linalg.eigvalsh(unpacked(values[places], size))[:, -1]
        return largest

    def scaled(self, rows: Array, units: Array) -> Program:
        i, j = self.positions
        factors = rows[i] * rows[j]
        G = self.G.copy()
        G.data *= np.repeat(factors, np.diff(G.indptr)) * units[G.indices]
        return Program(
            self.c * units, self.F * factors, G, self.sizes, self.terms, self.row_scale * rows, self.unit * units
        )

    def with_margin(self, margin: float) -> Program:
        return attrs.evolve(self, F=self.F + margin * self.diagonal)

    def only(self, blocks: Sequence[int]) -> Program:
        entries = np.r_[tuple(self.entries(block) for block in blocks)]
        return attrs.evolve(
            self,
            F=self.F[entries],
            G=self.G[entries],
            sizes=tuple(self.sizes[block] for block in blocks),
            terms=tuple(self.terms[block] for block in blocks),
            row_scale=np.concatenate([self.row_scale[self.rows(block)] for block in blocks]),
        )

    def with_unknown(self, coefficients: Array) -> Program:
        """One more unknown, at no cost."""
        G = sparse.hstack([self.G, sparse.csr_array(coefficients[:, None])], format="csr")
        return attrs.evolve(self, c=np.append(self.c, 0.0), G=G, unit=np.append(self.unit, 1.0))

    def with_limit(self, weights: Array, limit: float) -> Program:
        """One more constraint: weights . x <= limit."""
        return attrs.evolve(
            self,
            F=np.append(self.F, -limit),
            G=sparse.vstack([self.G, sparse.csr_array(weights[None])], format="csr"),
            sizes=(*self.sizes, 1),
            terms=(*self.terms, None),
            row_scale=np.append(self.row_scale, 1.0),
        )


def lowered(theorem: Iterable[Inequality], unknowns: Unknowns) -> Program:
    """The program of a theorem. Lines without unknowns are left to the proof."""
    lines = []
    for inequality in theorem:  # refuse a huge theorem before all of it is written down
        lines.append(line_of(inequality))
        count = entry_count(unknowns)
        require_memory(3 * 8 * count**2, f"{count} or more unknowns")
    count = entry_count(unknowns)
    matrices = [line.matrix for line in lines if line.relation in ("<", "<=") and node_of(line.matrix).value is None]
    if not matrices:
        raise TypeError("the theorem has no inequality with an unknown in it")
    terms = [symmetric_terms(M) for M in matrices]
    pairs = (pair for block in terms for pairs in block.products.values() for pair in pairs)
    products = sum(np.count_nonzero(L) * np.count_nonzero(R) for L, R in pairs)
    require_memory(80 * int(products), f"{products} coefficients")

    c = np.zeros(count)
    objectives = [line.matrix for line in lines if line.relation == "minimize"]
    bounds = [M for unknown, M in declared(unknowns).items() if unknown.is_bound]
    for objective in objectives or bounds:
        np.add.at(c, *linear_trace(objective)[1:])

    sizes = tuple(len(M) for M in matrices)
    F = np.concatenate([(t.constant + t.constant.T)[triangle(len(t.constant))] for t in terms])
    G = sparse.vstack([_coefficients(block, count) for block in terms], format="csr")
    G.eliminate_zeros()
    if not (np.isfinite(F).all() and np.isfinite(G.data).all()):
        raise Unverified("the inequalities overflow floating point; choose units that bring the data nearer 1")
    return Program(c, F, G, sizes, tuple(terms), np.ones(sum(sizes)), np.ones(count))


def require_memory(predicted: float, cause: str) -> None:
    if predicted > _limits.SOLVER_BYTES:
        raise InputError(
            f"solving for {cause} would need about {predicted / 2**30:.0f} GB, and the limit is "
            f"{_limits.SOLVER_BYTES // 2**30} GB. Reduce the plant's order or the number of vertices",
            "plant",
        )


def _coefficients(terms: Terms, count: int) -> sparse.csr_array:
    size = len(terms.constant)
    entries, places, values = [np.zeros(0, dtype=int)], [np.zeros(0, dtype=int)], [np.zeros(0)]
    for X, pairs in terms.products.items():
        for L, R in pairs:
            (i, a), (j, b) = L.nonzero(), R.nonzero()
            high, low = np.maximum.outer(a, b), np.minimum.outer(a, b)
            where = X.places[i[:, None], j]
            used = where >= 0
            entries.append((high * (high + 1) // 2 + low)[used])
            places.append(where[used])
            values.append((np.multiply.outer(L[i, a], R[j, b]) * (1 + (high == low)))[used])
    for where, weights, M in terms.multiples:
        packed = (M + M.T)[triangle(size)]
        filled = packed.nonzero()[0]
        entries.append(np.tile(filled, len(where)))
        places.append(np.repeat(where, len(filled)))
        values.append(np.outer(weights, packed[filled]).ravel())
    coordinates = (np.concatenate(entries).astype(np.int32), np.concatenate(places).astype(np.int32))
    return sparse.csr_array((np.concatenate(values), coordinates), shape=(size * (size + 1) // 2, count))
