"""The conditions under which all numerical work runs."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
import scipy.linalg  # noqa: F401 (its own BLAS must be loaded before threads are limited)
from threadpoolctl import threadpool_limits

from surefilter._host import Shared, own_warnings


@contextmanager
def _limited_by_a_keeper() -> Iterator[None]:
    """A limit on a process-wide BLAS can be lifted only by the thread that set it, so it gets a thread of its own."""
    limited, done = threading.Event(), threading.Event()

    def keep() -> None:
        try:
            with threadpool_limits(1):
                limited.set()
                done.wait()
        finally:
            limited.set()

    keeper = threading.Thread(target=keep, daemon=True)
    try:
        keeper.start()
    except RuntimeError:  # no thread can start, as when the interpreter shuts down
        yield
        return
    try:
        limited.wait()
        yield
    finally:
        done.set()
        keeper.join()


_process_wide_limit = Shared(_limited_by_a_keeper)


@contextmanager
def numerics() -> Iterator[None]:
    """One BLAS thread is faster at these sizes, and gives the same digits on any number of cores.

    Warnings of overflow and ill-conditioning mean nothing here, since every guess is checked.
    """
    # The second limit is for a BLAS that keeps one for each thread.
    with _process_wide_limit, threadpool_limits(1), np.errstate(all="ignore"), own_warnings("ignore", RuntimeWarning):
        yield
