"""What the RMS sensor's guarantee assumes, in words that name only what the plant has."""

from typing import Any

from surefilter_hiv_aem._plant import Hiv, ranges


def provisos_of(plant: Any) -> list[str]:
    """The assumptions that the guarantee rests on."""
    if isinstance(plant, Hiv):
        box = " x ".join(f"[{lo:.15g}, {hi:.15g}]" for lo, hi in zip(plant.x_min, plant.x_max, strict=True))
        provisos = [f"the state stays in the box {box}"]
        if any(low < high for low, high in ranges(plant)):
            provisos.append("the parameters stay in their ranges (they may vary)")
        if plant.y_error.any():
            provisos.append("at every instant the RMS of each reading's other errors is within y_error")
    else:
        provisos = [_residual_bound("w", plant.c0, plant.c1), _residual_bound("v", plant.c2, plant.c3)]
        if plant.c1 or plant.c3:
            provisos.append(f"limsup E|x|^2 <= {plant.Xplus:.15g}")
    if noises := [name for name in ("sigma", "eta") if getattr(plant, name).any()]:
        provisos.append(f"the white noises are independent and at most {' and '.join(noises)}")
    return provisos


def _residual_bound(name: str, constant: float, growth: float) -> str:
    if not constant and not growth:
        return f"{name} = 0"
    return f"|{name}|^2 <= {constant:.15g} + {growth:.15g} |x|^2"
