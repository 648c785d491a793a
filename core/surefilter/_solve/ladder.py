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
BACK_OFF = (1e-3, 1e-2, 4e-2, 0.2)
NO_MARGIN = 1e-8  # a best normalised margin below this is evidence that there is no solution


class Ladder(Generic[Result]):
    """`accept` turns a point into a result, or raises Unverified."""

    def __init__(self, program: Program, solver: str, deadline: float, accept: Callable[[Array], Result]) -> None:
        self.cost, self.accept, self.deadline = program.c, accept, deadline
        self.program = equilibrated(program)
        self.routes = routes(solver, self.program)
        self.best: Result | None = None
        self.best_cost = np.inf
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
        if self.best is None and self.inside is not None:
            self.offer(self.inside)
        if self.best is None:
            late = ", until the time ran out" if time.monotonic() > self.deadline else ""
            raise Unverified(
                f"no witness passed the exact check. Tried{late}: {'; '.join(dict.fromkeys(self.tried))}. "
                "Try another solver, or a plant further from instability"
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
            x = answer.x * program.unit
            if np.isfinite(answer.floor):
                self.floor, nearly_optimal = size * (answer.floor - margin * answer.price), x
            before = self.best_cost
            self.offer(x)
            if self.within(SHARP) or (attempt and not self.best_cost < before - SHARP * abs(self.best_cost)):
                break
            margin = 10 * MARGIN if self.best is None else MARGIN
            size = np.abs(self.cost) @ np.abs(x)
            program = scaled_around(program, answer.x)
        return nearly_optimal

    def back_off(self, backend: Backend, x: Array) -> None:
        """Allow a little more cost, and spend it on the widest margin with the unknowns bounded."""
        program, cost = self.around(x), self.cost @ x
        size = np.abs(self.cost) @ np.abs(x) or 1.0
        traces = -(program.diagonal @ program.G)
        room = 10 * (abs(traces @ (x / program.unit)) + len(program.row_scale))
        bounded = program.with_limit(traces / room, 1.0)
        for share in BACK_OFF:
            if self.best_cost <= cost + 2 * share * size or self.within(SHARP):
                return
            self.tried.append(f"backing off by {share:.1%}")
            limited = bounded.with_limit(program.c / size, cost / size + share)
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
        return scaled_around(self.program, x / self.program.unit, least=1e-20 if self.inside is x else 1e-4)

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
                self.best, self.best_cost = self.accept(x), float(self.cost @ x)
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
