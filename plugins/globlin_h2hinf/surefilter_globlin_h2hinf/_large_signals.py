"""A lower bound on the H-infinity gain from large signals, for formulas and the linear filter. It is statistical.

`_climbing` finds disturbances without the noise. The most promising is then measured on fresh noisy paths of the
formulas, from rest and with a constant delay. Each path's two energies stop as it comes near a wall. That is a stopping
time before the exit, which the guarantee covers. So

    q = the mean of int |e|^2 / the mean of int |v|^2

estimates a ratio that is attained. It is measured at two steps with the same Brownian motion, as q_coarse and q_fine,
and what is reported allows for both the step and the sampling:

    SHRINK sqrt(q_fine - 2 |q_fine - q_coarse| - 5 standard errors).

The allowances are estimates and no proof, so the value has a fallback (see `WorstCase`). All seeds are fixed.
"""

import logging
import math

import numpy as np

from surefilter.plugin import Array, InputError, Problem, WorstCase, seconds_left
from surefilter_globlin_h2hinf._climbing import Candidate, leaders
from surefilter_globlin_h2hinf._true_loop import Loop

log = logging.getLogger("surefilter")

MOST_STEPS = 300  # of the search, and of the disturbance
TIME_CONSTANTS = 24  # of the slowest mode, in the horizon
STIFFEST = 100  # the ratio of the fastest rate to the slowest that is followed
STEP_RANGE = (0.4, 1)  # times the fastest time constant

TRIAL_PATHS, TRIAL_PARTS = 100, 2  # to choose a disturbance. Each step of the search is cut into this many parts
PATHS, PARTS = 1000, 4  # to measure it. A fine run has twice the parts
DRIFT_MARGIN, NOISE_MARGIN = 2, 5  # a path stops within this many steps' drift, and deviations, of a wall
STEP_ALLOWANCE = 2  # times the difference of the two runs, which is the fine run's error if that is of first order
STANDARD_ERRORS = 5
SHRINK = 0.999


def large_signal_case(problem: Problem, longest_delay: float, fallback: WorstCase) -> WorstCase | None:
    """The gain under the worst large disturbance that is found, or None if there is no such estimate."""
    plant, n, l = problem.plant, problem.sizes["n"], problem.sizes["l"]
    try:
        at_origin = plant.matrices_at(np.zeros((1, n)))[0]
    except InputError:
        return None
    jacobian = at_origin[: n + l, :n]
    decay = -np.linalg.eigvals(jacobian[:n] + at_origin[:n, n : 2 * n]).real.max()
    fast = plant.rate
    slow = float(np.clip(decay, fast / STIFFEST, fast))
    h, steps, longest_lag = _grid(slow, fast, longest_delay)

    with np.errstate(all="ignore"):  # a run may overflow, or leave a formula's domain outside the box
        candidates = leaders(Loop(problem, jacobian, h), steps, longest_lag, (slow, fast))
        if not candidates or not seconds_left():
            return None
        log.debug("measuring the large signal on noisy paths")
        chosen = max(candidates, key=lambda candidate: _trial(problem, jacobian, h, candidate))
        square = _measured(problem, jacobian, h, chosen)
    if not 0 < square < math.inf:
        return None

    delay = min(chosen.lag * h, longest_delay)
    how = f"a statistical value from {PATHS} paths" if _is_noisy(problem) else "an estimate from a simulation"
    description = f"large signals, delay {delay:.4g}; v is found by a search. This is {how}, lowered for its error"
    return WorstCase(SHRINK * math.sqrt(square), description, {"step": h, "delay": delay, "v": chosen.v}, fallback)


def _grid(slow: float, fast: float, delay: float) -> tuple[float, int, int]:
    """The step, the number of steps, and the delay in whole steps. One of under half a step is taken as none."""
    horizon = TIME_CONSTANTS / slow + 2 * delay
    h = float(np.clip(horizon / MOST_STEPS, *np.divide(STEP_RANGE, fast)))
    lag = 0
    if delay > h / 2:
        lag = math.ceil(delay / h)
        h = delay / lag
    steps = min(math.ceil(horizon / h), MOST_STEPS)
    return h, steps, min(lag, steps)


