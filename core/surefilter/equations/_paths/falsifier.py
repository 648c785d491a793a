"""For each band, an error that an admissible run of the true plant and the delivered filter attains.

Each run starts with the estimate equal to the state, so that it is the settled band that it tests, and counts until it
first breaks a range. Bands can be tight to six digits, so the simulation's own error is taken off every value.
"""

import math

import attrs
import numpy as np

from surefilter.equations._paths.attack import Attack, Candidates, Instant, time_constant
from surefilter.equations._paths.covariance import exact_errors, is_affine_with_white_noise_alone
from surefilter.equations._paths.evolution import KEPT, best_candidates
from surefilter.equations._paths.fleet import Fleet
from surefilter.equations._paths.truth import Truth
from surefilter.plugin import Array, Problem, WorstCase, seconds_left

TIME_CONSTANTS, SHORTEST_RUN, LONGEST_RUN = 6, 12, 600  # and the two in samples
FINE_STEP = 0.08  # the fastest rate times the step
SAFETY = 1e-4
ROUNDING = 1e-11  # of the true plant's own floats, as a share of the largest value
PILOT_PATHS, FEWEST_PATHS, MOST_PATHS, STANDARD_ERRORS = 48, 500, 2500, 4
PATH_SAMPLES = 4e6  # paths times samples times the cost of each, for all measures together. It takes a few seconds
NONE_FOUND = WorstCase(0, "no run erred by more than the simulation itself can")


def worst_cases(problem: Problem) -> dict[str, WorstCase]:
    truth, fleet, rng = Truth(problem.plant), Fleet(problem), np.random.default_rng(0)
    exact: dict[str, WorstCase] = {}
    if truth.sigma.any() and is_affine_with_white_noise_alone(truth):
        errors, samples, has_settled = exact_errors(truth, fleet)
        description = f"white noise for {samples} samples from rest, by the exact covariance"
        exact = {m: WorstCase(e * (1 - SAFETY), description) for m, e in zip(fleet.measures, errors, strict=True)}
        if has_settled:
            return exact

    horizon = int(np.clip(TIME_CONSTANTS * time_constant(truth, fleet) + len(fleet.due), SHORTEST_RUN, LONGEST_RUN))
    candidates = best_candidates(truth, fleet, horizon, rng)
    if not truth.sigma.any():
        return _without_noise(truth, fleet, candidates)
    found = _with_noise(truth, fleet, candidates, horizon, rng)
    return found | {measure: case for measure, case in exact.items() if case.value > found[measure].value}


def _without_noise(truth: Truth, fleet: Fleet, candidates: Candidates) -> dict[str, WorstCase]:
    """Repeat the runs with fine steps, and with finer ones. Any run may serve any measure."""
    attack, steps = Attack(truth, fleet, candidates), truth.steps_for(FINE_STEP)
    run = list(attack.run(2 * steps, 0))
    finer, fine = (_counted_errors(instants) for instants in (run, list(attack.run(steps, 0))))
    largest = np.abs([np.where(instant.counted, instant.truth, 0) for instant in run]).max(axis=0)
    values = finer.max(axis=0) - 2 * np.abs(finer.max(axis=0) - fine.max(axis=0)) - ROUNDING * largest

    cases = {}
    for row, measure in enumerate(fleet.measures):
        best = values[row].argmax()
        samples = int(finer[:, row, best].argmax()) + 1
        details = {"start": fleet.nearest(candidates.start[:, best]), "unknowns": truth.unknowns}
        for name, field in ("inputs", "u"), ("at_readings", "q_read"), ("between", "q_held"), ("readings", "y"):
            details[name] = [getattr(instant, field)[:, best].tolist() for instant in run[:samples]]
        details["truth"] = run[samples - 1].truth[row, best]
        description = f"{_run_from(truth, candidates.start[:, best], samples)}, with each unknown at its worst"
        value = values[row, best] * (1 - SAFETY)
        cases[measure] = WorstCase(value, description, details) if value > 0 else NONE_FOUND
    return cases


def _counted_errors(run: list[Instant]) -> Array:
    """(sample, quantity, run): the size of each error, and 0 once the run has left a range."""
    return np.nan_to_num([np.where(instant.counted, np.abs(instant.error), 0) for instant in run], posinf=0)


