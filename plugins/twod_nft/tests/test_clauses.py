"""A guarantee has the clauses that apply, and no others."""

import pytest

import surefilter as sf
from surefilter_twod_nft import FornasiniMarchesini, Nft, Polynomial

PLANT = FornasiniMarchesini(A1=0.2, A2=0.2, B1=1, B2=1, C=1, L=1, d1=3)


@pytest.mark.parametrize(
    ("uncertainty", "clauses"),
    [
        (None, set()),
        (sf.Polytope(vertex=[{"A1": 0.3}]), set()),
        (sf.Polytope(vertex=[{"A1": 0.2}, {"A2": 0.2}]), set()),
        (Polynomial(term=[{"powers": [1, 1], "A1": 0}]), set()),
        (Polynomial(term=[{"powers": [2], "Ad1": 0.1}]), {"delays"}),
        (Polynomial(term=[{"powers": [1, 1], "A1": 0.1}]), {"alpha"}),
        (Nft(BDelta1=1, CDelta=1, vertex=[{"Delta": 0.1}, {"Delta": -0.1}]), {"alpha"}),
        (sf.Polytope(vertex=[{"A1": 0.2}, {"Ad2": 0.1}]), {"alpha", "delays"}),
    ],
)
def test_a_clause_stands_exactly_where_it_applies(uncertainty, clauses):
    problem = sf.Problem(PLANT, uncertainty)
    sentence = problem.certificate.guarantee(problem, {"hinf": "2"})
    assert {clause for clause in ("alpha", "delays") if clause in sentence} == clauses


@pytest.mark.slow
def test_the_report_has_the_familys_cautions(tmp_path):
    sf.design(sf.Problem(PLANT), falsify=False).report(tmp_path / "r.html")
    assert "Subtract an image" in (tmp_path / "r.html").read_text(encoding="utf-8")
