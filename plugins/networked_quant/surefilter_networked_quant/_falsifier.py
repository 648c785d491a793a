"""Lower bounds. With the gains frozen or periodic, the loop is linear with multiplicative noise.

A disturbance made of an impulse and then a feedback on the loop's state has an energy ratio that linear
equations give. Newton's method on the Riccati equation at a trial level proposes the feedback.
"""

from collections.abc import Iterator

import attrs
import numpy as np
from scipy.sparse.linalg import LinearOperator, gmres

from surefilter.plugin import Array, Problem, WorstCase

ACCURACY = 1e-4
SMALL = 20  # states up to which the Lyapunov equations are solved directly, and the search is wide


@attrs.frozen(eq=False)
class Step:
    """On [state; v]: the next state's second moment is that of the `moves` summed, and `error` is E|ez|^2."""

    gains: Array
    moves: Array
    mean: Array
    error: Array


def worst_case(problem: Problem) -> WorstCase:
    channel = problem.uncertainty
    lo, hi = (1 - channel.delta) * channel.K1, (1 + channel.delta) * channel.K2
    search = Search(_state_sizes(_step(problem, hi, None)))
    for period in patterns(problem, lo, hi, search.sizes):
        search.improve(period)
    return search.best


def patterns(problem: Problem, lo: Array, hi: Array, sizes: Array) -> Iterator[list[Step]]:
    """The gains at each corner, and then alternating between opposite corners."""
    small, rng = len(sizes) <= SMALL, np.random.default_rng(0)
    sides = [np.zeros(len(lo), bool), *(rng.random((64, len(lo))) < 0.5)]
    sides = list({tuple((side ^ side[0]) & (lo < hi)): side for side in sides}.values())[: 8 if small else 4]
    pairs = [[_step(problem, np.where(s, hi, lo), sizes) for s in (side, ~side)] for side in sides]
    yield from ([step] for pair in pairs for step in pair)
    for dwell in (1, 2, 3, 5) if small else (1,):
        yield from ([a] * dwell + [b] * dwell for a, b in pairs if (lo < hi).any())


def _step(problem: Problem, gains: Array, sizes: Array | None) -> Step:
    plant, channel, f = problem.plant, problem.uncertainty, problem.filter
    (p, m), n = plant.D.shape, len(plant.A)
    pd, pl = channel.delay_probability, channel.loss_probability
    late = p if pd else 0
    sizes = np.ones(n + late + len(f.Af)) if sizes is None else sizes
    x, d, xf, v = np.split(np.diag([*sizes, *np.ones(m)]), np.cumsum([n, late, len(f.Af)]))
    s = gains[:, None] * plant.C @ x
    fates = [(chance, t + plant.D @ v) for chance, t in ((1 - pd - pl, s), (pd, d), (pl, 0)) if chance > 0]
    nxt = [np.vstack([plant.A @ x + plant.B @ v, s[:late], f.Af @ xf + f.Bf @ yf]) for _, yf in fates]
    errors = [plant.L @ x - f.Cf @ xf - f.Df @ yf for _, yf in fates]
    chances = np.array([chance for chance, _ in fates])[:, None, None]
    noise = np.vstack([plant.E @ x + plant.G @ v, 0 * d, 0 * xf])
    return Step(
        gains,
        np.array([*(np.sqrt(chances) * nxt), noise]) / sizes[:, None],
        (chances * nxt).sum(axis=0) / sizes[:, None],
        (chances * [ez.T @ ez for ez in errors]).sum(axis=0),
    )


def _state_sizes(step: Step) -> Array:
    """The states' response to white v, so that the user's units do not spoil the linear algebra."""
    order, width = step.mean.shape
    moment = np.diag(np.arange(width) >= order).astype(float)
    for _ in range(3 * order):
        moment[:order, :order] = (step.moves @ moment @ step.moves.mT).sum(axis=0)
    sizes = np.sqrt(np.abs(moment.diagonal()[:order]))
    return np.where(sizes > 1e-12 * sizes.max(), sizes, 1.0)


