"""Why there is no band, in the model's own names, and what to try."""

import numpy as np

from surefilter.equations._proof.columns import Linearised
from surefilter.equations._proof.formulas import middle
from surefilter.equations._proof.system import System
from surefilter.equations._proof.terms import Term
from surefilter.equations._search.estimate import Estimator
from surefilter.equations._search.least import Solution
from surefilter.plugin import Array, hidden_mode, mode_text


def hidden_states(model: Linearised) -> str | None:
    """The reason, if a mode of A* neither decays nor shows in C*."""
    system, A, C = model.system, middle(model.A), middle(model.C)
    mode = hidden_mode(A, C, discrete=system.sampled)
    if mode is None:
        return None
    pencil = np.vstack([A - mode * np.eye(len(A)), C])
    for axis in (1, 0) * 3:  # so that units do not decide which states take part
        norms = np.abs(pencil).max(axis=axis, keepdims=True)
        pencil = pencil / np.where(norms > 0, norms, 1)
    _, values, directions = np.linalg.svd(pencil)
    share = np.abs(directions[values <= max(values[-1], 1e-10)]).max(axis=0)
    names = ", ".join(name for name, part in zip(system.states, share, strict=True) if part > 1e-6)
    at_the_slopes = " at the middle of the model's slopes" if (model.S > 1e-9 * np.abs(model.K)).any() else ""
    return (
        f"an error in {names} neither decays nor shows in a sensor{at_the_slopes} (the mode {mode_text(mode)}), so no "
        f"gain of this observer can be certified. Add a sensor that depends on {names}, or leave out a state that "
        "nothing you want depends on"
    )


def why_no_band(estimator: Estimator, L: Array) -> str:
    system, found = estimator.system, estimator.responses(L)
    if not found.radius < 1:
        return (
            f"no gain was found under which the error decays: it grows {found.radius:.4g} times in each cycle of "
            "readings. Read the sensors more often, or add one"
        )
    solution = estimator.solution(L, found)
    shares = _shares_of_the_loop(estimator, L, solution)
    if not len(shares) or not shares.max() > 0.01:
        return (
            f"the rounding of {system.precision.name} feeds the error back on itself. The error's time constant is "
            f"{found.cycles:.3g} cycles of readings. If that is long, ask for a shorter `time_constant`. If the plant "
            "grows many times within a period, shorten the period"
        )
    term = estimator.columns.model.groups.terms[int(shares.argmax())]
    states = [name for name in system.states if name in system.names_in(term.formulas)]
    ranges = "give a `range` to" if system.unranged.intersection(states) else "narrow the range of"
    return (
        f"the slope of {described(system, term)} varies too much over the ranges: it feeds the error back on itself "
        f"with a loop gain of {solution.loop_gain:.3g}, which must be under 1. The search for a gain is local. Try to "
        f"{ranges} {', '.join(states)}, or to add a sensor for it. If that term is bounded but steep, or acts after a "
        "delay, type it as a parameter with the range of its values"
    )


def described(system: System, term: Term) -> str:
    """What a user would call a term."""
    if term.name in system.definitions:
        return term.name
    if term.name in system.f:
        return f"the formula for {term.name}"
    if term.name in system.h or term.name in system.g:
        return f"the formula of {term.name}"
    return f"the noise of {term.name.removesuffix('.peak')}" if term.name.endswith(".peak") else term.name


def term_of_each_scalar(estimator: Estimator) -> Array:
    """The index of each scalar's term, or -1."""
    columns, model = estimator.columns, estimator.columns.model
    terms = np.full(columns.count, -1)
    terms[columns.sensed], terms[columns.shown] = model.in_h, model.in_g
    terms[columns.noded] = np.tile(model.in_f, len(columns.mesh.times))
    return terms


def _shares_of_the_loop(estimator: Estimator, L: Array, solution: Solution) -> Array:
    """Each term's share of the loop gain: its part of the feedback, between the left and right Perron vectors."""
    size = 2 * len(L)
    feedback = np.nan_to_num(solution.feedback[:size], posinf=1e300)
    right, left = (
        np.abs(vectors[:, values.real.argmax()]) for values, vectors in map(np.linalg.eig, (feedback, feedback.T))
    )
    slopes = estimator.columns.sizes(L).slope[solution.cells, np.arange(estimator.columns.count)]
    by_scalar = (left @ solution.M[:size]) * (slopes @ right) / (left @ feedback @ right)
    terms = term_of_each_scalar(estimator)
    return np.array([by_scalar[terms == j].sum() for j in range(len(estimator.columns.model.K))])
