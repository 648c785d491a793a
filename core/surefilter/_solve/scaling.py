"""Scaling a program, so that neither the user's units nor a theorem's author need care."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import cg

from surefilter._solve.program import Program
from surefilter._types import Array

ROUNDS = 8
MOST_MAGNIFIED = 1e-7  # of the largest row: a smaller one is within a solver's tolerance of zero
SAMPLE = 100_000  # coefficients that are enough to find the scales


def equilibrated(program: Program) -> Program:
    """Bring the coefficients near 1 by reweighted least squares on their logarithms.

    A change of units only shifts these logarithms, so the scaled program does not depend on the units.
    """
    rows, count = len(program.row_scale), len(program.c)
    entries, owners, values = _coefficients(program)
    i, j = (side[entries] for side in program.positions)
    logs, columns = np.log(np.abs(values)), np.stack([i, j, rows + owners], axis=1).ravel()
    A = sparse.csr_array(
        (np.ones(len(columns)), columns, np.arange(0, len(columns) + 1, 3)), shape=(len(logs), rows + count + 1)
    )[:, :-1]  # the constant term has no unknown to absorb a factor

    base = 1 / np.sqrt(np.bincount(owners)[owners])  # no one unknown should outvote the others
    row_weights = np.bincount(i, base, rows) + np.bincount(j, base, rows)
    pivots = _pivots(i, j, owners, values, count)
    weights, exponents, transposed = base, np.zeros(rows + count), sparse.csr_array(A.T)
    for _ in range(ROUNDS):
        weighted = transposed.copy()
        weighted.data *= weights[weighted.indices]
        exponents = _solved(weighted @ A, -(weighted @ logs), exponents)
        # A coefficient that stays tiny is a weak coupling, and must not pull the scales; a large one must.
        excess = logs + A @ exponents
        previous, weights = weights, base * np.where(excess > 0, 1 + excess, 1 / (1 + excess**2))
        # But each row is held negative by a term on its diagonal, so the leading one always counts.
        leading = np.full(rows, -np.inf)
        np.maximum.at(leading, i[pivots], excess[pivots])
        share = np.exp(excess[pivots] - leading[i[pivots]])
        weights[pivots] += share * (row_weights / np.bincount(i[pivots], share, rows).clip(1))[i[pivots]]
        if np.abs(np.log(weights / previous)).max() < 0.7:
            break
    return with_unit_columns(program, np.exp(exponents[:rows]))


def scaled_around(program: Program, x: Array, least: float = 1e-4) -> Program:
    """Scale each row by the size of the terms on its diagonal at x, which makes a margin relative.

    A row that is all but zero at x, as a vanishing multiplier's is, counts as of size `least`.
    """
    on_diagonal = program.diagonal.nonzero()[0]
    sizes = np.abs(program.F[on_diagonal]) + abs(program.G[on_diagonal]) @ np.abs(x)
    return with_unit_columns(program, np.clip(sizes, least, 1 / least**2) ** -0.5)


def magnified(program: Program, x: Array, w: float) -> Program:
    """Enlarge the rows that are small in w F + G x, so that a margin which was lost among them may show."""
    on_diagonal = program.diagonal.nonzero()[0]
    sizes = np.abs(w * program.F[on_diagonal]) + abs(program.G[on_diagonal]) @ np.abs(x)
    return with_unit_columns(program, np.maximum(sizes / (sizes.max() or 1), MOST_MAGNIFIED) ** -0.5)


def with_unit_columns(program: Program, rows: Array) -> Program:
    """Scale the rows by these factors, and then each unknown so that its largest coefficient is 1."""
    i, j = program.positions
    G = program.G
    values = np.abs(G.data) * np.repeat(rows[i] * rows[j], np.diff(G.indptr))
    largest = np.zeros(len(program.c))
    np.maximum.at(largest, G.indices, values)
    return program.scaled(rows, 1 / np.where(largest > 0, largest, 1))


def _coefficients(program: Program) -> tuple[Array, Array, Array]:
    """Their entries, unknowns (one past the last for a constant) and values. Crowded ones are thinned."""
    G, constants, count = program.G.tocoo(), program.F.nonzero()[0], len(program.c)
    crowd = np.bincount(G.col, minlength=count)[G.col]
    kept = (np.random.default_rng(0).random(G.nnz) * crowd < max(SAMPLE / count, 20)) | (program.diagonal[G.row] > 0)
    return (
        np.concatenate([G.row[kept], constants]),
        np.concatenate([G.col[kept], np.full(len(constants), count)]),
        np.concatenate([G.data[kept], program.F[constants]]),
    )


def _pivots(i: Array, j: Array, owners: Array, values: Array, constant: int) -> Array:
    """The terms on each row's diagonal that are surely negative, or if there are none, those that can be."""
    on_diagonal = i == j
    alone = on_diagonal & (np.bincount(i[on_diagonal], minlength=i.max() + 1)[i] == 1)
    is_positive = np.isin(owners, [constant, *owners[alone & (values < 0)]])
    surely = on_diagonal & is_positive & (values < 0)
    return np.flatnonzero(surely | (on_diagonal & ~is_positive & ~np.isin(i, i[surely])))


def _solved(normal: sparse.csr_array, target: Array, guess: Array) -> Array:
    """Any solution of singular normal equations: their null space leaves the scaled program as it is."""
    diagonal = np.maximum(normal.diagonal(), 1e-9)
    if len(target) <= 400:
        return np.linalg.solve(normal.toarray() + np.diag(1e-9 * diagonal), target)
    solution: Array = cg(normal, target, guess, rtol=1e-5, maxiter=200, M=sparse.diags_array(1 / diagonal))[0]
    return solution
