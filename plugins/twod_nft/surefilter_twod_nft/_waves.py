"""How one plant and its filter respond to waves. Both are the same at every site, so frequencies do not mix.

A plane wave has a frequency along i and one along j, and its response is a transfer matrix: see `error_gain`.

A wave along the anti-diagonals k = i + j has one frequency theta: x(i,j) = x_k c^-j, with c = exp(-1j theta).
It leaves a complex 1-D system that steps from each anti-diagonal to the next:

    x_(k+1) = (c A1 + A2) x_k + c^(d1+1) Ad1 x_(k-d1) + Ad2 x_(k-d2) + (c B1 + B2) w_k
    f_(k+1) = (c Af1 + Af2) f_k + (c Bf1 + Bf2) (C x_k + D w_k)

Its spectral radius tells stability, and its Gramian the energy-to-peak gain.

`M` holds the plant's matrices by name, with the uncertainty's loop closed, and `f` is the filter. The matrices may
have a leading axis, which gives each frequency a plant of its own.
"""

from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np

from surefilter.plugin import Array

Matrices: TypeAlias = Mapping[str, Array]
Delays: TypeAlias = tuple[int, int]  # d1 and d2

MOST_DOUBLINGS = 24  # so the Gramian sums at most 2^24 steps
NEGLIGIBLE = 1e-8  # of the Gramian's diagonal: a doubling that adds less is the last
ROUNDING = 1e-13  # of the terms in Ce W Ce', a generous multiple of the machine's precision


def error_gain(M: Matrices, delays: Delays, f: Any, along_i: Array, along_j: Array) -> Array:
    """The largest singular value of the response from w to the error, at frequencies that broadcast together.

    With z1 = exp(-1j along_i) for one row back and z2 = exp(-1j along_j) for one column back,

        x = (I - z2 A1 - z1 A2 - z2^(d1+1) Ad1 - z1^(d2+1) Ad2)^-1 (z2 B1 + z1 B2) w
        e = L x - Cf (I - z2 Af1 - z1 Af2)^-1 (z2 Bf1 + z1 Bf2) (C x + D w)
    """
    d1, d2 = delays
    z1 = _phase(along_i)
    z2 = _phase(along_j)
    z1_delayed = _phase(along_i * (d2 + 1))
    z2_delayed = _phase(along_j * (d1 + 1))

    # Each signal is its transfer matrix from w.
    A = z2 * M["A1"] + z1 * M["A2"] + z2_delayed * M["Ad1"] + z1_delayed * M["Ad2"]
    x = np.linalg.solve(np.eye(A.shape[-1]) - A, z2 * M["B1"] + z1 * M["B2"])
    y = M["C"] @ x + M["D"]
    filter_input = (z2 * f.Bf1 + z1 * f.Bf2) @ y
    filter_state = np.linalg.solve(np.eye(len(f.Af1)) - z2 * f.Af1 - z1 * f.Af2, filter_input)
    e = M["L"] @ x - f.Cf @ filter_state

    if min(e.shape[-2:]) == 1:  # a row or a column: its length is the same number, without an SVD
        return np.linalg.norm(e, "fro", axis=(-2, -1))
    return np.linalg.norm(e, 2, axis=(-2, -1))


def peak_gain(M: Matrices, delays: Delays, f: Any, theta: Array) -> Array:
    """The 1-D system's energy-to-peak gain at each theta, from below: sqrt(largest eigenvalue of Ce W Ce').

    W is the controllability Gramian of plant and filter together, and e = Ce state. The disturbance that attains
    it is the impulse response, reversed in time.
    """
    A, B, Ce = _error_system(M, delays, f, theta)
    W = _partial_gramian(A, B)
    square_gain = np.linalg.eigvalsh(Ce @ W @ Ce.mT)[:, -1]
    # For a good filter the terms of Ce W Ce' nearly cancel. What rounding may have left is not attained.
    rounding = ROUNDING * (np.abs(Ce) @ np.abs(W) @ np.abs(Ce).mT).max(axis=(1, 2))
    return np.sqrt((square_gain - rounding).clip(0))


def plant_system(M: Matrices, delays: Delays, theta: Array) -> tuple[Array, Array]:
    """A (thetas, N, N) and B (thetas, N, m) of the plant's 1-D system, whose state is [x_k; x_(k-1); ...]."""
    n, m = M["B1"].shape[-2:]
    c = _phase(theta)
    # A delay whose matrix is zero needs no states.
    d1 = delays[0] if M["Ad1"].any() else 0
    d2 = delays[1] if M["Ad2"].any() else 0
    N = n * (max(d1, d2) + 1)

    shift_down = np.eye(N, k=-n, dtype=complex)
    A = np.tile(shift_down, (len(theta), 1, 1))
    terms_by_lag = [
        (0, c * M["A1"] + M["A2"]),
        (d1, c ** (d1 + 1) * M["Ad1"]),
        (d2, M["Ad2"]),
    ]
    for lag, term in terms_by_lag:
        A[:, :n, n * lag : n * (lag + 1)] += term

    B = np.zeros((len(theta), N, m), complex)
    B[:, :n] = c * M["B1"] + M["B2"]
    return A, B


def filter_system(f: Any, theta: Array) -> tuple[Array, Array]:
    """Af (thetas, nf, nf) and Bf (thetas, nf, p) of the filter's 1-D system."""
    c = _phase(theta)
    return c * f.Af1 + f.Af2, c * f.Bf1 + f.Bf2


def _error_system(M: Matrices, delays: Delays, f: Any, theta: Array) -> tuple[Array, Array, Array]:
    """A, B and Ce of the 1-D system from w to the error, for each theta. Its state is the plant's, and then f."""
    Ap, Bp = plant_system(M, delays, theta)
    Af, Bf = filter_system(f, theta)
    n = M["A1"].shape[-1]  # x_k comes first in the plant's state
    N = Ap.shape[-1]
    order = N + len(f.Af1)

    A = np.zeros((len(theta), order, order), complex)
    A[:, :N, :N] = Ap
    A[:, N:, :n] = Bf @ M["C"]
    A[:, N:, N:] = Af

    B = np.concatenate([Bp, Bf @ M["D"]], axis=1)

    Ce = np.zeros((len(theta), len(f.Cf), order))
    Ce[..., :n] = M["L"]
    Ce[..., N:] = -f.Cf
    return A, B, Ce


def _partial_gramian(A: Array, B: Array) -> Array:
    """The sum of A^t B (A^t B)^H over t < steps, doubling the steps until it settles.

    It is the Gramian of disturbances that last so many steps, so its gain is attained wherever the doubling stops.
    """
    W = B @ B.conj().mT
    A_power = A  # A^steps
    for _ in range(MOST_DOUBLINGS):
        next_terms = A_power @ W @ A_power.conj().mT
        W = W + next_terms
        A_power = A_power @ A_power
        if (_diagonal_sizes(next_terms) <= NEGLIGIBLE * _diagonal_sizes(W)).all():
            break
    return W


def _diagonal_sizes(matrices: Array) -> Array:
    return np.abs(matrices.diagonal(axis1=1, axis2=2))


def _phase(angle: Array) -> Array:
    """exp(-1j angle), with two more axes so that it scales a matrix."""
    return np.exp(-1j * angle)[..., None, None]
