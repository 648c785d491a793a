"""Which lost packets of a recording the guarantee covers."""

import numpy as np
import pytest

import surefilter as sf
from surefilter_networked_quant import Channel, Stochastic


def design_of(D):
    plant = Stochastic(A=0.5, B=1, C=0.1, D=D, L=1, dt=1)
    return sf.design(sf.Problem(plant, Channel(loss_probability=0.1)), falsify=False)


@pytest.fixture(scope="module", params=["blanks", "absent rows"])
def covered(request):
    """Whether each sample that arrived is covered, given which were lost."""
    design = design_of(0)

    def run(lost):
        t = np.arange(len(lost))
        if request.param == "blanks":
            return design.run(np.where(lost, np.nan, 1), t).covered[~lost]
        return design.run(np.ones((~lost).sum()), t[~lost]).covered

    return run


def test_losses_at_the_designs_chance_are_covered(covered):
    assert covered(np.random.default_rng(0).random(20_000) < 0.1).all()


@pytest.mark.parametrize("length", [8, 100])
def test_a_burst_is_not_covered_until_it_is_forgotten(covered, length):
    k = np.arange(400)
    found = covered((100 <= k) & (k < 100 + length))
    assert found[:100].all() and not found[100] and found[-1]


def test_losses_that_are_far_too_frequent_are_not_covered(covered):
    assert not covered((np.arange(400) % 2 == 1) & (np.arange(400) > 2))[50:].any()


def test_a_burst_is_counted_across_steps():
    live, flags = design_of(0).start(), []
    for reading in [1] + [np.nan] * 8:
        live.step(reading)
        flags.append(live.covered)
    assert flags[:6] == [True] * 6 and not flags[-1]


def test_a_blank_is_not_covered_if_the_proof_feeds_noise_for_a_lost_packet():
    estimates = design_of(1).run([1, np.nan, 1])
    assert not estimates.covered[1]
    assert "D v" in estimates.warnings[0]
