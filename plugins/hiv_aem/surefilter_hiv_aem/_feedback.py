"""Residuals that feed a quasi-Lipschitz plant's state back, and so amplify its noise, for the falsifier.

w = K x and v = M x are admissible if |K|^2 <= c1 and |M|^2 <= c3 in the spectral norm. They make all linear:

    dx = ((A + B K) x + b) dt + sigma dW,    de = ((B K - L M) x + F e) dt + sigma dW.

If A + B K is stable, the steady mean and covariance of [x; e] follow from linear equations, so the mean-square
error is attained. The guarantee covers weaker noise too, so the noise is turned down until E|x|^2 <= Xplus.
"""

from collections.abc import Iterator
from typing import Any

import attrs
import numpy as np

from surefilter.plugin import Array, in_time, unstable_mode
from surefilter_hiv_aem._response import Loop, covariance, mean_square

# The sizes of the random steps, in units of the largest admissible gains. The first trial is K = M = 0. Then steps
# that cross the whole admissible set shrink to ones that only refine.
STEP_SIZES = (0, *np.geomspace(2, 0.05, 60))
LEAST_DECAY = 1e-6  # of the fastest mode. Nearer to instability, the covariance is not to be trusted


@attrs.frozen(eq=False)
class Feedback:
    """w = K x and v = M x, with the error that they cause."""

    K: Array  # (m, n)
    M: Array  # (p, n)
    share_of_noise: float  # of the intensity sigma sigma'
    error_moment: Array  # (n, n): the steady E e e', without the noise on the readings


def worsening_feedbacks(plant: Any, loop: Loop) -> Iterator[Feedback]:
    """The records of a random search: each is worse for `rms` than the one before."""
    if not plant.sigma.any():
        return  # without noise the plant comes to rest, and equilibria have a search of their own
    n, m = plant.B.shape
    rng = np.random.default_rng(0)

    # K / sqrt(c1) and M / sqrt(c3) of the record so far. They are admissible up to a norm of 1.
    K_unit = np.zeros((m, n))
    M_unit = np.zeros((len(plant.C), n))
    record = -1.0
    for step_size in in_time(STEP_SIZES):
        K_trial = _contraction(K_unit + step_size * rng.standard_normal(K_unit.shape))
        M_trial = _contraction(M_unit + step_size * rng.standard_normal(M_unit.shape))
        feedback = _steady_state(plant, loop, plant.c1**0.5 * K_trial, plant.c3**0.5 * M_trial)
        if feedback is None:
            continue
        value = mean_square(plant.Cz, feedback.error_moment)
        if value > record:
            K_unit, M_unit, record = K_trial, M_trial, value
            yield feedback


def _steady_state(plant: Any, loop: Loop, K: Array, M: Array) -> Feedback | None:
    """What these gains lead to. None if they make the plant unstable, or its mean alone uses up Xplus."""
    n = len(plant.A)
    A_closed = plant.A + plant.B @ K
    if not _clearly_stable(A_closed):
        return None

    A_joint = np.block(
        [
            [A_closed, np.zeros((n, n))],
            [plant.B @ K - loop.L @ M, loop.F],
        ]
    )
    b_joint = np.vstack([plant.b, np.zeros((n, 1))])
    mean = -np.linalg.solve(A_joint, b_joint)[:, 0]
    room_for_variance = plant.Xplus - mean[:n] @ mean[:n]
    if not room_for_variance > 0:
        return None

    S = covariance(A_joint, np.vstack([plant.sigma, plant.sigma]))
    share_of_noise = min(room_for_variance / np.trace(S[:n, :n]), 1)
    moment = share_of_noise * S + np.outer(mean, mean)
    return Feedback(K, M, share_of_noise, moment[n:, n:])


def _clearly_stable(A: Array) -> bool:
    fastest = np.abs(np.linalg.eigvals(A)).max()
    return unstable_mode(A + LEAST_DECAY * fastest * np.eye(len(A))) is None


def _contraction(G: Array) -> Array:
    """The nearest matrix whose spectral norm is at most 1."""
    U, singular_values, Vt = np.linalg.svd(G, full_matrices=False)
    return np.asarray((U * np.minimum(singular_values, 1)) @ Vt)
