"""Terms whose parts grow without bound have slopes and ranges with no box."""

import numpy as np
import pytest

import surefilter as sf
from surefilter_globlin_h2hinf import Nonlinear

pytestmark = pytest.mark.slow


def plant_with(f="0", g="1"):
    return sf.Problem(Nonlinear(f=[f, "-x2"], g=[[g], ["0"]], q=["x1"], G=np.eye(2), tau_max=0)).plant


@pytest.mark.parametrize(
    ("formula", "steepest"),
    [
        ("x1**2/(1 + x1**2)", 0.52),
        ("max(x1, 0)**2.5/(1 + max(x1, 0)**2.5)", 0.55),
        ("(x1 + 1)**2/(1 + (x1 + 1)**2) - 1/2", 0.62),
        ("x1**2/(1 + x1**2 + x2**2)", 0.52),
        ("x1*x2**2/(1 + x2**2)", 1.01),
        ("1/(1 + exp(-x1)) - 0.5", 0.26),
        ("exp(x1 - x2)/(1 + exp(x1 - x2)) - 0.5", 1.1),
        ("log(1 + x1**2)", 1.03),
        ("log(1 + exp(x1)) - log(2)", 1.01),
        ("exp(-x1**2) - 1", 0.66),
        ("atan(x1**3)", 0.91),
        ("sqrt(x1**2 + x2**2)", 1.01),
        ("sqrt(4*x1**2 + x2*x2)", 2.01),
    ],
)
def test_every_value_is_within_the_slopes_and_they_are_tight(formula, steepest):
    plant, rng = plant_with(formula), np.random.default_rng(0)
    slopes = plant.corners[:, 0, :2]
    x = rng.standard_normal((2, 5000)) * 10 ** rng.uniform(-3, 1.5, (2, 5000))
    values, reach = plant.f[0](x1=x[0], x2=x[1]), slopes @ x
    assert (reach.min(axis=0) - 1e-12 <= values).all()
    assert (values <= reach.max(axis=0) + 1e-12).all()
    assert np.abs(slopes).max() <= steepest


@pytest.mark.parametrize("formula", ["x1**2", "x1*x2", "sqrt(abs(x1))", "x1*log(1 + x1**2)", "x1**4/(1 + x1**2)"])
def test_a_slope_that_is_infinite_is_refused(formula):
    with pytest.raises(sf.InputError, match="no finite slope"):
        plant_with(formula)


def test_the_range_of_a_hill_curve():
    gains = plant_with(g="x1**2/(4 + x1**2)").corners[:, 0, 4]
    assert -1e-9 <= gains.min() <= 0
    assert 1 <= gains.max() <= 1 + 1e-9


def test_a_hill_curve_is_certified_without_a_box():
    plant = Nonlinear(f="-2*x1 + x1**2/(1 + x1**2)", g=[[1, 0]], q="x1", k=[[0, 0.1]], G=1, tau_max=0)
    design = sf.design(sf.Problem(plant))
    assert design.lower_bounds["hinf"] <= design.bounds["hinf"] <= 0.1
    assert sf.verify(design).status == "certified"
