"""Admissible cases with a large mean-square error.

The bound is a limsup, so a case counts only if it lasts or can be repeated for ever. V is independent of all
else, so the covariance that it causes adds to every case.
"""

import itertools
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import attrs
import numpy as np
from scipy import linalg

from surefilter.plugin import Array, Problem, WorstCase, unstable_mode
from surefilter_hiv_aem._plant import Hiv, QuasiLipschitz, measures
from surefilter_hiv_aem._pulses import infection_cases
from surefilter_hiv_aem._response import Cases, Loop, covariance, mean_square, unit_vectors


def worst_cases(problem: Problem, wanted: Iterable[str]) -> dict[str, WorstCase]:
    """A measure has no entry if no case is found that meets the assumptions."""
    plant, f = problem.plant, problem.filter
    outputs = {measure: measures(plant)[measure] for measure in wanted}
    loop = Loop.of(f.A - f.L @ plant.C, f.L)
    if isinstance(plant, Hiv):
        cases = list(infection_cases(plant, f, loop, outputs))
    else:
        cases = list((growing_cases if plant.c1 or plant.c3 else bounded_cases)(plant, loop, outputs))
    worst, S = dict(sorted(cases, key=lambda found: found[1].value)), covariance(loop.F, f.L @ plant.eta)
    return {
        measure: attrs.evolve(worst[measure], value=np.sqrt(worst[measure].value ** 2 + mean_square(Cz, S)))
        for measure, Cz in outputs.items()
        if measure in worst
    }


def bounded_cases(plant: QuasiLipschitz, loop: Loop, outputs: Mapping[str, Array]) -> Cases:
    """With c1 = c3 = 0 the error does not depend on the state."""
    S = covariance(loop.F, plant.sigma)
    for measure, Cz in outputs.items():
        size, z = loop.peak(Cz, [plant.c0**0.5 * plant.B, -(plant.c2**0.5) * loop.L], np.zeros(len(Cz)))
        description = "the noise" + ", and residuals of full size that push the error one way" * (size > 0)
        yield measure, WorstCase(np.sqrt(size**2 + mean_square(Cz, S)), description, {"direction": z})


def growing_cases(plant: QuasiLipschitz, loop: Loop, outputs: Mapping[str, Array]) -> Cases:
    """With c1 or c3, the state has to stay within Xplus too."""
    for measure, Cz in outputs.items():
        for x, w in resting_points(plant, loop, Cz):
            offset = -Cz @ np.linalg.solve(loop.F, plant.B @ w)
            size, z = loop.peak(Cz, [-np.sqrt(plant.c2 + plant.c3 * x @ x) * loop.L], offset)
            description = f"a constant w holds the plant at |x| = {np.linalg.norm(x):.4g}"
            description += ", and v pushes the error one way" * bool(plant.c2 or plant.c3)
            yield measure, WorstCase(size, description, {"x": x, "w": w, "direction": z})
    for gains, S in feedbacks(plant, loop):
        for measure, Cz in outputs.items():
            yield measure, WorstCase(mean_square(Cz, S) ** 0.5, "the noise, with w = K x and v = M x", gains)


