"""A plant as f = A x + b + sum B_j w_j and g = C x + sum D_j w_j, with limsup E|w_j|^2 <= r_j^2.

Everything here is in rationals, so nothing needs rounding.
"""

import itertools
from fractions import Fraction
from typing import Any

import attrs
import numpy as np

from surefilter.lmi import Matrix, exact, eye, zeros
from surefilter.plugin import Array
from surefilter_hiv_aem._plant import Hiv, ranges


@attrs.frozen(eq=False)
class Channel:
    B: Matrix
    D: Matrix
    r2: Fraction  # the square of its radius


def _active(found: list[Channel]) -> list[Channel]:
    return [c for c in found if c.r2 and (c.B.rounded().any() or c.D.rounded().any())]


@attrs.frozen(eq=False)
class Split:
    """An affine model, as arrays of Fractions, and the channels that hold what it leaves out."""

    A: Array
    b: Array
    channels: list[Channel] = attrs.field(converter=_active)


def fractions(array: Array) -> Array:
    return np.reshape(exact(array.ravel()), array.shape)


def split(plant: Any) -> Split:
    """The plant about its own affine model."""
    if isinstance(plant, Hiv):
        return _infection(plant)
    n, m, p = (plant.sizes[name] for name in "nmp")
    c0, c1, c2, c3, Xplus = exact([plant.c0, plant.c1, plant.c2, plant.c3, plant.Xplus or 0])
    w = Channel(exact(plant.B), zeros(p, m), c0 + c1 * Xplus)
    v = Channel(zeros(n, p), eye(p), c2 + c3 * Xplus)
    return Split(fractions(plant.A), fractions(plant.b), [w, v])


def channels(plant: Any, structure: Any, *, rounding: bool = True) -> list[Channel]:
    """The channels about the filter's A and b, which differ from the plant's at least by `rounding`."""
    own = split(plant)
    if not structure.given:
        return own.channels
    A, b = (M if rounding else fractions(M.astype(float)) for M in (own.A, own.b))
    dA, db = A - fractions(structure.A), b - fractions(structure.b)
    if not isinstance(plant, Hiv):
        assert not dA.any() and not db.any(), "the filter's check lets no other model through"
        return own.channels
    m, h = _centre_and_radius(exact(plant.x_min), exact(plant.x_max))
    mismatch = [*zip(dA.T, h, strict=True), (dA @ m + db[:, 0], Fraction(1))]
    return own.channels + [_on_state(column, r) for column, r in mismatch if column.any()]


def _infection(plant: Hiv) -> Split:
    low, high = fractions(ranges(plant)).T
    (s, d, beta, delta, k, c), (Ds, Dd, _, Ddelta, Dk, Dc) = _centre_and_radius(low, high)
    x_min, u = exact(plant.x_min), exact(plant.x_max)
    m = (x_min + u) / 2
    a1, a3 = beta * m[2], beta * m[0]
    # rho is multi-affine, so its extremes are at corners.
    corners = itertools.product(exact(plant.beta), (x_min[0], u[0]), (x_min[2], u[2]))
    rho = [p * x1 * x3 - a1 * x1 - a3 * x3 for p, x1, x3 in corners]
    a0, Drho = _centre_and_radius(min(rho), max(rho))
    return Split(
        np.array([[-d - a1, 0, -a3], [a1, -delta, a3], [0, k, -c]]),
        np.array([[s - a0], [a0], [0]]),
        [
            _on_state([-1, 1, 0], Drho),
            _on_state([1, 0, 0], Ds + Dd * u[0]),
            _on_state([0, 1, 0], Ddelta * u[1]),
            _on_state([0, 0, 1], Dk * u[1] + Dc * u[2]),
            *(Channel(zeros(3, 1), eye(2)[:, i], r**2) for i, r in enumerate(exact(plant.y_error))),
        ],
    )


def _on_state(column: Any, r: Fraction) -> Channel:
    return Channel(exact(np.reshape(column, (3, 1))), zeros(2, 1), r**2)


def _centre_and_radius(low: Any, high: Any) -> tuple[Any, Any]:
    return (high + low) / 2, (high - low) / 2
