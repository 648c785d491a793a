"""The floor for hinf: disturbances that no filter copes with on several plants at once. It is not proved.

Give each plant j a disturbance u_j, and fit one filter to all their z_j by least squares. Every filter leaves at
least that residual, and one with the bound gamma leaves at most gamma^2 times the energy of all the u_j.
"""

from collections.abc import Callable

import numpy as np
from scipy import linalg, optimize

from surefilter.lti._minimax.frequencies import continuous_poles
from surefilter.lti._minimax.plants import Member
from surefilter.lti._minimax.polishing import Tuned
from surefilter.lti._system import System
from surefilter.plugin import Array

SAMPLES = 48  # of a disturbance. Only so many taps of a causal filter act in that time
STEPS = 200  # of L-BFGS
HEAVY_PLANTS, REPEATED_PLANTS, TONES = 10, 4, 2
PER_READING = 3  # disturbances, at least: with too few the fit is perfect
RIDGE = 1e-10  # for the search alone, since it overstates the residual


def tone_floor(tuned: Tuned, has_time: Callable[[], bool]) -> float:
    """From one complex tone on each plant, at each of the heaviest frequencies."""
    floors = [0.0]
    for k in np.argsort(-tuned.weights.sum(axis=1))[:TONES]:
        chosen, shares = _repeated(tuned.weights[k] + 1e-3 * tuned.weights.sum(axis=0), tuned.worst)
        Gy, Gz = (G[k][:, chosen].transpose(1, 0, 2) for G in (tuned.table.Gy, tuned.table.Gz))
        # A complex signal is a real one of two samples, on which a complex gain acts as two taps.
        Ty, Tz = (np.block([[G.real, -G.imag], [G.imag, G.real]]) for G in (Gy, Gz))
        floors.append(_hardest(Ty, Tz, np.array([np.eye(2), [[0, -1], [1, 0]]]), shares, has_time))
    return max(floors)


def pulse_floor(tuned: Tuned, delayed: bool, has_time: Callable[[], bool]) -> float:
    """From SAMPLES samples on each plant. With `delayed`, a discrete filter does not use the present reading."""
    chosen, shares = _repeated(tuned.weights.sum(axis=0), tuned.worst)
    plants, p = [tuned.plants[j] for j in chosen], len(tuned.worst.C)
    shifts = np.array([np.eye(SAMPLES, k=-delay) for delay in range(SAMPLES)])
    poles = continuous_poles(np.concatenate([plant.modes[0] for plant in plants]), tuned.worst.discrete)
    rate = float(np.exp(np.log(np.abs(poles)).mean()))  # the samples resolve best about this frequency
    pulses = np.array([_pulse_response(_signals(plant, delayed), rate) for plant in plants])
    Ty, Tz = (
        np.einsum("dts,jdam->jtasm", shifts, part, optimize=True).reshape(len(plants), -1, SAMPLES * part.shape[-1])
        for part in np.split(pulses, [p], axis=2)
    )
    return _hardest(Ty, Tz, shifts, shares, has_time)


def _repeated(weights: Array, plant: Member) -> tuple[Array, Array]:
    """The numbers of the plants that get a disturbance, and their shares."""
    heaviest = np.argsort(-weights)[:HEAVY_PLANTS]
    chosen = np.resize(heaviest, max(len(heaviest), PER_READING * len(plant.C)))
    chosen = np.append(chosen, np.tile(heaviest[:REPEATED_PLANTS], min(len(plant.L), 3) - 1))
    shares = weights[chosen] / weights.max() + 0.01
    return chosen, shares / shares.sum()


def _signals(plant: Member, delayed: bool) -> System:
    """From w to [y; z], with y one step late if it is `delayed`."""
    if not delayed:
        return plant.system
    (p, n), r = plant.C.shape, len(plant.L)
    A = np.block([[plant.A, np.zeros((n, p))], [plant.C, np.zeros((p, p))]])
    C = np.block([[np.zeros((p, n)), np.eye(p)], [plant.L, np.zeros((r, p))]])
    return System(A, np.vstack([plant.B, plant.D]), C, np.zeros((p + r, plant.B.shape[1])), True)


def _pulse_response(system: System, rate: float) -> Array:
    """As (sample, output, input), in the variable q of s = rate (q - 1) / (q + 1). That keeps causality and norms."""
    # The system's own variable is (a q + b) / (c q + d).
    a, b, c, d = (1 + rate, 1 - rate, 1 - rate, 1 + rate) if system.discrete else (rate, -rate, 1, 1)
    eye = np.eye(len(system.A))
    N = np.linalg.inv(a * eye - c * system.A)
    A = N @ (d * system.A - b * eye)
    state, pulses = (c * A + d * eye) @ N @ system.B, [system.D + c * system.C @ N @ system.B]
    for _ in range(SAMPLES - 1):
        pulses.append(system.C @ state)
        state = A @ state
    return np.array(pulses)


def _hardest(Ty: Array, Tz: Array, taps: Array, shares: Array, has_time: Callable[[], bool]) -> float:
    """The root of the largest residual that is found, for each unit of the disturbances' energy.

    Ty and Tz take each plant's disturbance to its y and z, sample by sample. `taps` is (tap, sample, sample): a filter
    is a sum of these matrices, each with a gain from y to z.
    """
    plants, samples = len(Ty), taps.shape[1]

    def regression(u: Array) -> tuple[Array, Array]:
        y, z = ((T @ u[..., None]).reshape(plants, samples, -1) for T in (Ty, Tz))
        Y = np.tensordot(y, taps, (1, 2)).transpose(0, 3, 2, 1)  # (plant, sample, tap, reading)
        return Y.reshape(plants * samples, -1), z.reshape(plants * samples, -1)

    def cost(entries: Array) -> tuple[float, Array]:
        u = entries.reshape(plants, -1)
        Y, Z = regression(u)
        normal = Y.T @ Y
        normal += RIDGE * (normal.diagonal().max() or 1) * np.eye(len(normal))
        gains = np.linalg.solve(normal, Y.T @ Z)
        residual = Z - Y @ gains
        squared, energy = np.sum(residual**2), entries @ entries
        by_Y = (residual @ gains.T).reshape(plants, samples, len(taps), -1)  # the gains are held fixed
        by_y = np.tensordot(by_Y, taps, ([2, 1], [0, 1])).mT
        by_u = residual.reshape(plants, 1, -1) @ Tz - by_y.reshape(plants, 1, -1) @ Ty
        return np.log(energy / squared), 2 * (entries / energy - by_u.ravel() / squared)

    def stop_when_late(_: Array) -> None:
        if not has_time():
            raise StopIteration

    u = np.random.default_rng(0).standard_normal((plants, Ty.shape[2])) * np.sqrt(shares)[:, None]
    options = {"maxiter": STEPS, "ftol": 1e-7}
    found = optimize.minimize(
        cost, u.ravel() / np.linalg.norm(u), jac=True, method="L-BFGS-B", callback=stop_when_late, options=options
    )
    if not np.isfinite(found.x).all():
        return 0.0
    Y, Z = regression(found.x.reshape(plants, -1))
    Q = linalg.qr(Y, mode="economic")[0]
    return float(np.linalg.norm(Z - Q @ (Q.T @ Z)) / np.linalg.norm(found.x))
