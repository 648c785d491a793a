"""Modes that do not decay, and that given outputs never show. Rational arithmetic decides, so rounding hides none.

If such a mode shows in neither y nor z, as the position does when only a speed is read and wanted, it does no harm.
The plant is then replaced by one with the same y and z, in which those states decay. Nothing here is trusted: the
theorems check that the replacement is the same to y and z.
"""

from collections.abc import Callable, Sequence
from fractions import Fraction
from functools import lru_cache
from typing import Any

import attrs
import numpy as np
from flint import fmpq, fmpq_mat

from surefilter.lti._plant import StateSpace
from surefilter.lti._precise import rounded
from surefilter.lti._standard import float_standard
from surefilter.lti._uncertainty import NormBounded
from surefilter.plugin import Array, Hull, Problem, mode_states, mode_text, to_fractions, unstable_mode

LARGEST = 30  # order. Above it, only whole states that act on no output are found
NEARLY = 1e-6  # a mode that decays faster than this, beside the fastest, decays whatever the rounding


@attrs.frozen(eq=False)
class Hidden:
    """H, of Fractions, projects on the states that no output shows. `description` names a lasting mode among them."""

    H: Array
    pole: float  # at which they decay instead
    description: str

    def tamed(self, A: Array, number: Callable[[Any], Array]) -> Array:
        """A with the hidden states decaying, in the arithmetic to which `number` converts."""
        A, H = number(A), number(self.H)
        return A - A @ H + self.pole * H


def harmless_modes(problem: Problem) -> Hidden | None:
    """The states that neither y nor z shows for any plant of the set, if one of their modes does not decay."""
    return _of_this_object(id(problem.uncertainty), problem.plant, problem.uncertainty)


def tamed(problem: Problem, plant: StateSpace | None = None) -> StateSpace:
    """The problem's plant, or this one of its set, in the standard form of floats, with the harmless modes decaying."""
    plant, hidden = float_standard(problem, plant), harmless_modes(problem)
    return plant if hidden is None else plant.replace(A=hidden.tamed(plant.A, rounded))


def exactly_tamed(problem: Problem, A: Array) -> Array:
    """The A of a plant of the set, with the harmless modes decaying. Nothing is rounded."""
    hidden = harmless_modes(problem)
    if hidden is None:
        return A
    free = np.flatnonzero(hidden.H.any(axis=0))  # H is zero in its other columns
    A, H = to_fractions(A), hidden.H[:, free]
    A[:, free] += Fraction(hidden.pole) * H - A @ H
    return A


def harmful_mode(problem: Problem) -> Hidden | None:
    """For a nominal plant, a mode that does not decay and that y does not show, though z does."""
    plant = problem.plant
    return _lasting([exactly_tamed(problem, plant.A)], plant.C, plant.discrete)


@lru_cache(maxsize=8)
def _of_this_object(_identity: int, plant: StateSpace, uncertainty: Any) -> Hidden | None:
    """It is asked for at each vertex, and to compare a set with an equal copy takes a pass over all its vertices."""
    return _harmless_modes(plant, uncertainty)


@lru_cache(maxsize=8)
def _harmless_modes(plant: StateSpace, uncertainty: Any) -> Hidden | None:
    plants = uncertainty.vertices(plant) if isinstance(uncertainty, Hull) else [plant]
    outputs = [M for vertex in plants for M in (vertex.C, vertex.L)]
    if isinstance(uncertainty, NormBounded):
        outputs.append(uncertainty.E1)
    elif uncertainty is not None and not isinstance(uncertainty, Hull):
        return None  # a plugin's own set may couple any states
    dynamics = {rounded(vertex.A).tobytes(): rounded(vertex.A) for vertex in plants}
    return _lasting(list(dynamics.values()), np.unique(rounded(np.vstack(outputs)), axis=0), plant.discrete)


def _lasting(dynamics: Sequence[Array], outputs: Array, discrete: bool) -> Hidden | None:
    if all(_plainly_stable(rounded(A), discrete) for A in dynamics):
        return None
    n = outputs.shape[1]
    seen = _seen_rows(dynamics, outputs) if n <= LARGEST else _seen_states(dynamics, outputs)
    if len(seen) == n:
        return None
    pivots = [np.flatnonzero(row)[0] for row in seen]
    free = np.setdiff1d(range(n), pivots)
    H = np.eye(n, dtype=int).astype(object)
    H[pivots] -= seen
    for A in dynamics:
        within = to_fractions(A[free]) @ H[:, free]  # how the hidden states move among themselves
        if (mode := unstable_mode(within, discrete=discrete, exactly=True)) is not None:
            states = mode_states(rounded(A), mode, rounded(seen) if len(seen) else None)
            magnitudes = np.abs(rounded(dynamics[0]))
            rate = float(np.sqrt(magnitudes * magnitudes.T).max())  # free of units, and the same on any machine
            return Hidden(H, 0.0 if discrete else -rate or -1.0, f"the mode {mode_text(mode)} of {states}")
    return None


def _plainly_stable(A: Array, discrete: bool) -> bool:
    modes = np.linalg.eigvals(A)
    if discrete:
        return bool(np.abs(modes).max() < 1 - NEARLY)
    return bool(modes.real.max() < -NEARLY * np.abs(modes).max())


def _seen_rows(dynamics: Sequence[Array], outputs: Array) -> Array:
    """The least row space that holds the outputs and that every A keeps, in reduced echelon form."""
    n = outputs.shape[1]
    rows, rank = _echelon([_rationals(outputs)]), -1
    while rank < rows.nrows() < n:
        rank = rows.nrows()
        for A in map(_rationals, dynamics):
            powers = [rows]
            for _ in range(n - rows.nrows()):
                powers.append(powers[-1] * A)
            rows = _echelon(powers)
    entries = [Fraction(int(entry.p), int(entry.q)) for entry in rows.entries()]
    return np.array(entries, dtype=object).reshape(-1, n)


def _seen_states(dynamics: Sequence[Array], outputs: Array) -> Array:
    """The rows of the identity for the states from which a chain of nonzero entries leads to an output."""
    links: Array = np.logical_or.reduce([A != 0 for A in dynamics])
    seen: Array = np.logical_or.reduce(outputs != 0)
    for _ in range(len(seen)):
        seen = seen | links[seen].any(axis=0)
    return np.eye(len(seen), dtype=np.int64)[seen].astype(object)


def _echelon(blocks: Sequence[fmpq_mat]) -> fmpq_mat:
    n, entries = blocks[0].ncols(), [entry for block in blocks for entry in block.entries()]
    reduced, rank = fmpq_mat(len(entries) // n, n, entries).rref()
    return fmpq_mat(rank, n, reduced.entries()[: rank * n])


def _rationals(M: Array) -> fmpq_mat:
    return fmpq_mat(*M.shape, [fmpq(*entry.as_integer_ratio()) for entry in M.ravel().tolist()])
