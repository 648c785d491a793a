"""The time that a design may still take.

Code that asks `seconds_left` stops by itself, and hands back the best it has. A little later, `stopped_when_late`
interrupts whatever has not, as Ctrl-C would.
"""

import ctypes
import math
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from typing import TypeVar

Result = TypeVar("Result")

GRACE = 1.0  # seconds past the limit, in which to prove the last point that a solver reached
GRACE_SHARE = 0.05  # of the limit, besides: large problems have long limits, and long proofs

_DEADLINES: ContextVar[tuple[float, float]] = ContextVar("deadlines", default=(math.inf, math.inf))


class OutOfTime(BaseException):
    """Like KeyboardInterrupt, it is no Exception, so that the code that it stops does not swallow it."""


@contextmanager
def time_limited(seconds: float) -> Iterator[None]:
    """A limit inside another cannot outlast it."""
    deadline, (outer_deadline, outer_stop) = time.monotonic() + seconds, _DEADLINES.get()
    stop = deadline + GRACE + GRACE_SHARE * seconds
    token = _DEADLINES.set((min(deadline, outer_deadline), min(stop, outer_stop)))
    try:
        yield
    finally:
        _DEADLINES.reset(token)


def seconds_left() -> float:
    """Of the time limit of the design in progress. At 0, a search or a falsifier should hand back the best it has."""
    return max(_DEADLINES.get()[0] - time.monotonic(), 0.0)


def stopped_when_late(work: Callable[[], Result]) -> Result:
    """The result of `work`, or OutOfTime once the limit and its grace have passed."""
    seconds = _DEADLINES.get()[1] - time.monotonic()
    if seconds <= 0:
        raise OutOfTime
    if seconds > threading.TIMEOUT_MAX:
        return work()
    worker, first = threading.get_ident(), threading.Lock()  # taken by the alarm or by the end, whichever is first

    def interrupt() -> None:
        if first.acquire(blocking=False):  # a signal would reach only the main thread, and belongs to the host
            ctypes.pythonapi.PyThreadState_SetAsyncExc(ctypes.c_ulong(worker), ctypes.py_object(OutOfTime))

    alarm = threading.Timer(seconds, interrupt)
    alarm.daemon = True
    try:
        with suppress(RuntimeError):  # no thread can start, as when the interpreter shuts down
            alarm.start()
        return work()
    finally:
        first.acquire(blocking=False)
        alarm.cancel()
        if alarm.is_alive():
            alarm.join()  # so that an interruption on its way arrives here, and not in the caller
