"""How the plant depends on alpha, a point of the unit simplex that is the same at every site."""

from collections.abc import Mapping, Sequence
from typing import Any

import attrs
import numpy as np

from surefilter.plugin import (
    Array,
    InputError,
    Problem,
    Uncertainty,
    flag,
    key,
    matrix,
    table,
    tables,
    to_array,
)
from surefilter_twod_nft._plant import MATRICES, FornasiniMarchesini

LOOP = ("BDelta1", "BDelta2", "DDelta", "CDelta", "Dz", "DDeltaz", "Delta")
HIGHEST_DEGREE = 20


@table()
class OnSimplex(Uncertainty):
    plants = (FornasiniMarchesini,)

    varying: bool = flag(False)  # as for a polytope, so that `true` gets the certificate's refusal

    def sample(self, plant: Any, rng: np.random.Generator) -> Any:
        family = Family.of(plant, self)
        return plant.replace(**family.at(rng.dirichlet(np.ones(family.parameters))))


@table("twod_nft.nft")
class Nft(OnSimplex):
    """A polytope of plants, closed by the loop q = CDelta x + Dz w + DDeltaz p, p = Delta q.

    p enters x by BDelta1 and BDelta2, and y by DDelta. A `vertex` may replace any matrix of the plant or of
    the loop. An LFT is the case in which only Delta varies.
    """

    vertex: Sequence[Mapping[str, Array]] = tables(plant_matrices=True, own_matrices=True)
    BDelta1: Array = matrix("n", "np", "zero")
    BDelta2: Array = matrix("n", "np", "zero")
    DDelta: Array = matrix("p", "np", "zero")
    CDelta: Array = matrix("nq", "n", "zero")
    Dz: Array = matrix("nq", "m", "zero")
    DDeltaz: Array = matrix("nq", "np", "zero")
    Delta: Array = matrix("np", "nq", "zero")

    def check(self, problem: Problem) -> None:
        if not any(self.vertex):
            raise InputError("no vertex gives a matrix. Give those that differ between vertices", "vertex")
        if self.Delta.size == 0 and any(self.Delta.shape):
            raise InputError("the loop is not closed. Give Delta, here or in the vertices", "Delta")


def _powers(value: Any) -> tuple[int, ...]:
    powers = np.atleast_1d(to_array(value))
    if powers.ndim > 1 or (powers < 0).any() or (powers % 1).any():
        raise InputError("give a flat list of whole numbers from 0 up, one for each parameter")
    if powers.sum() > HIGHEST_DEGREE:
        raise InputError(f"the degree is {powers.sum():g}, and the limit is {HIGHEST_DEGREE}. Lower it")
    return tuple(map(int, powers))


@table("twod_nft.polynomial")
class Polynomial(OnSimplex):
    """The matrices of each `term`, times the product of alpha_k ** powers_k, are added to the plant's."""

    term: Sequence[Mapping[str, Any]] = tables(plant_matrices=True, powers=key(_powers))

    def check(self, problem: Problem) -> None:
        parameters = len(self.term[0]["powers"])
        for number, term in enumerate(self.term, 1):
            if len(term["powers"]) != parameters:
                raise InputError(
                    f"this has {len(term['powers'])} entries, but the first term has {parameters}. "
                    "Give one for each parameter",
                    f"term[{number}].powers",
                )
            if len(term) == 1:
                raise InputError("this term has no matrix. Give one, or remove the term", f"term[{number}]")


def open_loop(matrices: Mapping[str, Array]) -> dict[str, Array]:
    """A plant's matrices, with a loop of size zero."""
    (n, m), p = matrices["B1"].shape, len(matrices["C"])
    shapes = [(n, 0), (n, 0), (p, 0), (0, n), (0, m), (0, 0), (0, 0)]
    return {**matrices, **{name: np.zeros(shape, int) for name, shape in zip(LOOP, shapes, strict=True)}}


def matrices_of(part: Any, names: Sequence[str] = MATRICES) -> dict[str, Array]:
    return {name: getattr(part, name) for name in names}


def given_vertices(plant: Any, uncertainty: Any) -> list[dict[str, Array]]:
    """The matrices of plant and loop at each vertex, for any uncertainty but a polynomial."""
    if isinstance(uncertainty, Nft):
        return [{**matrices_of(plant), **matrices_of(uncertainty, LOOP), **row} for row in uncertainty.vertex]
    plants = [plant] if uncertainty is None else uncertainty.vertices(plant)
    return [open_loop(matrices_of(vertex)) for vertex in plants]


@attrs.frozen(eq=False)
class Family:
    """The true plants, in floating point: each matrix is a sum of coefficients times monomials in alpha.

    The last axis of an `alpha` runs over the parameters, and any others lead the result's.
    """

    powers: Array
    coefficients: Mapping[str, Array]

    @staticmethod
    def of(plant: Any, uncertainty: Any) -> "Family":
        if isinstance(uncertainty, Polynomial):
            constant = open_loop(matrices_of(plant))
            rows = [
                constant,
                *({name: 0 * M for name, M in constant.items()} | dict(t) for t in uncertainty.term),
            ]
            powers = np.pad([term["powers"] for term in uncertainty.term], ((1, 0), (0, 0)))
        else:
            rows = given_vertices(plant, uncertainty)
            powers = np.eye(len(rows), dtype=int)
        return Family(powers, {name: np.array([row[name] for row in rows]) for name in MATRICES + LOOP})

    @property
    def parameters(self) -> int:
        return int(self.powers.shape[1])

    def loop_determinant(self, alpha: Array) -> Array:
        """det(I - DDeltaz Delta). The loop is well posed where it is not zero."""
        M = self._unclosed(alpha)
        return np.linalg.det(np.eye(M["DDeltaz"].shape[-2]) - M["DDeltaz"] @ M["Delta"])

    def at(self, alpha: Array) -> dict[str, Array]:
        """The plant's matrices, with the loop closed."""
        M = self._unclosed(alpha)
        if M["Delta"].size:
            G = M["Delta"] @ np.linalg.inv(np.eye(M["DDeltaz"].shape[-2]) - M["DDeltaz"] @ M["Delta"])
            for of_x, of_w, of_p in (("A1", "B1", "BDelta1"), ("A2", "B2", "BDelta2"), ("C", "D", "DDelta")):
                M[of_x] += M[of_p] @ G @ M["CDelta"]
                M[of_w] += M[of_p] @ G @ M["Dz"]
        return {name: M[name] for name in MATRICES}

    def _unclosed(self, alpha: Array) -> dict[str, Array]:
        monomials = (alpha[..., None, :] ** self.powers).prod(axis=-1)
        return {name: np.tensordot(monomials, stacked, 1) for name, stacked in self.coefficients.items()}
