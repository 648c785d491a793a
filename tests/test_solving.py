import signal

import attrs
import numpy as np
import pytest

import surefilter as sf
from surefilter._solve import by_clarabel, by_cvxopt
from surefilter._solve.answer import Answer
from surefilter.lmi import He, sq
from surefilter.lti import FullOrder, Hinf, NormBounded, StateSpace
from surefilter.plugin import Solver

BY_LMIS = attrs.evolve(sf.load("lti/swap_constant"), certificate=Hinf(method="lmi"))


@pytest.mark.parametrize("solver", ["auto", "clarabel", "cvxopt", "picos"])
def test_every_solver_reaches_the_optimum(solver):
    assert sf.design(BY_LMIS, solver=solver).bounds["hinf"] == pytest.approx(0.76617, rel=1e-3)
    assert sf.design("lti/swap_varying", solver=solver).status == "infeasible"


def test_an_unknown_solver_is_bad_input():
    with pytest.raises(sf.InputError, match="Did you mean 'clarabel'"):
        sf.design("lti/kalman", solver="clarable")


@pytest.mark.parametrize("answer", [lambda c: Answer("failed"), lambda c: Answer("optimal", 0 * c, 0.0)])
def test_a_solver_that_fails_or_lies_gives_no_bound(monkeypatch, answer):
    monkeypatch.setattr(by_clarabel, "solve", lambda program, effort: answer(program.c))
    design = sf.design("lti/norm_bounded_hinf", solver="clarabel")
    assert design.status != "certified"
    assert not design.bounds


def test_a_failure_is_not_taken_for_infeasibility(monkeypatch):
    monkeypatch.setattr(by_clarabel, "solve", lambda program, effort: Answer("failed"))
    design = sf.design("lti/norm_bounded_hinf", solver="clarabel")
    assert design.status == "unverified"
    assert "Tried" in design.reason


@pytest.mark.parametrize("broken", [by_clarabel, by_cvxopt])
def test_auto_falls_back_on_the_other_solver(monkeypatch, broken):
    monkeypatch.setattr(broken, "solve", lambda program, effort: Answer("failed"))
    assert sf.design(BY_LMIS, falsify=False).bounds["hinf"] == pytest.approx(0.76617, rel=1e-3)


def test_an_interrupt_stops_clarabel(monkeypatch):
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    monkeypatch.setattr(by_clarabel.log, "debug", lambda *_: signal.raise_signal(signal.SIGINT))
    try:
        with pytest.raises(KeyboardInterrupt):
            sf.design(BY_LMIS, solver="clarabel")
    finally:
        signal.signal(signal.SIGINT, previous)


def test_no_time_means_no_bound():
    design = sf.design("lti/norm_bounded_hinf", time_limit=1e-9)
    assert design.status == "unverified"
    assert "time ran out" in design.reason


@pytest.mark.parametrize(("pole", "stable"), [(-1e-3, True), (0, False), (1, False)])
def test_a_homogeneous_inequality_is_decided_strictly(pole, stable):
    def lyapunov(problem, unknown):
        P = unknown.symmetric("P", 2)
        return [P > 0, He(P @ problem.plant.A) < 0]

    problem = sf.Problem(StateSpace(A=[[-1, 1], [0, pole]], B=[0, 1], C=[1, 0]))
    assert Solver().solvable(problem, lyapunov) == Solver().proves(problem, lyapunov) == stable


@pytest.mark.slow
def test_constraint_generation_solves_with_few_vertices_and_loses_nothing(monkeypatch):
    rng, spring = np.random.default_rng(0), sf.load("lti/polytope_peak")
    vertices = [{"A": [[0, 1], [-4 + k, -0.6 + d]]} for k, d in 0.2 * rng.uniform(-1, 1, (80, 2))]
    problem = attrs.evolve(spring, uncertainty=sf.Polytope(vertex=vertices, varying=True), certificate=Hinf())
    whole = sf.design(problem, solver="clarabel", falsify=False)
    blocks = []
    for backend in (by_clarabel, by_cvxopt):
        monkeypatch.setattr(
            backend, "solve", lambda p, effort, solve=backend.solve: blocks.append(len(p.sizes)) or solve(p, effort)
        )
    assert sf.design(problem, falsify=False).bounds == pytest.approx(whole.bounds, rel=2e-3)
    assert 0 < max(blocks) < 60


def test_the_optimum_of_a_theorem_can_be_had_unproved():
    def theorem(problem, unknown):
        yield sq(unknown.scalar("x") - 3) + 4 < unknown.bound_squared("gamma")

    solution = Solver().optimum(sf.load("lti/kalman"), theorem)
    assert (solution["x"].item(), solution["gamma"]) == pytest.approx((3, 2), rel=1e-2)


@pytest.mark.parametrize(
    ("recovered", "message"), [({}, "must give the filter's K"), ({"K": [1, 1], "P": [[1]]}, "'P', of size 2 x 2")]
)
def test_a_mistake_in_recover_is_not_taken_for_numerical_trouble(recovered, message):
    problem = sf.Problem(sf.load("lti/kalman").plant, certificate=Hinf())
    with pytest.raises(TypeError, match=message):
        Solver().certify(problem, lambda _, unknown: [unknown.bound("hinf") > 1], lambda *_: recovered)


@pytest.mark.slow
def test_a_problem_too_large_for_memory_is_refused_before_solving():
    n = 150
    plant = StateSpace(A=-np.eye(n), B=np.ones(n), C=np.ones(n))
    problem = sf.Problem(plant, NormBounded(H1=np.full(n, 0.01), E1=np.full(n, 0.01)), FullOrder(), Hinf())
    with pytest.raises(sf.InputError, match=r"would need about \d+ GB"):
        sf.design(problem)