def resting_points(plant: Any, loop: Loop, Cz: Array) -> Iterator[tuple[Array, Array]]:
    """Admissible x and w with A x + b + B w = 0, each a local maximum of the error in some direction."""
    from scipy.optimize import minimize

    n, m = plant.B.shape
    rx, rw = plant.Xplus**0.5, (plant.c0 + plant.c1 * plant.Xplus) ** 0.5
    balance = np.hstack([rx * plant.A, rw * plant.B])  # for u = [x / rx; w / rw]
    sizes = np.abs(np.hstack([balance, plant.b])).max(axis=1, keepdims=True)
    balance, b = (M / np.where(sizes > 0, sizes, 1) for M in (balance, plant.b))
    origin, free = np.linalg.lstsq(balance, -b[:, 0])[0], linalg.null_space(balance)
    if np.abs(balance @ origin + b[:, 0]).max() > 1e-12:
        return
    steady = -rw * Cz @ np.linalg.solve(loop.F, plant.B)
    constant = plant.c0 / rw**2 if rw else 1  # the share of rw^2 that does not grow with x
    weights = np.array([[-1] * n + [0] * m, [1 - constant] * n + [-1] * m])

    def room(theta: Array) -> Array:
        return np.asarray([1, constant] + weights @ (origin + free @ theta) ** 2)

    limits = {
        "type": "ineq",
        "fun": lambda theta: room(theta) - 1e-7,
        "jac": lambda theta: 2 * weights * (origin + free @ theta) @ free,
    }
    push, z = loop.peak(Cz, [loop.L], np.zeros(len(Cz)))
    scale = np.linalg.norm(steady) + push * (plant.c2 + plant.c3 * plant.Xplus) ** 0.5 or 1

    def loss(theta: Array, z: Array) -> float:
        u = origin + free @ theta
        return (
            -float(z @ steady @ u[n:] + push * np.sqrt(plant.c2 + plant.c3 * rx**2 * u[:n] @ u[:n])) / scale
        )

    found = [np.zeros(free.shape[1])]
    widest = np.linalg.svd(free[:n])[2][0]  # where the state is largest beside w
    for z0, sign in itertools.product([z, np.linalg.svd(steady @ free[n:])[0][:, 0]][: len(Cz)], (1, -1)):
        start = 0.6 * sign * (widest + unit_vectors(z0 @ steady @ free[n:]))
        found.append(minimize(loss, start, (sign * z0,), "SLSQP", constraints=limits).x)
        offset = steady @ (origin + free @ found[-1])[n:]
        if len(Cz) > 1 and np.isfinite(offset).all():
            turned = loop.peak(Cz, [(plant.c2 + plant.c3 * plant.Xplus) ** 0.5 * loop.L], offset)[1]
            found.append(minimize(loss, found[-1], (turned,), "SLSQP", constraints=limits).x)
    for theta in found:
        if (room(theta) >= 0).all():
            u = origin + free @ theta
            yield rx * u[:n], rw * u[n:]


def feedbacks(plant: Any, loop: Loop) -> Iterator[tuple[dict[str, Any], Array]]:
    """Ever worse gains w = K x and v = M x for `rms`, by a random search, each with the error's second moment."""
    (n, m), p, rng = plant.B.shape, len(plant.C), np.random.default_rng(0)
    K, M, worst = np.zeros((m, n)), np.zeros((p, n)), -1.0
    for spread in [0, *np.geomspace(2, 0.05, 60)] if plant.sigma.any() else ():
        tried = [contraction(G + spread * rng.standard_normal(G.shape)) for G in (K, M)]
        gains = {"K": plant.c1**0.5 * tried[0], "M": plant.c3**0.5 * tried[1]}
        A, G = plant.A + plant.B @ gains["K"], plant.B @ gains["K"] - loop.L @ gains["M"]
        if unstable_mode(A + 1e-6 * np.abs(np.linalg.eigvals(A)).max() * np.eye(n)) is not None:
            continue
        joint = np.block([[A, np.zeros((n, n))], [G, loop.F]])
        mean = -np.linalg.solve(joint, np.vstack([plant.b, np.zeros((n, 1))]))[:, 0]
        if (room := plant.Xplus - mean[:n] @ mean[:n]) > 0:
            S = covariance(joint, np.vstack([plant.sigma, plant.sigma]))
            share = min(room / np.trace(S[:n, :n]), 1)  # of the intensity sigma sigma'
            moment = (share * S + np.outer(mean, mean))[n:, n:]
            if (value := mean_square(plant.Cz, moment)) > worst:
                (K, M), worst = tried, value
                yield {**gains, "share_of_noise": share}, moment


def contraction(G: Array) -> Array:
    U, s, Vt = np.linalg.svd(G, full_matrices=False)
    return np.asarray(U * np.minimum(s, 1) @ Vt)
