import attrs
import numpy as np
import pytest
from hypothesis import strategies as st

from surefilter import Problem
from surefilter.testing import NoWorseThanZero, WrittenBounds, awkward_plants, dynamics, matrices
from surefilter_hiv_aem import Ellipsoid, Hiv, HivSimulator, Luenberger, QuasiLipschitz, QuasiLipschitzSimulator

pytestmark = pytest.mark.slow

USUAL = {"s": 10, "d": 0.02, "beta": 2.4e-5, "delta": 0.24, "k": 100, "c": 2.4}
methods = st.sampled_from(["covariance", "covariance", "paper"]).map(lambda method: Ellipsoid(method=method))


@st.composite
def quasi_lipschitz(draw, stable=True):
    n, m, p, r = (draw(st.integers(1, top)) for top in (4, 2, 2, 2))
    C, L = draw(matrices(p, n)), None
    if draw(st.integers(0, 3)) == 3:
        L = draw(matrices(n, p, 0.5))
        A = draw(dynamics(n, stable=stable)) + L @ C
    else:
        A = draw(dynamics(n, stable=stable and draw(st.integers(0, 3)) < 3))
        if not stable:  # the readings see only a further state
            A, C, n = np.pad(A, (0, 1)) - np.diag([0] * n + [1]), np.eye(n + 1)[[n] * p], n + 1
    c0, c1, c2, c3 = (draw(st.sampled_from(sizes)) for sizes in ([1, 0], [0, 0, 0.2], [0.1, 0], [0, 0, 0.01]))
    plant = QuasiLipschitz(
        A=A,
        C=C,
        B=draw(matrices(n, m)),
        b=draw(matrices(n, 1, draw(st.sampled_from([0, 0.3])))),
        sigma=draw(matrices(n, 2, draw(st.sampled_from([0.5, 0.0])) if c0 or c1 else 0.5)),
        eta=[draw(st.sampled_from([0.3, 0.0])) if c2 else 0.3 for _ in range(p)],
        Cz=draw(matrices(r, n)),
        **{"c0": c0, "c1": c1, "c2": c2, "c3": c3},
        Xplus=10 if c1 or c3 else None,
    )
    simulation = QuasiLipschitzSimulator(disturbance=[f"{(c0 / m) ** 0.5} * cos(t / {j + 2})" for j in range(m)])
    return Problem(plant, None, Luenberger(L=L), draw(methods), simulation)


@st.composite
def infections(draw):
    true = {name: value * draw(st.sampled_from([1, 0.9, 1.1])) for name, value in USUAL.items()}
    x1 = true["delta"] * true["c"] / (true["beta"] * true["k"])
    x2 = (true["s"] - true["d"] * x1) / true["delta"]
    rest, width = np.array([x1, x2, true["k"] * x2 / true["c"]]), draw(st.sampled_from([1, 0.5]))
    held = draw(st.booleans())
    plant = Hiv(
        **{name: [value, value * draw(st.sampled_from([1, 1.05, 1.4]))] for name, value in true.items()},
        x_min=rest * (1 - width),
        x_max=rest * (1 + 1.5 * width),
        sigma=[draw(st.sampled_from([0.3, 0.0]))] * 3,
        eta=[0, 0] if held else [draw(st.sampled_from([0.7, 10])) for _ in range(2)],
        y_error=[draw(st.sampled_from([20, 2])), draw(st.sampled_from([100, 10]))] if held else None,
        Cz=draw(st.sampled_from([[0, 1, 0], None, [1, 1, 0]])),
    )
    L, A = [[8, 0], [0, 3], [0, 18]], [[-0.02, 0, 0], [0, -2.4, 0], [0, 100, -2.4]]
    structure = draw(st.sampled_from([Luenberger(), Luenberger(), Luenberger(L=L), Luenberger(A=A, L=L)]))
    return Problem(plant, None, structure, draw(methods), HivSimulator(x0=rest, xhat0=rest, parameters=true))


@st.composite
def awkward_problems(draw):
    linear = draw(awkward_plants().filter(lambda plant: len(plant.A) <= 6))
    c0 = draw(st.sampled_from([0, 1]))
    plant = QuasiLipschitz(A=linear.A, B=linear.B, C=linear.C, sigma=linear.B, eta=linear.D, Cz=linear.L, c0=c0)
    return Problem(plant, certificate=draw(methods))


class TestHivAem(NoWorseThanZero, WrittenBounds):
    awkward = awkward_problems()
    problems = st.one_of(quasi_lipschitz(), quasi_lipschitz(), infections())
    unstable = quasi_lipschitz(stable=False)
    count = 16

    def in_other_units(self, problem, rng):
        """Of time, and where they are free, of the readings. Those of a state would change its bound."""
        plant, f, (T, Y) = problem.plant, problem.filter, 10 ** rng.uniform(-3, 3, 2)
        if isinstance(plant, Hiv):
            Y, changes = 1, {name: T * np.array(getattr(plant, name)) for name in USUAL}
        else:
            changes = {name: T * getattr(plant, name) for name in "AbB"}
            changes |= {"C": Y * plant.C, "c2": Y**2 * plant.c2, "c3": Y**2 * plant.c3}
        plant = plant.replace(sigma=T**0.5 * plant.sigma, eta=Y / T**0.5 * plant.eta, **changes)
        f = Luenberger(A=T * f.A, b=T * f.b, L=T / Y * f.L) if f.given else f
        return attrs.evolve(problem, plant=plant, filter=f)
