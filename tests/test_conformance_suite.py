"""The suite has teeth: unsound certificates fail it."""

import numpy as np
import pytest
from hypothesis import strategies as st

import surefilter as sf
from surefilter.lmi import He, exact, eye, sq, trace
from surefilter.lti import LinearSimulator, Observer, StateSpace
from surefilter.plugin import Certificate, Unverified, flag, table
from surefilter.testing import Conformance, lti_plants


@table("test.covariance")
class Covariance(Certificate):
    plants, filters = (StateSpace,), (Observer,)

    drops_noise = flag()
    drops_positivity = flag()
    gives_up = flag()

    def analysis(self, problem, unknown):
        plant, K = problem.plant, exact(problem.filter.K)
        Q = unknown.symmetric("Q", len(plant.A))
        noise = eye(len(Q)) / 10**6 if self.drops_noise else sq((plant.B - K @ plant.D).T)
        yield from [] if self.drops_positivity else [Q > 0]
        yield He((plant.A - K @ plant.C) @ Q) + noise < 0
        yield trace(sq(plant.L.T, Q)) <= unknown.bound_squared("h2")
        yield unknown.bound_squared("h2") >= 0

    def search(self, problem, solver):
        if self.gives_up:
            raise Unverified("it gave up")
        return super().search(problem, solver)

    def guarantee(self, problem, bounds):
        return f"The RMS error is at most {bounds['h2']}."


@table("test.blind")
class WithoutFalsifier(LinearSimulator):
    def falsify(self, problem, measures):
        return {}


def suite(simulation=None, **flaws):
    def problem(plant):
        return sf.Problem(plant, None, Observer(K=np.zeros(plant.C.T.shape)), Covariance(**flaws), simulation)

    class Suite(Conformance):
        problems = st.builds(problem, lti_plants())
        unstable = st.builds(problem, lti_plants(stable=False))
        count = 4

    return Suite()


@pytest.mark.slow
def test_the_sound_certificate_passes():
    sound = suite()
    sound.test_enough_problems_are_certified()
    sound.test_no_bound_is_below_the_falsifier()
    sound.test_no_bound_is_clearly_below_simulation()
    sound.test_an_unstable_error_system_is_never_certified()
    sound.test_tampering_is_refused()


def test_the_falsifier_catches_a_dropped_noise_term():
    with pytest.raises(sf.SoundnessError, match="is attained"):
        suite(drops_noise=True).test_no_bound_is_below_the_falsifier()


def test_simulation_alone_catches_it_too():
    blind = suite(WithoutFalsifier(), drops_noise=True)
    with pytest.raises(AssertionError, match="h2 was"):
        blind.test_no_bound_is_clearly_below_simulation()
    with pytest.raises(AssertionError, match="watches nothing"):
        blind.test_no_bound_is_below_the_falsifier()


def test_a_dropped_positivity_condition_is_caught():
    with pytest.raises(AssertionError, match="certified"):
        suite(drops_positivity=True).test_an_unstable_error_system_is_never_certified()


def test_certifying_too_little_fails():
    with pytest.raises(AssertionError, match="too few"):
        suite(gives_up=True).test_enough_problems_are_certified()
