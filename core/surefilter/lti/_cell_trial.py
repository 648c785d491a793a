"""One try at one cell: a witness of some degrees, tested in floating point, and what to blame if it fails."""

from collections.abc import Sequence

import attrs
import numpy as np
from scipy import linalg

from surefilter.lti import _cell_storage as storage
from surefilter.lti import _cells as theorem
from surefilter.lti._cover import Cell
from surefilter.lti._doubling import Systems, T, symmetric
from surefilter.lti._frozen import Matrices
from surefilter.lti._hidden import harmless_modes
from surefilter.lti._precise import rounded
from surefilter.lti._system import System
from surefilter.plugin import Array, Problem

CLEARLY = 1e-3  # of the least margin at the nodes: what a coefficient must keep, against rounding
MISFIT = 0.01  # of the margin: where the capped degree of K costs more, higher degrees of P seldom pass


@attrs.frozen
class Levels:
    """All are multiples of the attained error."""

    attained: float
    gap: float

    @property
    def gamma(self) -> float:
        """The bound to prove, as it is reported."""
        return float(f"{self.attained * (1 + self.gap):.7g}")

    @property
    def riccati(self) -> float:
        return self.attained * (1 + 0.75 * self.gap)

    @property
    def worse(self) -> float:
        """A plant above this is a new worst case."""
        return self.attained * (1 + self.gap / 2)


@attrs.frozen(eq=False)
class Trial:
    """P and K as the proof takes them, and for a failure each side's blame. That is all zero if no side is to blame."""

    P: Array
    K: Array | None
    blame: Array | None
    must_halve: bool = False  # no higher degree would help


class ErrorSystems:
    """The proof's error systems for a problem's filter, with the states scaled by powers of two."""

    def __init__(self, problem: Problem, centre: Matrices) -> None:
        self.problem, self.hidden = problem, harmless_modes(problem)
        self.measure, self.is_transposed = problem.certificate.measure, theorem.is_transposed(problem)
        self.sizes: Array = np.ones(problem.sizes["n"] + len(problem.filter.Af))
        self.rate = 0.0
        middle = self._one(self.of(centre))
        self.sizes = 2.0 ** np.round(np.log2(middle.scales()[1]))
        if not problem.plant.discrete:
            poles = np.abs(np.linalg.eigvals(middle.A))
            self.rate = float(np.sqrt(poles.min() * poles.max())) or 1.0

    def of(self, plants: Matrices) -> Systems:
        A, B, C, D, L = plants
        f = self.problem.filter
        Af, Cf = (np.broadcast_to(M, (len(A), *M.shape)) for M in (f.Af, f.Cf))
        a = np.block([[A, np.zeros((*A.shape[:2], len(f.Af)))], [f.Bf @ C, Af]])
        b, c, d = np.block([[B], [f.Bf @ D]]), np.block([L - f.Df @ C, -Cf]), -f.Df @ D
        if self.is_transposed:
            a, b, c, d = T(a), T(c), T(b), T(d)
        rows = self.sizes[:, None]
        return Systems(a * self.sizes / rows, b / rows, c * self.sizes, d, self.rate)

    def norm(self, plant: Matrices) -> float:
        """The error of one plant."""
        system = self._one(self.of(plant))
        if self.is_transposed:
            system = System(system.A.T, system.C.T, system.B.T, system.D.T, system.discrete)
        return system.norm(self.measure)

    def _one(self, systems: Systems) -> System:
        return System(systems.A[0], systems.B[0], systems.C[0], systems.D[0], self.problem.plant.discrete)