def _is_noisy(problem: Problem) -> bool:
    return problem.plant.h is not None or problem.plant.j is not None


def _trial(problem: Problem, jacobian: Array, h: float, candidate: Candidate) -> float:
    """The ratio on a few paths, which are not those of the measurement. A sensitive disturbance loses here too."""
    ratio, _ = _ratio(problem, jacobian, h, candidate, parts=TRIAL_PARTS, paths=TRIAL_PATHS, seed=1)
    return ratio if math.isfinite(ratio) else -math.inf


def _measured(problem: Problem, jacobian: Array, h: float, candidate: Candidate) -> float:
    """The ratio of the energies, less the allowances for the step and for the sampling."""
    ratio, standard_error = _ratio(problem, jacobian, h, candidate, parts=PARTS, paths=PATHS, seed=2)
    return ratio - STANDARD_ERRORS * standard_error


def _ratio(
    problem: Problem, jacobian: Array, h: float, candidate: Candidate, *, parts: int, paths: int, seed: int
) -> tuple[float, float]:
    """q_fine less the allowance for the step, and its standard error. The coarse run cuts h into `parts`."""
    step = h / parts
    dW = _increments(problem, len(candidate.v) * 2 * parts, step / 2, paths, seed)
    error, disturbance = stopped_energies(Loop(problem, jacobian, step), candidate, dW[::2] + dW[1::2], step)
    coarse = error.mean() / disturbance.mean()
    error, disturbance = stopped_energies(Loop(problem, jacobian, step / 2), candidate, dW, step)
    fine = error.mean() / disturbance.mean()

    pairs = ((error - fine * disturbance) / disturbance.mean()).reshape(2, -1).mean(axis=0)
    return float(fine - STEP_ALLOWANCE * abs(fine - coarse)), float(pairs.std()) / math.sqrt(len(pairs))


def _increments(problem: Problem, steps: int, step: float, paths: int, seed: int) -> Array:
    """Of W, as (steps, paths). The second half of the paths mirrors the first. Without noise one pair will do."""
    pairs = paths // 2 if _is_noisy(problem) else 1
    dW = math.sqrt(step) * np.random.default_rng(seed).standard_normal((steps, pairs))
    return np.hstack([dW, -dW])


def stopped_energies(loop: Loop, candidate: Candidate, dW: Array, margin_step: float) -> tuple[Array, Array]:
    """Each path's energies of e and of v, until it could reach a wall within a time of `margin_step`.

    The loop's steps are those of dW, and a whole number of them make one step of the candidate.
    """
    n, formulas = loop.n, loop.formulas
    lo, hi = np.hsplit(formulas.plant.limits, 2)
    steps, paths = dW.shape
    parts = steps // len(candidate.v)
    past = np.zeros((parts * candidate.lag + 1, n, paths))  # a ring of the latest values of x
    X = np.zeros((loop.order, paths))
    running = np.ones(paths, dtype=bool)
    error, disturbance, square_before = np.zeros((3, paths))
    for k in range(steps):
        x, v = X[:n], candidate.v[k // parts, :, None]
        past[k % len(past)] = x
        xd = past[(k + 1) % len(past)]
        drift, diffusion = formulas.drift(x, xd, v), formulas.diffusion(x, xd)
        margin = DRIFT_MARGIN * margin_step * abs(drift[:n]) + NOISE_MARGIN * margin_step**0.5 * abs(diffusion[:n])
        running &= ~((x - margin <= lo) | (x + margin >= hi)).any(axis=0)

        X = loop.A @ X + loop.B @ (drift + diffusion * dW[k] / loop.h)
        square = ((loop.C @ X) ** 2).sum(axis=0)
        error += np.where(running, loop.h * (square_before + square) / 2, 0)
        disturbance += np.where(running, loop.h * (v**2).sum(), 0)
        square_before = square
    return error, disturbance
