import math
from collections.abc import Iterable, Mapping
from typing import Any, ClassVar

import attrs
import numpy as np

from surefilter.lmi import Inequality, Unknowns
from surefilter.plugin import (
    Array,
    Baseline,
    Certificate,
    Infeasible,
    InputError,
    OutOfDomain,
    Problem,
    Proof,
    Solver,
    Unverified,
    choice,
    flag,
    integer,
    matrix,
    number,
    table,
)
from surefilter_globlin_h2hinf import _inequalities as theorem
from surefilter_globlin_h2hinf._designing import search, with_exit_risk
from surefilter_globlin_h2hinf._filter import Interpolated, Linear
from surefilter_globlin_h2hinf._frame import is_cut
from surefilter_globlin_h2hinf._guarantee import conditions, no_exit_risk, start
from surefilter_globlin_h2hinf._plant import Nonlinear, Vertices
from surefilter_globlin_h2hinf._refusals import too_hard
from surefilter_globlin_h2hinf._uncertainty import Residuals

MOST_INEQUALITIES = 4096
MOST_SLACKS = 10_000  # the 2 r (r + 1)^2 n^2 unknowns that the segments bring

# A design file that lacks the key is proved with these, so they can never change.
DEFAULT_PIECES = 32
DEFAULT_SEGMENTS = 2


