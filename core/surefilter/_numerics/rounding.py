"""Rounding to the safe side."""

import math
from decimal import ROUND_CEILING, ROUND_FLOOR, Context, Decimal
from fractions import Fraction


def round_up(value: Fraction | float) -> float:
    """The least float64 that is not below `value`."""
    nearest = float(value)
    return nearest if nearest >= value else math.nextafter(nearest, math.inf)


def round_down(value: Fraction | float) -> float:
    """The greatest float64 that is not above `value`."""
    return -round_up(-value)


def sqrt_up(value: Fraction | float) -> float:
    """A float64 that is not below the square root of `value`, and within rounding of it."""
    root = math.sqrt(round_up(value))
    return root if Fraction(root) ** 2 >= value else math.nextafter(root, math.inf)


def printed(value: float, *, up: bool = True, digits: int = 5) -> str:
    """A short decimal that, read back as a float64, is on the safe side of `value`."""
    if not math.isfinite(value):
        return str(value)
    short = Context(digits, ROUND_CEILING if up else ROUND_FLOOR).plus(Decimal(repr(float(value))))
    return f"{float(short):.{digits}g}"
