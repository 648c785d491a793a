"""Scaling a program, so that neither the user's units nor a theorem's author need care."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import cg

from surefilter._solve.program import Program
from surefilter._types import Array

SAMPLE = 200_000  # coefficients that are enough to find the scales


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

    base = 1 / np.sqrt(np.bincount(owners)[owners])
    weights, exponents = base, np.zeros(rows + count)
    for _ in range(3):
        normal = A.T @ (A * weights[:, None])
        jacobi = sparse.diags_array(1 / np.maximum(normal.diagonal(), 1e-12))
        exponents = cg(normal, -A.T @ (weights * logs), exponents, rtol=1e-7, maxiter=500, M=jacobi)[0]
        # A coefficient that stays tiny is a weak coupling, and should not pull the scales.
        weights = base / (1 + np.minimum(logs + A @ exponents, 0) ** 2)
    return _with_unit_columns(program, np.exp(exponents[:rows]))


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
