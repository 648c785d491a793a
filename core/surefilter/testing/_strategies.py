"""Random matrices and plants."""

from typing import Any

import numpy as np
from hypothesis import strategies as st

from surefilter._numerics.systems import spectral_radius
from surefilter._parts.uncertainty import Polytope
from surefilter._types import Array


@st.composite
def matrices(draw: st.DrawFn, rows: int, columns: int, size: float = 1.0) -> Array:
    """Gaussian entries of about this `size`. In one matrix out of four some are zero, but never all."""
    rng = np.random.default_rng([draw(st.integers(0, 2**32 - 1)), rows, columns])
    M = size * rng.standard_normal((rows, columns))
    if rng.random() < 0.25:
        M[(rng.random(M.shape) < 0.4) & (np.abs(M) < np.abs(M).max(initial=0))] = 0
    return M


@st.composite
def dynamics(draw: st.DrawFn, order: int, *, discrete: bool = False, stable: bool = True) -> Array:
    """A square matrix whose worst mode is clearly stable, or clearly unstable."""
    A, share = draw(matrices(order, order)), draw(st.integers(1, 8)) / 10
    if discrete:
        A = A if spectral_radius(A) > 1e-3 else A + np.eye(order)
        return A * (1 - share if stable else 1 + share) / spectral_radius(A)
    return A - (np.linalg.eigvals(A).real.max() + (2 * share if stable else -share)) * np.eye(order)


@st.composite
def polytopes(draw: st.DrawFn, plant: Any, *keys: str, size: float = 0.05) -> Polytope:
    """`plant` and one or two more vertices, at which the matrices `keys` differ from its own by about `size`."""
    own = {key: getattr(plant, key) for key in keys}
    others = [
        {key: M + draw(matrices(len(M), len(M.T), size)) for key, M in own.items()}
        for _ in range(draw(st.integers(1, 2)))
    ]
    return Polytope(vertex=[own, *others])


@st.composite
def lti_plants(draw: st.DrawFn, *, discrete: bool = False, stable: bool = True) -> Any:
    """An `lti.state_space` of order 1 to 3, with noise on every sensor."""
    from surefilter.lti import StateSpace

    n, p, r = draw(st.integers(1, 3)), draw(st.integers(1, 2)), draw(st.integers(1, 2))
    m = draw(st.integers(1, 2))
    return StateSpace(
        A=draw(dynamics(n, discrete=discrete, stable=stable)),
        B=np.hstack([draw(matrices(n, m)), np.zeros((n, p))]),
        C=draw(matrices(p, n)),
        D=np.hstack([draw(matrices(p, m, 0.1)), 0.3 * np.eye(p)]),
        L=draw(matrices(r, n)),
        dt=0.1 if discrete else 0.0,
    )
