"""A protein at zero is accepted, and nothing is attained through the kink of its curve."""

import numpy as np
import pytest

import surefilter as sf
from surefilter_grn_l2linf import FullOrder, Hill, NormBounded, _hill
from surefilter_grn_l2linf._kinks import off_the_kinks

I = np.eye(2)
# Gene 1 is off, and would activate gene 2.
PAIR = Hill(
    A1=I, A2=I, D=I, B=[[0.5, 0], [1, 0]], B0=[0, 1], hill=[1, 1], threshold=[1, 1], tau1=0, tau2=0,
    Av1=[[1, 1, 0], [1, 0, 0]], C1=[[0, 1]], Cv1=[[0, 0, 0.5]], Hm=[[0, 1]],
)  # fmt: skip


@pytest.mark.parametrize(
    ("keys", "equilibrium"),
    [
        ({}, [0, 1, 0, 1]),
        ({"B": [[0.9, 0], [1, 0]]}, [0, 1, 0, 1]),
        ({"B": [[0.5, 0.3], [0.3, 0]], "B0": [0, 0]}, [0, 0, 0, 0]),
        ({"B0": [0.3, 1], "D": [[0, 0], [0, 1]]}, [0.3, 1, 0, 1]),  # transcribed, but never translated
        ({"B": [[0, 1], [0, 0]]}, [0.5, 1, 0.5, 1]),  # switched on by the other gene
        ({"B": 0 * I, "A1": [[1, -0.2], [0, 1]]}, [0.2, 1, 0.2, 1]),
        ({"B": 0 * I, "A2": [[1, -0.2], [0, 1]]}, [0, 1, 0.2, 1]),
        ({"B": 0 * I, "D": [[1, 0.2], [0, 1]]}, [0, 1, 0.2, 1]),
    ],
)
def test_exactly_what_nothing_switches_on_is_zero(keys, equilibrium):
    box = _hill.equilibrium(PAIR.replace(**keys))
    assert box.hi == pytest.approx(equilibrium, rel=1e-12, abs=0)
    assert box.lo == pytest.approx(equilibrium, rel=1e-12, abs=0)


@pytest.mark.parametrize(
    ("strength", "hill", "status"), [(0.9, 1, "certified"), (2, 1, "infeasible"), (3, 2, "infeasible")]
)
@pytest.mark.slow
def test_a_gene_is_certified_only_if_it_cannot_keep_itself_on(strength, hill, status):
    plant = PAIR.replace(B=[[strength, 0], [1, 0]], hill=[hill, 1])
    assert sf.design(sf.Problem(plant), falsify=False).status == status


def test_the_attaining_input_leaves_the_kink_at_rest():
    uncertainty = NormBounded(G1=[[0.1], [0.1]], H1=[[0, 1]])  # any other Delta than 0 would move gene 1
    found = sf.design(sf.Problem(PAIR, uncertainty)).worst_cases["energy_to_peak"]
    basis = found.details["input_basis"]
    assert found.value > 0
    assert not found.details["Delta"].size
    np.testing.assert_allclose(basis.T @ basis, I, atol=1e-14)
    np.testing.assert_allclose(PAIR.Av1[0] @ basis, 0, atol=1e-14)


@pytest.mark.parametrize(
    ("keys", "inputs"),
    [
        ({"Fv1": [[0, 1e-20, 0], [0, 0, 0]]}, 1),
        ({"E1": [[0, 0.1], [0, 0]]}, 1),  # gene 2 shakes gene 1, so it must rest too
        ({"F1": [[0, 0.1], [0, 0]]}, 1),
        ({"E1": [[0, 0], [0.1, 0]]}, 2),
    ],
)
def test_noise_may_not_reach_the_kink_either(keys, inputs):
    assert off_the_kinks(sf.Problem(PAIR.replace(**keys))).basis.shape == (3, inputs)


@pytest.mark.slow
def test_a_one_sided_slope_is_never_reported():
    """With the slope 1 on both sides this filter errs by 0.5375. With the true curve it errs by at most 0.385."""
    rates = np.diag([30, 1])
    plant = PAIR.replace(A1=rates, A2=rates, D=rates, B=[[0, 0], [1, 0]], Av1=[[30, 0, 0], [0, 0, 0]], Cv1=[[0, 0, 0]])
    design = sf.design(sf.Problem(plant, None, FullOrder(Af=-I, Bf=[[0], [1.5]], Hmf=[[0, 1]], Cf=-I)))
    assert design.status == "certified"
    assert not design.lower_bounds
