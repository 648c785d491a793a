"""What the guarantee says of each sample: its pointwise bounds, and the reasons to doubt them."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from surefilter._parts.runtime import Runtime
from surefilter._types import Array


def pointwise_bounds(bounds: Mapping[str, float]) -> dict[str, float]:
    """By the names of their columns."""
    names = {"rms": "bound", "h2": "bound", "energy_to_peak": "bound_per_unit_energy"}
    names |= {measure: f"bound_{measure[4:]}" for measure in bounds if measure.startswith("rms_")}
    return {names[measure]: bound for measure, bound in bounds.items() if measure in names}


def doubts_about(
    runtime: Runtime, y: Array, u: Array, missing: Array, gaps: Array, censored: Array | None
) -> dict[str, Array]:
    doubts: dict[str, Any] = {}
    if missing.any() and not runtime.holds_covered:
        lost = missing.all(axis=1) & runtime.losses_covered
        doubts["a reading is missing"] = missing.any(axis=1) & ~lost
    if np.isnan(u).any():
        doubts["a known input is missing"] = np.isnan(u).any(axis=1)
    if censored is not None and not runtime.holds_covered:
        doubts["a reading is under a detection limit"] = censored
    if runtime.y_range is not None:
        doubts["a reading is outside the box"] = ((y < runtime.y_range[0]) | (y > runtime.y_range[1])).any(axis=1)
    if runtime.period != 0:
        doubts["samples before it are absent"] = gaps > (2 if runtime.losses_covered else 1)
    elif runtime.longest_gap == 0:
        doubts["the reading is held, which the design did not allow for"] = gaps >= 0
    else:
        doubts[f"the gap before it is longer than {runtime.longest_gap:.3g}"] = gaps > runtime.longest_gap
    return doubts
