"""Scaling a program, so that neither the user's units nor a theorem's author need care."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import cg

from surefilter._solve.program import Program
from surefilter._types import Array

ROUNDS = 8
SAMPLE = 100_000  # coefficients that are enough to find the scales


def equilibrated(program: Program) -> Program:
    """Bring the coefficients near 1 by least squares on their logarithms.

    A change of units only shifts these logarithms, so the scaled program does not depend on the units.
    """
    G, constants = program.G.tocoo(), program.F.nonzero()[0]
    rows, count = len(program.row_scale), len(program.c)
    crowd = np.bincount(G.col, minlength=count)[G.col]
    # A dense program is thinned where unknowns have many coefficients; the rare ones all stay.
    kept = np.random.default_rng(0).random(G.nnz) * crowd < max(SAMPLE / count, 20)
    entries = np.concatenate([G.row[kept], constants])
    owners = np.concatenate([G.col[kept], np.full(len(constants), count)])
    logs = np.log(np.abs(np.concatenate([G.data[kept], program.F[constants]])))

    i, j = program.positions
    columns = np.stack([i[entries], j[entries], rows + owners], axis=1).ravel()
    pointers = np.arange(0, len(columns) + 1, 3)
    A = sparse.csr_array((np.ones(len(columns)), columns, pointers), shape=(len(logs), rows + count + 1))
    A = A[:, :-1]  # the constant term has no unknown to absorb a factor

    base = 1 / np.sqrt(np.bincount(owners)[owners])  # no one unknown should outvote the others
    row_weights = np.bincount(i[entries], base, rows) + np.bincount(j[entries], base, rows)
    diagonal = program.diagonal[entries].nonzero()[0]
    diagonal_rows = i[entries[diagonal]]
    weights, exponents, transposed = base, np.zeros(rows + count), sparse.csr_array(A.T)
    for _ in range(ROUNDS):
        weighted = transposed.copy()
        weighted.data *= weights[weighted.indices]
        exponents = _solved(weighted @ A, -(weighted @ logs), exponents)
        # A coefficient that stays tiny is a weak coupling, and must not pull the scales; a large one must.
        excess = logs + A @ exponents
        previous, weights = weights, base * np.where(excess > 0, 1 + excess, 1 / (1 + excess**2))
        # A definite matrix is largest on its diagonal, so each row's leading term there always counts.
        leading = np.full(rows, -np.inf)
        np.maximum.at(leading, diagonal_rows, excess[diagonal])
        share = np.exp(excess[diagonal] - leading[diagonal_rows])
        weights[diagonal] += share * (row_weights / np.bincount(diagonal_rows, share, rows).clip(1))[diagonal_rows]
        if np.abs(np.log(weights / previous)).max() < 0.5:
            break
    return _with_unit_columns(program, np.exp(exponents[:rows]))


def _solved(normal: sparse.csr_array, target: Array, guess: Array) -> Array:
    """Any solution of singular normal equations: their null space leaves the scaled program as it is."""
    diagonal = np.maximum(normal.diagonal(), 1e-9)
    if len(target) <= 400:
        return np.linalg.solve(normal.toarray() + np.diag(1e-9 * diagonal), target)
    solution: Array = cg(normal, target, guess, rtol=1e-6, maxiter=300, M=sparse.diags_array(1 / diagonal))[0]
    return solution


def scaled_around(program: Program, x: Array) -> Program:
    """Scale each row by the size of the terms on its diagonal at x, which makes a margin relative."""
    on_diagonal = program.diagonal.nonzero()[0]
    sizes = np.abs(program.F[on_diagonal]) + abs(program.G[on_diagonal]) @ np.abs(x)
    return _with_unit_columns(program, np.clip(sizes, 1e-4, 1e8) ** -0.5)


def _with_unit_columns(program: Program, rows: Array) -> Program:
    i, j = program.positions
    G = program.G
    values = np.abs(G.data) * np.repeat(rows[i] * rows[j], np.diff(G.indptr))
    largest = np.zeros(len(program.c))
    np.maximum.at(largest, G.indices, values)
    return program.scaled(rows, 1 / np.where(largest > 0, largest, 1))
