"""The five things that a plugin can add. Each is one table of the problem file."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Mapping
from typing import TYPE_CHECKING, Any, ClassVar, Self

import attrs

from surefilter._errors import InputError
from surefilter._model.sizes import Sizes
from surefilter._model.table import Table, keys_of, table
from surefilter._types import Array

if TYPE_CHECKING:
    from concurrent.futures import Executor

    import numpy as np
    from matplotlib.figure import FigureBase

    from surefilter._language.matrix import Inequality
    from surefilter._language.unknowns import Unknowns
    from surefilter._model.problem import Problem
    from surefilter._prove.checker import Proof
    from surefilter._simulate.simulation import Simulation, WorstCase
    from surefilter._solve.solver import Solver


@table()
class Plant(Table, ABC):
    """[plant]: the nominal dynamics. Its keys set the sizes that the other tables must fit."""

    _heading = "plant"
    fixed_sizes: ClassVar[Mapping[str, int]] = {}

    def __attrs_post_init__(self) -> None:
        sizes = Sizes(self.fixed_sizes)
        vars(self).update(vars(self._fitted(sizes, self)), _sizes=sizes)

    @property
    def sizes(self) -> Mapping[str, int]:
        """The named sizes of its keys, such as sizes["n"]."""
        return dict(self._sizes.known)

    @abstractmethod
    def defaults(self, uncertainty: Uncertainty | None) -> Mapping[str, str]:
        """The kinds for the tables "filter", "certificate", "simulation" and perhaps "uncertainty", if absent."""


@table()
class Uncertainty(Table, ABC):
    """[uncertainty]: the set of plants that the bound covers."""

    _heading = "uncertainty"
    plants: ClassVar[tuple[type[Plant], ...]] = (Plant,)

    @abstractmethod
    def sample(self, plant: Any, rng: np.random.Generator) -> Any:
        """A random member of the set, frozen in time, in the form that the family's simulator takes."""


@table()
class FilterStructure(Table, ABC):
    """[filter]: the filter's form. It also reads as a mapping from names to its matrices."""

    _heading = "filter"
    plants: ClassVar[tuple[type[Plant], ...]] = (Plant,)

    def __attrs_post_init__(self) -> None:
        needed = self._needed_names()
        for name in needed if self.given else ():
            if getattr(self, name) is None:
                cure = f"Give all of {', '.join(needed)} to certify a filter, or no matrix to design one"
                raise InputError(f"this matrix is missing. {cure}", name)

    @property
    def given(self) -> bool:
        """Whether its matrices are fixed, rather than still to be designed."""
        return any(getattr(self, name) is not None for name in self._matrix_names())

    def completed(self, plant: Any) -> Self:
        """This filter with the defaults that come from the plant filled in."""
        return self

    def zero(self, problem: Problem) -> FilterStructure | None:
        """The filter whose estimate is always zero, if this family has one."""
        return None

    @abstractmethod
    def runtime(self, problem: Problem) -> Any:
        """How it steps on data: a Runtime or a GridRuntime. The simulator, `run` and `export` all go by this."""

    def keys(self) -> list[str]:
        return [name for name, _ in self.items()]

    def values(self) -> list[Array]:
        return [value for _, value in self.items()]

    def items(self) -> list[tuple[str, Array]]:
        """Its matrices, less those that are zero by default and in fact."""
        keys = keys_of(type(self))
        found = [(keys.get(name) or keys[name.rstrip("0123456789")], name, M) for name, M in self._spelt().items()]
        return [(name, M) for key, name, M in found if key.designed and (key.fill != "zero" or M.any())]

    def __getitem__(self, name: str) -> Array:
        return dict(self.items())[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self.keys())

    def __len__(self) -> int:
        return len(self.keys())

    def _needed_names(self) -> list[str]:
        return [name for name, key in keys_of(type(self)).items() if key.designed and key.required]

    def _matrix_names(self) -> list[str]:
        return [name for name, key in keys_of(type(self)).items() if key.designed]


Mapping.register(FilterStructure)  # type: ignore[type-abstract]


@attrs.frozen
class Baseline:
    """The bounds that come without a filter, such as those of "estimating zero"."""

    name: str
    bounds: Mapping[str, float]


@table()
class Certificate(Table, ABC):
    """[certificate]: the theorem.

    It is refused with any plant, uncertainty or filter that it does not list, since it would ignore their keys.
    """

    _heading = "certificate"
    plants: ClassVar[tuple[type[Plant], ...]] = ()
    uncertainties: ClassVar[tuple[type[Uncertainty], ...]] = ()
    filters: ClassVar[tuple[type[FilterStructure], ...]] = ()

    @abstractmethod
    def analysis(self, problem: Problem, unknown: Unknowns) -> Iterable[Inequality]:
        """Every inequality that the guarantee rests on, for the given `problem.filter`. The checker proves these."""

    @abstractmethod
    def guarantee(self, problem: Problem, bounds: Mapping[str, str]) -> str:
        """The claim in one sentence, with its assumptions. `bounds` come as text, rounded up."""

    def synthesis(self, problem: Problem, unknown: Unknowns) -> Iterable[Inequality]:
        """Inequalities that are linear in the filter too, after a change of variables."""
        raise InputError(f"{self.kind} only certifies a given filter. Give its matrices", "filter")

    def recover(self, problem: Problem, solution: Mapping[str, Any]) -> Mapping[str, Any]:
        """From the solution of `synthesis`: the filter's matrices, and what else `analysis` asks for by name."""
        return {}

    def search(self, problem: Problem, solver: Solver) -> Proof:
        """Find the filter and its witness. Override it for early refusals, several stages, or no SDP at all."""
        if problem.filter.given:
            return solver.certify(problem, self.analysis)
        return solver.certify(problem, self.synthesis, self.recover)

    def baseline(self, problem: Problem, solver: Solver) -> Baseline | None:
        """What the filter has to beat. By default the zero filter, under this certificate's default `method`."""
        zero = problem.filter.zero(problem)
        if zero is None:
            return None
        default_method: dict[str, Any] = {"method": None} if "method" in keys_of(type(self)) else {}
        problem = attrs.evolve(problem, filter=zero, certificate=self.replace(**default_method))
        return Baseline("estimating zero", problem.certificate.search(problem, solver).bounds)

    def warnings(self, problem: Problem, bounds: Mapping[str, float]) -> Iterable[str]:
        """What a reader of these bounds must also know."""
        return ()


@table()
class Simulator(Table, ABC):
    """[simulation]: trajectories and the worst-case search. It shares no code with the certificate."""

    _heading = "simulation"
    plants: ClassVar[tuple[type[Plant], ...]] = (Plant,)

    @abstractmethod
    def simulate(self, problem: Problem, bounds: Mapping[str, float], executor: Executor | None) -> Simulation:
        """Run the plant and `problem.filter`, and observe the measures that `bounds` names."""

    @abstractmethod
    def plot(self, simulation: Simulation, figure: FigureBase) -> None:
        """Draw a result of `simulate`."""

    def completed(self, bounds: Mapping[str, float], witness: Mapping[str, Array]) -> Self:
        """This simulator with the defaults that come from the proof filled in, such as a disturbance built on it."""
        return self

    def falsify(self, problem: Problem, measures: Iterable[str]) -> Mapping[str, WorstCase]:
        """For each measure that it can, the largest error that an admissible case is found to attain."""
        return {}


PARTS: dict[str, type[Table]] = {
    part._heading: part for part in (Plant, Uncertainty, FilterStructure, Certificate, Simulator)
}