class CellTrials:
    def __init__(self, systems: ErrorSystems, cell: Cell, sides: int) -> None:
        self.systems, self.sides = systems, sides
        self.loop = theorem.error_system(systems.problem, cell, systems.hidden)
        A, B, C, D, L = (np.array([getattr(G, name) for G in cell.plants], dtype=float) for name in "ABCDL")
        if systems.hidden is not None:
            A = systems.hidden.tamed(A, rounded)
        controls = systems.of((A, B, C, D, L))
        q = cell.q.astype(float)[..., None, None]
        self.q = q / storage.binomials(q.shape)
        self.abcd = [
            self.q * M.reshape(*cell.q.shape, *M.shape[1:]) for M in (controls.A, controls.B, controls.C, controls.D)
        ]

    @property
    def varies(self) -> Array:
        """For each coordinate, whether P should depend on it: it is a side, and the error system changes along it."""
        changes = np.max([M.degrees for M in self.loop], axis=0) > 0
        return np.asarray(changes & (np.arange(len(changes)) < self.sides))

    def lines(self, degrees: Sequence[int]) -> int:
        return sum(M.count for M in theorem.line_degrees(self.systems.problem, self.loop, degrees))

    def attempt(self, at_nodes: Matrices, degrees: Sequence[int], levels: Levels) -> Trial:
        """`at_nodes` are the plants at the nodes of these degrees. Raises Unfit if one has no storage."""
        systems, is_trace = self.systems.of(at_nodes), not self.systems.is_transposed
        if self.systems.measure == "hinf":
            found = storage.gain_storage(systems, levels.riccati)
        else:
            found = storage.variance_storage(systems, levels.gamma, levels.worse, is_trace=is_trace)
        P, K = symmetric(storage.fitted(found.P, degrees, degrees)), None
        metric = np.linalg.cholesky(found.W) / np.sqrt(found.eps.min())
        first, *others = (M.degrees for M in theorem.line_degrees(self.systems.problem, self.loop, degrees))
        if self.systems.measure == "hinf":
            _, M12, M22 = storage.supply_blocks(systems, np.ones((len(found.P), 1, 1)), found.P, levels.gamma)
            capped = [min(k, theorem.DEGREE_OF_K) for k in degrees]
            ideal = -T(np.linalg.solve(M22, T(M12)))
            K = storage.fitted(ideal, degrees, capped)
            if (misfit := self._misfit(ideal, M22, found, degrees)).max() > MISFIT:
                return Trial(P, K, misfit, must_halve=True)
            blame = self._blame(self._gain_line(P, K, metric, levels, first), first)
        else:
            M11 = storage.supply_blocks(*self._at(first, P), levels.gamma)[0]
            blame = self._blame(metric.T @ M11 @ metric, first)
            if blame is None:
                excess = storage.variance_excess(*self._at(others[0], P), levels.gamma, is_trace=is_trace)
                blame = self._blame(excess / (levels.gap * levels.gamma**2), others[0])
        sizes = self.systems.sizes
        P = P * storage.binomials(P.shape) / np.outer(sizes, sizes)
        return Trial(P, None if K is None else K * storage.binomials(K.shape) / sizes[:, None], blame)

    def _misfit(self, ideal: Array, M22: Array, found: storage.Storage, degrees: Sequence[int]) -> Array:
        """For each side, the share of the margin that K loses by its capped degree along it."""
        shares = np.zeros(self.sides)
        for side in range(self.sides):
            capped = [min(k, theorem.DEGREE_OF_K) if i == side else k for i, k in enumerate(degrees)]
            miss = ideal - storage.evaluated(storage.fitted(ideal, degrees, capped), degrees)
            shares[side] = (np.trace(-M22 @ T(miss) @ found.W @ miss, axis1=1, axis2=2) / found.eps).max()
        return shares

    def _at(self, degrees: Sequence[int], P: Array) -> tuple[Systems, Array, Array]:
        """a, b, c and d, then q and P, at the nodes of these degrees."""
        a, b, c, d, q, P = (storage.evaluated(M, degrees) for M in (*self.abcd, self.q, P))
        return Systems(a, b, c, d, self.systems.rate), q, P

    def _gain_line(self, P: Array, K: Array, metric: Array, levels: Levels, degrees: Sequence[int]) -> Array:
        M11, M12, M22 = storage.supply_blocks(*self._at(degrees, P), levels.gamma)
        K = storage.evaluated(K, degrees)
        N12 = M12 + K @ M22
        N11 = M11 + K @ T(M12) + N12 @ T(K)
        both = linalg.block_diag(metric, np.eye(M22.shape[-1]) / (np.sqrt(levels.gap) * levels.gamma))
        return np.asarray(both.T @ np.block([[N11, N12], [T(N12), M22]]) @ both)

    def _blame(self, values: Array, degrees: Sequence[int]) -> Array | None:
        """None if every coefficient of the line with these values is negative. Its margin is about 1, times q^2."""
        coefficients = storage.fitted(values, degrees, degrees)
        margin = CLEARLY * self.q.min() ** 2
        try:
            np.linalg.cholesky(-coefficients - margin * np.eye(values.shape[-1]))
        except np.linalg.LinAlgError:
            pass
        else:
            return None
        largest = np.linalg.eigvalsh(coefficients)[..., -1]
        worst = np.unravel_index(largest.argmax(), largest.shape)
        direction = np.linalg.eigh(coefficients[worst])[1][:, -1]
        along = coefficients @ direction @ direction
        blame = np.zeros(self.sides)
        if along[worst[: self.sides]].mean() < -margin:  # only the remainder of a call spoils it
            return blame
        for side, place in enumerate(worst[: self.sides]):
            if 0 < place < degrees[side]:
                before, here, after = along[*worst[:side], place - 1 : place + 2, *worst[side + 1 :]]
                blame[side] = max(here - (before + after) / 2, 0)
        return blame
