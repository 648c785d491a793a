"""What a user must know who takes a continuous filter away at a fixed step."""

import logging
import math
from collections.abc import Mapping

from surefilter._numerics.rounding import printed
from surefilter._parts.runtime import AnyRuntime, Runtime
from surefilter._run.coverage import SAMPLED_DESIGN
from surefilter._run.holding import settled_rms
from surefilter._run.linear import LinearRuntime, plants_of

log = logging.getLogger("surefilter")

HARMLESS = 1.01  # the factor by which holding may raise the RMS error without a warning


def step_warning(runtime: AnyRuntime, bounds: Mapping[str, float], step: float | None) -> str:
    """Why the certified bound may fail for readings that are held for `step`, or "" if it does not."""
    if step is None or not isinstance(runtime, Runtime) or runtime.period != 0:
        return ""
    if runtime.holds_covered and step <= runtime.longest_gap:
        return ""
    uncovered = f"The proof is for a filter that sees y at all times, and does not cover a step of {step:g}."
    if runtime.longest_gap == 0:  # a family that covers no hold has a cure of its own
        return " ".join([uncovered, *runtime.notes[:1]])
    if not (isinstance(runtime, LinearRuntime) and plants_of(runtime)):
        return f"{uncovered} For a bound on samples, a sampled design is needed."
    if "h2" not in bounds or len(plants_of(runtime)) > 1:
        return f"{uncovered} {SAMPLED_DESIGN}"
    rms = settled_rms(runtime, step)
    if rms <= HARMLESS * bounds["h2"]:
        return ""
    if math.isinf(rms):
        return f"{uncovered} The estimate lags, by more the faster the plant moves. {SAMPLED_DESIGN}"
    figures = f"the RMS error is about {rms:.3g}, where {printed(bounds['h2'])} is certified"
    return f"{uncovered} At that step {figures}. {SAMPLED_DESIGN}"


def warn_of_step(runtime: AnyRuntime, bounds: Mapping[str, float], step: float | None) -> None:
    if warning := step_warning(runtime, bounds, step):
        log.warning("%s", warning)
