"""The standard form x+ = A x + B w, y = C x + D w, z = L x, for which every theorem is written. This is trusted code.

Two things widen a plant's own B, C and D to it:

    covariances    [B; D] = [G 0; H I] F, where F F' covers W = [Q N; N' R]
    known inputs   with S = diag(input_size), the filter reads [y; u], and S^-1 u joins w:
                   B becomes [B, Bu S], C becomes [C; 0], and D becomes [D, Du S; 0, S]

A certificate for one output alone also sets the other rows of L to zero.

All this is affine in the plant's matrices, so the standard form of a mixture is the mixture of the standard forms.

Each function takes the problem, and a plant of its set: a vertex, a frozen plant, or anything else with the plant's
matrices as attributes, in floats or in Fractions. By default it is the nominal plant. Q, R, N and F are always those
of the problem's own plant.
"""

from collections.abc import Callable
from typing import Any

import attrs
import numpy as np

from surefilter.lti._covariances import joint_covariance
from surefilter.lti._plant import StateSpace
from surefilter.lti._uncertainty import NormBounded
from surefilter.plugin import Array, Problem, exact_product, to_fractions


@attrs.frozen(eq=False)
class Standard:
    """A plant in the standard form. Its matrices are exact: arrays of Fractions, or of the floats that were given."""

    A: Array
    B: Array
    C: Array
    D: Array
    L: Array
    discrete: bool


def input_sizes(problem: Problem) -> Array:
    """The diagonal of S. It is empty unless the filter takes the known inputs as readings."""
    sizes = getattr(problem.filter, "input_size", None)
    return np.zeros(0) if sizes is None else np.broadcast_to(sizes, problem.sizes["nu"])


def standard_sizes(problem: Problem) -> tuple[int, int]:
    """The entries of w and of y in the standard form."""
    inputs = len(input_sizes(problem))
    return problem.sizes["m"] + inputs, problem.sizes["p"] + inputs


def is_widened(problem: Problem) -> bool:
    """Whether the standard form differs from the plant's own matrices."""
    return problem.plant.Q is not None or len(input_sizes(problem)) > 0 or _row(problem) is not None


def standard(problem: Problem, plant: Any = None) -> Standard:
    """The standard form without rounding, for a proof. What is not widened stays as it is, which is much faster."""
    plant = problem.plant if plant is None else plant
    B, C, D, L = plant.B, plant.C, plant.D, plant.L
    if is_widened(problem):
        B, C, D, L = map(to_fractions, (*_widened(problem, plant, exact_product), _outputs(problem, L)))
    return Standard(plant.A, B, C, D, L, problem.plant.discrete)


def rational_standard(problem: Problem, plant: Any = None) -> Standard:
    """The same, with every matrix an array of Fractions."""
    form = standard(problem, plant)
    A, B, C, D, L = map(to_fractions, (form.A, form.B, form.C, form.D, form.L))
    return Standard(A, B, C, D, L, form.discrete)


def float_standard(problem: Problem, plant: Any = None) -> StateSpace:
    """The standard form in floating point, for a search. A StateSpace that is in that form already stays as it is."""
    plant = problem.plant if plant is None else plant
    L = _outputs(problem, plant.L)
    if isinstance(plant, StateSpace) and plant.Q is None and not (plant.Bu.size and len(input_sizes(problem))):
        return plant if L is plant.L else plant.replace(L=L)
    B, C, D = _widened(problem, plant, np.matmul)
    A, B, C, D, L = (np.asarray(M, dtype=float) for M in (plant.A, B, C, D, L))
    return StateSpace(A=A, B=B, C=C, D=D, L=L, dt=problem.plant.dt)


def with_unit_noise(plant: StateSpace) -> StateSpace:
    """The plant with B and D in place of any covariances, in floating point. Its known inputs stay apart from w."""
    if plant.Q is None:
        return plant
    B, D = np.vsplit(_noise_entry(plant) @ plant.F, [len(plant.A)])
    return StateSpace(A=plant.A, B=B, C=plant.C, D=D, L=plant.L, Bu=plant.Bu, Du=plant.Du, dt=plant.dt)


def true_noise(problem: Problem, plant: Any = None) -> Array:
    """[B; D] [B; D]' of the standard form in Fractions, from W itself: F has a little more noise than there is."""
    plant, own = problem.plant if plant is None else plant, problem.plant
    form = standard(problem, plant)
    entry = np.vstack([form.B, form.D])
    if own.Q is None:
        return exact_product(entry, entry.T)
    W = joint_covariance(own.Q, own.R, own.N)
    unread = np.zeros((len(input_sizes(problem)), len(W)))  # the inputs are read without noise
    noises, inputs = np.vstack([_noise_entry(plant), unread]), entry[:, len(W) :]
    return exact_product(exact_product(noises, W), noises.T) + exact_product(inputs, inputs.T)


def standard_ball(problem: Problem) -> NormBounded:
    """The norm-bounded uncertainty of the standard form. It does not touch the known inputs."""
    ball: NormBounded = problem.uncertainty
    count = len(input_sizes(problem))
    if not count:
        return ball
    return ball.replace(H2=np.pad(ball.H2, [(0, count), (0, 0)]), E2=np.pad(ball.E2, [(0, 0), (0, count)]))


def _widened(problem: Problem, plant: Any, product: Callable[[Array, Array], Array]) -> tuple[Array, Array, Array]:
    """B, C and D."""
    if problem.plant.Q is None:
        B, D = plant.B, plant.D
    else:
        B, D = np.vsplit(product(_noise_entry(plant), problem.plant.F), [len(plant.A)])
    S = np.diag(input_sizes(problem))
    if not len(S):
        return B, plant.C, D
    return (
        np.hstack([B, product(plant.Bu, S)]),
        np.vstack([plant.C, np.zeros((len(S), len(plant.A)))]),
        np.block([[D, product(plant.Du, S)], [np.zeros((len(S), B.shape[1])), S]]),
    )


def _row(problem: Problem) -> int | None:
    """The row of z that the certificate speaks of, if it is for one alone."""
    return getattr(problem.certificate, "only_row", None)


def _outputs(problem: Problem, L: Array) -> Array:
    row = _row(problem)
    return L if row is None else only_row(L, row)


def only_row(M: Array, row: int) -> Array:
    """M with zeros in all its other rows."""
    return np.where(np.arange(len(M))[:, None] == row, M, 0)


def _noise_entry(plant: Any) -> Array:
    """[G 0; H I], which takes the noises [v; e] to [x+; y]."""
    p, n = plant.C.shape
    return np.block([[plant.G, np.zeros((n, p))], [plant.H, np.eye(p)]])
