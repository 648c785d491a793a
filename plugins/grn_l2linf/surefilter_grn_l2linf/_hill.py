"""The equilibrium and the sector of a network of Hill curves. Floats propose them, and intervals prove them.

s is a protein's level over its threshold, and H its Hill coefficient.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from surefilter.plugin import Array, Expression, InputError, Interval, OutOfDomain

if TYPE_CHECKING:
    from surefilter_grn_l2linf._plant import Hill

CURVE = Expression.parse("1 - 1 / (1 + max(s, 0)^H)")
SLOPE = Expression.parse("min(sign(s) + 1, 1) * H * max(s, 0)^(H - 1) / (1 + max(s, 0)^H)^2")
INFLECTION = Expression.parse("((H - 1) / (H + 1))^(1 / H)")
LARGEST_SLOPE = Expression.parse("(H + 1)^(1 + 1 / H) * (H - 1)^(1 - 1 / H) / (4 * H)")
BITS = 24  # kept of a sector's end, so that it is the same on every machine


def curve(s: Array, H: Array | float) -> Array:
    return CURVE(s=s, H=H)


def slope(s: Array, H: Array | float) -> Array:
    return SLOPE(s=s, H=H)


def equilibrium(plant: Hill) -> Interval:
    """A box that holds an equilibrium (m, p). A certificate shows that there is no other."""
    try:
        with np.errstate(all="ignore"):
            box = _enclosed(plant, _approximate(plant))
    except (np.linalg.LinAlgError, OutOfDomain):
        box = None
    if box is None:
        raise InputError(
            "no isolated equilibrium was found. Check that A1 and A2 make every species decay, and that the "
            "network is neither at a bifurcation nor has a gene that only a basal rate could switch on",
            "B0",
        )
    for gene, level in enumerate(box.hi[len(plant.B0) :], 1):
        if level < 0:
            raise InputError(
                f"protein {gene} is {level:.4g} at equilibrium. Add the size of each repressor in B to B0",
                "B0",
            )
    return box


def _approximate(plant: Hill) -> Array:
    from scipy.optimize import root

    n, H = len(plant.B0), plant.hill
    mRNA = np.linalg.solve(plant.A1, np.column_stack([plant.B, plant.B0]))
    protein = np.linalg.solve(plant.A2, plant.D @ mRNA) / plant.threshold[:, None]

    def residual(s: Array) -> Array:
        return protein @ np.append(curve(s, H), 1) - s

    def jacobian(s: Array) -> Array:
        return protein[:, :n] * slope(s, H) - np.eye(n)

    start = np.ones(n)
    for step in 0.5 ** np.arange(1, 9):
        s = root(residual, start, jac=jacobian, tol=1e-14).x
        if (np.abs(residual(s)) <= 1e-11 * np.abs(protein).sum(axis=1)).all():
            break
        for _ in range(200):  # relax towards an equilibrium, and try from there
            start = start + step * residual(start)
    return np.vstack([mRNA, plant.threshold[:, None] * protein]) @ np.append(curve(s, H), 1)


def _enclosed(plant: Hill, x: Array) -> Interval | None:
    """Krawczyk's test: if x - Y drift(x) maps a box into its interior, the drift has a zero there."""
    n, zero = len(plant.B0), np.zeros_like(plant.B)
    A, B = np.block([[-plant.A1, zero], [plant.D, -plant.A2]]), np.vstack([plant.B, zero])

    def each(formula: Expression, box: Interval) -> Interval:
        s = box[n:] / plant.threshold
        values = [formula.enclose(s=s[j], H=Interval(H)) for j, H in enumerate(plant.hill)]
        return Interval([value.lo for value in values], [value.hi for value in values])

    def jacobian(box: Interval) -> Interval:
        slopes = each(SLOPE, box) / plant.threshold
        return A + _product(B * slopes, np.eye(n, 2 * n, n))

    drift = _product(A, x[:, None]) + _product(B, each(CURVE, Interval(x))[:, None])
    drift += np.append(plant.B0, np.zeros(n))[:, None]
    if not drift.magnitude.any():
        return Interval(x)
    Y = np.linalg.inv(jacobian(Interval(x)).hi)
    newton = -_product(Y, drift)
    change = newton
    for _ in range(20):
        radius = 2 * change.magnitude + 1e-200
        around = Interval(-radius, radius)
        change = newton + _product(np.eye(2 * n) - _product(Y, jacobian(x + around[:, 0])), around)
        if (change.magnitude < radius).all():
            return x + change[:, 0]
    return None


def _product(left: Any, right: Any) -> Interval:
    left, right = (M if isinstance(M, Interval) else Interval(M) for M in (left, right))
    terms = left[:, :, None] * right[None]
    return sum((terms[:, k] for k in range(len(right.lo))), Interval(0))


def steepest_chords(plant: Hill, box: Interval) -> Array:
    """For each gene, a bound on (f(p) - f(p*)) / (p - p*) over all real p and every p* in the box."""
    s = box[len(plant.B0) :] / plant.threshold
    chords = Interval([_steepest_chord(s[j], H) for j, H in enumerate(plant.hill)]) / plant.threshold
    fraction, exponent = np.frexp(chords.hi)
    return np.ldexp(np.ceil(fraction * 2**BITS), exponent - BITS)


def _steepest_chord(s: Interval, hill: float) -> float:
    """The least of three bounds. The curve is convex up to its inflection, and concave after it."""
    H = Interval(hill)
    inflection, height = INFLECTION.enclose(H=H), CURVE.enclose(s=s, H=H)
    bounds = [LARGEST_SLOPE.enclose(H=H)]
    if (s - inflection).lo > 0:  # the steepest chord ends before the inflection, at a height of 0 or more
        bounds.append(height / (s - inflection))
    # A tangent beyond the inflection that is steeper than the chord to its point is steeper than every chord.
    t = Interval(_tangent_point(float(s.hi), float(inflection.hi), hill))
    if ((s - inflection) * (t - inflection)).hi < 0:
        tangent = SLOPE.enclose(s=t, H=H)
        if tangent.lo >= ((CURVE.enclose(s=t, H=H) - height) / (t - s)).hi:
            bounds.append(tangent)
    return min(float(bound.hi) for bound in bounds)


def _tangent_point(s: float, inflection: float, H: float) -> float:
    """The last point beyond the inflection at which the curve is a little steeper than its chord."""
    near, far = inflection, 3.0 if s < inflection else 1e-100
    with np.errstate(all="ignore"):
        for _ in range(8 if near else 0):
            t = np.geomspace(near, far, 130)
            steeper = slope(t, H) >= (1 + 1e-7) * (curve(t, H) - curve(np.array(s), H)) / (t - s)
            last = np.flatnonzero(steeper[:-1]).max(initial=0)
            near, far = t[last : last + 2]
    return near
