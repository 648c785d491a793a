"""Admissible cases with a large mean-square error.

The bound is a limsup, so a case counts only if it lasts or can be repeated for ever. V is independent of all
else, so the covariance that it causes adds to every case.
"""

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
    """Admissible x and w with A x + b + B w = 0, which are local maxima of the error in a direction z."""
    n, m = plant.B.shape
    rx, rw, rv = np.sqrt([plant.Xplus, plant.c0 + plant.c1 * plant.Xplus, plant.c2 + plant.c3 * plant.Xplus])
    # The equilibria are u = [x / rx; w / rw] = origin + free @ theta.
    rows = unit_vectors(np.hstack([rx * plant.A, rw * plant.B, plant.b]))
    balance, b = rows[:, :-1], rows[:, -1]
    origin, free = np.linalg.lstsq(balance, -b)[0], linalg.null_space(balance)
    if np.abs(balance @ origin + b).max() > 1e-12:
        return
    constant = plant.c0 / rw**2 if rw else 1
    weights = np.array([[-1] * n + [0] * m, [1 - constant] * n + [-1] * m])

    def room(theta: Array) -> Array:
        """What is left of Xplus, and of the bound on |w|^2."""
        return np.asarray([1, constant] + weights @ (origin + free @ theta) ** 2)

    steady = np.hstack([0 * Cz, -rw * Cz @ np.linalg.solve(loop.F, plant.B)])
    push, pushed = loop.peak(Cz, [loop.L], np.zeros(len(Cz)))
    scale = np.linalg.norm(steady) + push * rv or 1

    def climbed(theta: Array, z: Array) -> Array:
        from scipy.optimize import minimize

        def loss(theta: Array) -> float:
            u = origin + free @ theta
            return -float(z @ steady @ u + push * np.sqrt(plant.c2 + plant.c3 * rx**2 * u[:n] @ u[:n])) / scale

        limits = {
            "type": "ineq",
            "fun": lambda theta: room(theta) - 1e-5,  # a margin well above the method's tolerance
            "jac": lambda theta: 2 * weights * (origin + free @ theta) @ free,
        }
        return np.asarray(minimize(loss, theta, constraints=limits, tol=1e-7, options={"maxiter": 40}).x)

    found = [np.zeros(free.shape[1])]
    widest = np.linalg.svd(free[:n])[2][0]  # where the state is largest beside w
    directions = [pushed, np.linalg.svd(steady @ free)[0][:, 0]][: len(Cz)]
    for z in (sign * z for z in directions for sign in (1, -1)):
        steepest = unit_vectors(z @ steady @ free)
        found.append(climbed(0.8 * np.copysign(1, widest @ steepest) * widest + 0.4 * steepest, z))
        offset = steady @ (origin + free @ found[-1])
        if len(Cz) > 1 and np.isfinite(offset).all():
            found.append(climbed(found[-1], loop.peak(Cz, [rv * loop.L], offset)[1]))
    for u in (origin + free @ theta for theta in found if (room(theta) >= 0).all()):
        yield rx * u[:n], rw * u[n:]


def feedbacks(plant: Any, loop: Loop) -> Iterator[tuple[dict[str, Any], Array]]:
    """Gains w = K x and v = M x from a random search, ever worse for `rms`, each with its E e e'."""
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
