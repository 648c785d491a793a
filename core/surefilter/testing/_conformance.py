"""What must hold for any family, on random problems."""

import logging
import os
import tempfile
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, ClassVar

import attrs
import numpy as np
from hypothesis import HealthCheck, Phase, given, seed, settings
from hypothesis.strategies import SearchStrategy

from surefilter._design.falsifying import ROUNDING
from surefilter._design.pipeline import design, simulate
from surefilter._design.result import Design, runtime_of
from surefilter._design.verifying import verify
from surefilter._errors import Infeasible, InputError, Unverified
from surefilter._numerics.quiet import numerics
from surefilter._parts.problem import Problem, to_document
from surefilter._parts.runtime import TimeRuntime
from surefilter._parts.solver import Solver
from surefilter._types import Array
from surefilter.testing._changes import in_units, with_matrices

log = logging.getLogger("surefilter")

DEEP = "SUREFILTER_PROBLEMS"  # the environment variable that asks for more problems
SAMPLING = 1.25  # a simulation is an estimate: "clearly above" a bound is above this multiple
SAME_BOUND = 0.01
FEW = 4  # designs that the costlier checks use


class Conformance:
    """Subclass it in a test file, under a name that starts with Test.

    problems  a strategy for small random problems, most of which can be certified
    unstable  a strategy for problems whose error system is unstable, whatever is designed
    units     the named sizes whose signals may change units freely, such as ("n", "p")
    count     how many problems to try, unless the environment variable SUREFILTER_PROBLEMS is set
    """

    problems: ClassVar[SearchStrategy[Problem]]
    unstable: ClassVar[SearchStrategy[Problem]]
    units: ClassVar[tuple[str, ...]] = ("n",)
    count: ClassVar[int] = 12

    def in_other_units(self, problem: Problem, rng: np.random.Generator) -> Problem:
        """The same problem in other units. Override it where more than matrices must change."""
        sizes = problem.sizes
        return in_units(problem, {name: 10 ** rng.uniform(-3, 3, sizes[name]) for name in self.units if name in sizes})

    def with_wilder_plant(self, problem: Problem) -> Problem:
        """The problem with a plant so much worse that no proof can serve both. Override it if it has no matrices."""
        plant = problem.plant
        uncertainty = problem.uncertainty and with_matrices(problem.uncertainty, plant, _inflated)
        return attrs.evolve(problem, plant=with_matrices(plant, plant, _inflated), uncertainty=uncertainty)

    def test_enough_problems_are_certified(self) -> None:
        counts = Counter(result.status for result in self._designs())
        print(f"\n{type(self).__name__}: tried {counts.total()},", ", ".join(f"{s} {n}" for s, n in counts.items()))
        assert counts["certified"] >= counts.total() / 2, f"too few are certified for the suite to mean much: {counts}"
        allowed = max(1, 0.01 * (counts["certified"] + counts["unverified"]) - 1e-9)
        assert counts["unverified"] <= allowed, [d.reason for d in self._designs() if d.status == "unverified"]

    def test_no_bound_is_below_the_falsifier(self) -> None:
        # `design` raises SoundnessError if one is, so what is left to see is that the falsifier took part.
        assert any(value > 0 for result in self._certified() for value in result.lower_bounds.values()), (
            "the falsifier attained nothing, so it watches nothing"
        )
        for result in self._certified():
            for measure, floor in result.floors.items():
                attained = result.lower_bounds.get(measure, floor)
                assert 0 <= floor <= attained <= result.bounds[measure] * (1 + ROUNDING), result.to_json()

    def test_no_bound_is_clearly_below_simulation(self) -> None:
        for result in self._certified():
            observed = simulate(result).observed
            assert observed, "the simulator observed none of the certified measures"
            for measure, value in observed.items():
                assert value <= SAMPLING * result.bounds[measure], f"{measure} was {value} for\n{result.to_json()}"

    def test_an_unstable_error_system_is_never_certified(self) -> None:
        for problem in _drawn(self.unstable, max(FEW, _count(type(self)) // 10)):
            result = design(problem, falsify=False)
            assert result.status != "certified", result.to_json()
            assert result.reason
            assert not result.bounds
            # The core refuses an unstable linear filter by itself, which must not hide a gap in the theorem.
            with numerics(), suppress(Infeasible, Unverified, np.linalg.LinAlgError):
                proof = problem.certificate.search(problem, Solver())
                raise AssertionError(f"the theorem certified {dict(proof.bounds)} for\n{to_document(problem)}")

    def test_tampering_is_refused(self) -> None:
        for result in self._certified()[:FEW]:
            for what, tampered in _tamperings(result, self.with_wilder_plant):
                try:
                    status = verify(tampered()).status
                except InputError:
                    status = "refused"
                assert status != "certified", f"a tampered {what} passed:\n{result.to_json()}"

    def test_saving_and_loading_changes_nothing(self) -> None:
        with tempfile.TemporaryDirectory() as folder:
            for result in self._certified()[:FEW]:
                result.save(Path(folder, "design.json"))
                loaded = verify(Path(folder, "design.json"))
                assert loaded.problem == result.problem
                assert loaded.to_json() == result.to_json()

    def test_units_do_not_change_a_default_bound(self) -> None:
        rng = np.random.default_rng(0)
        defaults = [d for d in self._certified() if getattr(d.problem.certificate, "method", None) != "paper"]
        for result in defaults[: max(FEW, len(defaults) // 10)]:
            other = design(self.in_other_units(result.problem, rng), falsify=False)
            assert other.status == "certified", f"{other.reason}\n{other.to_json()}"
            for measure in result.lower_bounds or result.bounds:
                bound = result.bounds[measure]
                # Where the error can be made as small as one likes, the bound only tells where the search stopped.
                negligible = 1e-3 * (result.baseline.bounds.get(measure, 0) if result.baseline else 0)
                assert abs(other.bounds[measure] - bound) <= max(SAME_BOUND * bound, negligible), (
                    f"{measure} went from {bound} to {other.bounds[measure]} for\n{result.to_json()}"
                )

    def test_the_simulator_and_the_runtime_agree(self) -> None:
        for result in self._certified()[:FEW]:
            simulation = simulate(result)
            signals = simulation.signals
            if isinstance(runtime_of(result), TimeRuntime):
                y, zhat = signals["y"][..., 0], signals["zhat"][..., 0]
                u = signals["u"][..., 0] if "u" in signals else None
                xhat0 = getattr(simulation.problem.simulation, "xhat0", None)
                xhat0 = np.zeros(1) if xhat0 is None and callable(getattr(runtime_of(result), "rest", None)) else xhat0
                found = result.run(y, signals["t"], u, xhat0=xhat0).z
            else:
                zhat, found = signals["zhat"], result.run(signals["y"]).z
            np.testing.assert_allclose(found, zhat, rtol=0, atol=1e-6 * np.nanmax(np.abs(zhat)) + 1e-12)

    def _designs(self) -> list[Design]:
        suite: Any = type(self)
        found = _designs(suite)
        if isinstance(found, Exception):
            raise found
        return found

    def _certified(self) -> list[Design]:
        return [result for result in self._designs() if result.status == "certified"]


class NoWorseThanZero(Conformance):
    """`Conformance`, and the check that no default design is over 1 % worse than estimating zero.

    awkward  a strategy for further problems, which only this check tries: see `awkward_plants`
    """

    awkward: ClassVar[SearchStrategy[Problem] | None] = None

    def test_a_default_is_no_worse_than_zero(self) -> None:
        further = [] if self.awkward is None else _drawn(self.awkward, _count(type(self)))
        compared = [assert_no_worse_than_zero(result) for result in [*self._designs(), *map(design, further)]]
        assert any(compared), "no default design had a bound for estimating zero, so nothing was compared"


def assert_no_worse_than_zero(result: Design) -> bool:
    """Where estimating zero has a bound, a default design must be certified and no worse. False if none applies."""
    problem = result.problem
    if problem.filter.given or getattr(problem.certificate, "method", None) == "paper":
        return False
    baseline = result.baseline
    if result.status != "certified" and (zero := problem.filter.zero(problem)) is not None:
        status = design(attrs.evolve(problem, filter=zero), falsify=False).status
        assert status != "certified", f"estimating zero is certified, but not the default:\n{result.to_json()}"
    shared = [measure for measure in result.bounds if baseline and measure in baseline.bounds]
    if baseline is None or not shared:
        return False
    # A design for several measures may trade one for another, so it is worse only if it is worse in all.
    assert any(result.bounds[m] <= (1 + SAME_BOUND) * baseline.bounds[m] for m in shared), (
        f"{baseline.name} has {dict(baseline.bounds)}, and the default {dict(result.bounds)}:\n{result.to_json()}"
    )
    return True


def _count(suite: type[Conformance]) -> int:
    return int(os.environ.get(DEEP) or suite.count)


@cache
def _designs(suite: Any) -> list[Design] | Exception:
    """Each problem is designed once, and shared by the checks."""
    designs = []
    for problem in _drawn(suite.problems, _count(suite)):
        try:
            designs.append(design(problem))
        except Exception as error:
            error.add_note(f"The problem: {to_document(problem)}")
            return error
    return designs


def _drawn(strategy: SearchStrategy[Problem], count: int) -> list[Problem]:
    """Hypothesis makes many near copies of each example, so a spread is taken from a larger draw."""
    found: dict[str, Problem] = {}

    @seed(0)
    @settings(
        max_examples=4 * count,
        database=None,
        deadline=None,
        phases=[Phase.generate],
        suppress_health_check=list(HealthCheck),
    )
    @given(strategy)
    def collect(problem: Problem) -> None:
        found[repr(to_document(problem))] = problem

    collect()
    problems = list(found.values())
    return problems[:: max(1, len(problems) // count)][:count]


def _tamperings(
    result: Design, with_wilder_plant: Callable[[Problem], Problem]
) -> Iterator[tuple[str, Callable[[], Design]]]:
    """Changes so gross that the claim, or its proof, must be false."""
    problem, bare = result.problem, attrs.evolve(result, worst_cases={}, floors={})
    assert result.filter is not None
    delivered, plant = result.filter, problem.plant

    def with_filter() -> Design:
        changed = with_matrices(delivered, plant, lambda key, M: _inflated(key, M) if key.designed else M)
        return attrs.evolve(bare, problem=attrs.evolve(problem, filter=changed), filter=changed)

    for measure, attained in result.lower_bounds.items():
        if attained > 0:
            lowered = {**result.bounds, measure: 0.99 * attained}
            yield "bound", lambda lowered=lowered: attrs.evolve(bare, bounds=lowered)  # type: ignore[misc]
    if result.floors:
        raised = {measure: 1.01 * result.bounds[measure] for measure in result.floors}
        yield "floor", lambda: attrs.evolve(bare, floors=raised)
    yield "filter", with_filter
    yield "plant", lambda: attrs.evolve(bare, problem=with_wilder_plant(problem))
    if result.witness:  # a theorem about the filter's own numbers needs none
        yield "witness", lambda: attrs.evolve(bare, witness={name: -M for name, M in result.witness.items()})


def _inflated(_: Any, M: Array) -> Array:
    return 1e3 * (np.abs(M) + np.abs(M).max(initial=0) + 1) if np.isfinite(M).all() else M
