"""Hill curves, and a box that provably holds the equilibrium of a network of them.

A Hill curve is f(s) = s^H / (1 + s^H) for s >= 0, and 0 below. s is a protein's level over its threshold, and
H >= 1 is its Hill coefficient. An equilibrium x = (m, p) of n genes is a zero of

    drift(x) = (-A1 m + B f(p / threshold) + B0,  D m - A2 p).

The certificate's sector is derived from the box, so this is trusted code. It is sound because floating point only
proposes a point. Krawczyk's test, in intervals that are rounded outward, then proves that a box near that point
holds a zero. A poor proposal can make the test fail, but cannot make it pass wrongly.

Species that nothing switches on are exactly zero, and are left out of the test. It could fail on them, since a curve
with H = 1 has a kink at zero.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from surefilter.plugin import Array, Expression, InputError, Interval, OutOfDomain

if TYPE_CHECKING:
    from surefilter_grn_l2linf._plant import Hill

# These are expressions so that floats and intervals evaluate the same formula.
CURVE = Expression.parse("1 - 1 / (1 + max(s, 0)^H)")
# The first factor is 0 for s < 0 and otherwise 1. Without it, H = 1 would have the slope 0^0 = 1 below zero.
SLOPE = Expression.parse("min(sign(s) + 1, 1) * H * max(s, 0)^(H - 1) / (1 + max(s, 0)^H)^2")

ROOT_TOLERANCE = 1e-14  # near rounding, since the box can be no tighter than the proposal is good
ACCEPTED_RESIDUAL = 1e-11  # as a share of the size of the equation's terms
RELAXATION_STEP_SIZES = 0.5 ** np.arange(1, 9)  # ever shorter, since a long step oscillates under strong feedback
RELAXATION_STEPS = 200  # of each size
MOST_INFLATIONS = 20  # of the box in Krawczyk's test, before giving up
FLAT = 1e-12  # a smaller slope at a protein of 0 is left by the width of the box
LEAST_RADIUS = 1e-200  # gives the box an interior even along an entry that is exact


def curve(s: Array, H: Array | float) -> Array:
    """f(s), in floating point."""
    return CURVE(s=s, H=H)


def slope(s: Array, H: Array | float) -> Array:
    """df/ds, in floating point."""
    return SLOPE(s=s, H=H)


def equilibrium(plant: Hill) -> Interval:
    """A box of the shape (2n,) that holds an equilibrium (m, p). A certificate shows that there is no other."""
    try:
        with np.errstate(all="ignore"):
            on = _switched_on(plant)
            box = _proved_box(plant, _proposed_equilibrium(plant, on), on)
    except (np.linalg.LinAlgError, OutOfDomain):
        box = None
    if box is None:
        raise InputError(
            "no isolated equilibrium was found. Check that A1 and A2 make every species decay, and that the "
            "network is not at a bifurcation",
            "B0",
        )
    n = len(plant.B0)
    for gene, level in enumerate(box.hi[n:], 1):
        if level < 0:
            raise InputError(
                f"protein {gene} is {level:.4g} at equilibrium. Add the size of each repressor in B to B0",
                "B0",
            )
    return box


def kinked_genes(plant: Hill, box: Interval) -> list[int]:
    """The genes whose protein may be 0 in the box, and whose curve is not flat there. Below 0 every curve is."""
    proteins = box[len(plant.B0) :]
    is_steep = slope(proteins.hi / plant.threshold, plant.hill) > FLAT
    return np.flatnonzero((proteins.lo <= 0) & is_steep).tolist()


def reached(links: Array, sources: Array) -> Array:
    """The `sources`, and all that a chain of links leads to from them. links[i, j] leads from j to i. All are bool."""
    for _ in sources:
        sources = sources | links[:, sources].any(axis=1)
    return sources


def _switched_on(plant: Hill) -> Array:
    """Which of (m, p) a basal rate reaches. The drift of the others is exactly zero while they are all zero."""
    links = np.block([[plant.A1, plant.B], [plant.D, plant.A2]]) != 0
    return reached(links, np.append(plant.B0, np.zeros_like(plant.B0)) != 0)


def _proposed_equilibrium(plant: Hill, on: Array) -> Array:
    """A guess at (m, p), which is not trusted.

    At an equilibrium both m and s = p / threshold are linear in (f(s), 1). That leaves n equations in s.
    """
    from scipy.optimize import root

    n, H = len(plant.B0), plant.hill
    to_m = np.linalg.solve(plant.A1, np.column_stack([plant.B, plant.B0]))  # (n, n + 1)
    to_s = np.linalg.solve(plant.A2, plant.D @ to_m) / plant.threshold[:, None]  # (n, n + 1)
    to_s[~on[n:]] = 0

    def curves_and_one(s: Array) -> Array:
        return np.append(curve(s, H), 1)

    def residual(s: Array) -> Array:
        return to_s @ curves_and_one(s) - s

    def jacobian(s: Array) -> Array:
        return to_s[:, :n] * slope(s, H) - np.eye(n)

    accepted = ACCEPTED_RESIDUAL * np.abs(to_s).sum(axis=1)
    start = np.ones(n)  # every protein at its threshold
    for step_size in RELAXATION_STEP_SIZES:
        s = root(residual, start, jac=jacobian, tol=ROOT_TOLERANCE).x
        if (np.abs(residual(s)) <= accepted).all():
            break
        for _ in range(RELAXATION_STEPS):  # relax towards an equilibrium, and try again from there
            start = start + step_size * residual(start)

    to_p = plant.threshold[:, None] * to_s
    return np.vstack([to_m, to_p]) @ curves_and_one(s)


def _proved_box(plant: Hill, x: Array, on: Array) -> Interval | None:
    """A box near x that holds a zero of the drift, or None if Krawczyk's test does not show one.

    Take any matrix Y and a box Z about 0, and let J enclose the drift's Jacobian on x + Z. By the mean value
    theorem, the map z -> z - Y drift(x + z) takes Z into

        K = -Y drift(x) + (I - Y J) Z.

    If K lies in the interior of Z, then Y is invertible and the map has a fixed point (Brouwer's theorem). So the
    drift has a zero in x + K. K is smallest when Y is about the inverse of the Jacobian.

    The species that are not `on` are held at zero. So the drift, Z and K have rows for the others alone.
    """
    n = len(plant.B0)
    x = np.where(on, x, 0)
    into_all = np.eye(2 * n)[:, on]
    # drift(x) = A x + B f + basal
    zero = np.zeros_like(plant.B)
    A = np.block([[-plant.A1, zero], [plant.D, -plant.A2]])  # (2n, 2n)
    B = np.vstack([plant.B, zero])  # (2n, n)
    basal = np.append(plant.B0, np.zeros(n))
    picks_p = np.eye(n, 2 * n, n)

    def jacobian(box: Interval) -> Interval:
        slopes = _for_each_gene(SLOPE, plant, box) / plant.threshold
        return (A + _product(B * slopes, picks_p))[np.ix_(on, on)]

    f = _for_each_gene(CURVE, plant, Interval(x))
    drift = (_product(A, x[:, None]) + _product(B, f[:, None]) + basal[:, None])[on]  # a column, as are Z and K
    if not drift.magnitude.any():  # x is an equilibrium exactly
        return Interval(x)

    Y = np.linalg.inv(jacobian(Interval(x)).hi)
    newton_step = -_product(Y, drift)
    K = newton_step
    for _ in range(MOST_INFLATIONS):
        radius = 2 * K.magnitude + LEAST_RADIUS
        Z = Interval(-radius, radius)
        J = jacobian(x + _product(into_all, Z)[:, 0])
        K = newton_step + _product(np.eye(len(Y)) - _product(Y, J), Z)
        if (K.magnitude < radius).all():
            return x + _product(into_all, K)[:, 0]
    return None


def _for_each_gene(formula: Expression, plant: Hill, box: Interval) -> Interval:
    """Enclose a formula in s and H for each of the n genes, on a box of (m, p)."""
    n = len(plant.B0)
    s = box[n:] / plant.threshold
    values = [formula.enclose(s=s[gene], H=Interval(H)) for gene, H in enumerate(plant.hill)]
    return Interval([value.lo for value in values], [value.hi for value in values])


def _product(left: Interval | Array, right: Interval | Array) -> Interval:
    """The matrix product, rounded outward."""
    if not isinstance(left, Interval):
        left = Interval(left)
    if not isinstance(right, Interval):
        right = Interval(right)
    terms = left[:, :, None] * right[None]  # terms[i, k, j] = left[i, k] right[k, j]
    total = Interval(0)
    for k in range(len(right.lo)):
        total = total + terms[:, k]
    return total
