"""The Schur matrix H[k, l] = sum over blocks of trace(G_k V G_l V), on which an interior-point step rests.

There are three ways to a block's share, and each block takes the one that is predicted to be fastest.
`add_to(H, root)` adds the share for V = root root', and keeps only the upper triangle of H right.
"""

import numpy as np
from scipy import sparse

from surefilter._language.unknowns import Unknown
from surefilter._solve.program import Program, triangle, unpacked
from surefilter._types import Array

FLOP, MOVE, CALL = 5e-11, 2e-9, 1e-4  # seconds for an operation in a product, a copied number, and a few calls


class Block:
    def __init__(self, program: Program, block: int) -> None:
        self.size, self.terms = program.sizes[block], program.terms[block]
        self.G = program.G[program.entries(block)]
        self.used, self.filled = np.unique(self.G.indices), np.flatnonzero(np.diff(self.G.indptr))
        self.scale, self.unit = program.row_scale[program.rows(block)], program.unit
        self.weights = 2 - program.diagonal[program.entries(block)]

    def seconds(self) -> dict[type, float]:
        """For each way, the predicted time of one share."""
        n, k, filled = self.size, len(self.used), len(self.filled)
        seconds: dict[type, float] = {
            ByMatrices: FLOP * k * n * n * (8 * n + k) + MOVE * k * (2 * n * n + 3 * k),
            ByEntries: MOVE * (4 * filled**2 + 3 * k * k + self.G.nnz * (filled + k) / 3) + CALL,
        }
        if self.terms:
            sizes = np.array([(X.places.size, len(pairs)) for X, pairs in self.terms.products.items()]).reshape(-1, 2)
            entries, pairs = sizes[:, 0].sum(), len(sizes) * (len(sizes) + 1) / 2
            seconds[ByTerms] = 1.5 * CALL * pairs + 3 * MOVE * entries**2 + 2 * FLOP * sizes.prod(axis=1).sum() ** 2
        return seconds


class ByMatrices:
    """Each coefficient as a dense matrix: for a small block, or few unknowns."""

    def __init__(self, block: Block) -> None:
        self.places, self.roots = np.ix_(block.used, block.used), np.sqrt(block.weights)
        self.matrices = unpacked(block.G[:, block.used].toarray().T, block.size)

    def add_to(self, H: Array, root: Array) -> None:
        i, j = triangle(len(root))
        packed = (root.T @ self.matrices @ root)[:, i, j] * self.roots
        H[self.places] += packed @ packed.T


class ByEntries:
    """From V (x) V on the entries that unknowns reach: for a sparse block."""

    def __init__(self, block: Block) -> None:
        self.places = np.ix_(block.used, block.used)
        self.i, self.j = (side[block.filled] for side in triangle(block.size))
        self.adjoint = sparse.csr_array(block.G[block.filled][:, block.used].T * (block.weights[block.filled] / 2**0.5))

    def add_to(self, H: Array, root: Array) -> None:
        V = root @ root.T
        Vi, Vj = V[:, self.i], V[:, self.j]
        pairs = Vi[self.i] * Vj[self.j]
        pairs += Vj[self.i] * Vi[self.j]
        H[self.places] += self.adjoint @ (self.adjoint @ pairs).T


class ByTerms:
    """From the terms He(L' X R), a pair of unknown matrices at a time: for a large dense block."""

    def __init__(self, block: Block) -> None:
        assert block.terms is not None
        self.factors: list[tuple[Unknown, Array, Array, sparse.csr_array]] = []
        self.rest = block.used  # unknowns that do not enter by such terms alone
        multiplied = np.concatenate([[-2], *(places for places, _, _ in block.terms.multiples)])
        for X, pairs in sorted(block.terms.products.items(), key=lambda item: item[0].start):
            if pairs and not np.isin(X.places, multiplied).any():
                L, R = (np.array(side) * block.scale for side in zip(*pairs, strict=True))
                self.factors.append((X, L, R, _fold(X, block.unit)))
                self.rest = self.rest[(self.rest < X.start) | (self.rest >= X.start + X.count)]
        self.matrices = unpacked(block.G[:, self.rest].toarray().T, block.size)
        self.adjoint = sparse.csr_array(block.G.T * block.weights)

    def add_to(self, H: Array, root: Array) -> None:
        if len(self.rest):
            V, (i, j) = root @ root.T, triangle(len(root))
            columns = self.adjoint @ (V @ self.matrices @ V)[:, i, j].T
            H[:, self.rest] += columns
            columns[self.rest] = 0
            H[self.rest, :] += columns.T
        factors = [(X, L @ root, R @ root, fold) for X, L, R, fold in self.factors]
        for first, (X, Lx, Rx, fold_x) in enumerate(factors):
            for Y, Ly, Ry, fold_y in factors[first:]:
                if Y.structure == "full":
                    T = _paired(Lx, Ly, Rx, Ry) + _paired(Lx, Ry, Rx, Ly).swapaxes(2, 3)
                else:  # the fold cannot tell Y_kl from Y_lk, so one product serves
                    T = _paired(Lx, np.vstack([Ly, Ry]), Rx, np.vstack([Ry, Ly]))
                share = fold_y @ (fold_x @ T.reshape(X.places.size, Y.places.size)).T
                H[X.start : X.start + X.count, Y.start : Y.start + Y.count] += share.T


def fastest(block: Block) -> ByMatrices | ByEntries | ByTerms:
    seconds = block.seconds()
    way: ByMatrices | ByEntries | ByTerms = min(seconds, key=seconds.__getitem__)(block)
    return way


def _fold(X: Unknown, unit: Array) -> sparse.csr_array:
    """The map from the entries of X to its scaled unknowns."""
    entries = np.flatnonzero(X.places >= 0)
    places = X.places.ravel()[entries]
    return sparse.csr_array((unit[places], (places - X.start, entries)), shape=(X.count, X.places.size))


def _paired(A: Array, B: Array, C: Array, D: Array) -> Array:
    """T[i, j, k, l] = 2 sum over s, t of (A_s B_t')[i, k] (C_s D_t')[j, l], as one matrix product."""
    left, right = 2 * A[:, None] @ B.mT, C[:, None] @ D.mT
    product = left.reshape(len(A) * len(B), -1).T @ right.reshape(len(A) * len(B), -1)
    return product.reshape(*left.shape[2:], *right.shape[2:]).swapaxes(1, 2)
