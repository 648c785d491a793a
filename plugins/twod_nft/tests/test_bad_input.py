import numpy as np
import pytest

import surefilter as sf
from surefilter_twod_nft import FornasiniMarchesini, is_stable

PLANT = '[plant]\nkind = "twod_nft.fornasini_marchesini"\nA1 = 0.3\nA2 = 0.3\nB1 = 1\nB2 = 1\nC = 1\nL = 1\n'
POLYTOPE, NFT, POLYNOMIAL = (
    f'[uncertainty]\nkind = "{kind}"\n' for kind in ("polytope", "twod_nft.nft", "twod_nft.polynomial")
)
VERTEX = "vertex = [{A1 = 0.1}, {A1 = 0.2}]\n"
PAPER = '[certificate]\nmethod = "paper"\n'


def terms(*powers, matrix="A1"):
    return "term = [" + ", ".join(f"{{powers = {p}, {matrix} = 0.01}}" for p in powers) + "]\n"


@pytest.mark.parametrize(
    ("text", "key", "message"),
    [
        ("d1 = 0", "plant.d1", "at least 1"),
        ("d2 = 1.5", "plant.d2", "whole number"),
        ("d2 = 1e9", "plant.d2", "at most"),
        (POLYTOPE + VERTEX + "varying = true", "uncertainty.varying", "same plant at every site"),
        (NFT + VERTEX + "varying = true", "uncertainty.varying", "same plant at every site"),
        (POLYNOMIAL + terms([1, 0]) + "varying = true", "uncertainty.varying", "same plant at every site"),
        (POLYTOPE + "vertex = [{d1 = 2}]", "uncertainty.vertex[1].d1", "no such key"),
        (POLYTOPE + "vertex = [" + "{A1 = 0.1}," * 257 + "]", "uncertainty", "257 vertices"),
        (NFT + "vertex = [{}]", "uncertainty.vertex", "no vertex gives a matrix"),
        (NFT + VERTEX + "BDelta1 = 1", "uncertainty.Delta", "not closed"),
        (NFT + "vertex = [{Delta = [[1, 2]]}, {Delta = [[1]]}]", "uncertainty.vertex[2].Delta", "needs 2"),
        (NFT + f"vertex = [{{Delta = [{[1] * 49}]}}]", "uncertainty", "49 signals"),
        (POLYNOMIAL + terms([1, 0], [1]), "uncertainty.term[2].powers", "one for each parameter"),
        (POLYNOMIAL + terms([1, -1]), "uncertainty.term[1].powers", "whole numbers"),
        (POLYNOMIAL + terms([0.5, 1]), "uncertainty.term[1].powers", "whole numbers"),
        (POLYNOMIAL + terms([20, 1]), "uncertainty.term[1].powers", "degree is 21"),
        (POLYNOMIAL + terms([2] * 10), "uncertainty", "10015005 vertices"),
        (POLYNOMIAL + terms([20, 0], [0, 20], [1, 19]) + PAPER, "uncertainty", "the loop has 56 signals"),
        (POLYNOMIAL + "term = [{powers = [1, 0]}]", "uncertainty.term[1]", "no matrix"),
        (POLYNOMIAL + "term = [{A1 = 0.1}]", "uncertainty.term[1].powers", "missing"),
        (POLYNOMIAL + terms([1, 1], matrix="Ad2") + PAPER, "certificate.method", "cannot reach Ad2"),
        (POLYNOMIAL + terms([1, 1]) + '[certificate]\nform = "lft"', "certificate.form", "builds a loop"),
        (NFT + VERTEX + PAPER + 'form = "lft"', "certificate.form", "builds a loop"),
        ('[certificate]\nkind = "twod_nft.mixed"\nrho = 1', "certificate.rho", "below 1"),
        ("[certificate]\nrho = 0.5", "certificate.rho", "no such key"),
        ("[filter]\nAf1 = 0.1", "filter.Af2", "missing"),
        ("[simulation]\nhorizon = 64", "simulation.horizon", "needs 2"),
        ("[simulation]\nhorizon = [8, 8.5]", "simulation.horizon", "whole numbers"),
        ("[simulation]\nhorizon = [50000, 50000]", "simulation.horizon", "smaller grid"),
        ("[simulation]\nalpha = [0.5, 0.5]", "simulation.alpha", "needs 1"),
        (POLYTOPE + VERTEX + "[simulation]\nalpha = [0.5, 0.6]", "simulation.alpha", "add up to 1.1"),
        (POLYTOPE + VERTEX + "[simulation]\nalpha = [1.5, -0.5]", "simulation.alpha", "at least 0"),
        ('[simulation]\ndisturbance = ["t"]', "simulation.disturbance", "variable 't'"),
        ("[simulation]\nxhat0 = [1, 1]", "simulation.xhat0", "Shorten"),
    ],
    ids=lambda value: value[:30],
)
def test_a_bad_file_is_refused_on_loading(text, key, message, tmp_path):
    (tmp_path / "problem.toml").write_text(PLANT + text)
    with pytest.raises(sf.InputError, match=message) as refusal:
        sf.load(tmp_path / "problem.toml")
    assert refusal.value.key == key


def test_the_order_is_limited():
    M = np.eye(31)
    with pytest.raises(sf.InputError, match="31 states"):
        sf.Problem(FornasiniMarchesini(A1=M, A2=M, B1=M, B2=M, C=M, L=M))


def test_a_disturbance_must_be_finite_on_the_grid():
    with pytest.raises(sf.InputError, match="not finite at i = 0, j = 3"):
        sf.simulate(sf.design("twod_nft/image", falsify=False), disturbance=["0", "1 / (j - 3)"])


def test_the_stability_test_wants_a_problem():
    with pytest.raises(sf.InputError, match="Give Problem"):
        is_stable(sf.load("twod_nft/image").plant)


def test_parameters_are_refused_by_name():
    problem = sf.load("twod_nft/image")
    plant = problem.plant.replace(A1=[[f"g * ({entry})" for entry in row] for row in problem.plant.A1.tolist()])
    with pytest.raises(sf.InputError, match="does not cover 'parameters'") as caught:
        sf.Problem(plant, sf.Parameters(range={"g": [0.9, 1]}))
    assert caught.value.key == "uncertainty.kind"
