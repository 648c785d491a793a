"""The error under a long sinusoid at a mode that barely decays, for the falsifier.

An impulse puts its energy in at once, while such a mode gains most from a feeble push that lasts. To outweigh the
impulse, a feedback would have to hold the loop nearer the edge of stability than floating point can tell.

Let the link be in its stationary law, and v = Re(v0 e^(i w k)). Given that the last row was c, the state's mean is then
a sinusoid too. E|ez|^2 is at least what those means give, since the scatter around them only adds to it.
"""

import numpy as np

from surefilter.plugin import Array
from surefilter_networked_quant._step import Step

BARELY = 1e-3  # the decay in a step below which a mode is tried
TOO_NEAR = 1e-10  # and below which rounding would spoil the response
SHORTFALL = 1e-4  # relative: taken off for rounding, and because only an endless sinusoid reaches the limit


def resonances(step: Step) -> list[tuple[float, float, Array]]:
    """For each such mode: an attained gain, the frequency in radians a step, and v0."""
    modes = np.linalg.eigvals(step.mean[:, : step.order])
    decays = 1 - np.abs(modes)
    if decays.min() < TOO_NEAR:
        return []
    found = []
    for frequency in np.unique(np.abs(np.angle(modes[decays < BARELY]))):
        _, gains, directions = np.linalg.svd(_response(step, frequency), full_matrices=False)
        found.append((float(gains[0]) * (1 - SHORTFALL), float(frequency), directions[0].conj()))
    return found


def _response(step: Step, frequency: float) -> Array:
    """The matrix that takes v0 to the amplitudes of ez, each weighted by the root of its chance."""
    order, rows, states = step.order, step.rows, len(step.ez)
    chances = step.weights[:, :states]
    arrives_in = step.targets[:states] == np.arange(rows)[:, None]

    # The means times their rows' shares follow a linear system. The term in w has no mean.
    onward = np.einsum("tj,cj,jab->tacb", arrives_in, chances, step.moves[:states])
    A = onward[..., :order].reshape(rows * order, rows * order)
    B = np.einsum("tacb,c->tab", onward[..., order:], step.shares).reshape(rows * order, -1)
    shared = np.linalg.solve(np.exp(1j * frequency) * np.eye(len(A)) - A, B).reshape(rows, order, -1)

    amplitudes = []
    for row in np.flatnonzero(step.shares > TOO_NEAR):
        u = np.vstack([shared[row] / step.shares[row], np.eye(step.disturbances)])
        amplitudes += list(np.sqrt(step.shares[row] * chances[row])[:, None, None] * step.ez @ u)
    return np.vstack(amplitudes)
