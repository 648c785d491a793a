"""The exact RMS error of an affine plant under white noise alone."""

import numpy as np

from surefilter.equations._paths.degrees import is_affine
from surefilter.equations._paths.fleet import Fleet
from surefilter.equations._paths.steering import equilibria, sampled_linearisation
from surefilter.equations._paths.truth import Truth, jacobian
from surefilter.plugin import Array

DOUBLINGS = 24
DEVIATIONS = 10  # between the plant and its ranges' ends. Noise of +-sigma goes further with a chance under e^-50


def is_affine_with_white_noise_alone(truth: Truth) -> bool:
    model = truth.model
    has_limits = (truth.q_low < truth.q_high).any() or any("range" in entry for entry in model.define.values())
    return not has_limits and is_affine(model, [*model.states, *model.inputs, *truth.unknowns], also_readings=True)


def exact_errors(truth: Truth, fleet: Fleet) -> tuple[Array, int, bool]:
    """From rest: each quantity's RMS error at its worst phase, after how many samples, and whether it has settled.

    It follows the joint covariance of the state and the error for as long as the state stays well inside its ranges.
    """
    x, u = equilibria(truth, truth.centre, truth.u_centre, 0.5)
    Phi, Gamma = (M[0] for M in sampled_linearisation(truth, x, u))
    Jf, Jh, Jz = (
        jacobian(f, [x, u, truth.q0], 0, truth.span)[1][0] for f in (truth.f, truth.readings, truth.quantities)
    )
    Gf, Gh = (jacobian(f, [x, u, truth.q0], 2, truth.sigma)[1][0] * truth.sigma.T for f in (truth.f, truth.readings))
    updates, prediction = fleet.linearised_errors(Jf, Jh, truth.sampled)
    n = len(x)

    def through_a_cycle(P: Array) -> tuple[Array, Array, Array]:
        """The covariance of (x, e-) a cycle later, the matrix of that cycle, and the largest errors within it."""
        F, errors = np.eye(2 * n), np.zeros(len(Jz))
        for update, due in zip(updates[:, 0], fleet.due, strict=True):
            read = fleet.L * due @ Gh
            after = update @ P[n:, n:] @ update.T + read @ read.T
            errors = np.maximum(errors, np.sqrt(np.abs(np.diag(Jz @ after @ Jz.T))))
            # The filter's Gamma is a float, so the state itself leaks into the error, a little.
            M = np.block([[Phi, np.zeros((n, n))], [Phi - prediction, prediction @ update]])
            G = np.vstack([Gamma @ Gf, Gamma @ Gf - prediction @ read])
            P, F = M @ P @ M.T + G @ G.T, M @ F
        return P, F, errors

    P, F, errors = through_a_cycle(np.zeros((2 * n, 2 * n)))
    room = np.minimum(truth.high - x, x - truth.low)[:, 0]
    creep = np.abs(Gamma @ truth.drift(x, u, truth.q0))[:, 0] * len(updates)  # of a start that is not quite at rest
    best, samples = np.zeros(len(Jz)), 0
    for doubling in range(DOUBLINGS):
        later, _, errors = through_a_cycle(P)
        if not (DEVIATIONS * np.sqrt(np.diag(later)[:n]) + creep * (2**doubling + 1) < room).all():
            break
        if doubling and (errors <= best * (1 + 1e-5)).all():
            return best, samples, True
        best, samples = errors, (2**doubling + 1) * len(updates)
        P, F, creep = P + F @ P @ F.T, F @ F, np.maximum(creep, np.abs(F[:n, :n]) @ creep)
    return best, samples, False
