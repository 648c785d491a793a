"""Choosing among proofs: the best of several designs, and the mildest."""

from types import SimpleNamespace

import numpy as np
import pytest

from surefilter._numerics.deadline import time_limited
from surefilter.plugin import Infeasible, Unverified, barely_decays, best_design, in_time, mildest_design


def proof(bound, pole=1.0):
    return SimpleNamespace(bounds={"hinf": bound}, pole=pole)


def failing(kind):
    def attempt(*_):
        raise kind("nothing")

    return attempt


def mildest(start, limited, **options):
    return mildest_design(start, limited, fastest_pole=lambda found: found.pole, plant_rate=1, **options)


def test_rivals_are_tried_only_for_a_loose_design():
    own, better = proof(5), proof(2)
    rivals = [failing(Unverified), lambda: better, lambda: proof(9)]
    assert best_design(lambda: own, rivals, is_loose=lambda _: False) is own
    assert best_design(lambda: own, rivals, is_loose=lambda _: True) is better


def test_a_rival_stands_in_for_a_failure_and_otherwise_the_own_failure_is_raised():
    rival = proof(2)
    assert best_design(failing(Infeasible), [lambda: rival], is_loose=bool) is rival
    with pytest.raises(Infeasible):
        best_design(failing(Infeasible), [failing(Unverified)], is_loose=bool)


def test_the_mildest_design_costs_under_one_percent():
    found = mildest(proof(1, pole=1e7), lambda speed: proof(1 + 1 / speed, pole=speed))
    assert found.bounds["hinf"] < 1.01
    assert found.pole < 200


def test_poles_stay_if_they_are_moderate_or_needed():
    moderate, needed = proof(1, pole=150), proof(1, pole=1e5)
    assert mildest(moderate, lambda speed: proof(1, speed)) is moderate
    assert mildest(needed, lambda speed: proof(2, speed)) is needed
    assert mildest(needed, failing(Unverified)) is needed


def test_no_gain_is_the_mildest():
    blind = proof(1.001)
    assert mildest(proof(1, pole=1e5), lambda speed: proof(1.005, speed), without_gain=lambda: blind) is blind


def test_nothing_more_is_tried_once_the_time_has_run_out():
    own = proof(5, pole=1e7)
    with time_limited(0):
        assert list(in_time("abc")) == ["a"]
        assert best_design(lambda: own, [lambda: proof(1)], is_loose=bool) is own
        assert mildest(own, lambda speed: proof(5, speed)) is own
    assert list(in_time("abc")) == ["a", "b", "c"]


def test_what_barely_decays():
    assert barely_decays(np.diag([-1, -1e6]))
    assert not barely_decays(np.diag([-1e-6, -2e-6]))
    assert barely_decays(np.diag([0.5, 1 - 1e-6]), discrete=True)
