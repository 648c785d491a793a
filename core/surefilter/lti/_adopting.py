"""The keys of a plant, from a model of python-control or SciPy."""

import logging
import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from surefilter.lti._realisation import realised
from surefilter.plugin import InputError, suggestion, to_array, under

log = logging.getLogger("surefilter")

_KNOWN = re.compile(r"u(\d*|\[\d+\]|_\w+)")  # u, u1, u[0] or u_motor
_NOISE = re.compile(r"[wvdn](\d|\[|_|$)|noise|dist")
_UNNAMED = re.compile(r"[uxy]\[\d+\]")


def is_model(model: Any) -> bool:
    """Whether it is a linear model in any form."""
    return any(all(hasattr(model, name) for name in names) for names in ("ABCD", ("num", "den"), ("to_ss",)))


def keys_of_model(
    system: Any, known_inputs: Sequence[int | str] | None, given: Mapping[str, Any], *, named: bool
) -> dict[str, Any]:
    """The keys that the model sets, beside the `given` ones. Its inputs are split into u and the noise."""
    keys = _matrices(system)
    B, D = np.atleast_2d(keys["B"]), np.atleast_2d(keys["D"])
    labels, count = list(getattr(system, "input_labels", ())), B.shape[1]
    has_covariances = given.get("Q") is not None
    if known_inputs is None and has_covariances:
        known_inputs = _known_beside_noises(labels, count, given)
    if known := _known_columns(labels, count, known_inputs, needs_noise="G" not in given):
        keys |= {"B": np.delete(B, known, 1), "D": np.delete(D, known, 1), "Bu": B[:, known], "Du": D[:, known]}
    if has_covariances:
        noise_entries = {"G": keys.pop("B"), "H": keys.pop("D")}
        keys |= noise_entries if len(known) < count else {}
    if named:
        keys |= _names(system, [labels[column] for column in known if labels], has_states="L" not in {*keys, *given})
    return keys if "dt" in given else keys | {"dt": _period(system)}


def _matrices(system: Any) -> dict[str, Any]:
    """The states of a transfer function mean nothing to its user, so what is estimated is C x."""
    if all(hasattr(system, name) for name in "ABCD"):
        return {name: getattr(system, name) for name in "ABCD"}
    if hasattr(system, "to_tf") and hasattr(system, "to_ss") and not hasattr(system, "input_labels"):  # SciPy's
        ratio = system.to_tf()
        numerators = [[row] for row in np.atleast_2d(ratio.num)]
        matrices = realised(numerators, [[ratio.den]] * len(numerators))
    elif hasattr(system, "num") and hasattr(system, "den"):
        matrices = realised(system.num, system.den)
    else:
        raise InputError(f"this {type(system).__name__} has no states. Give a state-space model or a transfer function")
    return matrices | {"L": matrices["C"]}


def _known_beside_noises(labels: list[str], count: int, given: Mapping[str, Any]) -> Sequence[int]:
    """As for MATLAB's `kalman`, the noises are the last inputs, as many as Q has rows. Names go first, though."""
    if "G" in given:
        return range(count)
    with under("Q"):
        noises = len(np.atleast_1d(to_array(given["Q"])))
    if noises > count:
        raise InputError(
            f"this is for {noises} noises, but the model has only {count} inputs. If every input is known, give G, "
            "by which the noise enters",
            "Q",
        )
    called_known = [column for column, label in enumerate(labels) if _KNOWN.fullmatch(label)]
    if 0 < len(called_known) < count:
        return called_known
    called_noise = [column for column, label in enumerate(labels) if _NOISE.match(label)]
    if len(called_noise) == noises:
        return [column for column in range(count) if column not in called_noise]
    return range(count - noises)


def _names(system: Any, inputs: list[str], *, has_states: bool) -> dict[str, Any]:
    """The model's own names. python-control's for unnamed signals, such as y[0], are none."""
    groups = {"readings": getattr(system, "output_labels", ()), "inputs": inputs}
    if has_states:
        groups["outputs"] = getattr(system, "state_labels", ())
    return {key: list(names) for key, names in groups.items() if names and not all(map(_UNNAMED.fullmatch, names))}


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


def _known_columns(
    labels: list[str], count: int, known_inputs: Sequence[int | str] | None, *, needs_noise: bool
) -> list[int]:
    if known_inputs is None:
        return _named_as_known(labels)
    columns = []
    for name in [known_inputs] if isinstance(known_inputs, str | int) else known_inputs:
        if name not in labels and name not in range(count):
            choices = labels or [str(column) for column in range(count)]
            raise InputError(f"the model has no input {name!r}. {suggestion(name, choices)}", "known_inputs")
        columns.append(labels.index(name) if isinstance(name, str) else int(name))
    if needs_noise and len(set(columns)) == count:
        raise InputError("every input is known, so there is no disturbance. Add one to the model", "known_inputs")
    return list(dict.fromkeys(columns))


def _named_as_known(labels: list[str]) -> list[int]:
    """Inputs that are called u are known, beside others that are not. python-control calls all unnamed ones u[i]."""
    known = [column for column, label in enumerate(labels) if _KNOWN.fullmatch(label)]
    if 0 < len(known) < len(labels):
        return known
    are_unnamed = all(re.fullmatch(r"u\[\d+\]", label) for label in labels)
    if not are_unnamed and not all(map(_NOISE.match, labels)):
        log.warning(
            "The model's inputs %s are all taken as disturbances. Name any that are known in "
            "StateSpace.from_system(model, known_inputs=[...]).",
            ", ".join(labels),
        )
    return []
