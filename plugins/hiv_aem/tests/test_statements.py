"""What is said around a bound is true, and a default design is a sensible one."""

from fractions import Fraction

import numpy as np
import pytest

import surefilter as sf
from surefilter_hiv_aem import Luenberger, QuasiLipschitz
from surefilter_hiv_aem._channels import Channel, Split


def test_Xplus_counts_in_no_column_unless_the_guarantee_assumes_it():
    plant = QuasiLipschitz(A=-1, C=1, eta=1, c0=100, Xplus=0.01)
    design = sf.design(sf.Problem(plant, filter=Luenberger(L=0)))
    assert design.lower_bounds["rms"] <= design.baseline.bounds["rms"] == pytest.approx(10, rel=1e-3)
    assert any("Xplus plays no part" in warning for warning in design.warnings)
    assert "E|x|^2" not in design.guarantee
    assert "sigma" not in design.guarantee


def test_the_errors_of_the_readings_are_bounded_at_every_instant():
    assert "at every instant" in sf.design("hiv_aem/hiv_sampled", falsify=False).guarantee


def test_a_hidden_mode_is_named_by_its_states():
    design = sf.design(sf.Problem(QuasiLipschitz(A=np.diag([-1, 0.5, -2]), C=[[1, 0, 1]], eta=1, c0=1)))
    assert "which moves x2," in design.reason
    assert "no filter" not in design.reason


def test_a_channel_too_small_for_floating_point_is_kept():
    tiny = Channel(B=np.array([[Fraction(1, 10**400)]]), D=np.zeros((1, 1)), r2=Fraction(1))
    assert Split(np.eye(1), np.eye(1), [tiny]).channels == [tiny]


@pytest.mark.parametrize("c0", [0, 0.1])
def test_an_extreme_gain_is_made_mild(c0):
    """Nearly all the error is in the second state, which the precise sensor does not see."""
    plant = QuasiLipschitz(A=-np.eye(2), C=[[1, 0]], sigma=[1, 1], eta=1e-6, B=[[0], [1]], c0=c0)
    design = sf.design(sf.Problem(plant))
    fast = sf.design(sf.Problem(plant, filter=Luenberger(L=[[1e6], [0]])))
    assert design.bounds["rms"] <= 1.01 * fast.bounds["rms"]
    assert np.abs(design.filter.L).max() < 200
