"""A guarantee has the clauses that apply, and no others."""

import pytest

import surefilter as sf
from surefilter_hiv_aem import Band, Luenberger, QuasiLipschitz, Visits


def guarantee(plant, structure):
    problem = sf.Problem(plant, None, structure)
    return problem.certificate.guarantee(problem, {"rms": "2", "factor": "2"})


@pytest.mark.parametrize(
    ("keys", "provisos"),
    [
        ({}, ""),
        ({"eta": 1}, "the white noise is at most eta"),
        ({"eta": 1, "sigma": 1}, "the white noises are independent and at most sigma and eta"),
        ({"c0": 3, "Xplus": 5}, "|w|^2 <= 3"),
        ({"c3": 3, "Xplus": 5}, "|v|^2 <= 3 |x|^2, and limsup E|x|^2 <= 5"),
        ({"f": ["-x1"], "g": ["x1"]}, "w = 0, and v = 0"),
    ],
)
def test_the_sensor_assumes_only_what_the_plant_has(keys, provisos):
    sentence = guarantee(QuasiLipschitz(A=-1, C=1, **keys), Luenberger(L=1))
    assert sentence.partition(";")[0].partition("provided that ")[2] == provisos


@pytest.mark.parametrize(
    ("keys", "clauses"),
    [({}, set()), ({"c": [2, 3]}, {"ranges"}), ({"log10_error": 0.1}, {"10^"})],
)
def test_the_band_assumes_only_what_the_plant_has(keys, clauses):
    known = {"beta": 1, "delta": 1, "k": 1, "c": 2, "healthy": 1, "log10_error": 0}
    sentence = guarantee(Visits(**known | keys), Band(ratio=[1, 3]))
    assert {clause for clause in ("ranges", "10^") if clause in sentence} == clauses
