"""Lower bounds, from the true plant at some alpha under a wave of one frequency.

A wave exp(i theta j) along the anti-diagonals leaves a 1-D system that steps from each of them to the next.
Its spectral radius tells stability, and its Gramian the energy-to-peak gain.
"""

import itertools
import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from surefilter.plugin import Array, Problem, WorstCase
from surefilter_twod_nft._uncertainty import Family

ALPHAS = 28  # points of the simplex to start from
THETAS = np.linspace(0, np.pi, 13)
STACKED_STATES = 32  # of the 1-D system. Longer delays are shortened, which the guarantee covers too
STARTS, TRIALS, ROUNDS = 3, 16, 24  # of the local search

Matrices = Mapping[str, Array]


def worst_gain(problem: Problem) -> WorstCase:
    plant, f = problem.plant, problem.filter
    family, delays = Family.of(plant, problem.uncertainty), (plant.d1, plant.d2)
    grid = np.reshape(np.meshgrid(np.linspace(0, np.pi, 21), np.linspace(-np.pi, np.pi, 41)[1:]), (2, -1)).T

    def height(alpha: Array, omega: Array) -> Array:
        return error_gain(family.at(alpha), delays, f, omega[..., 0], omega[..., 1])

    value, alpha, (along_i, along_j) = _highest(height, _simplex(family.parameters), grid)
    return WorstCase(
        value,
        f"a wave of {along_i:.4g} rad per row and {along_j:.4g} per column{_where(alpha, delays, family)}",
        {"alpha": alpha, "delays": delays, "frequencies": [along_i, along_j]},
    )


def worst_peak(problem: Problem) -> WorstCase:
    family, delays = Family.of(problem.plant, problem.uncertainty), _short_delays(problem)

    def height(alpha: Array, theta: Array) -> Array:
        return _peak_gain(family.at(alpha), delays, problem.filter, theta[..., 0])

    value, alpha, (theta,) = _highest(height, _simplex(family.parameters), THETAS[:, None])
    return WorstCase(
        value,
        f"the reversed impulse response, as a wave of {theta:.4g} rad per site along the anti-diagonals"
        + _where(alpha, delays, family),
        {"alpha": alpha, "delays": delays, "frequency": theta},
    )


def instability(problem: Problem) -> WorstCase | None:
    """An ill-posed loop, or a wave that does not decay. An unstable system still has a frequency response."""
    family, delays, f = Family.of(problem.plant, problem.uncertainty), _short_delays(problem), problem.filter
    alphas = _simplex(family.parameters)
    determinants = family.loop_determinant(alphas)
    if determinants.min() <= 0 <= determinants.max():
        ends = alphas[[determinants.argmin(), determinants.argmax()]]
        return WorstCase(
            math.inf,
            f"the loop is ill posed, as det(I - DDeltaz Delta) is {determinants.min():.4g} at alpha = "
            f"{_listed(ends[0])} and {determinants.max():.4g} at {_listed(ends[1])}",
            {"alpha": ends},
        )
    for alpha in alphas:
        if wave := _lasting_wave(_stacked(family.at(alpha), delays, THETAS)[0]):
            details = {"alpha": alpha, "delays": delays, **wave.details}
            return WorstCase(math.inf, f"the plant {wave.description}{_where(alpha, delays, family)}", details)
    if f.given and (wave := _lasting_wave(_phase(THETAS) * f.Af1 + f.Af2)):
        return WorstCase(math.inf, f"the filter {wave.description}", wave.details)
    return None


def error_gain(M: Matrices, delays: tuple[int, int], f: Any, along_i: Array, along_j: Array) -> Array:
    """The largest singular value of the response from w to the error, at these frequencies."""
    z1, z2 = _phase(along_i), _phase(along_j)
    zd1, zd2 = _phase(along_j * (delays[0] + 1)), _phase(along_i * (delays[1] + 1))
    A = z2 * M["A1"] + z1 * M["A2"] + zd1 * M["Ad1"] + zd2 * M["Ad2"]
    x = np.linalg.solve(np.eye(A.shape[-1]) - A, z2 * M["B1"] + z1 * M["B2"])
    fed = (z2 * f.Bf1 + z1 * f.Bf2) @ (M["C"] @ x + M["D"])
    e = M["L"] @ x - f.Cf @ np.linalg.solve(np.eye(len(f.Af1)) - z2 * f.Af1 - z1 * f.Af2, fed)
    return np.linalg.norm(e, "fro" if min(e.shape[-2:]) == 1 else 2, axis=(-2, -1))


