"""A search for a point at which a given regulation leaves its declared sector."""

import numpy as np

from surefilter.plugin import Array, Expression, InputError, Interval, OutOfDomain, peak

TOLERANCE = 1e-9  # relative to the sector
OFFSET = 1e-12  # the g(0) that rounded constants may leave
SIZES = np.geomspace(1e-12, 1e12, 2401)


def require_in_sector(g: Expression, gene: int, lower: float, upper: float) -> None:
    """Refuse a g that surely leaves the sector. Passing proves nothing: the certificate is for the sector."""
    name, slack = f"x{gene}", TOLERANCE * max(abs(lower), abs(upper))
    if g.variables - {name}:
        raise InputError(f"entry {gene} is '{g}'. Write it as a formula in {name} alone", "g")

    def ratio(s: Array) -> Array:
        """g(s) / s. Where that seems outside the sector, rounding gets the benefit of the doubt."""
        values = g(**{name: s}) / s
        suspect = ~((lower - slack <= values) & (values <= upper + slack))
        if suspect.any():
            enclosure = (g.enclose(**{name: Interval(s[suspect])}) - at_zero) / s[suspect]
            values[suspect] = np.clip((lower + upper) / 2, enclosure.lo, enclosure.hi)
        return values

    try:
        at_zero = g.enclose(**{name: Interval(0)})
        if abs(at_zero).lo > OFFSET:
            raise InputError(f"'{g}' is {at_zero.hi:.6g} at {name} = 0. Subtract that, so that g(0) = 0", "g")
        with np.errstate(all="ignore"):
            greatest, above = max(peak(ratio, side) for side in (SIZES, -SIZES[::-1]))
            depth, below = max(peak(lambda s: -ratio(s), side) for side in (SIZES, -SIZES[::-1]))
    except OutOfDomain as error:
        raise InputError(f"'{g}' is not defined for every {name}: {error}. Correct it", "g") from None
    excess, s, value = max((greatest - upper, above, greatest), (lower + depth, below, -depth))
    if excess > slack:
        raise InputError(
            f"gene {gene} leaves its sector [{lower:g}, {upper:g}]: g(s)/s is {value:.10g} at s = {s:.4g}, "
            f"and spans [{-depth:.6g}, {greatest:.6g}]. Widen l_lower and l_upper to hold that, or correct g",
            "g",
        )
