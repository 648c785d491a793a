import attrs
import numpy as np
import pytest
from hypothesis import given, seed, settings
from hypothesis import strategies as st

import surefilter as sf
from surefilter.plugin import Baseline, Expression, unstable_mode
from surefilter.testing import assert_no_worse_than_zero, awkward_dynamics, awkward_plants, kinked_formulas

quick = settings(max_examples=40, database=None, deadline=None)


@seed(0)
@quick
@given(st.data(), st.booleans(), st.integers(1, 4))
def test_awkward_plants_are_stable(data, discrete, order):
    assert unstable_mode(data.draw(awkward_dynamics(order, discrete=discrete)), discrete=discrete) is None
    assert unstable_mode(data.draw(awkward_plants(discrete=discrete)).A, discrete=discrete) is None


@seed(0)
@quick
@given(awkward_dynamics(3, kinds=["stiff"]))
def test_a_stiff_plant_spans_decades(A):
    rates = np.abs(np.linalg.eigvals(A))
    assert rates.max() > 1e3 * rates.min()


@seed(0)
@quick
@given(kinked_formulas("x1"))
def test_a_kinked_formula_is_a_formula_of_its_variable(text):
    assert Expression.parse(text).variables == {"x1"}


def test_a_default_that_is_worse_than_zero_is_caught():
    result = sf.design("lti/kalman")
    assert assert_no_worse_than_zero(result)
    with pytest.raises(AssertionError, match="estimating zero has"):
        assert_no_worse_than_zero(
            attrs.evolve(result, baseline=Baseline("estimating zero", {"h2": result.bounds["h2"] / 2}))
        )
    with pytest.raises(AssertionError, match="but not the default"):
        assert_no_worse_than_zero(sf.Design(result.problem, "unverified", "it gave up"))
