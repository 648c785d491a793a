"""CVXOPT's interior-point method, with our own solver for its KKT equations."""

import logging
import time
from collections.abc import Callable
from typing import Any

import cvxopt
import numpy as np
from scipy import linalg, sparse

from surefilter import _limits
from surefilter._solve.answer import Answer, Effort
from surefilter._solve.program import Program, triangle
from surefilter._solve.schur import Block, fastest
from surefilter._types import Array

log = logging.getLogger("surefilter")

# CVXOPT has one tolerance for both residuals, but the dual one stalls far earlier. A small cost loosens it.
COST_SIZE = 1e-2


def solve(program: Program, effort: Effort) -> Answer:
    kkt = Kkt(program, time.monotonic() + effort.seconds)
    weight = 1.0 if effort.precise else COST_SIZE
    options = {
        "show_progress": False,
        "maxiters": _limits.SOLVER_ITERATIONS,
        "feastol": 1e-8 if effort.precise else 1e-7,
        "abstol": 1e-9 if effort.precise else 1e-11,
        "reltol": 2e-5,
        "refinement": 1,
    }
    c, h = cvxopt.matrix(weight * program.c), cvxopt.matrix(kkt.spread(-program.F))
    try:
        reply = cvxopt.solvers.conelp(c, kkt.multiply, h, kkt.dimensions, kktsolver=kkt.factor, options=options)
    except (ArithmeticError, ValueError):
        return Answer("failed")
    if reply["x"] is None or reply["z"] is None:
        return Answer("infeasible" if reply["status"] == "primal infeasible" else "failed")
    price = _view(reply["z"])[kkt.places] @ program.diagonal
    status: Any = "optimal" if reply["status"] == "optimal" else "inaccurate"
    floor = reply["dual objective"] / weight if reply["dual infeasibility"] < 1e-4 * weight else -np.inf
    return Answer(status, _view(reply["x"]).copy(), floor, price / weight)


def _view(matrix: Any) -> Array:
    return np.asarray(matrix)[:, 0]


class Kkt:
    """The program in CVXOPT's layout: scalars first, then whole blocks by columns, lower triangles valid."""

    def __init__(self, program: Program, deadline: float) -> None:
        self.deadline, self.iteration = deadline, 0
        sizes = np.array(program.sizes)
        scalars, blocks = np.flatnonzero(sizes == 1), np.flatnonzero(sizes > 1).tolist()
        self.dimensions = {"l": len(scalars), "q": [], "s": sizes[blocks].tolist()}
        self.starts = np.cumsum([len(scalars), *sizes[blocks] ** 2])
        self.places = np.empty(len(program.F), dtype=int)
        self.places[program.starts[scalars]] = np.arange(len(scalars))
        self.mirror = np.arange(self.starts[-1])  # reads a whole block from its lower triangle
        for block, start in zip(blocks, self.starts, strict=False):
            i, j = triangle(sizes[block])
            self.places[program.entries(block)] = start + j * sizes[block] + i
            self.mirror[start + i * sizes[block] + j] = start + j * sizes[block] + i
        self.G, self.weights = program.G, 2 - program.diagonal
        self.G_transposed = self.G.T
        self.linear = sparse.csr_array(program.G[program.starts[scalars]])
        self.schurs = [fastest(Block(program, block)) for block in blocks]
        self.H = np.empty((len(program.c), len(program.c)))

    def spread(self, packed: Array) -> Array:
        z = np.zeros(self.starts[-1])
        z[self.places] = packed
        return z

    def adjoint(self, z: Array) -> Array:
        return self.G_transposed @ (self.weights * z[self.places])

    def multiply(self, x: Any, y: Any, alpha: float = 1.0, beta: float = 0.0, trans: str = "N") -> None:
        product = self.spread(self.G @ _view(x)) if trans == "N" else self.adjoint(_view(x))
        _view(y)[:] = alpha * product + beta * _view(y)

    def congruence(self, z: Array, scalars: Array, matrices: list[Array]) -> Array:
        """T' Z T for each block Z of z."""
        z = z[self.mirror]
        z[: len(scalars)] *= scalars
        for T, start in zip(matrices, self.starts, strict=False):
            Z = z[start : start + T.size].reshape(T.shape)
            Z[:] = T.T @ Z @ T
        return z

    def factor(self, W: dict[str, Any]) -> Callable[[Any, Any, Any], None]:
        if time.monotonic() > self.deadline:
            raise ArithmeticError  # CVXOPT then returns the point that it has reached
        self.iteration += 1
        log.debug("iteration %d", self.iteration)
        d = np.array(W["di"]).reshape(-1)
        roots = [np.array(root) for root in W["rti"]]
        transposes = [root.T for root in roots]
        self.H[:] = 0
        if len(d):
            used = np.unique(self.linear.indices)
            rows = self.linear[:, used].toarray() * d[:, None]
            self.H[np.ix_(used, used)] = rows.T @ rows
        for schur, root in zip(self.schurs, roots, strict=True):
            schur.add_to(self.H, root)
        solve_schur = _cholesky(self.H)

        def solve_kkt(x: Any, _: Any, z: Any) -> None:
            bx, bz = _view(x), _view(z)
            scaled = self.congruence(bz, d, roots)
            bx[:] = solve_schur(bx + self.adjoint(self.congruence(scaled, d, transposes)))
            bz[:] = self.congruence(self.spread(self.G @ bx), d, roots) - scaled

        return solve_kkt


def _cholesky(H: Array) -> Callable[[Array], Array]:
    """Factor the upper triangle of H. Slack variables make it singular, so its diagonal is raised a little."""
    diagonal = H.diagonal()
    if not np.isfinite(diagonal).all():
        raise ArithmeticError
    scale = 1 / np.sqrt(np.where(diagonal > 0, diagonal, 1))
    for shift in (1e-14, 1e-12, 1e-10, 1e-8):
        balanced = H * scale
        balanced *= scale[:, None]
        np.fill_diagonal(balanced, 1 + shift)
        try:
            factor = linalg.cho_factor(balanced.T, lower=True, overwrite_a=True, check_finite=False)
            break
        except linalg.LinAlgError:
            continue
    else:
        raise ArithmeticError
    return lambda b: scale * linalg.cho_solve(factor, scale * b, check_finite=False)
