"""The search for the candidates whose runs err most: draw some for each target, keep the best, mutate, and repeat."""

import logging

import attrs
import numpy as np

from surefilter.equations._paths.attack import MARGIN, Attack, Candidates
from surefilter.equations._paths.fleet import Fleet
from surefilter.equations._paths.steering import equilibria
from surefilter.equations._paths.truth import Truth
from surefilter.plugin import Array, seconds_left

log = logging.getLogger("surefilter")

DRAWN, KEPT = 64, 8  # for each target
FEWEST_ROUNDS, MOST_ROUNDS, PATIENCE = 5, 40, 8
SAMPLE_STEPS = 8_000  # samples times the cost of each, over all rounds. It takes a few seconds
COARSE_STEP = 0.5  # the fastest rate times the step. The best runs are repeated with finer ones
REACH = 1 - 2 * MARGIN


def best_candidates(truth: Truth, fleet: Fleet, horizon: int, rng: np.random.Generator) -> Candidates:
    """The KEPT best for each target in turn, whose final times are at most `horizon`."""
    targets = len(fleet.measures)
    steps = truth.steps_for(COARSE_STEP)
    cost = truth.work_of(steps) * (1 + targets * len(truth.span) / 25)
    rounds = int(np.clip(SAMPLE_STEPS / (horizon * cost), FEWEST_ROUNDS, MOST_ROUNDS))

    candidates = _drawn(truth, np.repeat(np.arange(targets), DRAWN), horizon, rng)
    history = []
    for done in range(rounds):
        log.info("searching for the worst case, round %d of at most %d", done + 1, rounds)
        scores = _scores(truth, fleet, candidates, steps).reshape(targets, DRAWN)
        order = np.argsort(-scores, axis=1, kind="stable")[:, :KEPT] + DRAWN * np.arange(targets)[:, None]
        history.append(scores.max(axis=1))
        has_stalled = len(history) > PATIENCE and (history[-1] <= 1.001 * history[-1 - PATIENCE]).all()
        if done + 1 == rounds or has_stalled or not seconds_left():
            break
        parents = candidates[np.tile(order, DRAWN // KEPT).ravel()]
        candidates = _mutated(truth, parents, np.arange(targets * DRAWN) % DRAWN >= KEPT, horizon, rng)
    return candidates[order.ravel()]


def _scores(truth: Truth, fleet: Fleet, candidates: Candidates, steps: int) -> Array:
    """The largest error of each run's target. With white noise, the root of its square plus the linearised variance."""
    attack, each = Attack(truth, fleet, candidates), np.arange(len(candidates.target))
    variances = attack.variances() if truth.sigma.any() else 0
    squares = np.zeros(len(each))
    for k, instant in enumerate(attack.run(steps, MARGIN)):
        square = instant.error[candidates.target, each] ** 2 + variances * (k == candidates.final)
        squares = np.where(instant.counted & (k <= candidates.final), np.fmax(squares, square), squares)
    return np.sqrt(squares)


def _drawn(truth: Truth, target: Array, horizon: int, rng: np.random.Generator) -> Candidates:
    count = len(target)

    def within(centre: Array, span: Array) -> Array:
        """Often at an end, where the worst cases tend to be."""
        return centre + span * np.clip(rng.uniform(-1.4, 1.4, (len(span), count)), -REACH, REACH)

    def chance(probability: float, rows: int = 1) -> Array:
        return rng.random((rows, count)) < probability

    start, u_aim = within(truth.centre, truth.span), within(truth.u_centre, truth.u_span)
    start = np.where(chance(0.15), truth.centre, start)
    start, u_aim = _some_at_rest(truth, start, u_aim, chance(0.5))
    final = np.where(chance(0.5)[0], horizon, horizon ** rng.random(count)).astype(int)
    return Candidates(
        target=target,
        sign=rng.choice([-1, 1], count),
        final=final,
        start=start,
        aim=np.where(chance(0.7), start, within(truth.centre, truth.span)),
        u_aim=u_aim,
        weights=10 ** rng.uniform(-3, 3, (len(start) + len(u_aim), count)),
        jump=(within(truth.u_centre, truth.u_span) - u_aim) * chance(0.4) * rng.random(count),
        jump_length=np.round(final ** rng.random(count)).astype(int),
        hold=rng.choice([-1, 1], (len(truth.q0), count)) * chance(0.3, len(truth.q0)) * chance(0.5),
        follows=np.zeros(count, dtype=bool),
    )


def _mutated(truth: Truth, parents: Candidates, changed: Array, horizon: int, rng: np.random.Generator) -> Candidates:
    """Each that is `changed` moves a few of its numbers, by a step of its own size, or takes a few from a stranger."""
    count = len(changed)
    size, stranger = 10 ** rng.uniform(-2.3, 0, count), _drawn(truth, parents.target, horizon, rng)

    def some(values: Array, probability: float) -> Array:
        return changed & (rng.random(values.shape) < probability)

    def steps(values: Array) -> Array:
        return size * rng.standard_normal(values.shape) * some(values, 0.4)

    def moved(values: Array, centre: Array, span: Array) -> Array:
        return np.clip(values + span * steps(values), centre - REACH * span, centre + REACH * span)

    def stretched(samples: Array) -> Array:
        return np.clip(np.round(samples * np.exp(steps(samples)) + 2 * steps(samples)), 1, horizon).astype(int)

    start = moved(parents.start, truth.centre, truth.span)
    aim = np.where(some(size, 0.5), start - parents.start, 0) + parents.aim
    aim, u_aim = moved(aim, truth.centre, truth.span), moved(parents.u_aim, truth.u_centre, truth.u_span)
    at_rest = some(size, 0.3)
    aim, u_aim = _some_at_rest(truth, aim, u_aim, at_rest)
    children = attrs.evolve(
        parents,
        final=stretched(parents.final),
        start=np.where(at_rest & some(size, 0.5), aim, start),
        aim=aim,
        u_aim=u_aim,
        weights=np.clip(parents.weights * 10 ** (3 * steps(parents.weights)), 1e-6, 1e6),
        jump=parents.jump + truth.u_span * steps(parents.jump),
        jump_length=stretched(parents.jump_length),
    )
    fields = zip(*(attrs.astuple(group, recurse=False) for group in (children, stranger)), strict=True)
    return Candidates(*(np.where(some(own, 0.04), other, own) for own, other in fields))


def _some_at_rest(truth: Truth, x: Array, u: Array, which: Array) -> tuple[Array, Array]:
    x_rest, u_rest = equilibria(truth, x, u, REACH)
    return np.where(which, x_rest, x), np.where(which, u_rest, u)
