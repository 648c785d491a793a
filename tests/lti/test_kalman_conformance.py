"""The conformance suite on covariances, current estimates, known inputs and bounds for each output."""

import attrs
import numpy as np
import pytest
from hypothesis import strategies as st

from surefilter import Polytope, Problem
from surefilter.lti import H2, CurrentObserver, EnergyToPeak, FullOrder, Hinf, NormBounded, Observer
from surefilter.testing import NoWorseThanZero, WrittenBounds, lti_plants, matrices

pytestmark = pytest.mark.slow


@st.composite
def kalman_plants(draw, *, discrete, stable):
    plant = draw(lti_plants(discrete=discrete, stable=stable))
    n, p, r = (plant.sizes[size] for size in "npr")
    if draw(st.integers(0, 3)) < 3:
        nv = draw(st.integers(1, 2))
        root = draw(matrices(nv + p, nv + p))
        W = root @ root.T + 0.1 * np.eye(nv + p)
        noise = {"Q": W[:nv, :nv], "N": W[:nv, nv:], "R": W[nv:, nv:], "G": draw(matrices(n, nv))}
        plant = plant.replace(B=None, D=None, H=draw(matrices(p, nv, 0.3)), **noise)
    if draw(st.booleans()):
        plant = plant.replace(Bu=draw(matrices(n, 1)), Du=draw(matrices(p, 1, 0.3)))
    if draw(st.booleans()):
        plant = plant.replace(outputs=[f"out{i}" for i in range(r)], units={"out0": "m"})
    return plant


@st.composite
def kalman_problems(draw):
    kind = draw(st.sampled_from(["current", "polytope", "observer", "full_order", "norm_bounded"]))
    discrete = kind == "current" or draw(st.booleans())
    plant = draw(kalman_plants(discrete=discrete, stable=kind not in ("current", "observer") or draw(st.booleans())))
    certificate = draw(st.sampled_from([H2, Hinf, EnergyToPeak]))(each_output=draw(st.booleans()))
    if kind in ("current", "observer"):
        return Problem(plant, None, CurrentObserver() if kind == "current" else Observer(), certificate)
    structure = FullOrder(input_size=draw(st.sampled_from([0.5, 2])) if plant.sizes["nu"] else None)
    if kind == "full_order":
        return Problem(plant, None, structure.replace(feedthrough=True), certificate)
    n, varying = plant.sizes["n"], draw(st.booleans())
    if kind == "norm_bounded":
        ball = NormBounded(H1=draw(matrices(n, 1, 0.2)), E1=draw(matrices(1, n, 0.2)), varying=varying)
        return Problem(plant, ball, structure, certificate)
    names = ["C", "B" if plant.Q is None else "G", *(["Bu"] if plant.sizes["nu"] else [])]
    vertices = [{name: gain * getattr(plant, name) for name in names} for gain in (0.8, 1.1)]
    return Problem(plant, Polytope(vertex=vertices, varying=varying), structure, certificate)


@st.composite
def unstable_problems(draw):
    plant = draw(kalman_plants(discrete=True, stable=False))
    n, p, r = (plant.sizes[size] for size in "npr")
    return Problem(plant, None, CurrentObserver(K=np.zeros((n, p)), M=draw(matrices(r, p))))


class TestKalmanForms(WrittenBounds, NoWorseThanZero):
    problems = kalman_problems()
    unstable = unstable_problems()
    units = ("n", "nf")  # a covariance does not scale as a map does
    count = 24

    def with_wilder_plant(self, problem):
        plant = problem.plant
        if plant.Q is None:
            return super().with_wilder_plant(problem)
        return attrs.evolve(problem, plant=plant.replace(Q=1e6 * plant.Q, R=1e6 * plant.R, N=1e6 * plant.N))
