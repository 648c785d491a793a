"""The sector of a Hill curve about an equilibrium, from a proved bound on its steepest chord.

In deviations from the equilibrium p*, the regulation is g(x) = f(p* + x) - f(p*). So g(x) / x is the slope of a
chord of f through p*. It is at least 0, since f never falls, and this module bounds it from above.

The certificate rests on that bound, so this is trusted code. It uses one fact: with s = p / threshold and H >= 1,
the curve f(s) = s^H / (1 + s^H), which is 0 for s < 0, is convex up to its inflection and concave after it. Three
bounds follow, and the least is taken. Each is evaluated, and its condition is checked, in intervals that are
rounded outward and that hold every p* in the equilibrium's box. Floating point only proposes a point of tangency.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from surefilter.plugin import Array, Expression, Interval
from surefilter_grn_l2linf._hill import CURVE, SLOPE, curve, slope

if TYPE_CHECKING:
    from surefilter_grn_l2linf._plant import Hill

INFLECTION = Expression.parse("((H - 1) / (H + 1))^(1 / H)")
LARGEST_SLOPE = Expression.parse("(H + 1)^(1 + 1 / H) * (H - 1)^(1 - 1 / H) / (4 * H)")  # at the inflection
KEPT_BITS = 24  # of a sector's end, so that it is the same on every machine

# The search for a point of tangency. These affect how tight the bound is, and not whether it is true.
LOWEST_POINT, HIGHEST_POINT = 1e-100, 3.0  # the lowest stands for 0, which a geometric grid cannot reach
GRID_POINTS = 130
REFINEMENTS = 8  # each narrows the range to one step of the grid, and eight reach the precision of a float
TANGENT_MARGIN = 1e-7  # the share by which the tangent is steeper than the chord, so that intervals can confirm it


def steepest_chords(plant: Hill, box: Interval) -> Array:
    """For each gene, a bound on (f(p) - f(p*)) / (p - p*) over all real p and every p* in the box of (m, p)."""
    n = len(plant.B0)
    s = box[n:] / plant.threshold
    chords_in_s = [_steepest_chord(s[gene], hill) for gene, hill in enumerate(plant.hill)]
    chords_in_p = Interval(chords_in_s) / plant.threshold
    return _rounded_up(chords_in_p.hi)


def largest_slopes(plant: Hill) -> Array:
    """For each gene, a bound on df/dp over all p."""
    slopes_in_s = [float(LARGEST_SLOPE.enclose(H=Interval(hill)).hi) for hill in plant.hill]
    return _rounded_up((Interval(slopes_in_s) / plant.threshold).hi)


def _rounded_up(values: Array) -> Array:
    """To KEPT_BITS significant bits."""
    fraction, exponent = np.frexp(values)
    return np.ldexp(np.ceil(fraction * 2**KEPT_BITS), exponent - KEPT_BITS)


def _steepest_chord(s: Interval, hill: float) -> float:
    """An upper bound on (f(t) - f(s)) / (t - s) over all real t."""
    H = Interval(hill)
    inflection = INFLECTION.enclose(H=H)
    height = CURVE.enclose(s=s, H=H)

    # 1. No chord is steeper than the curve at its steepest.
    bounds = [LARGEST_SLOPE.enclose(H=H)]

    # 2. From a point on the concave part, the steepest chord ends at or before the inflection. So it runs at
    # least s - inflection, and as f >= 0 it rises at most f(s).
    if (s - inflection).lo > 0:
        bounds.append(height / (s - inflection))

    # 3. Let t lie across the inflection from s, and let the tangent at t be as steep as the chord from s to t, or
    # steeper. Take s < t; otherwise mirror the argument. Draw a line of the tangent's slope through (s, f(s)). Then
    # f less the line falls, rises until t, and falls again. It is 0 at s and <= 0 at t, so it is >= 0 left of s and
    # <= 0 right of s. That is, no chord through s is steeper than the tangent.
    t = Interval(_proposed_tangent_point(float(s.hi), float(inflection.hi), hill))
    on_opposite_sides = ((s - inflection) * (t - inflection)).hi < 0
    if on_opposite_sides:
        tangent = SLOPE.enclose(s=t, H=H)
        chord = (CURVE.enclose(s=t, H=H) - height) / (t - s)
        if tangent.lo >= chord.hi:
            bounds.append(tangent)

    return min(float(bound.hi) for bound in bounds)


def _proposed_tangent_point(s: float, inflection: float, H: float) -> float:
    """The farthest point across the inflection from s where the curve is a little steeper than its chord to s."""
    if inflection == 0:  # H = 1, where the largest slope or the second bound is already tight
        return inflection
    near = inflection
    far = HIGHEST_POINT if s < inflection else LOWEST_POINT
    with np.errstate(all="ignore"):
        for _ in range(REFINEMENTS):
            t = np.geomspace(near, far, GRID_POINTS)
            rise = curve(t, H) - curve(np.array(s), H)
            steeper = slope(t, H) >= (1 + TANGENT_MARGIN) * rise / (t - s)
            last = np.flatnonzero(steeper[:-1]).max(initial=0)
            near, far = t[last], t[last + 1]
    return near
