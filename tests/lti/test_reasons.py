"""A reason says only what is true of the plants as they were given."""

import numpy as np
import pytest

import surefilter as sf
from surefilter.lti import FullOrder, NormBounded, StateSpace


def test_a_stable_plant_that_rounds_to_an_unstable_one_is_not_called_unstable():
    plant = StateSpace(A="1 - a*1e-17", B=[1, 0], C=1, D=[0, 1], dt=1)
    design = sf.design(sf.Problem(plant, sf.Parameters(range={"a": [1, 2]})), falsify=False)
    assert design.status == "unverified" and "too near instability" in design.reason


@pytest.mark.parametrize("in_the_ball", [False, True])
def test_a_feedthrough_in_which_the_noise_cancels_exactly_has_a_finite_error(in_the_ball):
    Df, noise = np.array([[1, 1, -1, -1]]), np.array([[0.1], [1e-20], [0.1], [1e-20]])
    assert np.cumsum(Df * noise.T)[-1] != 0
    plant = StateSpace(A=-1, B=1, C=np.ones((4, 1)), D=0 * noise if in_the_ball else noise)
    ball = NormBounded(H2=noise, E2=1) if in_the_ball else None
    design = sf.design(sf.Problem(plant, ball, FullOrder(Af=-1, Bf=np.zeros((1, 4)), Cf=0, Df=Df)), falsify=False)
    assert "infinite" not in design.reason
    if not in_the_ball:
        assert design.bounds["h2"] == pytest.approx(0.5**0.5, rel=0.01)


@pytest.mark.parametrize(
    ("gains", "noise", "cause"), [((-1, 1), 0.1, "as C is zero"), ((-1, 3), 100, "sensors' noise")]
)
def test_what_was_tried_only_at_the_centre_is_said_only_of_the_centre(gains, noise, cause):
    plant, polytope = StateSpace(A=-1, B=[1, 0], C=1, D=[0, noise]), sf.Polytope(vertex=[{"C": C} for C in gains])
    warning = sf.design(sf.Problem(plant, polytope)).warnings[-1]
    assert cause in warning.partition("For the plant at the centre of the set, ")[2]
