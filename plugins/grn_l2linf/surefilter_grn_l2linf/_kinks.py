"""The part of a problem that is linear in the small, although a Hill curve has a kink at the equilibrium.

A curve with `hill` = 1 has the slope 0 below a protein of zero, and 1 / threshold above. A linear network with either
slope may err more than the true one. But the kink plays no part while its protein stays at rest.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import null_space

from surefilter.plugin import Array, Problem
from surefilter_grn_l2linf._hill import reached

INPUT_KEYS = ("Av1", "Av2", "Ev1", "Fv1", "Cv1", "Cv2", "Ev2", "Fv2")


class Smooth(NamedTuple):
    """A problem without uncertainty, whose input v stands for u = basis v. The basis is orthonormal."""

    problem: Problem
    basis: Array


def has_kink(problem: Problem) -> bool:
    """Whether a curve that acts on the network, perhaps only through Delta, has a kink at the equilibrium."""
    kinked = problem.plant.kinked_genes()
    return bool(problem.plant.B[:, kinked].any() or problem.uncertainty.H2[:, kinked].any())


def off_the_kinks(problem: Problem) -> Smooth | None:
    """The problem for Delta = 0 and the inputs that cannot reach a kink. None if every input can."""
    plant, n = problem.plant, problem.sizes["n"]
    kinked = np.zeros(2 * n, dtype=bool)  # among (m, p)
    for gene in plant.kinked_genes():
        kinked[n + gene] = plant.B[:, gene].any()
    links = np.block([[abs(plant.A1) + abs(plant.E1), plant.B], [plant.D, abs(plant.A2) + abs(plant.F1)]]) != 0
    upstream = reached(links.T, kinked)

    drifts, diffusions = np.vstack([plant.Av1, plant.Av2]), np.vstack([plant.Ev1, plant.Fv1])
    rows = np.vstack([drifts[upstream], diffusions[upstream]])
    rows = rows[rows.any(axis=1)]
    # Rows of one size, so that a species' units do not decide the rank.
    basis = null_space(rows / abs(rows).max(axis=1, keepdims=True)) if len(rows) else np.eye(problem.sizes["m"])
    if not basis.size:
        return None
    inputs = {key: getattr(plant, key) @ basis for key in INPUT_KEYS}
    restricted = plant.replace(**{key: M if M.size else None for key, M in inputs.items()})
    return Smooth(Problem(restricted, None, problem.filter), basis)
