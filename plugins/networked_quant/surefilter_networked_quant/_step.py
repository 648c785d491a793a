"""One step of plant, channel and filter with the sensors' gains fixed, for the falsifier.

    x+  = A x + B v + (E x + G v) w        d+ = [s; d] without its oldest sample,  s = diag(gains) C x
    xf+ = Af xf + Bf yf                    ez = L x - Cf xf - Df yf

The filter receives yf = D v + the sample whose age is the step's fate, or D v alone if it is lost. A stamped filter
has other matrices in each state of the link. The chances of the next state depend on the past only through the
present state's row of the chain, and w on nothing. So second moments, one for each distinct row, go linearly from one
step to the next.

The loop's state is [x; d; xf]. With an observer it is the error [x; d] - xf, which does not depend on xf. The state's
length is called the order.
"""

import attrs
import numpy as np

from surefilter.plugin import Array, Problem
from surefilter_networked_quant._stamped import Stamped, is_observer

STEPS_PER_STATE = 3  # of white v: enough for it to reach every state that it can reach, and to build up
UNREACHED = 1e-12  # of the largest state's size. A smaller state may be only rounding

# A transition matrix is squared until it has decayed, or clearly will not.
DECAYED = 1e-9
DIVERGED = 1e20
MOST_POWERS = 30


@attrs.frozen(eq=False)
class Step:
    """The step as maps of u = [state; v], where the state is divided by its `units`.

    There is a move for each state of the link, and then one for the term in w for each row. After the row c, move i
    adds weights[c, i] moves[i] u u' moves[i]' to the second moment of the row targets[i], and E|ez|^2 = u' error[c] u.
    """

    gains: Array  # (p,)
    moves: Array  # (states + rows, order, order + m)
    weights: Array  # (rows, states + rows)
    targets: Array  # (states + rows,)
    ez: Array  # (states, r, order + m): the error in each state of the link
    error: Array  # (rows, order + m, order + m)
    shares: Array  # (rows,): of the steps that follow each row, in the long run
    mean: Array  # (order, order + m): E state+ = mean u, if the fates were independent with those shares

    @property
    def order(self) -> int:
        return len(self.mean)

    @property
    def rows(self) -> int:
        return len(self.weights)

    @property
    def disturbances(self) -> int:
        return int(self.mean.shape[1]) - self.order

    @staticmethod
    def of(problem: Problem, gains: Array, units: Array | None = None) -> "Step":
        """`units` is (order,). By default the state is in the user's own."""
        plant, chain, f = problem.plant, problem.uncertainty.chain, problem.filter
        p, m = plant.D.shape
        lengths = [len(plant.A), p * chain.greatest_age, 0 if is_observer(f) else problem.sizes["nf"]]
        if units is None:
            units = np.ones(sum(lengths))

        # Each signal is the matrix that gives it from u, so the equations can be written as they stand.
        x, d, xf, v = np.split(np.diag([*units, *np.ones(m)]), np.cumsum(lengths))
        by_age = np.vstack([(gains[:, None] * plant.C) @ x, d])
        plant_next = np.vstack([plant.A @ x + plant.B @ v, by_age[: len(d)]])
        times_w = np.vstack([plant.E @ x + plant.G @ v, np.zeros_like(d), np.zeros_like(xf)])

        next_states, errors = [], []
        for state, fate in enumerate(chain.fates):
            sample = 0 if isinstance(fate, str) else by_age[fate * p : (fate + 1) * p]
            xf_next, zhat = _filtered(problem, state, xf, sample + plant.D @ v)
            next_states.append(plant_next - xf_next if is_observer(f) else np.vstack([plant_next, xf_next]))
            errors.append(plant.L @ x - zhat)
        ez = np.array(errors)

        chances = np.array(chain.rows, dtype=float)
        rows = np.arange(len(chances))
        has_row = np.array(chain.row_of)[:, None] == rows  # (states, rows)
        return Step(
            gains=gains,
            moves=np.array([*next_states, *[times_w] * len(rows)]) / units[:, None],
            weights=np.hstack([chances, chances @ has_row]),
            targets=np.array([*chain.row_of, *rows]),
            ez=ez,
            error=np.tensordot(chances, ez.mT @ ez, 1),
            shares=chain.stationary @ has_row,
            mean=np.tensordot(chain.stationary, next_states, 1) / units[:, None],
        )


def _filtered(problem: Problem, state: int, xf: Array, yf: Array) -> tuple[Array, Array]:
    """xf+ and zhat. An observer is taken at xf = 0, where the plant's state is its error."""
    f = problem.filter
    if not isinstance(f, Stamped):
        return f.Af @ xf + f.Bf @ yf, f.Cf @ xf + f.Df @ yf
    Df = f.Df[state] if f.Df and state < len(f.Df) else np.zeros((problem.sizes["r"], len(yf)))
    if f.Af is None or f.Cf is None:
        return f.Bf[state] @ yf, Df @ yf
    return f.Af[state] @ xf + f.Bf[state] @ yf, f.Cf[state] @ xf + Df @ yf


def second_moment(step: Step, steps: int) -> Array:
    """E state state', (order, order), after so many steps of white v from rest."""
    order = step.order
    white = np.diag([0.0] * order + [1.0] * step.disturbances)
    moments = step.shares[:, None, None] * white  # E u u', counted only where the link is in each row
    is_target = np.arange(step.rows)[:, None] == step.targets
    for _ in range(steps):
        moved = step.moves @ np.tensordot(step.weights.T, moments, 1) @ step.moves.mT
        moments[:, :order, :order] = np.tensordot(is_target, moved, 1)
    return np.asarray(moments.sum(axis=0)[:order, :order])


def sizes_of(moment: Array) -> Array:
    """Each state's RMS, or 1 where there is none."""
    sizes = np.sqrt(np.abs(moment.diagonal()))
    return np.where(sizes > UNREACHED * sizes.max(), sizes, 1.0)


def natural_units(step: Step, *, faint: bool = False) -> Array:
    """Each state's RMS response to white v, (order,). In these units the user's cannot spoil the linear algebra.

    A state that v hardly reaches keeps its unit, since other gains may reach it. With `faint`, it gets a tiny one.
    """
    moment = second_moment(step, STEPS_PER_STATE * step.order)
    early = sizes_of(moment)
    if faint and moment.any():
        sizes = np.sqrt(np.abs(moment.diagonal()))
        early = np.maximum(sizes, UNREACHED * sizes.max())
    moment = moment / np.outer(early, early)
    # A slow mode builds up for far longer. Each power of the mean's transition doubles the time that is added up.
    for power in decaying_powers(step.mean[:, : step.order] * early / early[:, None]) or ():
        moment = moment + power @ moment @ power.T
    return early * sizes_of(moment)


def decaying_powers(M: Array) -> list[Array] | None:
    """M, M^2, M^4, ... until they vanish. None if they do not."""
    powers = [M]
    while np.abs(powers[-1]).max() > DECAYED:
        powers.append(powers[-1] @ powers[-1])
        if len(powers) > MOST_POWERS or not np.abs(powers[-1]).max() < DIVERGED:
            return None
    return powers
