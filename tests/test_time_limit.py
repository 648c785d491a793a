"""The work here never ends by itself, so a test that returns has shown that it was stopped."""

import threading
from concurrent.futures import ThreadPoolExecutor

import attrs
import pytest

import surefilter as sf
from surefilter._numerics import deadline
from surefilter._solve import routes
from surefilter._solve.answer import Effort
from surefilter._solve.apart import solve_apart
from surefilter.lti import H2, Hinf, LinearSimulator
from surefilter.plugin import choice, table

pytestmark = pytest.mark.slow


def for_ever():
    while True:
        try:  # noqa: SIM105
            threading.Event().wait(0.01)
        except Exception:
            pass


@table("test.endless")
class Endless(H2):
    where: str = choice("before", "after", "baseline")

    def search(self, problem, solver):
        if self.where == "before":
            for_ever()
        proof = super().search(problem, solver)
        return for_ever() if self.where == "after" else proof

    def baseline(self, problem, solver):
        for_ever()


@table("test.endless_falsifier")
class EndlessFalsifier(LinearSimulator):
    def falsify(self, problem, measures):
        for_ever()


@pytest.fixture(autouse=True)
def short_grace(monkeypatch, designed):
    designed("lti/kalman")  # so that no import takes the time
    monkeypatch.setattr(deadline, "GRACE", 0.2)


def limited(**parts):
    return sf.design(attrs.evolve(sf.load("lti/kalman"), **parts), time_limit=1)


def test_a_search_is_stopped_also_outside_the_main_thread():
    with ThreadPoolExecutor(1) as pool:
        design = pool.submit(limited, certificate=Endless(where="before")).result()
    assert design.status == "unverified"
    assert "--time-limit" in design.reason


def test_the_best_proof_so_far_stands(caplog):
    assert sf.verify(limited(certificate=Endless(where="after"))).status == "certified"
    assert "The time ran out during the search" in caplog.text


def test_a_falsifier_is_stopped(caplog):
    design = limited(simulation=EndlessFalsifier())
    assert (design.status, design.lower_bounds) == ("certified", {})
    assert "before a worst case was found" in caplog.text


def test_a_baseline_is_stopped():
    design = limited(certificate=Endless(where="baseline"))
    assert design.lower_bounds
    assert design.baseline is None


def test_no_timer_outlives_a_design():
    sf.design("lti/kalman")
    assert not any(isinstance(thread, threading.Timer) for thread in threading.enumerate())


def test_a_native_call_is_stopped_with_its_process():
    class Spins:
        def __reduce__(self):
            return sum, (range(10**15),)  # the child is inside this one call as it reads its request

    assert solve_apart(print, Spins(), Effort(seconds=1)).status == "failed"


def test_a_solve_apart_gives_the_same_bound(monkeypatch):
    here = sf.design(attrs.evolve(sf.load("lti/swap_constant"), certificate=Hinf(method="lmi")), falsify=False)
    problem = attrs.evolve(here.problem, filter=here.filter)
    monkeypatch.setattr(routes, "LONGEST_CALL", 0)
    assert sf.design(problem, falsify=False).bounds == pytest.approx(here.bounds, rel=1e-3)
