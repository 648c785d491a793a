"""A lower bound on the worst energy gain, sqrt(sum E|ez|^2 / sum E|v|^2), from the disturbance to the error.

The value is attained by gains in the box [(1 - delta) K1, (1 + delta) K2]. Such gains stand for saturation and
quantisation, and the guarantee covers every sequence of them, but a particular sensor and quantiser may never produce
the one found. Here they are held at a corner, or switch periodically between opposite corners (`_periods`).
The loop is then linear, with multiplicative noise and the link's random jumps (`_step`).

The loop's state is [x; d; xf]: the plant's state, the samples that were sent in the last h steps and may still arrive,
newest first, and the filter's state. With an observer, whose xf estimates [x; d], it is the error [x; d] - xf.

The disturbance is one impulse from rest, and after it a feedback on that state, which may depend on the link's state
a step ago. If that keeps the loop mean-square stable, v has finite energy and depends only on the past, so it is
admissible. Linear equations give both energies (`_energy`). Their ratio is therefore attained, whichever feedback is
used.

To find a bad feedback, Newton's method is run on the Riccati equation of the H-infinity norm. It only proposes:
if it stops early, the value is smaller, but still attained. At a mode that barely decays, a long sinusoid is tried
too (`_resonance`).
"""

import math
from itertools import islice
from typing import Any

import numpy as np

from surefilter.plugin import Array, Problem, WorstCase, in_time, seconds_left
from surefilter_networked_quant._energy import Energies, energies_to_come
from surefilter_networked_quant._periods import Period, box_of_gains, gains_in_words, periods
from surefilter_networked_quant._resonance import resonances
from surefilter_networked_quant._stamped import is_observer
from surefilter_networked_quant._step import Step, natural_units

SMALL = 300  # unknowns up to which the Lyapunov equations are solved directly, and the search is wide

ACCURACY = 1e-4  # relative: how far above the best value so far Newton's method aims
MOST_NEWTON_STEPS = 40
SETTLED = 1e-3  # relative: a smaller change of the feedback ends Newton's method
MOST_BISECTIONS = 30
NEAR_EDGE = 0.1  # relative: how closely the bisection locates the edge of stability
WORTH_TRYING = 0.01  # relative: how far above the best value so far the slower search, or a sinusoid, must get
LEVEL_STRIDE = 10  # by which the slower search raises a level that is too low


def worst_case(problem: Problem) -> WorstCase:
    """The worst case found.

    Its details replay it: from rest, v is `impulse` at the step `impulse_phase`. At each later step k it is
    feedback[k % phases] [x; d; xf]. The sensors' gains at step k are gains[k % phases].

    Unless the fates are independent, the impulse follows the link's state `impulse_after`, counted from 0, and the
    feedback is feedback[k % phases][j], where j is the link's state at k - 1.

    If the details have a `frequency` instead, v is cosine cos(frequency k) + sine sin(frequency k), for very long.
    """
    found = _worst_of(problem, most_periods=None, enough=math.inf)
    return found if found.value > 0 else _worst_of(problem, most_periods=None, enough=math.inf, faint=True)


def attains(problem: Problem, level: float) -> bool:
    """Whether the error is found to reach this level with all gains low or all high. It only guides a design."""
    return _worst_of(problem, most_periods=2, enough=level).value >= level


def _worst_of(problem: Problem, most_periods: int | None, enough: float, faint: bool = False) -> WorstCase:
    _, high = box_of_gains(problem)
    units = natural_units(Step.of(problem, high), faint=faint)
    is_small = _is_small(len(problem.uncertainty.chain.rows), len(units))

    search = _Search(problem, units, enough)
    for period in in_time(islice(periods(problem, units, wide=is_small), most_periods)):
        search.improve(period)
        if len(period) == 1:
            search.resonate(period[0])
        if search.is_done():
            break
    return search.best


def _is_small(rows: int, order: int) -> bool:
    return rows * order * (order + 1) // 2 <= SMALL


