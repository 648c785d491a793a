"""What is said around a bound is true, and a default design is a sensible one."""

import numpy as np
import pytest
from scipy.linalg import companion

import surefilter as sf
from surefilter.plugin import Solver
from surefilter_twod_nft import FornasiniMarchesini, _centred
from surefilter_twod_nft._falsifier import instability

NEAR_THE_EDGE = FornasiniMarchesini(
    A1=[[0.7242179775334828, -0.9414833707935276], [0.14484359550669657, -0.21726539326004482]],
    A2=[[-0.1810544943833707, -0.07242179775334828], [-0.7242179775334828, -0.07242179775334828]],
    B1=[[-0.9, 3.3], [0.2, -0.4]],
    B2=[[-0.3, -0.7], [-1.1, -0.4]],
    C=[[0.5, -0.2]],
    D=[[1.0, -0.2]],
    L=[[0.0, 1.5]],
)


@pytest.mark.slow
def test_a_plant_near_the_edge_gets_a_tight_bound():
    design = sf.design(sf.Problem(NEAR_THE_EDGE))
    assert design.bounds["hinf"] <= 2.5
    assert design.filter.Af1.shape == (2, 2)
    assert "delays" not in design.guarantee


@pytest.mark.slow
@pytest.mark.parametrize("name", ["ex1_hinf", "ex1_peak", "ex1_hinf_nft"])
def test_the_centred_synthesis_has_the_same_optimum(name):
    problem = sf.load(f"twod_nft/{name}")
    centred = Solver().certify(problem, _centred.synthesis, _centred.recover)
    assert centred.bounds == pytest.approx(sf.design(problem, falsify=False).bounds, rel=3e-3)


def test_advice_names_only_what_the_plant_has():
    reason = sf.design(sf.Problem(NEAR_THE_EDGE.replace(A1=2 * NEAR_THE_EDGE.A1))).reason
    assert "the plant is unstable" in reason
    assert "uncertainty" not in reason


@pytest.mark.parametrize(("root", "is_unstable"), [(1 - 2.0**-8, False), (1, True)])
def test_a_repeated_mode_is_called_unstable_only_if_it_is(root, is_unstable):
    A, B, C = companion(np.poly([root] * 6)), np.ones((6, 1)), np.eye(1, 6)  # exact, but its computed modes scatter
    plant = FornasiniMarchesini(A1=A, A2=0 * A, B1=B, B2=B, C=C, L=C)
    assert (instability(sf.Problem(plant)) is not None) == is_unstable
