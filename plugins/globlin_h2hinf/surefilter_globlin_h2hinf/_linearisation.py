"""The plant that small signals see, for the falsifier.

A term has a gradient at the origin if its slopes on ever smaller boxes close in on one. A kink keeps them apart
however small the box is, and whatever the formula around it looks like. So the slopes are enclosed on a tiny box.
"""

import numpy as np

from surefilter.plugin import Array, Expression, Interval
from surefilter_globlin_h2hinf._plant import Nonlinear
from surefilter_globlin_h2hinf._slopes import Sloped
from surefilter_globlin_h2hinf._terms import terms

TINY = 2.0**-400  # the box's half-width. Its square is still a float
NEGLIGIBLE = 1e-30  # a smaller slope is left by the box's size, as for x^3 or x sqrt|x|
AGREEMENT = 1e-11  # the share of a slope by which its ends may differ through rounding


def linearisation(plant: Nonlinear) -> Array | None:
    """The plant's matrix at the origin, or None unless f, h, q and j are shown to have gradients there.

    g and k need none, since they multiply a small v.
    """
    origin = plant.named(*np.zeros((2, plant.sizes["n"])))
    columns = {name: column for column, name in enumerate(origin)}
    matrix = np.zeros(plant.shape)
    for entry in plant.entries:
        if entry.column is not None:
            matrix[entry.row, entry.column] = entry.formula(**origin)
            continue
        for coefficient, term in terms(entry.formula):
            gradient = _gradient(term)
            if gradient is None:
                return None
            weight = float((Interval(0) + coefficient).lo)
            for name, slope in gradient.items():
                matrix[entry.row, columns[name]] += weight * slope
    return matrix


def _gradient(term: Expression) -> dict[str, float] | None:
    slopes = Sloped.of(term, dict.fromkeys(term.variables, Interval(-TINY, TINY))).slopes
    gradient = {}
    for name, slope in slopes.items():
        if slope.magnitude <= NEGLIGIBLE:
            gradient[name] = 0.0
        elif slope.hi - slope.lo <= AGREEMENT * abs(slope).lo:
            gradient[name] = float(slope.lo + slope.hi) / 2
        else:
            return None
    return gradient
