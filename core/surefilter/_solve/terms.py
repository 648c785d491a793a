"""Flattens an expression to a constant and terms He(L' X R)."""

from collections import defaultdict

import attrs
import numpy as np

from surefilter._language.matrix import Matrix
from surefilter._language.reading import node_of
from surefilter._language.unknowns import Unknown
from surefilter._types import Array


@attrs.frozen(eq=False)
class Terms:
    """The symmetric matrix He(constant + sum of L' X R + sum of (weights . x[places]) M)."""

    constant: Array
    products: dict[Unknown, list[tuple[Array, Array]]]
    multiples: list[tuple[Array, Array, Array]]  # places, weights, M


def symmetric_terms(F: Matrix) -> Terms:
    """The terms of a symmetric F, which is He(F / 2)."""
    terms = _flatten(F, 0.5)
    return attrs.evolve(terms, products={X: _merged(pairs) for X, pairs in terms.products.items()})


def linear_trace(F: Matrix) -> tuple[float, Array, Array]:
    """trace(F) as constant + weights . x[places]."""
    terms = _flatten(F, 1.0)
    places, weights = [np.zeros(0, dtype=int)], [np.zeros(0)]
    for X, pairs in terms.products.items():
        weight = np.sum([L @ R.T for L, R in pairs], axis=0)
        used = (X.places >= 0) & (weight != 0)
        places.append(X.places[used])
        weights.append(weight[used])
    for where, factors, M in terms.multiples:
        places.append(where)
        weights.append(factors * np.trace(M))
    return float(np.trace(terms.constant)), np.concatenate(places), np.concatenate(weights)


def _flatten(F: Matrix, factor: float) -> Terms:
    """Terms of `factor` F, each perhaps transposed, which neither He nor the trace can tell."""
    constant = np.zeros(F.shape)
    terms = Terms(constant, defaultdict(list), [])
    identity = np.eye(len(F))
    pending = [(factor * identity, F, identity)]  # each stands for L' M R
    while pending:
        L, M, R = pending.pop()
        op, args, value, _ = node_of(M)
        if value is not None:
            constant += L.T @ value @ R
        elif op == "unknown":
            terms.products[args[0]].append((L, R))
        elif op == "+":
            pending += [(L, term, R) for term in args]
        elif op == "T":
            pending.append((R, args[0], L))
        elif op == "@" and (left := node_of(args[0]).value) is not None:
            pending.append((left.T @ L, args[1], R))
        elif op == "@":
            pending.append((L, args[0], args[1].rounded() @ R))
        elif op == "*" and (scalar := node_of(args[0]).value) is not None:
            pending.append((scalar * L, args[1], R))
        else:  # an unknown scalar times data, or a trace
            data = L.T @ args[1].rounded() @ R if op == "*" else L.T @ R
            offset, places, weights = linear_trace(args[0])
            constant += offset * data
            terms.multiples.append((places, weights, data))
    return terms


def _merged(pairs: list[tuple[Array, Array]]) -> list[tuple[Array, Array]]:
    """Join the terms that share a factor: the cost of a Schur matrix is quadratic in their number."""
    for _ in range(2):  # by R, and after the swap by L
        joined: dict[bytes, tuple[Array, Array]] = {}
        for L, R in pairs:
            key = R.tobytes()
            joined[key] = (R, joined[key][1] + L if key in joined else L)
        pairs = list(joined.values())
    return [(L, R) for L, R in pairs if L.any() and R.any()]
