"""The RMS sensor's guarantee, in words that name only what the plant has."""

from typing import Any

from surefilter_hiv_aem._plant import Hiv, ranges


def guarantee(plant: Any, bound: str) -> str:
    claim = f"From any start, limsup E|Cz (x - xhat)|^2 <= {bound}^2, and likewise for each state"
    if provisos := _provisos(plant):
        return (
            f"{claim}, provided that {', and '.join(provisos)}; "
            "this bounds a mean square, not a single path, and the assumptions are not verified."
        )
    return f"{claim}; this bounds a mean square, not a single path."


def _provisos(plant: Any) -> list[str]:
    """The assumptions that the guarantee rests on."""
    if isinstance(plant, Hiv):
        box = " x ".join(f"[{lo:.15g}, {hi:.15g}]" for lo, hi in zip(plant.x_min, plant.x_max, strict=True))
        provisos = [f"the state stays in the box {box}"]
        if any(low < high for low, high in ranges(plant)):
            provisos.append("the parameters stay in their ranges (they may vary)")
        if plant.y_error.any():
            provisos.append("at every instant the RMS of each reading's other errors is within y_error")
    else:
        provisos = []
        # A residual of zero needs saying only if the plant has a formula that may give it another value.
        if plant.c0 or plant.c1 or plant.f:
            provisos.append(_residual_bound("w", plant.c0, plant.c1))
        if plant.c2 or plant.c3 or plant.g:
            provisos.append(_residual_bound("v", plant.c2, plant.c3))
        if plant.c1 or plant.c3:
            provisos.append(f"limsup E|x|^2 <= {plant.Xplus:.15g}")
    if plant.sigma.any() and plant.eta.any():
        provisos.append("the white noises are independent and at most sigma and eta")
    elif plant.sigma.any() or plant.eta.any():
        provisos.append(f"the white noise is at most {'sigma' if plant.sigma.any() else 'eta'}")
    return provisos


def _residual_bound(name: str, constant: float, growth: float) -> str:
    terms = []
    if constant:
        terms.append(f"{constant:.15g}")
    if growth:
        terms.append(f"{growth:.15g} |x|^2")
    return f"|{name}|^2 <= {' + '.join(terms)}" if terms else f"{name} = 0"
