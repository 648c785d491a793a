"""The keys of a plant, from a model of python-control or SciPy."""

import logging
import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from surefilter.plugin import InputError, suggestion

log = logging.getLogger("surefilter")

_KNOWN = re.compile(r"u(\d*|\[\d+\]|_\w+)")  # u, u1, u[0] or u_motor


def is_model(model: Any) -> bool:
    """Whether it is a linear model in any form, though only a state-space one will do."""
    return any(all(hasattr(model, name) for name in names) for names in ("ABCD", ("num", "den"), ("to_ss",)))


def keys_of_model(system: Any, known_inputs: Sequence[int | str] | None, *, has_dt: bool) -> dict[str, Any]:
    if not all(hasattr(system, name) for name in "ABCD"):
        cure = "model.to_ss()" if hasattr(system, "to_ss") else "control.ss(model)"
        raise InputError(
            f"this {type(system).__name__} has no states to estimate. Convert it with {cure}, and choose L"
        )
    B, D = np.atleast_2d(system.B), np.atleast_2d(system.D)
    keys = {"A": system.A, "B": system.B, "C": system.C, "D": system.D}
    if known := _known_columns(list(getattr(system, "input_labels", ())), B.shape[1], known_inputs):
        keys |= {"B": np.delete(B, known, 1), "D": np.delete(D, known, 1), "Bu": B[:, known], "Du": D[:, known]}
    return keys if has_dt else keys | {"dt": _period(system)}


def _period(system: Any) -> Any:
    """0 in continuous time, and True in discrete time with any period. The libraries differ on what None means."""
    dt = getattr(system, "dt", 0)
    if dt is not None:
        return dt or 0
    if hasattr(system, "isdtime"):
        raise InputError(
            "this model has dt=None, so it could be continuous or discrete. Say which, with dt=0, dt=True or its "
            "period, in the model or in StateSpace.from_system(model, dt=...)",
            "dt",
        )
    return any(base.__name__ == "dlti" for base in type(system).__mro__) or 0


def _known_columns(labels: list[str], count: int, known_inputs: Sequence[int | str] | None) -> list[int]:
    if known_inputs is None:
        return _named_as_known(labels)
    columns = []
    for name in [known_inputs] if isinstance(known_inputs, str | int) else known_inputs:
        if name not in labels and name not in range(count):
            choices = labels or [str(column) for column in range(count)]
            raise InputError(f"the model has no input {name!r}. {suggestion(name, choices)}", "known_inputs")
        columns.append(labels.index(name) if isinstance(name, str) else int(name))
    if len(set(columns)) == count:
        raise InputError("every input is known, so there is no disturbance. Add one to the model", "known_inputs")
    return list(dict.fromkeys(columns))


def _named_as_known(labels: list[str]) -> list[int]:
    """Inputs that are called u are known, beside others that are not. python-control calls all unnamed ones u[i]."""
    known = [column for column, label in enumerate(labels) if _KNOWN.fullmatch(label)]
    if 0 < len(known) < len(labels):
        return known
    are_unnamed = all(re.fullmatch(r"u\[\d+\]", label) for label in labels)
    if not are_unnamed and not all(re.match(r"[wvdn](\d|\[|_|$)|noise|dist", label) for label in labels):
        log.warning(
            "The model's inputs %s are all taken as disturbances. Name any that are known in "
            "StateSpace.from_system(model, known_inputs=[...]).",
            ", ".join(labels),
        )
    return []
