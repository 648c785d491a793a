"""A guarantee has the clauses that apply, and no others."""

import pytest

import surefilter as sf
from surefilter_grn_l2linf import NormBounded, Sector

CLAUSES = ("noise", "Delta", "Lipschitz", "linear regulation", "tau1(t)", "tau2(t)", "dtau")
CASCADE = {"A1": 1, "A2": 1, "B": 0, "D": 0, "Av1": 1, "C1": 1, "Hm": 1, "l_upper": [1], "tau1": 1, "tau2": 1}


@pytest.mark.parametrize(
    ("keys", "uncertainty", "clauses"),
    [
        ({}, {}, set()),
        ({}, {"G1": 1, "H1": [[0]]}, set()),
        ({"Ev2": 1}, {}, {"noise"}),
        ({}, {"G3": 1, "H4": 1}, {"noise", "Delta"}),
        ({"B": 1}, {}, {"Lipschitz", "tau1(t)"}),
        ({"B": 1, "l_lower": [1], "tau1": 0, "tau1_rate": 0.5}, {}, {"linear regulation"}),
        ({}, {"G1": 1, "H2": 1}, {"Delta", "Lipschitz", "tau1(t)"}),
        ({}, {"G2": 1, "H2": 1}, {"Delta", "tau2(t)"}),
        ({"D": 1, "tau2_rate": 0}, {}, {"tau2(t)", "dtau"}),
        ({"D": 1, "tau2_rate": 2}, {}, {"tau2(t)"}),
    ],
)
def test_a_clause_stands_exactly_where_it_applies(keys, uncertainty, clauses):
    problem = sf.Problem(Sector(**CASCADE | keys), NormBounded(**uncertainty))
    sentence = problem.certificate.guarantee(problem, {"energy_to_peak": "2"})
    assert {clause for clause in CLAUSES if clause in sentence} == clauses