class Search:
    def __init__(self, sizes: Array) -> None:
        self.sizes = sizes
        self.best = WorstCase(0, "no disturbance reaches the error")

    def improve(self, period: list[Step]) -> None:
        """Newton's method at a level just above the best value so far. It settles once that is above the norm."""
        order, width = period[0].mean.shape
        feedback = np.zeros((len(period), width - order, order))
        forms = self.forms(period, feedback)
        for _ in range(40):
            if forms is None or not self.best.value:
                return
            H = forms[:, 0] - (self.best.value * (1 + ACCURACY)) ** 2 * forms[:, 1]
            change = -np.linalg.solve(H[:, order:, order:], H[:, order:, :order]) - feedback
            if np.abs(change).max() <= 1e-3 * np.abs(feedback).max():
                return
            share, forms = self.furthest(period, feedback, change)
            feedback = feedback + share * change

    def furthest(self, period: list[Step], feedback: Array, change: Array) -> tuple[float, Array | None]:
        """The largest share of `change` found to keep the loop stable. Long resonances lie near that edge."""
        stable, unstable, share, found = 0.0, 1.0, 1.0, None
        for _ in range(30):
            if (forms := self.forms(period, feedback + share * change)) is None:
                unstable = share
            else:
                stable, found = share, forms
            if unstable - stable <= 0.1 * stable:
                break
            share = (stable + unstable) / 2
        return stable, found

    def forms(self, period: list[Step], feedback: Array) -> Array | None:
        """For each phase the error energy and the disturbance energy to come, as forms on [state; v]."""
        order = feedback.shape[2]
        closing = np.concatenate([np.broadcast_to(np.eye(order), (len(period), order, order)), feedback], axis=1)
        is_v = np.diag(np.arange(closing.shape[1]) >= order)
        costs = [np.array([step.error, is_v, np.eye(len(is_v))]) for step in period]

        def back_through_period(P: Array) -> tuple[Array, list[Array]]:
            forms = []
            for step, cost, K in zip(period[::-1], costs[::-1], closing[::-1], strict=True):
                forms.append(cost + (step.moves.mT @ P[:, None] @ step.moves).sum(axis=1))
                P = K.T @ forms[-1] @ K
            return P, forms[::-1]

        P = _steady(period, closing, back_through_period(np.zeros((3, order, order)))[0])
        # The third cost is I: its total is positive definite only if the loop is mean-square stable.
        if P is None or not np.abs(P[2]).max() < 1e10 or np.linalg.eigvalsh(P[2])[0] < 0.5:
            return None
        forms = np.array(back_through_period(P)[1])
        self.record(period, feedback, forms[:, :2, order:, order:])
        return forms

    def record(self, period: list[Step], feedback: Array, impulses: Array) -> None:
        Z, V = impulses[:, 0], impulses[:, 1]
        whitening = np.linalg.inv(np.linalg.cholesky(V))
        ratios, directions = np.linalg.eigh(whitening @ Z @ whitening.mT)
        phase = ratios[:, -1].argmax()
        if ratios[phase, -1] > self.best.value**2:
            ends = [", ".join(f"{g:.4g}" for g in step.gains) for step in (period[0], period[-1])]
            how = f"held at ({ends[0]})"
            how = (
                how if len(period) == 1 else f"switching between ({ends[0]}) and ({ends[1]}) with period {len(period)}"
            )
            details = {
                "gains": [step.gains for step in period],
                "impulse": whitening[phase].T @ directions[phase, :, -1],
                "impulse_phase": int(phase),
                "feedback": feedback / self.sizes,
            }
            description = f"sensor gains {how}; v is an impulse, then a feedback on [x; d; xf]"
            self.best = WorstCase(np.sqrt(ratios[phase, -1]), description, details)


def _steady(period: list[Step], closing: Array, costs: Array) -> Array | None:
    """Solve P = (P carried back through one period) + cost, for each cost."""
    order = costs.shape[1]
    moves = [step.moves @ K for step, K in zip(period, closing, strict=True)]
    if order <= SMALL:
        carry = np.eye(order**2)
        for T in moves:
            flat = T.reshape(len(T), -1)
            carry = carry @ (flat.T @ flat).reshape((order,) * 4).transpose(1, 3, 0, 2).reshape(carry.shape)
        try:
            return np.linalg.solve(np.eye(order**2) - carry, costs.reshape(3, -1).T).T.reshape(costs.shape)
        except np.linalg.LinAlgError:
            return None

    powers = [
        np.linalg.multi_dot([np.eye(order), *(s.mean @ K for s, K in zip(period[::-1], closing[::-1], strict=True))])
    ]
    while np.abs(powers[-1]).max() > 1e-9:
        powers.append(powers[-1] @ powers[-1])
        if len(powers) > 30 or not np.abs(powers[-1]).max() < 1e20:
            return None

    def mean_total(cost: Array) -> Array:
        """The answer if the loop followed its mean, by doubling: the preconditioner."""
        P = cost.reshape(order, order)
        for power in powers:
            P = P + power.T @ P @ power
        return P

    def residual(cost: Array) -> Array:
        carried = P = mean_total(cost)
        for T in moves[::-1]:
            carried = (T.mT @ carried @ T).sum(axis=0)
        return (P - carried).ravel()

    operator = LinearOperator((order**2, order**2), residual, dtype=float)
    answers = [gmres(operator, cost.ravel(), rtol=1e-7, restart=60, maxiter=3) for cost in costs]
    return None if any(failed for _, failed in answers) else np.array([mean_total(x) for x, _ in answers])
