"""The column `covered` and the warning agree on a picture's edges."""

import numpy as np
import pytest

import surefilter as sf


@pytest.fixture(scope="module")
def design():
    return sf.design("twod_nft/image", falsify=False)


def test_edges_are_not_covered_if_the_mean_is_far_from_zero(design):
    estimates = design.run(np.full((400, 400), 100.0))
    assert not estimates.covered[0].any() and not estimates.covered[:, 0].any() and estimates.covered[-1, -1]
    assert "subtract the mean" in estimates.warnings[0]
    np.testing.assert_allclose(estimates.z[estimates.covered], estimates.z[-1, -1, 0], rtol=0.03)


def test_a_picture_of_mean_zero_is_covered_and_gets_no_warning(design):
    estimates = design.run(np.linspace(-50, 50, 36).reshape(6, 6))
    assert estimates.covered.all()
    assert not estimates.warnings
