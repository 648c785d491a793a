"""Tuning a filter's entries against the worst plants of a pool."""

import attrs
import numpy as np

from surefilter.lti._minimax.descent import minimised
from surefilter.lti._minimax.frequencies import Response, Table
from surefilter.lti._minimax.objective import Objective, soft_maximum, squares, tabled_errors
from surefilter.lti._minimax.plants import Member
from surefilter.lti._minimax.pool import Pool
from surefilter.lti._system import System
from surefilter.plugin import Array

BETAS = (20, 150, 1000)  # the cost sharpens to the worst case in these stages
FIRST_PLANTS, MISSED_PLANTS = 24, 8  # the worst at the start, and the most that one round adds
ROUNDS = 8
CLIMBERS = 6  # the worst plants, from which worse ones are sought nearby
CLIMBING_STEPS = (1 / 8, 1 / 16, 1 / 32, 1 / 64)  # of a parameter's range
MISSED = 1.0005  # a plant that is this much worse than all that were tuned for needs another round
TABLE_ERROR = 0.003  # between a tabled error and the true norm. Above it the grid is too coarse


@attrs.frozen(eq=False)
class Tuned:
    """A filter, its largest error over the pool, and the plant that has it.

    `weights` is (frequency or 1, plant), for the frequencies of `table` and for `plants`. They sum to 1, and say how
    much each holds the filter back.
    """

    filter: System
    error: float
    worst: Member
    plants: list[Member]
    table: Table
    weights: Array

    @property
    def order(self) -> int:
        return len(self.filter.A)

    def heaviest(self, count: int) -> tuple[list[Member], Array]:
        """At most so many plants, heaviest first, and their shares among them."""
        shares = self.weights.sum(axis=0)
        chosen = [j for j in np.argsort(-shares)[:count] if shares[j] > 0]
        return [self.plants[j] for j in chosen], shares[chosen] / shares[chosen].sum()


def polished(pool: Pool, f: System, free: str, speed_limit: float) -> Tuned:
    """The best filter near f, in which the matrices with the letters in `free` may change."""
    table = pool.table(f)
    active = np.argsort(-tabled_errors(table, f, pool.measure))[:FIRST_PLANTS].tolist()
    results: list[Tuned] = []
    for _ in range(ROUNDS):
        for beta in BETAS[1:] if results else BETAS:
            if len(f.A) and pool.has_time():
                objective = Objective(table.only(active), pool.measure, beta, speed_limit, f, free)
                f = objective.filter_at(minimised(objective, objective.basis.shape[1], pool.has_time))
        errors = tabled_errors(table, f, pool.measure)
        tuned_for = errors[active].max()
        _climb(pool, table, f, errors)
        tuned = rated(pool, f, table.only(active), [pool.plants[j] for j in active])
        results.append(tuned)
        if abs(tuned.error / tuned_for - 1) < MISSED - 1 or not pool.has_time():
            break

        table = pool.table(f)
        errors = tabled_errors(table, f, pool.measure)
        missed = [j for j in np.argsort(-errors) if errors[j] > MISSED * errors[active].max()][:MISSED_PLANTS]
        is_coarse = abs(errors[pool.plants.index(tuned.worst)] / tuned.error - 1) > TABLE_ERROR
        has_moved = errors[active].max() > (1 + TABLE_ERROR) * tuned_for
        if is_coarse and pool.refine():
            table = pool.table(f)
        elif not missed and not has_moved:
            break
        active += missed
    if len(results) > 1:  # the earlier ones were rated before the pool grew
        results[:-1] = [
            rated(pool, earlier.filter, earlier.table, earlier.plants)
            for earlier in results[:-1]
            if earlier.error < results[-1].error / MISSED
        ]
    return min(results, key=lambda tuned: tuned.error)


def rated(pool: Pool, f: System, table: Table, plants: list[Member], beta: float = BETAS[-1]) -> Tuned:
    """The filter with its true worst error over the pool, and its weights on the `plants` of this table."""
    error, worst = pool.worst(f)
    E = table.errors(Response.of(f, table.grid.points).whole)
    _, _, weights = soft_maximum(squares(table, E, pool.measure), beta)
    return Tuned(f, error, worst, plants, table, weights)


def _climb(pool: Pool, table: Table, f: System, errors: Array) -> None:
    """Add to the pool any plant that is worse than all of it, and is found by stepping from its worst."""
    for j in np.argsort(-errors)[:CLIMBERS]:
        plant, error = pool.plants[j], errors[j]
        for step in CLIMBING_STEPS:
            nearby = pool.neighbours(plant, step)
            if not nearby or not pool.has_time():
                break
            there = tabled_errors(Table.of(nearby, table.grid), f, pool.measure)
            if there.max() > error:
                plant, error = nearby[there.argmax()], there.max()
        if error > MISSED * errors.max():
            pool.add(plant)
