"""Arb has one working precision for all threads."""

import threading

import pytest
from flint import ctx

from surefilter.plugin import arb_precision


def test_the_innermost_request_counts_and_an_error_restores_the_hosts():
    with ctx.workprec(77):
        with pytest.raises(ZeroDivisionError), arb_precision(320):
            with arb_precision(200):
                assert ctx.prec == 200
            assert ctx.prec == 320
            raise ZeroDivisionError
        assert ctx.prec == 77


@pytest.mark.parametrize(("theirs", "mine"), [(200, 320), (320, 200)])
def test_a_thread_that_leaves_first_does_not_take_anothers_precision_away(theirs, mine):
    has_entered, may_leave, before = threading.Event(), threading.Event(), ctx.prec

    def work():
        with arb_precision(theirs):
            has_entered.set()
            may_leave.wait(10)

    thread = threading.Thread(target=work)
    thread.start()
    has_entered.wait(10)
    with arb_precision(mine):
        assert ctx.prec == 320
        may_leave.set()
        thread.join()
        assert ctx.prec == mine
    assert ctx.prec == before
