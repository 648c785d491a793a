"""A plant as an affine model plus bounded residuals, which is the form that the theorems speak of:

    f = A x + b + sum B_j w_j,    g = C x + sum D_j w_j,    limsup E|w_j|^2 <= r_j^2.

Each (B_j, D_j, r_j) is a channel. The proof trusts this module. It is sound because

- each split is an identity: the w_j are defined as whatever the affine model leaves out;
- each r_j bounds its w_j under the plant's assumptions, as the docstrings below derive;
- the theorems ask nothing else of the w_j, which may depend on the state and on each other;
- all arithmetic is in rationals, so nothing is rounded.
"""

import itertools
from fractions import Fraction
from typing import Any

import attrs
import numpy as np

from surefilter.lmi import exact
from surefilter.plugin import Array
from surefilter_hiv_aem._plant import Hiv, ranges


@attrs.frozen(eq=False)
class Channel:
    """A residual w with limsup E|w|^2 <= r2, which adds B w to f and D w to g.

    B and D hold the plant's own floats, integers or Fractions, and never a rounded result.
    """

    B: Array  # (states, entries of w)
    D: Array  # (readings, entries of w)
    r2: Fraction  # the square of the radius, which is rational even where the radius is not


def _has_effect(channel: Channel) -> bool:
    if channel.r2 == 0:
        return False
    return bool(channel.B.any() or channel.D.any())


def _with_effect(candidates: list[Channel]) -> list[Channel]:
    return [channel for channel in candidates if _has_effect(channel)]


@attrs.frozen(eq=False)
class Split:
    """An affine model, as arrays of Fractions, and the channels that hold what it leaves out."""

    A: Array  # (n, n)
    b: Array  # (n, 1)
    channels: list[Channel] = attrs.field(converter=_with_effect)


def fractions(array: Array) -> Array:
    """The same numbers in the same shape, as Fractions."""
    return np.reshape(exact(array.ravel()), array.shape)


def split(plant: Any) -> Split:
    """The plant about its own affine model."""
    if isinstance(plant, Hiv):
        return _split_infection(plant)
    return _split_quasi_lipschitz(plant)


def channels(plant: Any, structure: Any, *, rounding: bool = True) -> list[Channel]:
    """The plant's channels about the A and b of the filter `structure`, or about its own if no filter is given.

    A filter holds floats, so its model differs from the exact one at least by rounding, and the difference needs
    channels too. `rounding=False` leaves that part of the difference out. It is for a search, never for a proof.
    """
    own = split(plant)
    if not structure.given:
        return own.channels

    A, b = own.A, own.b
    if not rounding:
        A = fractions(A.astype(float))
        b = fractions(b.astype(float))
    dA = A - fractions(structure.A)
    db = b - fractions(structure.b)

    if isinstance(plant, Hiv):
        return own.channels + _mismatch_channels(plant, dA, db)
    assert not dA.any() and not db.any(), "the filter's check lets no other model through"
    return own.channels


def _split_quasi_lipschitz(plant: Any) -> Split:
    """The plant states f = A x + b + B w and g = C x + v, so only the radii are to be derived.

    |w|^2 <= c0 + c1 |x|^2 and limsup E|x|^2 <= Xplus give limsup E|w|^2 <= c0 + c1 Xplus. Likewise for v.
    """
    n, m, p = (plant.sizes[name] for name in "nmp")
    # Xplus may be missing only if c1 = c3 = 0, and then its value does not matter.
    c0, c1, c2, c3, Xplus = exact([plant.c0, plant.c1, plant.c2, plant.c3, plant.Xplus or 0])
    w = Channel(B=plant.B, D=np.zeros((p, m)), r2=c0 + c1 * Xplus)
    v = Channel(B=np.zeros((n, p)), D=np.eye(p), r2=c2 + c3 * Xplus)
    return Split(fractions(plant.A), fractions(plant.b), [w, v])


def _split_infection(plant: Hiv) -> Split:
    """f = (s - d x1 - beta x1 x3, beta x1 x3 - delta x2, k x2 - c x3), about the middle of each range.

    The infections are beta x1 x3 = a0 + a1 x1 + a3 x3 + w, and that one w leaves x1 and enters x2. The rest of f
    is linear in the parameters. As 0 <= x <= x_max, a term such as d x1 is off by at most d_radius x1_max.
    """
    low, high = fractions(ranges(plant)).T
    middles, radii = _centre_and_radius(low, high)
    s, d, beta, delta, k, c = middles
    s_radius, d_radius, _, delta_radius, k_radius, c_radius = radii
    x1_max, x2_max, x3_max = exact(plant.x_max)

    a0, a1, a3, infections_radius = _affine_infections(plant, beta)
    A = np.array(
        [
            [-d - a1, 0, -a3],
            [a1, -delta, a3],
            [0, k, -c],
        ]
    )
    b = np.array([[s - a0], [a0], [0]])

    on_state = [
        _state_channel([-1, 1, 0], infections_radius),
        _state_channel([1, 0, 0], s_radius + d_radius * x1_max),
        _state_channel([0, 1, 0], delta_radius * x2_max),
        _state_channel([0, 0, 1], k_radius * x2_max + c_radius * x3_max),
    ]
    on_readings = [_reading_channel(reading, radius) for reading, radius in enumerate(exact(plant.y_error))]
    return Split(A, b, on_state + on_readings)


def _affine_infections(plant: Hiv, middle_beta: Fraction) -> tuple[Fraction, Fraction, Fraction, Fraction]:
    """a0, a1, a3 and a radius with |beta x1 x3 - (a0 + a1 x1 + a3 x3)| <= radius, in the box and beta's range.

    The slopes are those at the centre. What they leave is affine in each of beta, x1 and x3 taken alone, so its
    extremes are at the eight corners.
    """
    x1_min, _, x3_min = exact(plant.x_min)
    x1_max, _, x3_max = exact(plant.x_max)
    a1 = middle_beta * (x3_min + x3_max) / 2
    a3 = middle_beta * (x1_min + x1_max) / 2

    corners = itertools.product(exact(plant.beta), (x1_min, x1_max), (x3_min, x3_max))
    remainders = [beta * x1 * x3 - a1 * x1 - a3 * x3 for beta, x1, x3 in corners]
    a0, radius = _centre_and_radius(min(remainders), max(remainders))
    return a0, a1, a3, radius


def _mismatch_channels(plant: Hiv, dA: Array, db: Array) -> list[Channel]:
    """Channels for dA x + db, the plant's affine model less the filter's. With the box's centre,

        dA x + db = sum_i dA[:, i] (x_i - centre_i) + (dA centre + db) 1,

    where |x_i - centre_i| is at most the box's half-width, and the last residual is the constant 1.
    """
    centre, half_widths = _centre_and_radius(exact(plant.x_min), exact(plant.x_max))
    terms = list(zip(dA.T, half_widths, strict=True))
    terms.append((dA @ centre + db[:, 0], Fraction(1)))
    return [_state_channel(column, radius) for column, radius in terms if column.any()]


def _state_channel(column: Any, radius: Fraction) -> Channel:
    """A scalar residual that moves the infection model's state along `column`."""
    return Channel(B=np.reshape(column, (3, 1)), D=np.zeros((2, 1)), r2=radius**2)


def _reading_channel(reading: int, radius: Fraction) -> Channel:
    """A scalar residual that is added to one of the infection model's two readings."""
    return Channel(B=np.zeros((3, 1)), D=np.eye(2)[:, [reading]], r2=radius**2)


def _centre_and_radius(low: Any, high: Any) -> tuple[Any, Any]:
    return (high + low) / 2, (high - low) / 2