def _with_noise(
    truth: Truth, fleet: Fleet, found: Candidates, horizon: int, rng: np.random.Generator
) -> dict[str, WorstCase]:
    """Noise drives a run out of the ranges that it hugs, so a pilot chooses a variant. Fresh paths then measure it."""
    best = found[np.flatnonzero(np.arange(len(found.target)) % KEPT < 2)]
    weights = np.vstack([np.zeros_like(best.start), np.ones_like(best.u_aim)])
    unsteered = attrs.evolve(_pulled_in(truth, best, 1), weights=weights, final=np.full_like(best.final, horizon))
    variants = Candidates.joined(*(_pulled_in(truth, best, share) for share in (0, 0.15, 0.5)), unsteered)
    variants = Candidates.joined(variants, attrs.evolve(variants, follows=~variants.follows))
    means = _squares(truth, fleet, variants, PILOT_PATHS, truth.steps_for(5 * FINE_STEP), rng)[0]

    cases, steps = {}, truth.steps_for(FINE_STEP)
    for row, measure in enumerate(fleet.measures):
        when, which = divmod(int((means * (variants.target == row)).argmax()), len(variants.target))
        chosen = attrs.evolve(variants[np.array([which])], target=np.array([row]))
        affordable = PATH_SAMPLES / (len(fleet.measures) * (chosen.final[0] + 1) * truth.work_of(steps))
        paths = int(np.clip(affordable, FEWEST_PATHS, MOST_PATHS)) if seconds_left() else PILOT_PATHS
        seed = int(rng.integers(2**32))
        mean, error, largest = _square_at(truth, fleet, chosen, when, paths, steps, seed)
        coarser = mean if steps == 1 else _square_at(truth, fleet, chosen, when, paths, steps // 2, seed)[0]
        square = mean - STANDARD_ERRORS * error - abs(mean - coarser)
        value = math.sqrt(max(square, 0)) * (1 - SAFETY) - ROUNDING * largest
        description = (
            f"{_run_from(truth, chosen.start[:, 0], when + 1)}, with each unknown at its worst: the mean square over "
            f"{paths} paths of normal noise, less {STANDARD_ERRORS} standard errors"
        )
        details = {"start": fleet.nearest(chosen.start[:, 0])}
        cases[measure] = WorstCase(value, description, details) if value > 0 else NONE_FOUND
    return cases


def _pulled_in(truth: Truth, c: Candidates, share: float) -> Candidates:
    """Nearer to the middle of the ranges."""
    start, aim = (point + share * (truth.centre - point) for point in (c.start, c.aim))
    u_aim = c.u_aim + share * (truth.u_centre - c.u_aim)
    return attrs.evolve(c, start=start, aim=aim, u_aim=u_aim, jump=(1 - share) * c.jump)


def _squares(
    truth: Truth, fleet: Fleet, candidates: Candidates, paths: int, steps: int, rng: np.random.Generator
) -> tuple[Array, Array, float]:
    """(sample, candidate): the mean square of each one's target, and its standard error. Then the largest value met."""
    copies = candidates[np.repeat(np.arange(len(candidates.target)), paths)]
    each, largest = np.arange(len(copies.target)), 0.0
    means, errors = np.zeros((2, candidates.final.max() + 1, len(candidates.target)))
    for k, instant in enumerate(Attack(truth, fleet, copies).run(steps, 0, rng)):
        counted = instant.counted & (k <= copies.final)
        squares = np.nan_to_num(np.where(counted, instant.error[copies.target, each], 0), posinf=0, neginf=0) ** 2
        means[k], errors[k] = squares.reshape(-1, paths).mean(axis=1), squares.reshape(-1, paths).std(axis=1)
        largest = max(largest, np.abs(np.where(counted, instant.truth[copies.target, each], 0)).max())
    return means, errors / math.sqrt(paths), largest


def _square_at(
    truth: Truth, fleet: Fleet, candidate: Candidates, sample: int, paths: int, steps: int, seed: int
) -> tuple[float, float, float]:
    means, errors, largest = _squares(truth, fleet, candidate, paths, steps, np.random.default_rng(seed))
    sample = min(sample, len(means) - 1)
    return means[sample, 0], errors[sample, 0], largest


def _run_from(truth: Truth, start: Array, samples: int) -> str:
    place = ", ".join(f"{name} = {value:.3g}" for name, value in zip(truth.model.states, start, strict=True))
    return f"{samples} sample{'s' if samples > 1 else ''} from an exact start at {place}"
