"""The vertices at which the theorems are stated. Those of a polynomial are formed in rationals."""

import itertools
import math
from collections.abc import Mapping
from fractions import Fraction
from types import SimpleNamespace
from typing import Any, TypeAlias

import numpy as np

from surefilter.plugin import Array, InputError, Problem
from surefilter_twod_nft._plant import MATRICES
from surefilter_twod_nft._uncertainty import Polynomial, given_vertices, open_loop

MOST_VERTICES = 256
LARGEST_LOOP = 48  # entries of p, and of q

Vertex: TypeAlias = SimpleNamespace
Word: TypeAlias = tuple[int, ...]  # a monomial as its sorted factors: alpha_0^2 alpha_2 is (0, 0, 2)
Coefficients: TypeAlias = Mapping[Word, Mapping[str, Array]]

_rational = np.vectorize(Fraction, otypes=[object])


def vertices(problem: Problem) -> list[Vertex]:
    """Exact matrices of plant and loop, whose convex hull holds the plant at every alpha."""
    plant, uncertainty, certificate = problem.plant, problem.uncertainty, problem.certificate
    if not isinstance(uncertainty, Polynomial):
        found = given_vertices(plant, uncertainty)
        _require_modest(len(found), max(found[0]["Delta"].shape))
    elif certificate.method == "paper":
        found = fractional(*coefficients(plant, uncertainty), form=certificate.form)
    else:
        found = bernstein(*coefficients(plant, uncertainty))
    return [Vertex(**matrices) for matrices in found]


def coefficients(plant: Any, polynomial: Polynomial) -> tuple[Coefficients, int]:
    """The nonzero matrices that go with each monomial, and the number of parameters."""
    sums: dict[Word, dict[str, Array]] = {(): {name: _rational(getattr(plant, name)) for name in MATRICES}}
    for term in polynomial.term:
        word = tuple(k for k, power in enumerate(term["powers"]) for _ in range(power))
        for name in (name for name in MATRICES if name in term and term[name].any()):
            known = sums.setdefault(word, {})
            known[name] = known.get(name, 0) + _rational(term[name])
    return sums, len(polynomial.term[0]["powers"])


def bernstein(terms: Coefficients, parameters: int) -> list[dict[str, Array]]:
    """One vertex b for each word of the full degree g. Its weight at alpha is g! prod alpha_k^b_k / b_k!."""
    g = max(1, *map(len, terms))
    _require_modest(math.comb(parameters + g - 1, g), 0)
    found = []
    for b in itertools.combinations_with_replacement(range(parameters), g):
        vertex: dict[str, Any] = dict.fromkeys(MATRICES, 0)
        for word, matrices in terms.items():
            if ways := math.prod(math.perm(b.count(k), word.count(k)) for k in set(word)):
                for name, M in matrices.items():
                    vertex[name] += M * Fraction(ways, math.perm(g, len(word)))
        found.append(open_loop(vertex))
    return found


def fractional(terms: Coefficients, parameters: int, form: str) -> list[dict[str, Array]]:
    """One vertex for each parameter, and a loop whose channel c carries p_c = (the monomial c) u.

    u is the part of (x, w) that the loop needs. An NFT lets the vertices supply a word's last factor, and an
    LFT pulls that into the loop too.
    """
    n, m = terms[()]["B1"].shape
    in_vertices = 1 if form == "nft" else 0
    for word, matrices in terms.items():
        for name in (name for name in ("Ad1", "Ad2", "L") if len(word) > 1 and np.any(matrices.get(name, 0))):
            raise InputError(
                f"the paper's loop cannot reach {name}, so it must be linear in alpha. Leave this key out",
                "method",
            )

    def system(matrices: Mapping[str, Array]) -> Array:
        M = {name: matrices.get(name, 0 * constant) for name, constant in terms[()].items()}
        return np.block([[M["A1"], M["B1"]], [M["A2"], M["B2"]], [M["C"], M["D"]]])

    pulled = {word: T for word in terms if len(word) > in_vertices and (T := system(terms[word])).any()}
    u = np.flatnonzero(np.any([(T != 0).any(axis=0) for T in pulled.values()], axis=0))
    channels = sorted({word[:length] for word in pulled for length in range(1, len(word) - in_vertices + 1)})
    size = len(channels) * len(u)
    _require_modest(parameters, size)
    p = dict(zip(channels, np.eye(size, dtype=int).reshape(len(channels), len(u), size), strict=True))

    q = np.zeros((size, n + m + size), int)  # as a function of (x, w, p)
    for c in channels:
        if len(c) == 1:
            q[:, u] += p[c].T
        else:
            q[:, n + m :] += p[c].T @ p[c[:-1]]
    found = []
    for k in range(parameters):
        vertex = dict(terms[()])
        for name, M in terms.get((k,), {}).items():
            if form == "nft" or name in ("Ad1", "Ad2", "L"):
                vertex[name] = vertex[name] + M
        entry = np.zeros((2 * n + len(vertex["C"]), size), object)
        for word, T in pulled.items():
            if form == "lft" or word[-1] == k:
                entry += T[:, u] @ p[word[: len(word) - in_vertices]].astype(object)
        vertex["BDelta1"], vertex["BDelta2"], vertex["DDelta"] = np.vsplit(entry, [n, 2 * n])
        vertex["CDelta"], vertex["Dz"], vertex["DDeltaz"] = np.hsplit(q, [n, n + m])
        vertex["Delta"] = np.diag(np.repeat([c[-1] == k for c in channels], len(u))).astype(int)
        found.append(vertex)
    return found


def _require_modest(count: int, loop: int) -> None:
    if count > MOST_VERTICES:
        raise InputError(
            f"this needs {count} vertices, and the limit is {MOST_VERTICES}. "
            "Use fewer vertices or parameters, or a lower degree",
            "uncertainty",
        )
    if loop > LARGEST_LOOP:
        raise InputError(
            f"the loop has {loop} signals, and the limit is {LARGEST_LOOP}. "
            "Use a smaller loop, or a polynomial with the default method, which needs none",
            "uncertainty",
        )