class _Search:
    """The worst case so far, over every period and feedback that has been evaluated.

    A feedback is (phases, rows, m, order), and acts on the state divided by its `units`.
    """

    def __init__(self, problem: Problem, units: Array, enough: float) -> None:
        self.row_of = list(problem.uncertainty.chain.row_of)
        self.state_name = "the observer's error" if is_observer(problem.filter) else "[x; d; xf]"
        self.units = units
        self.enough = enough
        self.best = WorstCase(0, "no disturbance was found that reaches the error")

    def is_done(self) -> bool:
        return self.best.value >= self.enough or not seconds_left()

    def improve(self, period: Period) -> None:
        step = period[0]
        no_feedback = np.zeros((len(period), step.rows, step.disturbances, step.order))
        if self.climb(period, no_feedback) or not _is_small(step.rows, step.order):
            return
        if (feedback := self.descend(period, no_feedback)) is not None:
            self.climb(period, feedback)

    def resonate(self, step: Step) -> None:
        for gain, frequency, v0 in resonances(step):
            if gain > self.best.value * (1 + WORTH_TRYING):
                details = {"gains": [step.gains], "frequency": frequency, "cosine": v0.real, "sine": -v0.imag}
                description = (
                    f"sensor gains {gains_in_words([step])}; v is a long sinusoid of {frequency:.4g} rad a step"
                )
                self.best = WorstCase(gain, description, details)

    def climb(self, period: Period, feedback: Array) -> bool:
        """Newton's method at a level just above the best value so far. It settles once that is above the norm.

        False if it got stuck at the edge of stability instead, as it may if the norm is far above its start.
        """
        energies = self.evaluate(period, feedback)
        for _ in range(MOST_NEWTON_STEPS):
            if self.best.value == 0 or self.is_done():
                return True
            if energies is None:
                return False
            level = self.best.value * (1 + ACCURACY)
            change = _newton_feedback(energies, level, period[0].order) - feedback
            if _is_settled(feedback, change):
                return True
            share, energies = self.furthest_stable(period, feedback, change)
            feedback = feedback + share * change
        return False

    def descend(self, period: Period, feedback: Array) -> Array | None:
        """The Riccati equation's feedback at a level just above the norm, by bisection. None if that gains nothing.

        It is slower than climbing, but above the norm Newton's method always converges.
        """
        too_low, enough = self.best.value, math.inf
        level = too_low * (1 + WORTH_TRYING)
        for trial in range(MOST_BISECTIONS):
            solution = self.settled_feedback(period, feedback, level)
            if solution is None:
                too_low = level
            elif trial == 0:
                return None
            else:
                enough, feedback = level, solution
            too_low = max(too_low, self.best.value)
            if enough <= too_low * (1 + ACCURACY) or self.is_done():
                break
            level = min(LEVEL_STRIDE * too_low, math.sqrt(too_low * enough))
        return feedback

    def settled_feedback(self, period: Period, feedback: Array, level: float) -> Array | None:
        """Where Newton's method settles at this level. None if it does not, which suggests that the norm is above."""
        for _ in range(MOST_NEWTON_STEPS):
            energies = self.evaluate(period, feedback)
            if energies is None or self.best.value >= level or self.is_done():
                return None
            change = _newton_feedback(energies, level, period[0].order) - feedback
            if _is_settled(feedback, change):
                return feedback
            feedback = feedback + change
        return None

    def furthest_stable(self, period: Period, feedback: Array, change: Array) -> tuple[float, Energies | None]:
        """The largest share of `change` found to keep the loop stable, and the energies there.

        A bisection, rather than the first stable share, because long resonances lie near the edge of stability.
        """
        stable_share, unstable_share = 0.0, 1.0
        stable_energies = None
        share = 1.0
        for _ in range(MOST_BISECTIONS):
            energies = self.evaluate(period, feedback + share * change)
            if energies is None:
                unstable_share = share
            else:
                stable_share, stable_energies = share, energies
            if unstable_share - stable_share <= NEAR_EDGE * stable_share or self.is_done():
                break
            share = (stable_share + unstable_share) / 2
        return stable_share, stable_energies

    def evaluate(self, period: Period, feedback: Array) -> Energies | None:
        """The energies under this feedback, or None if it is not stable. A new worst case is kept as `best`."""
        order = period[0].order
        energies = energies_to_come(period, feedback, directly=_is_small(period[0].rows, order))
        if energies is None:
            return None

        ratio, phase, row, impulse = _worst_impulse(energies, order)
        if ratio > self.best.value**2:
            details: dict[str, Any] = {
                "gains": [step.gains for step in period],
                "impulse": impulse,
                "impulse_phase": phase,
            }
            description = (
                f"sensor gains {gains_in_words(period)}; v is an impulse, then a feedback on {self.state_name}"
            )
            if period[0].rows == 1:
                details["feedback"] = feedback[:, 0] / self.units
            else:
                details["feedback"] = feedback[:, self.row_of] / self.units
                details["impulse_after"] = self.row_of.index(row)
                description += " that depends on the link's last state"
            self.best = WorstCase(np.sqrt(ratio), description, details)
        return energies


def _is_settled(feedback: Array, change: Array) -> bool:
    return bool(np.abs(change).max() <= SETTLED * np.abs(feedback).max())


def _newton_feedback(energies: Energies, level: float, order: int) -> Array:
    """The v at which [state; v]' H [state; v] is stationary, for H = error - level^2 disturbance, as a feedback."""
    H = energies.error - level**2 * energies.disturbance
    H_vv = H[..., order:, order:]
    H_v_state = H[..., order:, :order]
    return -np.linalg.solve(H_vv, H_v_state)


def _worst_impulse(energies: Energies, order: int) -> tuple[float, int, int, Array]:
    """The largest ratio of the energies over all impulses from rest, with that impulse's phase, row and v, (m,).

    At rest the state is zero, so only the (v, v) blocks Z and V count. The largest v' Z v / v' V v is a generalised
    eigenvalue, which V's Cholesky factor turns into an ordinary one.
    """
    Z = energies.least_error[..., order:, order:]
    V = energies.most_disturbance[..., order:, order:]
    whitening = np.linalg.inv(np.linalg.cholesky(V))
    ratios, directions = np.linalg.eigh(whitening @ Z @ whitening.mT)  # rising, for each phase and row
    phase, row = np.unravel_index(ratios[..., -1].argmax(), ratios.shape[:2])
    impulse = whitening[phase, row].T @ directions[phase, row, :, -1]
    return ratios[phase, row, -1], int(phase), int(row), impulse
