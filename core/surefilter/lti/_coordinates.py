"""Coordinates in which a solver can cope. The proof is always in the user's own.

A solver scales each state by itself. That does not help where states are all but equal, as those of a companion form
are. There the theorem is solved for the states T^-1 x, whose covariance is the identity.
"""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import Any

import attrs
import numpy as np

from surefilter.lti._filter import FullOrder
from surefilter.lti._hidden import harmless_modes
from surefilter.lti._inequalities import vertices
from surefilter.lti._plant import StateSpace
from surefilter.lti._precise import precision, rounded, solve, widened, witness_entries
from surefilter.lti._standard import float_standard, standard_ball
from surefilter.lti._system import System
from surefilter.lti._uncertainty import NormBounded
from surefilter.plugin import Array, Polytope, Problem, Proof, Solver

ALIKE = 1e-4  # an eigenvalue of the states' correlation below which they are all but equal
STIR = 1e-8  # the variance added to each state's drive, beside its own size, so that none is without any


@attrs.frozen(eq=False)
class View:
    """`problem` as the solver sees it: `seen`, whose error system has the state S s. Without S it is the same."""

    problem: Problem
    seen: Problem
    S: Array | None = None

    def certify(self, solver: Solver, theorem: Any, recover: Any = None) -> Proof:
        def in_own_coordinates(_: Problem, solution: Mapping[str, Any]) -> dict[str, Any]:
            values = {**solution, **(recover(self.seen, solution) if recover else {})}
            return values if self.S is None else values | self.witness(values, self.S)

        return solver.certify(self.problem, lambda _, unknown: theorem(self.seen, unknown), in_own_coordinates)

    def witness(self, values: Mapping[str, Any], S: Array) -> dict[str, Array]:
        """Each storage P becomes S' P S. The slack N acts on (s, w, s+), and multiplies s+."""
        entries: dict[str, Array] = {}
        with precision():
            S = widened(S)
            for name in (name for name in values if name.rstrip("0123456789") == "P"):
                P = S.T @ values[name] @ S
                entries |= witness_entries(name, (P + P.T) / 2)
            if "N" in values:
                on_s, on_w, on_next = np.hsplit(values["N"], [len(S), values["N"].shape[1] - len(S)])
                entries |= witness_entries("N", S.T @ np.hstack([on_s @ S, on_w, on_next @ S]))
        return entries


def views(problem: Problem) -> list[View]:
    """The user's own coordinates and, if states of the plant or of a given filter are all but equal, better ones."""
    found = [View(problem, problem)]
    with precision(), suppress(np.linalg.LinAlgError):
        hidden, f = harmless_modes(problem), problem.filter
        plants, discrete = [float_standard(problem, vertex) for vertex in vertices(problem)], problem.plant.discrete
        dynamics = [widened(plant.A) if hidden is None else hidden.tamed(plant.A, widened) for plant in plants]
        to_plant = _whitening(sum(dynamics[1:], dynamics[0]) / len(plants), plants[0].B, discrete)
        to_filter = _whitening(widened(f.Af), f.Bf, discrete) if f.given else None
        if to_plant is None and to_filter is None:
            return found
        n = problem.sizes["n"]
        Sx = np.eye(n) if to_plant is None else to_plant
        Sf = np.eye(problem.sizes.get("nf", n)) if to_filter is None else to_filter
        seen = _transformed(problem, plants, dynamics, widened(Sx), widened(Sf))
        corner = np.zeros((len(Sx), len(Sf)))
        found.append(View(problem, seen, np.block([[Sx, corner], [corner.T, Sf]])))
    return found


def _whitening(A: Array, B: Array, discrete: bool) -> Array | None:
    """The S that makes the covariance of S x the identity, or None if the states differ enough as they are."""
    system = System(A, widened(B), np.zeros((1, len(A))), np.zeros((1, B.shape[1])), discrete)
    _, sizes = system.rounded().scales()
    Q = system.gramian()
    variances = rounded(Q.diagonal())
    driven = np.flatnonzero(variances > 0)
    correlation = rounded(Q[np.ix_(driven, driven)]) / np.sqrt(np.outer(variances[driven], variances[driven]))
    if len(driven) < 2 or np.linalg.eigvalsh(correlation)[0] > ALIKE:
        return None
    drive = np.abs(B / sizes[:, None]).max()
    Q = Q + system.gramian(STIR * np.diag((drive * sizes) ** 2))
    return rounded(solve(np.array(list(_cholesky_columns(Q))).T, np.eye(len(A))))


def _cholesky_columns(Q: Array) -> Iterator[Array]:
    for k in range(len(Q)):
        if not float(Q[k, k]) > 0:
            raise np.linalg.LinAlgError("a covariance is not definite")
        column = np.where(np.arange(len(Q)) >= k, Q[:, k] / Q[k, k].mid().sqrt(), 0)
        Q = Q - np.outer(column, column)
        yield column


def _transformed(problem: Problem, plants: list[StateSpace], dynamics: list[Array], Sx: Array, Sf: Array) -> Problem:
    """The problem for the states Sx x and Sf xf, rounded only at the end."""
    Tx, Tf = (solve(S, np.eye(len(S))) for S in (Sx, Sf))
    rows = [
        {"A": Sx @ A @ Tx, "B": Sx @ plant.B, "C": plant.C @ Tx, "D": plant.D, "L": plant.L @ Tx}
        for plant, A in zip(plants, dynamics, strict=True)
    ]
    rows = [{name: rounded(M) for name, M in row.items()} for row in rows]
    loop, f = problem.uncertainty, problem.filter
    if isinstance(loop, NormBounded):
        loop = standard_ball(problem).replace(H1=rounded(Sx @ loop.H1), E1=rounded(loop.E1 @ Tx))
    else:
        loop = Polytope(vertex=rows, varying=loop.varying)
    if f.given:
        f = FullOrder(Af=rounded(Sf @ f.Af @ Tf), Bf=rounded(Sf @ f.Bf), Cf=rounded(f.Cf @ Tf), Df=f.Df)
    else:
        f = f.replace(input_size=None)  # the inputs are among the readings
    return Problem(StateSpace(**rows[0], dt=problem.plant.dt), loop, f, problem.certificate)
