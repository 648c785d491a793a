"""Any solver that PICOS knows."""

from typing import Any

import cvxopt
import numpy as np
import picos

from surefilter import _limits
from surefilter._host import own_warnings
from surefilter._solve.answer import Answer, Effort
from surefilter._solve.program import Program, unpacked

RADIUS = 1e5  # in scaled units


def available() -> list[str]:
    """The installed solvers that PICOS can hand a semidefinite program to."""
    return [name for name in picos.available_solvers() if name in ("cvxopt", "mosek", "mskfsn", "qics", "smcp")]


def solve(name: str, program: Program, effort: Effort) -> Answer:
    used = np.unique(program.G.indices)  # an unknown that enters nowhere would get no value
    x = picos.RealVariable("x", len(used))
    problem = picos.Problem()
    problem.set_objective("min", picos.Constant(program.c[used]).T * x)
    constraints = []
    for block, size in enumerate(program.sizes):
        whole = unpacked(np.arange(size * (size + 1) // 2), size).astype(int).ravel() + program.starts[block]
        G = program.G[whole][:, used].tocoo()
        coefficients = cvxopt.spmatrix(G.data.tolist(), G.row.tolist(), G.col.tolist(), G.shape)
        M = (picos.Constant(coefficients) * x + picos.Constant(program.F[whole])).reshaped((size, size))
        constraints.append(problem.add_constraint(M << 0 if size > 1 else M <= 0))
    # Slack variables have null directions, on which CVXOPT's fast KKT solvers fail unless the unknowns are bounded.
    problem.add_constraint(abs(x / RADIUS) <= 1)
    tolerances = {
        "rel_prim_fsb_tol": 1e-8 if effort.precise else 1e-7,
        "rel_dual_fsb_tol": 1e-8 if effort.precise else 1e-7,
        "abs_ipm_opt_tol": 1e-9,
        "rel_ipm_opt_tol": 1e-5,
    }
    limits: dict[str, Any] = {"max_iterations": _limits.SOLVER_ITERATIONS}
    if name == "cvxopt":  # to which PICOS can pass no time limit
        limits["cvxopt_kktsolver"] = "qr"
    else:
        limits["timelimit"] = max(1, int(effort.seconds))
    try:
        with own_warnings("ignore"):
            reply = problem.solve(solver=name, primals=None, verbosity=-1, **limits, **tolerances)
    except (ArithmeticError, ValueError, picos.SolutionFailure):
        return Answer("failed")
    if reply.problemStatus == "infeasible" or not x.valued:
        return Answer("infeasible" if reply.problemStatus == "infeasible" else "failed")
    point = np.zeros(len(program.c))
    point[used] = x.np2d[:, 0]
    if reply.claimedStatus != "optimal":
        return Answer("inaccurate", point)
    price = sum(np.trace(np.array(cvxopt.matrix(c.dual))) for c in constraints if c.dual is not None)
    return Answer("optimal", point, float(program.c @ point), float(price))
