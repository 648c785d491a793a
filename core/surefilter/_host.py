"""Borrowing what belongs to the whole process, so that it is left as it was found, also among threads.

Saving a setting and restoring it is not enough: of two threads that overlap, the second saves what the first has set.
"""

import os
import sys
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, redirect_stdout, suppress
from typing import Any, Literal

_environment_lock = threading.RLock()


class Shared:
    """A change that the first thread to need it makes, and the last one undoes."""

    def __init__(self, change: Callable[[], AbstractContextManager[Any]]) -> None:
        self._change, self._undo = change, ExitStack()
        self._lock, self._users = threading.Lock(), 0

    def __enter__(self) -> None:
        with self._lock:
            if self._users == 0:
                self._undo.enter_context(self._change())
            self._users += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._users -= 1
            if self._users == 0:
                self._undo.close()


@contextmanager
def own_warnings(
    action: Literal["ignore", "error"], category: type[Warning] = Warning, message: str = ""
) -> Iterator[None]:
    """Ignore or raise the warnings of this thread alone. Unlike `warnings.catch_warnings`, it is safe among threads."""
    threads = {threading.get_ident()}

    class InThisThread(type):
        def __subclasscheck__(cls, other: type) -> bool:
            return threading.get_ident() in threads and issubclass(other, category)

    own: Any = InThisThread(category.__name__, (Warning,), {})
    warnings.filterwarnings(action, message, own)
    try:
        yield
    finally:
        threads.clear()  # so that it is harmless if another thread's catch_warnings brings it back
        filters: Any = warnings.filters
        for entry in list(filters):
            if entry[2] is own:
                with suppress(ValueError):
                    filters.remove(entry)


@contextmanager
def environment(name: str, value: str | None) -> Iterator[str | None]:
    """Set an environment variable for a moment, or with None remove it. It yields the value that it had."""
    with _environment_lock:
        before = os.environ.get(name)
        _set(name, value)
        try:
            yield before
        finally:
            _set(name, before)


def _set(name: str, value: str | None) -> None:
    if value is None:
        os.environ.pop(name, None)
    else:
        os.environ[name] = value


@contextmanager
def _output_to_standard_error() -> Iterator[None]:
    with ExitStack() as undo:
        with suppress(OSError, ValueError, AttributeError):  # a host may have no standard streams
            sys.stdout.flush()
            saved = os.dup(1)
            undo.callback(os.close, saved)
            undo.callback(os.dup2, saved, 1)
            os.dup2(2, 1)  # for compiled code and child processes
        undo.enter_context(redirect_stdout(sys.stderr))
        yield


output_to_standard_error = Shared(_output_to_standard_error)
