from collections.abc import Iterable, Iterator, Mapping
from functools import partial
from typing import ClassVar

import attrs

from surefilter.lmi import Inequality, Unknowns, exact, minimize
from surefilter.plugin import (
    Array,
    Baseline,
    Certificate,
    Explanation,
    Hull,
    Infeasible,
    InputError,
    Problem,
    Proof,
    Solver,
    Unverified,
    choice,
    number,
    table,
)
from surefilter_twod_nft import _inequalities as theorem
from surefilter_twod_nft._designing import best_of_rivals
from surefilter_twod_nft._filter import FullOrder
from surefilter_twod_nft._guarantee import CAUTIONS, guarantee
from surefilter_twod_nft._plant import FornasiniMarchesini
from surefilter_twod_nft._refusals import explained, require_stable
from surefilter_twod_nft._uncertainty import Nft, Polynomial
from surefilter_twod_nft._vertices import vertices

MOST_STATES = 30


@table()
class Dissipation(Certificate):
    """An energy on each anti-diagonal of the grid, which only the disturbance can raise."""

    plants = (FornasiniMarchesini,)
    uncertainties = (Hull, Nft, Polynomial)
    filters = (FullOrder,)
    measures: ClassVar[tuple[str, ...]]

    method: str = choice("split", "paper")
    form: str = choice("nft", "lft")

    def check(self, problem: Problem) -> None:
        if problem.uncertainty is not None and problem.uncertainty.varying:
            raise InputError(
                "the proof needs the same plant at every site. Leave this key out if that is so",
                "uncertainty.varying",
            )
        if self.form == "lft" and not (self.method == "paper" and isinstance(problem.uncertainty, Polynomial)):
            raise InputError('only method = "paper" on a polynomial builds a loop. Leave this key out', "form")
        for size, key in (("n", "plant.A1"), ("nf", "filter.Af1")):
            if (order := problem.sizes.get(size, 0)) > MOST_STATES:
                raise InputError(f"there are {order} states, and the limit is {MOST_STATES}. Reduce the order", key)
        vertices(problem)  # refuses a form that is too large, or cannot be built

    def analysis(self, problem: Problem, unknown: Unknowns) -> Iterable[Inequality]:
        return theorem.analysis(problem, unknown)

    def search(self, problem: Problem, solver: Solver) -> Proof:
        require_stable(problem)
        try:
            if problem.filter.given:
                return self._certified(problem, solver)
            if self.method == "paper":
                return self._designed(problem, solver)
            return best_of_rivals(problem, solver, designed=self._designed, certified=self._certified, cost=self._cost)
        except (Infeasible, Unverified) as failure:
            raise explained(failure, problem, solver) from None

    def _cost(self, proof: Proof) -> float:
        """What a design minimises."""
        return sum(proof.bounds.values())

    def _certified(self, problem: Problem, solver: Solver) -> Proof:
        return solver.certify(problem, theorem.analysis)

    def _designed(self, problem: Problem, solver: Solver) -> Proof:
        weights = dict.fromkeys(self.measures, 1)
        return solver.certify(
            problem, partial(theorem.synthesis, weights=weights), partial(theorem.recover, weights=weights)
        )

    def baseline(self, problem: Problem, solver: Solver) -> Baseline | None:
        return Certificate.baseline(type(self)(), problem, solver)  # the default method would refuse `form`

    def guarantee(self, problem: Problem, bounds: Mapping[str, str]) -> str:
        return guarantee(problem, bounds)

    def explain(self, problem: Problem, bounds: Mapping[str, float], witness: Mapping[str, Array]) -> Explanation:
        return Explanation(cautions=CAUTIONS)

    def warnings(self, problem: Problem, bounds: Mapping[str, float]) -> Iterable[str]:
        loop = problem.uncertainty
        if isinstance(loop, Nft) and loop.Delta.size and not any(V.Delta.any() for V in vertices(problem)):
            yield "Delta is zero at every vertex, so the loop plays no part in this bound."


@table("twod_nft.hinf")
class Hinf(Dissipation):
    """The energy gain gamma from the disturbance to the error."""

    measures = ("hinf",)


@table("twod_nft.energy_to_peak")
class EnergyToPeak(Dissipation):
    """sqrt(mu), the gain from the disturbance's energy to the error on any one anti-diagonal."""

    measures = ("energy_to_peak",)


@table("twod_nft.mixed")
class Mixed(Dissipation):
    """Both measures, for a filter that minimises rho gamma + (1 - rho) mu."""

    measures = ("hinf", "energy_to_peak")

    rho: float = number(0.5, above=0, below=1)

    def _cost(self, proof: Proof) -> float:
        return self.rho * proof.bounds["hinf"] + (1 - self.rho) * proof.bounds["energy_to_peak"] ** 2

    def _certified(self, problem: Problem, solver: Solver, *known: Proof) -> Proof:
        """Each measure alone. A `known` proof stands where it is better, or where that fails."""
        bounds: dict[str, float] = {}
        witness: dict[str, Array] = {}
        for measure, single in zip(self.measures, (Hinf, EnergyToPeak), strict=True):
            alone, proofs = self._under(single, problem), list(known)
            try:
                proofs.append(solver.certify(alone, theorem.analysis))
            except (Infeasible, Unverified):
                if not known:
                    raise
            best = min(proofs, key=lambda proof: proof.bounds[measure])
            bounds[measure] = best.bounds[measure]
            witness |= {name: M for name, M in best.witness.items() if name.startswith(f"{measure}.")}
        return solver.prove(problem, witness, bounds)

    def _designed(self, problem: Problem, solver: Solver) -> Proof:
        weights = dict.fromkeys(self.measures, 1.0)
        if self.method == "split":  # the storage for hinf is about gamma times the other
            weights["hinf"] = Hinf()._designed(self._under(Hinf, problem), solver).bounds["hinf"]

        def synthesis(problem: Problem, unknown: Unknowns) -> Iterator[Inequality]:
            yield from theorem.synthesis(problem, unknown, weights)
            gamma, mu, rho = unknown.bound("hinf"), unknown.bound_squared("energy_to_peak"), exact(self.rho)
            yield minimize(rho * gamma + (1 - rho) * mu)

        joint = solver.certify(problem, synthesis, partial(theorem.recover, weights=weights))
        return joint if self.method == "paper" else self._certified(joint.problem, solver, joint)

    def _under(self, single: type[Dissipation], problem: Problem) -> Problem:
        return attrs.evolve(problem, certificate=single(method=self.method, form=self.form))


def is_stable(problem: Problem) -> bool:
    """Whether Theorem 1 proves, exactly, that the plant is stable for every alpha and all constant delays.

    The test is sufficient only: False does not mean unstable. It takes the form of the certificate's
    `method`, and ignores the filter.
    """
    if not isinstance(problem, Problem) or not isinstance(problem.certificate, Dissipation):
        raise InputError(
            "this is not a Problem of twod_nft. Give Problem(plant, uncertainty), or load(file)", "problem"
        )
    return Solver().proves(problem, theorem.stability)