def _peak_gain(M: Matrices, delays: tuple[int, int], f: Any, theta: Array) -> Array:
    Ap, Bp = _stacked(M, delays, theta)
    n, N, c = M["A1"].shape[-1], Ap.shape[-1], _phase(theta)
    Bf, order = c * f.Bf1 + f.Bf2, N + len(f.Af1)
    A, Ce = np.zeros((len(theta), order, order), complex), np.zeros((len(theta), len(f.Cf), order))
    A[:, :N, :N], A[:, N:, :n], A[:, N:, N:] = Ap, Bf @ M["C"], c * f.Af1 + f.Af2
    Ce[..., :n], Ce[..., N:] = M["L"], -f.Cf
    B = np.concatenate([Bp, Bf @ M["D"]], axis=1)
    W = B @ B.conj().mT
    for _ in range(24):  # doubling: every partial sum of the Gramian is attained too
        later = A @ W @ A.conj().mT
        W, A = W + later, A @ A
        if (np.abs(later.diagonal(0, 1, 2)) <= 1e-8 * np.abs(W.diagonal(0, 1, 2))).all():
            break
    rounding = 1e-13 * (np.abs(Ce) @ np.abs(W) @ np.abs(Ce).mT).max(axis=(1, 2))
    return np.sqrt((np.linalg.eigvalsh(Ce @ W @ Ce.mT)[:, -1] - rounding).clip(0))


def _stacked(M: Matrices, delays: tuple[int, int], theta: Array) -> tuple[Array, Array]:
    """The plant's 1-D system at each theta, whose state is x on the latest anti-diagonals."""
    (n, m), c = M["B1"].shape[-2:], _phase(theta)
    d1, d2 = (d * bool(M[name].any()) for d, name in zip(delays, ("Ad1", "Ad2"), strict=True))
    N = n * (max(d1, d2) + 1)
    A, B = np.tile(np.eye(N, k=-n, dtype=complex), (len(theta), 1, 1)), np.zeros((len(theta), N, m), complex)
    for lag, term in ((0, c * M["A1"] + M["A2"]), (d1, c ** (d1 + 1) * M["Ad1"]), (d2, M["Ad2"])):
        A[:, :n, n * lag : n * lag + n] += term
    B[:, :n] = c * M["B1"] + M["B2"]
    return A, B


def _lasting_wave(A: Array) -> WorstCase | None:
    radii = np.abs(np.linalg.eigvals(A)).max(axis=1)
    if radii.max() < 1:
        return None
    theta = THETAS[radii.argmax()]
    return WorstCase(
        math.inf,
        f"is unstable, as a wave of {theta:.4g} rad per site along the anti-diagonals is multiplied by "
        f"{radii.max():.4g} from each to the next",
        {"frequency": theta},
    )


def _highest(height: Callable[[Array, Array], Array], alphas: Array, grid: Array) -> tuple[float, Array, Array]:
    """The greatest height(alpha, angles) found, and where: on the grids, then by shrinking random steps."""
    heights = np.array([height(alpha, grid) for alpha in alphas])
    best = np.argsort(-heights.max(axis=1))[:STARTS]
    values, k = heights[best].max(axis=1), alphas.shape[1]
    points = np.hstack([alphas[best], grid[heights[best].argmax(axis=1)]])
    rng, each = np.random.default_rng(0), np.arange(len(points))
    for reach in np.geomspace(0.2, 1e-3, ROUNDS):
        steps = rng.standard_normal((len(points), TRIALS, points.shape[1]))
        steps[:, ::2, :k] = 0  # the worst alpha is often a vertex, which almost any step leaves
        trials = points[:, None] + reach * steps
        weights = trials[..., :k].clip(0) + 1e-300 * (trials[..., :k].max(axis=2, keepdims=True) <= 0)
        trials[..., :k] = weights / weights.sum(axis=2, keepdims=True)
        found = height(*np.hsplit(np.vstack(list(trials)), [k])).reshape(len(points), TRIALS)
        top = found.argmax(axis=1)
        better = found[each, top] > values * (1 + 1e-12)
        values[better], points[better] = found[each, top][better], trials[each, top][better]
    alpha, angles = np.split(points[values.argmax()], [k])
    return (
        float(values.max()),
        alpha,
        np.where(np.abs(angles) <= np.pi, angles, np.angle(np.exp(1j * angles))),
    )


def _simplex(parameters: int) -> Array:
    """The finest lattice of at most ALPHAS points, or else the vertices; the centre; random points."""
    if parameters == 1:
        return np.ones((1, 1))
    g = max(g for g in range(1, 13) if g == 1 or math.comb(parameters + g - 1, g) <= ALPHAS)
    words = itertools.combinations_with_replacement(range(parameters), g)
    lattice = [np.bincount(word, minlength=parameters) / g for word in words]
    inner = np.random.default_rng(0).dirichlet(np.ones(parameters), 8 if g < parameters else 0)
    return np.vstack([*lattice, np.full(parameters, 1 / parameters), *inner])


def _short_delays(problem: Problem) -> tuple[int, int]:
    longest = max(STACKED_STATES // problem.sizes["n"] - 1, 3)
    return min(problem.plant.d1, longest), min(problem.plant.d2, longest)


def _phase(angle: Array) -> Array:
    return np.exp(-1j * angle)[..., None, None]


def _where(alpha: Array, delays: tuple[int, int], family: Family) -> str:
    delayed = family.coefficients["Ad1"].any() or family.coefficients["Ad2"].any()
    return f", at alpha = {_listed(alpha)}" * (len(alpha) > 1) + f", with the delays {delays}" * bool(delayed)


def _listed(alpha: Array) -> str:
    return "(" + ", ".join(f"{weight:.3g}" for weight in alpha) + ")"
