"""From a semidefinite program to a point that passes the proof.

The program is: minimise c . x while every block of F + G x is negative semidefinite. A solver's optimum lies on the
boundary of that set, and is only right to its tolerance. The proof needs strict inequalities, in exact arithmetic. So
the ladder asks for a small margin, F + G x <= -margin I, and takes these steps until a point near the optimum passes:

1. Minimise, and again in the scale of the answer, which makes the margin relative to each row's size.
2. With no proof so far, seek evidence on whether there is any solution.
3. Back off: allow a little more cost, and spend it on the margin.
4. Do all that again with the next solver.
5. As a last resort, bisect on the cost from any strictly feasible point.

Nothing here is trusted. Every point is offered to `accept`, which alone decides.
"""

import logging
import time
from collections.abc import Callable
from typing import Generic, TypeVar

import attrs
import numpy as np

from surefilter._errors import Infeasible, Unverified
from surefilter._solve.answer import Answer, Backend, Effort
from surefilter._solve.program import Program
from surefilter._solve.routes import routes
from surefilter._solve.scaling import equilibrated, magnified, scaled_around, with_unit_columns
from surefilter._types import Array

log = logging.getLogger("surefilter")
Result = TypeVar("Result")

MARGIN = 2e-7  # by which each scaled inequality is asked to hold: a little above the solvers' tolerance
WIDE_MARGIN = 10 * MARGIN  # once a point at the usual margin has failed the proof
SHARP = 5e-4  # an objective this close to the optimum ends the search
CLOSE = 4 * SHARP  # and one this close is not worth another solver
# The dual objective is off by the dual residual times the unknowns. Once they are this many times the cost, a solver
# may call a point optimal that costs a million times too much.
OUT_OF_SCALE = 1e5
RESCALINGS = 6  # at most; two nearly always do
STILL_RISING = 1.02  # a cost that grows by this factor when rescaled shows that the scale was far off
BACK_OFF = (1e-3, 1e-2, 5e-2)  # the shares of the cost that may be given up for margin, in turn
ROOM = 10  # while the margin is maximised, the unknowns may grow by about this factor
NO_MARGIN = 1e-8  # a best normalised margin below this is evidence that there is no solution
MAGNIFICATIONS = 2  # of the rows in which the margin vanished, before that is believed
STRICT = 1e-12  # an eigenvalue must be this far below zero not to be a rounding error
BISECTIONS = 12
BISECTED = 1.005  # the ratio of the ends at which the bisection stops
DEEPEST = 1e-6  # the share of the first proved cost below which it does not look
LONGEST_STRIDE = 10  # by which one step may cut the cost, since the scale is that of the last proved point

OUT_OF_TIME = "the time ran out before any witness passed the exact check. Allow more with --time-limit"


