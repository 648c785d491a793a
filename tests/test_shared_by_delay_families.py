"""The terms of a short delay, and the fallback of an estimated worst case."""

import pytest

import surefilter as sf
from surefilter.lmi import He, Unknowns, blockdiag, signals, sq
from surefilter.plugin import Solver, WorstCase, short_delay


def delayed_decay(tau, noise, *, noisy=True):
    """dx = -x(t - tau) dt + noise x dw is mean-square stable."""

    def theorem(_, unknown):
        x, xd = signals(x=1, xd=1)
        P, f, s = unknown.symmetric("P", 1), -xd, noise * x
        growth = yield from short_delay(unknown.scope("delay"), 1, tau, 2, noisy=noisy)
        yield P > 0
        yield He(x.T @ P @ f) + sq(s, P) + growth(x, xd, f, s) < 0

    return theorem


@pytest.mark.parametrize(
    ("tau", "noise", "is_stable"), [(1.2, 0, True), (1.6, 0, False), (0.2, 1, True), (0.8, 1, False)]
)
def test_a_short_delay_is_proved_stable_and_a_long_one_is_not(tau, noise, is_stable):
    """The limit is tau < pi / 2 without noise, and noise^2 (1 + sin tau) < 2 cos tau with it."""
    assert Solver().proves(sf.load("lti/kalman"), delayed_decay(tau, noise, noisy=bool(noise))) == is_stable


def test_noise_cannot_be_left_out_by_mistake():
    with pytest.raises(ValueError, match="noisy=True"):
        list(delayed_decay(0.2, 1, noisy=False)(None, Unknowns()))


def test_one_block_is_its_own_block_diagonal():
    assert blockdiag(Unknowns().full("H", 1, 2)).shape == (1, 2)


@pytest.mark.parametrize(
    ("share", "has_fallback", "reported"),
    [(0.999, True, "estimated"), (1.019, True, "sure"), (1.021, True, None), (1.001, False, None)],
)
def test_an_estimate_just_above_the_bound_gives_way_to_its_fallback(monkeypatch, share, has_fallback, reported):
    problem = sf.load("lti/kalman")
    bound = sf.design(problem, falsify=False).bounds["h2"]
    case = WorstCase(share * bound, "estimated", fallback=WorstCase(bound / 2, "sure") if has_fallback else None)
    monkeypatch.setattr(type(problem.simulation), "falsify", lambda *_: {"h2": case})
    if reported is None:
        with pytest.raises(sf.SoundnessError):
            sf.design(problem)
    else:
        assert sf.design(problem).worst_cases["h2"].description == reported
