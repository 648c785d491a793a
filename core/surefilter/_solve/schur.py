"""The Schur matrix H[k, l] = sum over blocks of trace(G_k V G_l V), on which an interior-point step rests."""

import numpy as np
from scipy import sparse

from surefilter._language.unknowns import Unknown
from surefilter._solve.program import Program, triangle, unpacked
from surefilter._types import Array

DENSE_FLOPS_PER_PAIR = 2e6  # what the calls for one pair of unknowns cost, in arithmetic


class BlockSchur:
    """One block's share of H: from its terms He(L' X R) where that is cheaper, else coefficient by coefficient."""

    def __init__(self, program: Program, block: int) -> None:
        self.size, self.unit = program.sizes[block], program.unit
        G = program.G[program.entries(block)]
        used = np.unique(G.indices)
        self.factors: list[tuple[Unknown, Array, Array, sparse.csr_array]] = []
        terms = program.terms[block]
        dense_flops = len(used) * self.size**2 * (4 * self.size + len(used) / 2)
        if terms and dense_flops > DENSE_FLOPS_PER_PAIR * len(terms.products) ** 2:
            scale = program.row_scale[program.rows(block)]
            multiplied = np.concatenate([[-1], *(places for places, _, _ in terms.multiples)])
            for X, pairs in sorted(terms.products.items(), key=lambda item: item[0].start):
                if pairs and not np.isin(X.places[X.places >= 0], multiplied).any():
                    L, R = (np.array(side) * scale for side in zip(*pairs, strict=True))
                    self.factors.append((X, L, R, self._fold(X)))
                    used = used[(used < X.start) | (used >= X.start + X.count)]
        self.rest = used
        self.rest_matrices = unpacked(G[:, used].toarray().T, self.size)
        i, j = triangle(self.size)
        self.weights = np.where(i == j, 1.0, 2.0)
        self.adjoint = sparse.csr_array(G.T * self.weights) if self.factors else None

    def _fold(self, X: Unknown) -> sparse.csr_array:
        """The map from the entries of X to its scaled unknowns."""
        entries = np.flatnonzero(X.places >= 0)
        places = X.places.ravel()[entries]
        return sparse.csr_array((self.unit[places], (places - X.start, entries)), shape=(X.count, X.places.size))

    def add_to(self, H: Array, root: Array) -> None:
        """Add this block's share, for V = root root'. Only the upper triangle of H is kept right."""
        i, j = triangle(self.size)
        halfway = root.T @ self.rest_matrices @ root
        if self.adjoint is None:
            packed = halfway[:, i, j] * np.sqrt(self.weights)
            H[np.ix_(self.rest, self.rest)] += packed @ packed.T
            return
        columns = self.adjoint @ (root @ halfway @ root.T)[:, i, j].T
        H[:, self.rest] += columns
        columns[self.rest] = 0
        H[self.rest, :] += columns.T
        factors = [(X, L @ root, R @ root, fold) for X, L, R, fold in self.factors]
        for first, (X, Lx, Rx, fold_x) in enumerate(factors):
            for Y, Ly, Ry, fold_y in factors[first:]:
                T = _paired(Lx, Ly, Rx, Ry).transpose(0, 2, 1, 3)
                if Y.structure == "full":
                    T = T + _paired(Lx, Ry, Rx, Ly).transpose(0, 2, 3, 1)
                else:  # the fold cannot tell Y_kl from Y_lk
                    T = T + _paired(Lx, Ry, Rx, Ly).transpose(0, 2, 1, 3)
                share = fold_y @ (fold_x @ T.reshape(X.places.size, Y.places.size)).T
                H[X.start : X.start + X.count, Y.start : Y.start + Y.count] += share.T


def _paired(A: Array, B: Array, C: Array, D: Array) -> Array:
    """T[i, k, j, l] = 2 sum over s, t of (A_s B_t')[i, k] (C_s D_t')[j, l], as one matrix product."""
    left = 2 * A[:, None] @ B.transpose(0, 2, 1)
    right = C[:, None] @ D.transpose(0, 2, 1)
    pairs = len(A) * len(B)
    return (left.reshape(pairs, -1).T @ right.reshape(pairs, -1)).reshape(*left.shape[2:], *right.shape[2:])