class Ladder(Generic[Result]):
    """One search. `accept` turns a point into a result, or raises Unverified.

    Points `x` are vectors in the theorem's own units. A solver's `answer.x` is in those of the scaled program that
    it was given, and `answer.x * program.unit` takes it back.
    """

    def __init__(self, program: Program, solver: str, deadline: float, accept: Callable[[Array], Result]) -> None:
        self.c = program.c
        self.accept = accept
        self.deadline = deadline
        self.program = equilibrated(program)
        self.routes = routes(solver, self.program)
        self.best: Result | None = None  # of the cheapest point that has passed
        self.best_point = np.zeros(0)
        self.best_cost = np.inf
        self.optimum = -np.inf  # the latest estimate of it, from the dual solution
        self.inside: Array | None = None  # a strictly feasible point, however costly
        self.tried: list[str] = []  # for the message, if all fails
        self.saw_no_margin = False  # evidence of no solution, which the next solver may still overturn
        self.was_refused = False  # whether a solver's point has failed the proof

    def climb(self) -> Result:
        """The result of the cheapest point that passes. Raises Infeasible on evidence, and otherwise Unverified."""
        for name, backend in self.routes:
            self.tried.append(name)
            self.try_solver(backend)
            if self.is_within(CLOSE):
                break
        if self.saw_no_margin and self.best is None and self.inside is None:
            raise Infeasible(
                "this sufficient condition has no solution: its best normalised margin is not "
                "clearly positive. That does not prove that no filter exists"
            )
        if self.inside is not None and not self.is_within(2 * BACK_OFF[-1]):
            self.offer(self.inside)
            _, first_backend = self.routes[0]
            self.bisect(first_backend)
        if self.best is None:
            raise Unverified(self.failure())
        return self.best

    def failure(self) -> str:
        """Why there is no result, and what to try."""
        if time.monotonic() > self.deadline:
            return OUT_OF_TIME
        reason = (
            f"no witness passed the exact check. Tried: {'; '.join(dict.fromkeys(self.tried))}. "
            "Try another solver, or a plant further from instability"
        )
        if self.was_refused:
            reason += ". If this is a new certificate, see that its `synthesis` and `recover` agree with its `analysis`"
        return reason

    def try_solver(self, backend: Backend) -> None:
        """Steps 1 to 3."""
        nearly_optimal = self.minimise(backend, self.program)
        if self.best is None and self.inside is None:
            if not self.may_have_solution(backend):
                self.saw_no_margin = True
                return
            if self.inside is not None and nearly_optimal is None:
                nearly_optimal = self.minimise(backend, self.around(self.inside))
        if nearly_optimal is not None:
            self.back_off(backend, nearly_optimal)

    def minimise(self, backend: Backend, program: Program) -> Array | None:
        """Solve, and again in the scale of the answer. Returns the last point that looked like an optimum."""
        nearly_optimal = None
        cost_scale = np.abs(program.c).max() or 1.0
        margin = MARGIN
        for rescalings in range(RESCALINGS):
            answer = self.run(backend, attrs.evolve(program.with_margin(margin), c=program.c / cost_scale))
            if answer.x is None:
                self.tried.append(f"minimising ({answer.status})")
                break
            x = answer.x * program.unit
            cost_before = self.best_cost
            self.offer(x)
            is_gaining = self.best_cost < cost_before - SHARP * abs(self.best_cost)
            is_in_scale = np.abs(answer.x).max() <= OUT_OF_SCALE * self.size_of_cost(x) / cost_scale
            has_dual = np.isfinite(answer.floor)
            if has_dual:
                nearly_optimal = x
                if is_in_scale or (rescalings > 0 and not is_gaining):
                    # `floor` is the dual objective, and `price` its rise for each unit of margin.
                    self.optimum = cost_scale * (answer.floor - margin * answer.price)
            if self.is_within(SHARP):
                break
            is_rising = self.best is None and has_dual and self.c @ x > STILL_RISING * cost_scale
            if rescalings > 0 and not is_gaining and not is_rising:
                break

            margin = WIDE_MARGIN if self.best is None else MARGIN
            cost_scale = self.size_of_cost(x) or 1.0
            program = scaled_around(program, answer.x)
        return nearly_optimal

    def back_off(self, backend: Backend, x: Array) -> None:
        """Allow a little more cost than at x, and spend it on the margin."""
        for share in BACK_OFF:
            allowance = share * self.size_of_cost(x)
            if self.best_cost <= self.c @ x + 2 * allowance or self.is_within(SHARP):
                return
            self.tried.append(f"backing off by {share:.1%}")
            self.offer_widest_margin(backend, x, self.c @ x + allowance)

    def bisect(self, backend: Backend) -> None:
        """Bisect on the logarithm of the cost, always in the scale of a point that has passed."""
        too_low = DEEPEST * self.best_cost
        for _ in range(BISECTIONS):
            if self.best is None or not self.best_cost > BISECTED * too_low > 0:
                return
            cost_before = self.best_cost
            middle = (too_low * self.best_cost) ** 0.5
            level = max(middle, self.best_cost / LONGEST_STRIDE)
            self.offer_widest_margin(backend, self.best_point, level)
            if not self.best_cost < cost_before:
                too_low = level

    def offer_widest_margin(self, backend: Backend, x: Array, most_cost: float) -> None:
        """Offer the point of the widest margin that costs at most `most_cost`, and is not much larger than x.

        Its size is measured by -trace(G x). Without that limit the margin could grow with the unknowns, for ever.
        """
        program = self.around(x)
        size_weights = -(program.diagonal @ program.G)
        size_at_x = abs(size_weights @ (x / program.unit))
        most_size = ROOM * (size_at_x + len(program.row_scale))
        cost_scale = abs(most_cost) or 1.0
        limited = program.with_limit(size_weights / most_size, 1.0)
        limited = limited.with_limit(program.c / cost_scale, most_cost / cost_scale)
        answer = self.run(backend, _maximising_margin(limited, program.diagonal), precise=True)
        if answer.x is not None:
            without_margin = answer.x[:-1]
            self.offer(without_margin * program.unit)

    def may_have_solution(self, backend: Backend) -> bool:
        """False only on evidence, which a strictly feasible point in any other scale would overturn.

        The other scales are the user's own units, and those that magnify the rows in which the margin vanished.
        A lightly damped or stiff plant has a margin there that is real, but too thin for a solver to see.
        """
        may_have_margin, point = self.best_margin(backend, self.program)
        if may_have_margin:
            return True
        self.best_margin(backend, with_unit_columns(self.program, 1 / self.program.row_scale))  # it may set `inside`
        program = self.program
        for _ in range(MAGNIFICATIONS):
            if self.inside is not None or point is None:
                break
            program = magnified(program, point[:-1], point[-1])
            _, point = self.best_margin(backend, program)
        return self.inside is not None or time.monotonic() > self.deadline

    def best_margin(self, backend: Backend, program: Program) -> tuple[bool, Array | None]:
        """Maximise m subject to w F + G x <= -m I, w >= m and a mean eigenvalue of at least -1.

        That program is bounded, and always has a solution. If m > 0, then x / w is strictly feasible, and is kept as
        `inside`. Returns whether the primal or the dual optimum allows m to be positive, and the point (x, w).
        """
        homogeneous = attrs.evolve(program.with_unknown(program.F), F=np.zeros_like(program.F))
        homogeneous = homogeneous.with_limit(-_last_unknown(homogeneous), 0.0)
        identity = homogeneous.diagonal
        mean_eigenvalue = (identity @ homogeneous.G) / identity.sum()
        normalised = homogeneous.with_limit(-mean_eigenvalue, 1.0)
        answer = self.run(backend, _maximising_margin(normalised, identity), precise=True)
        if answer.x is None:
            return True, None  # a failed solve is no evidence
        x, w, m = answer.x[:-2], answer.x[-2], answer.x[-1]
        if w > 0 and program.largest_eigenvalues(x / w).max() < -STRICT / w:
            self.inside = x / w * program.unit
            return True, answer.x[:-1]
        m_from_above = -answer.floor
        return bool(max(m, m_from_above) > NO_MARGIN), answer.x[:-1]

    def around(self, x: Array) -> Program:
        """The program in the scale of x. A tiny row is believed only at a point that is known to be feasible."""
        is_feasible = x is self.inside or x is self.best_point
        return scaled_around(self.program, x / self.program.unit, least=1e-20 if is_feasible else 1e-4)

    def run(self, backend: Backend, program: Program, precise: bool = False) -> Answer:
        """One solve, in the time that is left."""
        seconds = self.deadline - time.monotonic()
        if seconds <= 0:
            return Answer("failed")
        log.info("solving for %d unknowns", len(program.c))
        answer = backend(program, Effort(seconds, precise))
        if answer.x is not None and not np.isfinite(answer.x).all():
            return Answer("failed")
        return answer

    def offer(self, x: Array) -> None:
        """Keep x if it is cheaper than the best so far, and passes."""
        cost = float(self.c @ x)
        if not cost < self.best_cost:
            return
        try:
            self.best = self.accept(x)
        except Unverified as failure:
            self.tried.append(f"a point where {failure}")
            self.was_refused = True
            return
        self.best_point, self.best_cost = x, cost

    def size_of_cost(self, x: Array) -> float:
        """The cost at x if none of its terms cancelled."""
        return float(np.abs(self.c) @ np.abs(x))

    def is_within(self, share: float) -> bool:
        """Whether a point has passed whose cost is within this share of the optimum."""
        if self.best is None:
            return False
        if not self.c.any():  # there is nothing to minimise
            return True
        return bool(abs(self.best_cost - self.optimum) <= share * abs(self.best_cost))


def _last_unknown(program: Program) -> Array:
    """The weights that pick it out."""
    weights = np.zeros(len(program.c))
    weights[-1] = 1
    return weights


def _maximising_margin(program: Program, identity: Array) -> Program:
    """Add an unknown margin to the leading blocks, which the packed `identity` covers, and maximise it."""
    widened = program.with_unknown(np.pad(identity, (0, len(program.F) - len(identity))))
    return attrs.evolve(widened, c=-_last_unknown(widened))
