import os
from pathlib import Path

import attrs
import numpy as np
import pytest
from hypothesis import strategies as st

from surefilter import Parameters, Polytope, Problem
from surefilter.lti import H2, CurrentObserver, EnergyToPeak, FullOrder, Hinf, NormBounded, Observer, StateSpace
from surefilter.testing import (
    NoWorseThanZero,
    WrittenBounds,
    assert_expected,
    awkward_plants,
    cases,
    dynamics,
    lti_plants,
    matrices,
    polytopes,
)

pytestmark = pytest.mark.slow


@st.composite
def random_problems(draw, stable=True):
    discrete = draw(st.booleans())
    certificate = draw(st.sampled_from([H2(), Hinf(), EnergyToPeak()]))
    kind = draw(st.sampled_from(["polytope", "norm_bounded", "full_order", "observer"]))
    designed_observer = stable and kind == "observer"
    plant = draw(lti_plants(discrete=discrete, stable=draw(st.booleans()) if designed_observer else stable))
    n, m, p, r = (plant.sizes[size] for size in "nmpr")
    if kind == "observer":
        return Problem(plant, None, Observer() if stable else Observer(K=np.zeros((n, p))), certificate)

    uncertainty, varying = None, draw(st.booleans())
    if kind == "polytope":
        uncertainty = draw(polytopes(plant, "A", "B", "C", size=0.08)).replace(varying=varying)
    elif kind == "norm_bounded":
        q, l = draw(st.integers(1, 2)), draw(st.integers(1, 2))
        shapes = {"H1": (n, q), "H2": (p, q), "E1": (l, n), "E2": (l, m)}
        uncertainty = NormBounded(
            **{name: draw(matrices(*shape, 0.25)) for name, shape in shapes.items()}, varying=varying
        )

    structure = FullOrder()
    if draw(st.integers(0, 2)) == 2:
        order = draw(st.integers(1, 3))
        structure = FullOrder(
            Af=draw(dynamics(order, discrete=discrete)), Bf=draw(matrices(order, p)), Cf=draw(matrices(r, order))
        )
        if discrete or certificate == Hinf():
            structure = attrs.evolve(structure, Df=draw(matrices(r, p, 0.3)))
    return Problem(plant, uncertainty, structure, certificate)


@st.composite
def awkward_problems(draw):
    plant = draw(awkward_plants(discrete=draw(st.booleans())))
    certificate = draw(st.sampled_from([H2(), Hinf(), EnergyToPeak()]))
    kind = "nominal" if len(plant.A) > 3 else draw(st.sampled_from(["nominal", "polytope", "norm_bounded"]))
    if kind == "nominal":
        structures = [Observer(), FullOrder(), CurrentObserver() if plant.dt else FullOrder(feedthrough=True)]
        return Problem(plant, None, draw(st.sampled_from(structures)), certificate)
    varying = draw(st.booleans())
    if kind == "norm_bounded":  # the sensors' gain
        ball = NormBounded(H2=0.1 * plant.D[:, -1:] / plant.D[-1, -1], E1=plant.C[-1:], varying=varying)
        return Problem(plant, ball, certificate=certificate)
    key = draw(st.sampled_from("CB"))
    vertices = [{key: gain * getattr(plant, key)} for gain in (0.9, 1.1)]
    certificate = certificate.replace(method=draw(st.sampled_from([None, None, "lmi"])))
    return Problem(plant, Polytope(vertex=vertices, varying=varying), certificate=certificate)


@st.composite
def minimax_problems(draw, stable=True):
    """One or two parameters, in A and in the sensors' gain, with any order and perhaps feedthrough."""
    discrete = draw(st.booleans())
    plant = draw(lti_plants(discrete=discrete, stable=stable))
    change = draw(matrices(*plant.A.shape, 0.08))
    A = [
        [f"{a!r} + ({d!r})*a" for a, d in zip(*rows, strict=True)]
        for rows in zip(plant.A.tolist(), change.tolist(), strict=True)
    ]
    C = [[f"({c!r})/g" for c in row] for row in plant.C.tolist()]
    ranges = {"a": [-1, 1], "g": draw(st.sampled_from([1, [0.8, 1.25]]))}
    structure = FullOrder(order=draw(st.sampled_from([None, 1, 3, "auto"])), feedthrough=draw(st.booleans()))
    plant = StateSpace(A=A, B=plant.B, C=C, D=plant.D, L=plant.L, dt=plant.dt)
    certificate = draw(st.sampled_from([H2, Hinf, EnergyToPeak]))
    if draw(st.integers(0, 5)) == 5:  # the same set, by LMIs
        return Problem(plant, Parameters(range=ranges, varying=draw(st.booleans())), None, certificate(method="lmi"))
    return Problem(plant, Parameters(range=ranges), structure, certificate(method="minimax"))


class TestMinimax(NoWorseThanZero):
    problems = minimax_problems()
    unstable = minimax_problems(stable=False)
    count = 8

    def in_other_units(self, problem, rng):
        """Those of the readings."""
        plant, unit = problem.plant, 10 ** rng.uniform(-3, 3)
        C = [
            [f"{unit!r}*({c!r})/g" for c in row] for row in (plant.C * np.mean(problem.uncertainty.range["g"])).tolist()
        ]
        return attrs.evolve(problem, plant=plant.replace(C=C, D=unit * plant.D))

    def with_wilder_plant(self, problem):
        return attrs.evolve(problem, plant=problem.plant.replace(B=1e3 * (np.abs(problem.plant.B) + 1)))

    def test_most_designs_have_a_floor(self):
        designs = self._certified()
        assert sum(bool(design.floors) for design in designs) >= len(designs) / 2


@pytest.mark.skipif("SUREFILTER_PROBLEMS" not in os.environ, reason="only in the soundness search")
@pytest.mark.parametrize("case", cases(Path(__file__).parent / "cases" / "deep"), ids=lambda case: case.stem)
def test_slowest_case(case):
    assert_expected(case)


class TestLti(WrittenBounds, NoWorseThanZero):
    awkward = awkward_problems()
    problems = random_problems()
    unstable = random_problems(stable=False)
    units = ("n", "p", "nf")
    count = 30
