"""A guarantee has the clauses that apply, and no others."""

import numpy as np
import pytest

import surefilter as sf
from surefilter_globlin_h2hinf import Mixed, Nonlinear, Residuals, Vertices

LINEAR = Vertices(A0=-1, B=1, Q0=1, G=1, tau_max=2)
FORMULAS = Nonlinear(f="-x1", g=1, q="x1", G=1, tau_max=2)
DELAYED = FORMULAS.replace(f="-x1 + xd1/2")
CLAUSES = ("foresee the", "foreseen", "delay of at most 2", "tau(0)", "mixture", "residuals", "box", "history", "inf")


def guarantee(plant, uncertainty=None):
    problem = sf.Problem(plant, uncertainty, certificate=Mixed(gamma=2))
    return problem.certificate.guarantee(problem, {"hinf": "2", "h2_cost": "3"})


@pytest.mark.parametrize(
    ("plant", "uncertainty", "clauses"),
    [
        (LINEAR, Residuals(), set()),
        (LINEAR.replace(A1=0.5, tau_max=0), None, set()),
        (LINEAR.replace(J0=1), None, {"foresee the"}),
        (LINEAR, Residuals(alpha=1), {"residuals", "box"}),
        (LINEAR, Residuals(e1=0.1), {"residuals", "box", "delay of at most 2", "history"}),
        (LINEAR.replace(tau_max=0), Residuals(e2=0.1), {"residuals", "box", "foresee the", "foreseen"}),
        (LINEAR.replace(vertex=[{"A0": -1}, {"A0": -2}]), None, {"mixture", "box"}),
        (FORMULAS.replace(h="0"), None, set()),
        (FORMULAS.replace(h="x1**2", box=[-1, 1], vertex_parameters=0), None, {"foresee the", "box"}),
        (FORMULAS.replace(box=[-np.inf, 1]), None, {"box"}),
        (DELAYED, None, {"delay of at most 2", "history"}),
        (DELAYED.replace(tau0=1, h="x1"), None, {"delay of at most 2", "history", "tau(0)", "foresee the", "foreseen"}),
    ],
)
def test_a_clause_stands_exactly_where_it_applies(plant, uncertainty, clauses):
    sentence = guarantee(plant, uncertainty)
    assert {clause for clause in CLAUSES if clause in sentence} == clauses


def test_a_history_must_lie_in_the_box():
    assert "history lies in the box" in guarantee(DELAYED.replace(box=[-1, 1]))
