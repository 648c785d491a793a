"""From a program to a point that passes the proof: minimise, rescale, back off, change solver."""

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
from surefilter._solve.scaling import equilibrated, scaled_around, with_unit_columns
from surefilter._types import Array

log = logging.getLogger("surefilter")
Result = TypeVar("Result")

MARGIN = 2e-7  # by which each scaled inequality is asked to hold
SHARP = 5e-4  # an objective this close to the optimum ends the search
BACK_OFF = (1e-3, 1e-2, 5e-2)
NO_MARGIN = 1e-8  # a best normalised margin below this is evidence that there is no solution


class Ladder(Generic[Result]):
    """`accept` turns a point into a result, or raises Unverified. Points are in the theorem's own units."""

    def __init__(self, program: Program, solver: str, deadline: float, accept: Callable[[Array], Result]) -> None:
        self.cost, self.accept, self.deadline = program.c, accept, deadline
        self.program = equilibrated(program)
        self.routes = routes(solver, self.program)
        self.best: Result | None = None
        self.best_point, self.best_cost = np.zeros(0), np.inf
        self.floor = -np.inf  # the latest estimate of the optimum
        self.inside: Array | None = None  # a strictly feasible point, however costly
        self.tried: list[str] = []

    def climb(self) -> Result:
        for name, backend in self.routes:
            self.tried.append(name)
            nearly_optimal = self.minimise(backend, self.program)
            if self.best is None and self.inside is None:
                if not self.has_solution(backend):
                    raise Infeasible(
                        "this sufficient condition has no solution: its best normalised margin is not "
                        "positive. That does not prove that no filter exists. Try less uncertainty, "
                        "or another method"
                    )
                if self.inside is not None and nearly_optimal is None:
                    nearly_optimal = self.minimise(backend, self.around(self.inside))
            if nearly_optimal is not None:
                self.back_off(backend, nearly_optimal)
            if self.within(4 * SHARP):
                break
        if self.inside is not None and not self.within(2 * BACK_OFF[-1]):
            self.offer(self.inside)
            self.descend(self.routes[0][1])
        if self.best is None:
            late = ", until the time ran out" if time.monotonic() > self.deadline else ""
            raise Unverified(
                f"no witness passed the exact check. Tried{late}: {'; '.join(dict.fromkeys(self.tried))}. "
                "Try another solver, or a plant further from instability. If this is a new certificate, "
                "see that its `synthesis` and `recover` agree with its `analysis`"
            )
        return self.best

    def minimise(self, backend: Backend, program: Program) -> Array | None:
        """Solve, and again in the scale of the answer. Returns the last point that looked like an optimum."""
        nearly_optimal, size, margin = None, np.abs(program.c).max(), MARGIN
        for attempt in range(6):
            size = size or 1.0
            answer = self.run(backend, attrs.evolve(program.with_margin(margin), c=program.c / size))
            if answer.x is None:
                self.tried.append(f"minimising ({answer.status})")
                break
            x, before = answer.x * program.unit, self.best_cost
            if np.isfinite(answer.floor):
                self.floor, nearly_optimal = size * (answer.floor - margin * answer.price), x
            self.offer(x)
            gaining = self.best_cost < before - SHARP * abs(self.best_cost)
            rising = self.best is None and np.isfinite(answer.floor) and self.cost @ x > 1.02 * size
            if self.within(SHARP) or (attempt and not gaining and not rising):
                break
            margin = 10 * MARGIN if self.best is None else MARGIN
            size, program = np.abs(self.cost) @ np.abs(x), scaled_around(program, answer.x)
        return nearly_optimal

    def back_off(self, backend: Backend, x: Array) -> None:
        """Allow a little more cost than at x, and spend it on the margin."""
        cost, size = self.cost @ x, np.abs(self.cost) @ np.abs(x)
        for share in BACK_OFF:
            if self.best_cost <= cost + 2 * share * size or self.within(SHARP):
                return
            self.tried.append(f"backing off by {share:.1%}")
            self.widest_margin(backend, x, cost + share * size)

    def descend(self, backend: Backend) -> None:
        """The last resort: bisect on the cost, always in the scale of a point that has passed."""
        too_low = 1e-6 * self.best_cost
        for _ in range(12):
            if self.best is None or not self.best_cost > 1.005 * too_low > 0:
                return
            level, before = max((too_low * self.best_cost) ** 0.5, self.best_cost / 10), self.best_cost
            self.widest_margin(backend, self.best_point, level)
            too_low = too_low if self.best_cost < before else level

    def widest_margin(self, backend: Backend, x: Array, most_cost: float) -> None:
        """Maximise the margin within this cost, with the unknowns not much larger than at x."""
        program, size = self.around(x), abs(most_cost) or 1.0
        traces = -(program.diagonal @ program.G)
        room = 10 * (abs(traces @ (x / program.unit)) + len(program.row_scale))
        limited = program.with_limit(traces / room, 1.0).with_limit(program.c / size, most_cost / size)
        answer = self.run(backend, _maximising_margin(limited, program.diagonal), precise=True)
        if answer.x is not None:
            self.offer(answer.x[:-1] * program.unit)

    def has_solution(self, backend: Backend) -> bool:
        """False only on evidence, which a strictly feasible point in the user's own units would overturn."""
        if self.has_margin(backend, self.program):
            return True
        self.has_margin(backend, with_unit_columns(self.program, 1 / self.program.row_scale))
        return self.inside is not None

    def has_margin(self, backend: Backend, program: Program) -> bool:
        """False if no margin is positive, with the constant term weighted by a new unknown and the trace bounded."""
        homogeneous = attrs.evolve(program.with_unknown(program.F), F=np.zeros_like(program.F))
        homogeneous = homogeneous.with_limit(-np.eye(1, len(homogeneous.c), len(program.c))[0], 0.0)
        identity = homogeneous.diagonal
        normalised = homogeneous.with_limit(-(identity @ homogeneous.G) / identity.sum(), 1.0)
        answer = self.run(backend, _maximising_margin(normalised, identity), precise=True)
        if answer.x is None:
            return True
        x, weight, margin = answer.x[:-2], answer.x[-2], answer.x[-1]
        if weight > 0 and program.largest_eigenvalues(x / weight).max() < -1e-12 / weight:
            self.inside = x / weight * program.unit
            return True
        return bool(max(margin, -answer.floor) > NO_MARGIN)

    def around(self, x: Array) -> Program:
        is_feasible = x is self.inside or x is self.best_point
        return scaled_around(self.program, x / self.program.unit, least=1e-20 if is_feasible else 1e-4)

    def run(self, backend: Backend, program: Program, precise: bool = False) -> Answer:
        seconds = self.deadline - time.monotonic()
        if seconds <= 0:
            return Answer("failed")
        log.info("solving for %d unknowns", len(program.c))
        answer = backend(program, Effort(seconds, precise))
        return answer if answer.x is None or np.isfinite(answer.x).all() else Answer("failed")

    def offer(self, x: Array) -> None:
        if self.cost @ x < self.best_cost:
            try:
                self.best, self.best_point, self.best_cost = self.accept(x), x, float(self.cost @ x)
            except Unverified as failure:
                self.tried.append(f"a point where {failure}")

    def within(self, share: float) -> bool:
        if self.best is None:
            return False
        return not self.cost.any() or bool(abs(self.best_cost - self.floor) <= share * abs(self.best_cost))


def _maximising_margin(program: Program, identity: Array) -> Program:
    """Add an unknown margin to the leading blocks, which `identity` covers, and maximise it."""
    widened = program.with_unknown(np.pad(identity, (0, len(program.F) - len(identity))))
    return attrs.evolve(widened, c=-np.eye(1, len(widened.c), len(program.c))[0])
