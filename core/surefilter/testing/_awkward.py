"""Random plants of the kinds on which floating point goes wrong."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from hypothesis import strategies as st

from surefilter._errors import suggestion
from surefilter._types import Array

DYNAMICS = ("stiff", "lightly_damped", "near_the_edge", "delay_line")
PLANTS = (*DYNAMICS, "barely_observable", "badly_scaled")
KINKS = ("abs({x})", "abs({x} + {x}**2) / (1 + {x}**2)", "max({x}, 0)", "min({x}, 0)", "min(max({x}, -1), 1)")

seeds = st.integers(0, 2**32 - 1)


@st.composite
def awkward_dynamics(draw: st.DrawFn, order: int, *, discrete: bool = False, kinds: Sequence[str] = DYNAMICS) -> Array:
    """A stable square matrix of one of these `kinds`.

    stiff           its rates of decay span 4 to 9 decades
    lightly_damped  a pair of modes has a damping ratio of 1e-5 to 1e-2. At order 1 it is near the edge instead
    near_the_edge   one mode is 1e-6 to 1e-3 from instability
    delay_line      each state feeds the next, and all the modes are the same
    """
    kind = draw(st.sampled_from(_known(kinds, DYNAMICS)))
    return _dynamics(kind, order, discrete, np.random.default_rng(draw(seeds)))


@st.composite
def awkward_plants(draw: st.DrawFn, *, discrete: bool = False, kinds: Sequence[str] = PLANTS) -> Any:
    """A stable `lti.state_space` with noise on every sensor. Its order is 2 to 4, or for a delay line up to 12.

    `kinds` are those of `awkward_dynamics`, and
    barely_observable  one mode reaches the sensors with a weight of 1e-8 to 1e-3
    badly_scaled       the units of the states, the readings and the estimates each span up to 12 decades
    """
    from surefilter.lti import StateSpace

    kind, rng = draw(st.sampled_from(_known(kinds, PLANTS))), np.random.default_rng(draw(seeds))
    n = int(rng.integers(2, 13 if kind == "delay_line" else 5))
    m, p, r = rng.integers(1, 3, size=3)
    A = _dynamics(kind, n, discrete, rng)
    B, C, L = rng.standard_normal((n, m)), rng.standard_normal((p, n)), rng.standard_normal((r, n))
    sensor_noise = np.diag(10 ** rng.uniform(-2.5, 0, p))
    if kind == "barely_observable":
        C[:, 0] *= 10 ** rng.uniform(-8, -3)  # the first state is a mode, since A is triangular
    if kind == "badly_scaled":
        states, readings, estimates = (10 ** rng.uniform(-6, 6, (size, 1)) for size in (n, p, r))
        A, B = states * A / states.T, states * B
        C, sensor_noise, L = readings * C / states.T, readings * sensor_noise, estimates * L / states.T
    return StateSpace(
        A=A,
        B=np.hstack([B, np.zeros((n, p))]),
        C=C,
        D=np.hstack([np.zeros((p, m)), sensor_noise]),
        L=L,
        dt=0.1 if discrete else 0.0,
    )


@st.composite
def kinked_formulas(draw: st.DrawFn, variable: str, size: float = 1.0) -> str:
    """The text of a formula that is 0 where `variable` is 0, has a kink, and has slopes of about this `size`."""
    factor = size * draw(st.sampled_from([1.0, -1.0, 0.5, -0.5]))
    return f"{factor!r} * ({draw(st.sampled_from(KINKS)).format(x=variable)})"


def _known(kinds: Sequence[str], choices: Sequence[str]) -> Sequence[str]:
    for kind in kinds:
        if kind not in choices:
            raise ValueError(f"'{kind}' is not a kind of awkwardness. {suggestion(kind, choices)}")
    return kinds


def _dynamics(kind: str, order: int, discrete: bool, rng: np.random.Generator) -> Array:
    """Block triangular, so that rounding cannot move a mode across the edge."""
    if kind == "delay_line":
        return np.eye(order, k=-1) if discrete else np.eye(order, k=-1) - np.eye(order)
    rates = rng.uniform(0.3, 2, order)
    coupling = np.triu(rng.standard_normal((order, order)), 1)
    oscillates = kind == "lightly_damped" and order > 1
    if kind == "stiff":
        rates *= np.geomspace(1, 10 ** rng.uniform(4, 9), order)
        if discrete:  # the fastest mode takes about a step
            coupling, rates = coupling * rates[:, None] / rates.max(), rates / rates.max()
    elif oscillates:
        frequency = rates[0]
        rates[:2] = frequency * 10 ** rng.uniform(-5, -2)
    elif kind in ("near_the_edge", "lightly_damped"):
        rates[0] = 10 ** rng.uniform(-6, -3)
    A = coupling + np.diag(np.exp(-rates) if discrete else -rates)
    if oscillates and discrete:
        cos, sin = np.cos(frequency), np.sin(frequency)
        A[:2, :2] = A[0, 0] * np.array([[cos, sin], [-sin, cos]])
    elif oscillates:
        A[0, 1], A[1, 0] = frequency, -frequency
    return A
