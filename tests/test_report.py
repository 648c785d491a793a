"""What a reviewer reads in a report."""

import re
from types import SimpleNamespace

import pytest

import surefilter as sf
from surefilter._export.prose import definition, typeset
from surefilter.equations import Model
from surefilter.lti import H2, FullOrder, Hinf, NormBounded, StateSpace
from surefilter.lti._cautions import cautions

LEAK = StateSpace(A=0.5, B=[1, 0], C=1, D=[0, 0.2], dt=1)
NAMED = LEAK.replace(outputs=["level"], units={"level": "m"})


@pytest.mark.parametrize(
    ("plant", "certificate", "words"),
    [
        (LEAK, H2(), r"the RMS error \(h2\) within [\d.]+"),
        (LEAK, Hinf(), r"the gain from the disturbance to the error \(hinf\) within [\d.]+"),
        (NAMED, H2(), r"the RMS error of level within [\d.]+ m"),
        (NAMED, Hinf(), r"the gain from the disturbance to the error of level within [\d.]+"),
    ],
)
def test_the_sentence_tells_a_gain_from_an_error(plant, certificate, words):
    fragment = sf.design(sf.Problem(plant, certificate=certificate))._repr_html_()
    assert re.search(rf"proved to keep {words}\.</b>", fragment)


@pytest.mark.parametrize(
    ("text", "shown"),
    [
        ("|e|^2 <= 0.5^2.", "|e|² ≤ 0.5²."),
        ("10^2.5, 10^20 and m/s^2", "10^2.5, 10^20 and m/s^2"),
        ("`<b>` is +-1", "<code>&lt;b&gt;</code> is ±1"),
    ],
)
def test_typesetting_keeps_the_meaning_and_escapes(text, shown):
    assert typeset(text) == shown


@pytest.mark.parametrize(("cls", "equation"), [(Model, "dx/dt = f(x, u, q)"), (FullOrder, "Af xf + Bf y")])
def test_a_definition_has_the_equations_and_no_list_of_keys(cls, equation):
    text = " ".join(definition(cls))
    assert equation in text
    assert "  " not in text


@pytest.mark.parametrize(("varying", "count"), [(False, 1), (True, 0)])
def test_only_a_constant_uncertainty_is_called_constant(varying, count):
    problem = sf.Problem(LEAK, NormBounded(H1=0.1, E1=1, varying=varying), certificate=H2())
    said = " ".join(problem.certificate.explain(problem, {"h2": 1.0}, {}).cautions)
    assert "RMS" in said
    assert said.count("taken as constant") == count


@pytest.mark.slow
def test_a_report_has_all_that_a_reviewer_needs(tmp_path):
    sf.design(NAMED).report(tmp_path / "r.html")
    page = (tmp_path / "r.html").read_text(encoding="utf-8")
    assert re.findall("<h2>(.*?)</h2>", page) == [
        "Guarantee and assumptions",
        "Cautions",
        "Bounds",
        "Outputs",
        "Filter",
        "The model and its settings",
        "Simulation",
        "Verify it again",
    ]
    assert "y = C x + Du u + D w" in page
    assert "does not cover the rounding" in page
    assert "A wrong initial estimate" in page
    assert page.count("data:image/png") == 2


def test_the_cautions_ask_nothing_of_an_outsiders_uncertainty():
    assert not any("constant" in caution for caution in cautions(SimpleNamespace(uncertainty=object()), "own"))
