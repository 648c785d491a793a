"""Jobs on this machine's cores, or on anybody's executor."""

import itertools
import signal
from collections.abc import Callable, Generator, Iterator, Mapping
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Executor, Future, as_completed, wait
from contextlib import contextmanager
from typing import Any

from surefilter._errors import InputError

Jobs = Mapping[int, tuple[Any, ...]]
Results = Generator[tuple[int, Any], None, None]

ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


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


def _leave_interrupts_to_the_parent() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)


def _result(future: Future[Any]) -> Any:
    try:
        return future.result()
    except Exception as error:
        return error


def _on_processes(function: Callable[..., Any], jobs: Jobs, workers: int) -> Results:
    """A process that dies takes the pool's running jobs with it. Each then runs alone, to tell which was to blame."""
    import loky

    waiting = dict(jobs)
    while waiting:
        pool = loky.ProcessPoolExecutor(workers, env=ONE_THREAD, initializer=_leave_interrupts_to_the_parent)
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
