"""A linear or affine filter as C."""

from __future__ import annotations

import math
import re
from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from surefilter._errors import InputError
from surefilter._files.c_source import c_array, c_comment, c_doubles
from surefilter._files.templates import rendered
from surefilter._types import Array

if TYPE_CHECKING:
    from surefilter._run.linear import LinearRuntime

MOST_TABULATED = 20_000  # numbers, over all patterns of missing readings
_C_WORD = re.compile(r"\w+", re.ASCII)

StepMatrices = Callable[[float, Array], tuple[Array, Array, Array]]


def c_code(runtime: LinearRuntime, name: str, step: float | None, step_matrices: StepMatrices) -> str:
    """`step_matrices` gives A, B and b of a step, from its length and a flag for each missing reading."""
    if runtime.period == 0 and (step is None or not 0 < step < math.inf):
        raise InputError("a continuous filter needs the time between samples. Give a positive --step", "step")
    if runtime.period != 0 and step is not None and not math.isclose(step, runtime.period or step):
        raise InputError(f"this filter is discrete, with period {runtime.period:g}. Leave out --step", "step")
    p, r = runtime.measurements, runtime.outputs
    A, B, b = step_matrices(step or 1.0, np.zeros(p, bool))
    arrays = {"A": A, "B": B, "b": b, "C": runtime.C[:r], "D": runtime.D[:r], "d": runtime.d[:r]}
    # A continuous observer's prediction moves during the step, so each pattern has matrices of its own.
    predicts = runtime.prediction is not None
    uses_present = runtime.D[:r].any()
    is_small = 2**p * (A.size + B.size + b.size) <= MOST_TABULATED
    patterns = predicts and runtime.period == 0 and is_small and not uses_present
    if patterns:
        steps = [step_matrices(step or 1.0, (pattern >> np.arange(p)) % 2 == 1) for pattern in range(2**p)]
        arrays |= {letter: np.array(matrices) for letter, matrices in zip("ABb", zip(*steps, strict=True), strict=True)}
    elif runtime.prediction is not None:
        arrays["P"] = runtime.prediction
    names = runtime.signal_names
    groups = {"Y": names.readings, "U": names.inputs, "Z": names.outputs}
    return rendered(
        "linear.h",
        name=name,
        runtime=runtime,
        period=step or runtime.period,
        predicts=predicts,
        patterns=patterns,
        uses_present=uses_present,
        entries={letter: group for letter, group in groups.items() if all(map(_C_WORD.fullmatch, group))},
        units={signal: c_comment(unit) for signal, unit in names.units.items()},
        doubles=c_doubles(name),
        arrays=[c_array(f"{name}_{letter}", values) for letter, values in arrays.items()],
        rest=c_array(f"{name}_rest", runtime.start(None, np.full(p, np.nan))),
        starts_from_reading=callable(runtime.rest),
    )
