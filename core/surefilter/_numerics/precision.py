"""The working precision of Arb's balls, of which FLINT has one for the whole process."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager

from flint import ctx


class _Requests:
    """The bits that each thread has asked for, innermost last. `ctx.workprec` would let threads undo one another's."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._of_threads: dict[int, list[int]] = {}
        self._of_host: int = ctx.prec

    def enter(self, thread: int, bits: int) -> None:
        with self._lock:
            if not self._of_threads:
                self._of_host = ctx.prec
            self._of_threads.setdefault(thread, []).append(bits)
            self._apply()

    def leave(self, thread: int) -> None:
        with self._lock:
            self._of_threads[thread].pop()
            if not self._of_threads[thread]:
                del self._of_threads[thread]
            self._apply()

    def _apply(self) -> None:
        ctx.prec = max((bits[-1] for bits in self._of_threads.values()), default=self._of_host)


_requests = _Requests()


@contextmanager
def arb_precision(bits: int) -> Iterator[None]:
    """Arb works with so many bits, or with more while another thread needs more. The last to leave restores it."""
    thread = threading.get_ident()
    _requests.enter(thread, bits)
    try:
        yield
    finally:
        _requests.leave(thread)
