"""Jobs on this machine's cores, or on anybody's executor."""

import ctypes
import itertools
import multiprocessing
import os
import signal
import sys
import threading
import time
from collections.abc import Callable, Generator, Iterator, Mapping
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Executor, Future, as_completed, wait
from contextlib import contextmanager
from typing import Any

from surefilter._errors import InputError
from surefilter._host import environment

Jobs = Mapping[int, tuple[Any, ...]]
Results = Generator[tuple[int, Any], None, None]

ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
SAFE_PATH = "PYTHONSAFEPATH"  # without it a new interpreter imports from the current folder, such as a user's signal.py
PR_SET_PDEATHSIG = 1  # of Linux's prctl
WATCH_SECONDS = 0.5


def completed(function: Callable[..., Any], jobs: Jobs, workers: int | None, executor: Executor | None) -> Results:
    """Each job's key with its result or its exception, as they finish."""
    if executor is None:
        import loky

        yield from _on_processes(function, jobs, min(workers or loky.cpu_count(), len(jobs)))
        return
    futures = {executor.submit(function, *arguments): key for key, arguments in jobs.items()}
    try:
        for future in as_completed(futures):
            yield futures[future], _result(future)
    finally:
        for future in futures:
            future.cancel()


def _new_pool(workers: int) -> Any:
    import loky

    if os.name == "posix":
        from multiprocessing import resource_tracker as standard

        from loky.backend import resource_tracker

        # The trackers of semaphores are interpreters too, and take no environment but the process's own.
        with environment(SAFE_PATH, "1"):
            standard.ensure_running()
            resource_tracker.ensure_running()
    settings = {**ONE_THREAD, SAFE_PATH: "1"}
    return loky.ProcessPoolExecutor(workers, env=settings, initializer=_serve, initargs=(os.getpid(),))


def _serve(parent: int) -> None:
    """A worker leaves interrupts and standard output to its parent, and ends with it, however that ends."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    sys.stdout = sys.stderr
    if sys.platform == "linux":  # this also ends a worker whose solver never lets another thread run
        ctypes.CDLL(None).prctl(PR_SET_PDEATHSIG, signal.SIGKILL)
    threading.Thread(target=_end_with, args=(parent,), daemon=True).start()


def _end_with(parent: int) -> None:
    if os.name == "posix":
        while os.getppid() == parent:
            time.sleep(WATCH_SECONDS)
    elif process := multiprocessing.parent_process():
        process.join()
    else:
        return
    os.kill(os.getpid(), signal.SIGTERM)


def _result(future: Future[Any]) -> Any:
    try:
        return future.result()
    except Exception as error:
        return error


def _on_processes(function: Callable[..., Any], jobs: Jobs, workers: int) -> Results:
    """A process that dies takes the pool's running jobs with it. Each then runs alone, to tell which was to blame."""
    waiting = dict(jobs)
    while waiting:
        pool = _new_pool(workers)
        running: dict[Future[Any], int] = {}
        suspects: list[int] = []
        try:
            while running or (waiting and not suspects):
                try:
                    for key in list(itertools.islice(waiting, 0 if suspects else workers - len(running))):
                        running[pool.submit(function, *waiting[key])] = key
                        del waiting[key]
                except BrokenExecutor:
                    if not running:
                        break
                for future in wait(running, return_when=FIRST_COMPLETED).done:
                    key, result = running.pop(future), _result(future)
                    if isinstance(result, BrokenExecutor) and len(jobs) > 1:
                        suspects.append(key)
                    else:
                        yield key, result
        finally:
            pool.shutdown(kill_workers=True)
        for key in suspects:
            yield from _on_processes(function, {key: jobs[key]}, 1)


@contextmanager
def dask_executor(address: str | None) -> Iterator[Executor | None]:
    """The executor of the Dask scheduler at `address`, or None without one."""
    if address is None:
        yield None
        return
    try:
        from distributed import Client
    except ImportError:
        raise InputError("this needs Dask. Install surefilter with its `dask` extra", "--scheduler") from None
    try:
        client = Client(address, timeout=10)
    except (OSError, ValueError) as error:
        raise InputError(f"no Dask scheduler answers ({error}). Check the address", "--scheduler") from None
    with client:
        yield client.get_executor(pure=False)
