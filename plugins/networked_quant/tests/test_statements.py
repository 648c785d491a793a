"""What is said around a bound is true, and a default design is a sensible one."""

import numpy as np
import pytest

import surefilter as sf
from surefilter.plugin import Solver
from surefilter_networked_quant import Channel, Hinf, Linear, Stochastic, _designing

SCALAR = {"B": [[1, 0]], "C": 1, "D": [[0, 0.1]], "L": 1}


def test_an_unstable_plant_is_not_said_to_have_no_filter():
    reason = sf.design(sf.Problem(Stochastic(A=1, **SCALAR))).reason
    assert "no certificate of this family can exist" in reason
    assert "E" not in reason


def test_the_guarantee_has_only_the_clauses_that_apply():
    guarantee = sf.design(sf.Problem(Stochastic(A=0.5, **SCALAR), Channel(loss_probability=0.1))).guarantee
    assert "does not foresee" in guarantee
    assert "nothing with probability 0.1" in guarantee
    assert not any(word in guarantee for word in ("late", "quantiser", "sector"))


def test_a_mode_near_the_edge_costs_a_measured_state_nothing():
    plant = Stochastic(A=[[1 - 1e-6, 1], [0, 0.5]], B=[[0, 0], [1, 0]], C=[[1, 0]], D=[[0, 0.1]], L=[[1, 0]])
    design = sf.design(sf.Problem(plant))
    assert design.bounds["hinf"] <= 1.05 * design.lower_bounds["hinf"] < 3


def test_the_rivals_have_the_shape_of_a_design_and_their_own_bounds():
    problem = sf.Problem(Stochastic(A=0.5, **SCALAR), Channel(delay_probability=0.2))
    default = sf.design(problem)
    paper = sf.design(sf.Problem(problem.plant, problem.uncertainty, certificate=Hinf(method="paper")))
    zero, papers = (rival(problem, Solver()) for rival in (_designing._estimating_zero, _designing._with_papers_filter))
    assert zero.bounds["hinf"] == pytest.approx(2, rel=2e-3)
    assert papers.bounds["hinf"] <= paper.bounds["hinf"]
    for proof in (zero, papers):
        assert list(map(np.shape, proof.problem.filter.values())) == list(map(np.shape, default.filter.values()))


def test_rounding_is_not_reported_as_an_attained_error():
    """No sample is on time, but D hands the filter v itself. So the error is a tiny difference of large signals."""
    A, B = [[0.8, -1.1713073045823525], [0, 0.8]], [[-0.3676024493078702], [0.024165538774832466]]
    C, D = [[0, 0], [-1.0732322391327798, -0.4101175931512773]], [[-0.052768556205578465], [0.35210899874360324]]
    plant = Stochastic(A=A, B=B, C=C, D=D, L=[[-1.2439066193207724, -0.17958916390746846]])
    design = sf.design(sf.Problem(plant, Channel(delta=[0.1, 0.1], delay_probability=0.8, loss_probability=0.2)))
    assert design.lower_bounds["hinf"] <= design.bounds["hinf"] < 1e-5


def test_a_filter_in_tiny_units_does_not_blind_the_falsifier():
    idle = Linear(Af=[[0.2, 1e14], [0, 0.3]], Bf=[[1e-3], [1e-17]], Cf=[[0, 0]])
    problem = sf.Problem(Stochastic(A=0.5, **SCALAR), filter=idle)
    assert problem.simulation.falsify(problem, ["hinf"])["hinf"].value == pytest.approx(2, rel=1e-2)


def test_the_falsifier_sees_a_state_that_only_unequal_gains_reach():
    plant, channel = Stochastic(A=0.5, B=1, C=[[1], [1]], L=0.1), Channel(K1=[0.5, 0.5], K2=[1, 1])
    problem = sf.Problem(plant, channel, Linear(Af=0.8, Bf=[[1, -1]], Cf=1))
    assert problem.simulation.falsify(problem, ["hinf"])["hinf"].value == pytest.approx(5.2, rel=1e-3)
