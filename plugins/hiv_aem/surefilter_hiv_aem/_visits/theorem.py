"""Infected cells stay within a fixed factor of the virus. The proof and the bands of `run` trust this module.

The model is linear and cooperative in (x2, x3), so x2 >= 0 and x3 > 0 persist. The ratio r = x2 / x3 obeys

    dr/dt = beta x1 + (c - delta) r - k r^2,    so    g0(r) <= dr/dt <= g1(r),

where g0 and g1 take each rate at its worse end. Both are concave, and not negative at 0. So g0(r0) >= 0 gives
g0 >= 0 on [0, r0], and g1(r1) <= 0 gives g1 <= 0 from r1 on: r cannot fall while below r0, nor rise while above r1.
Once in [r0, r1], it never leaves. At rest g0(r) <= 0 <= g1(r), which puts it there.

A reading y is within the factor E of x3. Hence r0 y / E <= x2 <= r1 y E, and x2 is within the factor
E sqrt(r1 / r0) of the estimate sqrt(r0 r1) y.
"""

import math
from collections.abc import Iterator
from fractions import Fraction
from typing import Any

import attrs

from surefilter.lmi import Inequality, Unknowns, exact
from surefilter.plugin import Interval, Problem
from surefilter_hiv_aem._visits.plant import Visits


@attrs.frozen
class Slope:
    """g(r) = u + b r - k r^2, in exact arithmetic."""

    u: Fraction
    b: Fraction
    k: Fraction

    def __call__(self, r: Any) -> Any:
        return self.u + self.b * r - self.k * r * r


def slopes(plant: Visits) -> tuple[Slope, Slope]:
    """g0 and g1: the least and the greatest dr/dt. A 0 marks the low end of a range, and a 1 the high end."""
    beta0, beta1 = exact(plant.beta)
    healthy0, healthy1 = exact(plant.healthy)
    delta0, delta1 = exact(plant.delta)
    k0, k1 = exact(plant.k)
    c0, c1 = exact(plant.c)
    g0 = Slope(u=beta0 * healthy0, b=c0 - delta1, k=k1)
    g1 = Slope(u=beta1 * healthy1, b=c1 - delta0, k=k0)
    return g0, g1


def assay_factor(plant: Visits) -> Fraction:
    """E = 10^log10_error, rounded up."""
    return Fraction(float((Interval(10.0) ** plant.log10_error).hi))


def analysis(problem: Problem, unknown: Unknowns) -> Iterator[Inequality]:
    """It needs no witness: r0 and r1 are the filter."""
    g0, g1 = slopes(problem.plant)
    E = assay_factor(problem.plant)
    ratio = exact(problem.filter.ratio)
    r0, r1 = ratio[0, 0], ratio[0, 1]
    yield r0 > 0
    yield r0 <= r1
    yield g0(r0) >= 0
    yield g1(r1) <= 0
    yield E**2 * r1 <= unknown.bound_squared("factor") * r0


def gain(r0: float, r1: float) -> float:
    """The estimate for a load of 1."""
    return math.sqrt(r0) * math.sqrt(r1)


def log_cells_per_reading(plant: Visits, r0: float, r1: float) -> Interval:
    """[log(r0 / E), log(r1 E)], which holds log(x2 / y) at a visit."""
    log_E = Interval(assay_factor(plant)).log()
    return Interval(r0, r1).log() + (-log_E).hull(log_E)


def growth_rates(plant: Visits, r0: float, r1: float) -> Interval:
    """[-fall, rise], which holds d log x2 / dt = beta x1 / r - delta at all times."""
    return Interval(*plant.beta) * Interval(*plant.healthy) / Interval(r0, r1) - Interval(*plant.delta)
