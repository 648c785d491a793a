"""The filter for other tools: MATLAB, python-control and SciPy."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from surefilter._errors import InputError
from surefilter._export.record import Record
from surefilter._files.atomic import replacing
from surefilter._run.linear import LinearRuntime, step_matrices
from surefilter._tables.table import entries_of
from surefilter._types import Array, FilePath


def write_mat(design: Record, runtime: object, path: FilePath, step: float | None) -> None:
    """The filter's matrices by name, and for a linear one the struct `realisation`, ready for `ss`."""
    from scipy.io import savemat

    assert design.filter is not None
    matrices = {name: M for name, M in entries_of(design.filter).items() if isinstance(M, np.ndarray)}
    content: dict[str, Any] = {**matrices, "bounds": dict(design.bounds), "guarantee": design.guarantee}
    if step is not None and not (isinstance(runtime, LinearRuntime) and runtime.period == 0 and 0 < step < math.inf):
        raise InputError("only a continuous linear filter takes a step, and it must be positive", "step")
    if isinstance(runtime, LinearRuntime):
        r = runtime.outputs
        A, B, b = step_matrices(runtime, step) if step else (runtime.A, runtime.B, runtime.b)
        if not (np.isfinite(A).all() and np.isfinite(B).all()):
            raise InputError("the matrices overflow at this step. Choose a shorter one", "step")
        period = step or (-1.0 if runtime.period is None else runtime.period)  # as MATLAB's Ts
        offsets = {"state_offset": b[:, None], "output_offset": runtime.d[:r, None]}
        content["realisation"] = {"A": A, "B": B, "C": runtime.C[:r], "D": runtime.D[:r], "Ts": period, **offsets}
    with replacing(path) as scratch, scratch.open("wb") as file:
        savemat(file, content, long_field_names=True)


def _state_space(runtime: object) -> tuple[tuple[Array, ...], Any]:
    if not isinstance(runtime, LinearRuntime) or runtime.b.any() or runtime.d.any():
        raise InputError("this filter is not a linear system in one time. Use `run`, or export it to mat", "filter")
    matrices = (runtime.A, runtime.B, runtime.C[: runtime.outputs], runtime.D[: runtime.outputs])
    return tuple(map(np.array, matrices)), True if runtime.period is None else runtime.period


def control_model(runtime: object) -> Any:
    try:
        import control
    except ImportError:
        raise ImportError("this needs python-control: pip install control") from None
    matrices, dt = _state_space(runtime)
    return control.ss(*matrices, dt)


def scipy_model(runtime: object) -> Any:
    from scipy.signal import StateSpace

    matrices, dt = _state_space(runtime)
    return StateSpace(*matrices, dt=dt) if dt else StateSpace(*matrices)