@table()
class Dissipation(Certificate):
    """E int |e|^2 <= c J + gamma^2 E int |v|^2.

    The default method holds for a delay of any length, and "segments" uses tau_max by cutting it into `r` segments.
    `pieces` limits the pieces into which a box is cut, and `exit` adds a bound on the risk of leaving it.
    """

    plants = (Nonlinear, Vertices)
    uncertainties = (Residuals,)
    filters = (Linear, Interpolated)
    without_worst_case = ("exit_risk",)
    same_for_any_filter: ClassVar[tuple[str, ...]] = ("exit_risk",)

    method: str = choice("polytopic", "segments", "paper")
    r: int | None = integer(None, at_least=1, at_most=10)
    pieces: int | None = integer(None, at_least=1, at_most=256)
    exit: bool = flag(False)

    @property
    def segment_count(self) -> int:
        return self.r or DEFAULT_SEGMENTS

    @property
    def most_pieces(self) -> int:
        return self.pieces or DEFAULT_PIECES

    def fixed_bounds(self) -> dict[str, float]:
        """The bounds that are given rather than minimised."""
        return {}

    def check(self, problem: Problem) -> None:
        if self.method == "paper":
            self._check_paper(problem)
            return
        plant, m = problem.plant, problem.sizes.get("m", 1)
        if (count := len(plant.corners) * m * (m + 1) // 2) > MOST_INEQUALITIES:
            raise InputError(
                f"with {len(plant.corners)} vertices they need {count} inequalities, and the limit is "
                f"{MOST_INEQUALITIES}. Use fewer, or the linear filter",
                "filter.points",
            )
        if self.method == "segments":
            self._check_segments(problem)
        if self.exit and not np.isfinite(plant.limits).any():
            cure = (
                "Give `box` a finite end" if isinstance(plant, Nonlinear) else "Type the plant as formulas with a box"
            )
            raise InputError(f"the plant has no wall through which to leave. {cure}, or leave this key out", "exit")

    def _check_segments(self, problem: Problem) -> None:
        if not isinstance(problem.filter, Linear):
            raise InputError(
                '"segments" needs the filter globlin_h2hinf.linear. Use that, or leave this key out', "method"
            )
        if not problem.plant.tau_max:
            raise InputError('"segments" cuts up the delay, but tau_max is 0. Leave this key out', "method")
        r = self.segment_count
        if (slacks := 2 * r * ((r + 1) * problem.sizes["n"]) ** 2) > MOST_SLACKS:
            raise InputError(f"{r} segments need {slacks} unknowns, and the limit is {MOST_SLACKS}. Use fewer", "r")

    def _check_paper(self, problem: Problem) -> None:
        for name in ("r", "pieces", "exit"):
            if getattr(self, name):
                raise InputError("the paper's method has no such setting. Leave out this key, or `method`", name)
        if not isinstance(problem.filter, Interpolated):
            raise InputError(
                "it needs the filter globlin_h2hinf.interpolated. Use that, or leave this key out",
                "method",
            )
        try:
            theorem.squared_residuals(problem)
        except (OutOfDomain, OverflowError):
            raise InputError(
                "no finite residual bounds are found on the box. Give a smaller box, or leave this key out",
                "method",
            ) from None

    def analysis(self, problem: Problem, unknown: Unknowns) -> Iterable[Inequality]:
        gamma2 = unknown.bound_squared("hinf")
        if self.method == "paper":
            yield from theorem.paper(problem, unknown, gamma2)
            return
        yield from theorem.analysis(problem, unknown, gamma2, cut=is_cut(unknown))
        # The checker refuses a reported exit_risk of which no inequality speaks, so this cannot be left out of one.
        if self.exit and "W" in (own := unknown.scope("exit")):
            yield from theorem.exit_risk(problem, own, cut=is_cut(own))

    def search(self, problem: Problem, solver: Solver) -> Proof:
        proof = search(problem, solver)
        return with_exit_risk(proof, solver) if self.exit else proof

    def baseline(self, problem: Problem, solver: Solver) -> Baseline | None:
        """Estimating zero by the same condition, unless that is the paper's. No filter changes the risk of an exit."""
        certificate = self.replace(exit=False)
        if self.method == "paper":
            certificate = certificate.replace(method=None)
        elif isinstance(problem.filter, Interpolated):  # it is proved on the whole box
            certificate = certificate.replace(pieces=1)
        zero: Any = problem.filter.zero(problem)
        blind = attrs.evolve(problem, filter=zero, certificate=certificate)
        return Baseline("estimating zero", certificate.search(blind, solver).bounds)

    def warnings(self, problem: Problem, bounds: Mapping[str, float]) -> Iterable[str]:
        if self.exit and "exit_risk" not in bounds:
            yield no_exit_risk(problem)


@table("globlin_h2hinf.hinf")
class Hinf(Dissipation):
    """The mean-square energy gain from the disturbance to the error."""

    def guarantee(self, problem: Problem, bounds: Mapping[str, str]) -> str:
        claim = f"From rest, E int |error|^2 dt <= {bounds['hinf']}^2 E int |v|^2 dt"
        return f"{claim} {conditions(problem, bounds, from_rest=True)}"


@table("globlin_h2hinf.mixed")
class Mixed(Dissipation):
    """At the given gain `gamma`, the least cost J of an initial history whose second moment is at most M."""

    same_for_any_filter = ("exit_risk", "hinf")

    gamma: float = number(above=0)
    M: Array = matrix("n", "n", "identity", flat_is_diagonal=True)

    def fixed_bounds(self) -> dict[str, float]:
        return {"hinf": self.gamma}

    def check(self, problem: Problem) -> None:
        if self.method == "segments":
            raise InputError(
                '"segments" holds only from rest, so it bounds no cost of a history. '
                "Use the certificate globlin_h2hinf.hinf, or leave this key out",
                "method",
            )
        super().check(problem)
        sizes = np.sqrt(np.abs(self.M.diagonal()))
        unit = self.M / np.outer(*[np.where(sizes > 0, sizes, 1e-100)] * 2)
        if not (self.M.any() and np.abs(unit - unit.T).max() <= 1e-12 and np.linalg.eigvalsh(unit)[0] >= -1e-12):
            raise InputError("a second moment is symmetric, positive semidefinite and not zero. Correct it", "M")

    def search(self, problem: Problem, solver: Solver) -> Proof:
        try:
            return super().search(problem, solver)
        except (Infeasible, Unverified) as failure:
            gain = Hinf(method=self.method, pieces=self.pieces)
            least = gain.search(attrs.evolve(problem, certificate=gain), solver).bounds["hinf"]
            least *= math.sqrt(2) if self.method == "paper" else 1
            if self.gamma > 1.01 * least:
                if isinstance(failure, Infeasible):  # the proof of that gain has a finite cost too
                    raise too_hard() from None
                raise
            advice = f"The least gamma found for it is {least:.4g}. Raise gamma above that"
            if isinstance(failure, Unverified) and self.gamma > 0.99 * least:
                raise Unverified(f"gamma is at the edge of this sufficient condition. {advice}") from None
            raise Infeasible(f"this sufficient condition has no solution at this gamma. {advice}") from None

    def guarantee(self, problem: Problem, bounds: Mapping[str, str]) -> str:
        return (
            f"If {start(problem)}, then E int |error|^2 dt <= "
            f"{bounds['h2_cost']} c + {bounds['hinf']}^2 E int |v|^2 dt {conditions(problem, bounds, from_rest=False)}"
        )
