"""The error under a long sinusoid at a mode that barely decays, for the falsifier.

An impulse puts its energy in at once, while such a mode gains most from a feeble push that lasts. To outweigh the
impulse, a feedback would have to hold the loop nearer the edge of stability than floating point can tell.

Let the link be in its stationary law, and v = Re(v0 e^(i w k)). Given that the last row was c, the state's mean is then
a sinusoid too. Each step's fate and noise kick the state away from the next mean. The kicks are uncorrelated, so
E|ez|^2 is what the means give, plus what each kick causes later. That is counted for some steps; the rest only adds.
"""

import numpy as np

from surefilter.plugin import Array, transfer
from surefilter_networked_quant._step import Step

BARELY = 1e-3  # the decay in a step below which a mode is tried
TOO_NEAR = 1e-10  # and below which rounding would spoil the response
SHORTFALL = 1e-4  # relative: taken off because only an endless sinusoid reaches the limit
COUNTED_STEPS = 50  # after a kick


def resonances(step: Step) -> list[tuple[float, float, Array]]:
    """For each such mode: an attained gain, the frequency in radians a step, and v0."""
    modes = np.linalg.eigvals(step.mean[:, : step.order])
    decays = 1 - np.abs(modes)
    if not TOO_NEAR <= decays.min() < BARELY:
        return []
    later, found = _later_errors(step), []
    for frequency in np.unique(np.abs(np.angle(modes[decays < BARELY]))):
        response, rounding = _response(step, np.exp(1j * frequency), later)
        _, gains, directions = np.linalg.svd(response, full_matrices=False)
        found.append((float(gains[0] - rounding) * (1 - SHORTFALL), float(frequency), directions[0].conj()))
    return found


def _later_errors(step: Step) -> Array:
    """F, (rows, order, order): after the row c, a kick d causes an error whose energy is at least |F[c] d|^2.

    F is never squared, since the error may be a tiny difference of large signals.
    """
    order, roots = step.order, np.sqrt(step.weights)[..., None, None]
    now = roots[:, : len(step.ez)] * step.ez[..., :order]
    F = np.zeros((step.rows, order, order))
    for _ in range(COUNTED_STEPS):
        onward = roots * (F[step.targets] @ step.moves[..., :order])
        stacked = np.hstack([part.reshape(step.rows, -1, order) for part in (now, onward)])
        F = np.linalg.qr(stacked).R  # as small as the state, and of the same energy
    return F


def _response(step: Step, turn: complex, later: Array) -> tuple[Array, float]:
    """The matrix that takes v0 to the `_amplitudes`, for turn = e^(i w), and how far rounding may have moved it."""
    A, B = _system_of_means(step)
    C, D = np.hsplit(_amplitudes(step, turn, later), [len(A)])
    I = np.eye(len(A))
    through_means, rounding = transfer(C, turn * I - A, B, terms=I + np.abs(A))
    return through_means + D, rounding


def _system_of_means(step: Step) -> tuple[Array, Array]:
    """A and B by which the means, each times its row's share, move. The term in w has no mean."""
    order, rows, states = step.order, step.rows, len(step.ez)
    arrives_in = step.targets[:states] == np.arange(rows)[:, None]
    onward = np.einsum("tj,cj,jab->tacb", arrives_in, step.weights[:, :states], step.moves[:states])
    A = onward[..., :order].reshape(rows * order, rows * order)
    B = np.einsum("tacb,c->tab", onward[..., order:], step.shares).reshape(rows * order, -1)
    return A, B


def _amplitudes(step: Step, turn: complex, later: Array) -> Array:
    """From that system's state and v0 to ez and the kicks' errors, each times the root of its chance."""
    states, size = len(step.ez), step.rows * step.order
    *shared, v = np.vsplit(np.eye(size + step.disturbances), np.arange(step.order, size + 1, step.order))
    means = {row: shared[row] / step.shares[row] for row in np.flatnonzero(step.shares > TOO_NEAR)}
    amplitudes = []
    for row, mean in means.items():
        u = np.vstack([mean, v])
        roots = np.sqrt(step.shares[row] * step.weights[row])
        amplitudes += list(roots[:states, None, None] * step.ez @ u)
        for move, target in enumerate(step.targets):
            if target in means and roots[move]:
                kick = step.moves[move] @ u - (turn * means[target] if move < states else 0)
                amplitudes.append(roots[move] * later[target] @ kick)
    return np.vstack(amplitudes)
