"""Clarabel, which splits sparse blocks into small ones."""

import logging
import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import clarabel
import numpy as np
from scipy import sparse

from surefilter import _limits
from surefilter._solve.answer import Answer, Effort
from surefilter._solve.program import Program

log = logging.getLogger("surefilter")


def solve(program: Program, effort: Effort) -> Answer:
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.max_threads = 1
    settings.max_iter = _limits.SOLVER_ITERATIONS
    settings.time_limit = effort.seconds
    settings.tol_feas = 1e-9 if effort.precise else 1e-8
    settings.tol_gap_abs = settings.tol_gap_rel = 1e-9 if effort.precise else 1e-7
    settings.chordal_decomposition_complete_dual = False
    settings.chordal_decomposition_merge_method = "parent_child"  # the default can run for ever, before any callback
    weights = np.sqrt(2 - program.diagonal)
    cones = [clarabel.PSDTriangleConeT(n) if n > 1 else clarabel.NonnegativeConeT(1) for n in program.sizes]
    count = len(program.c)
    A = sparse.csc_matrix(program.G * weights[:, None])
    try:
        solver = clarabel.DefaultSolver(
            sparse.csc_matrix((count, count)), program.c, A, -program.F * weights, cones, settings
        )
        with _interruptible() as should_stop:
            solver.set_termination_callback(should_stop)
            reply = solver.solve()
    except BaseException as error:
        if type(error).__name__ != "PanicException":  # how Rust reports a failed factorisation
            raise
        return Answer("failed")
    word, x = str(reply.status), np.array(reply.x)
    if "Infeasible" in word or not np.isfinite(x).all():
        return Answer("infeasible" if "PrimalInfeasible" in word else "failed")
    floor = reply.obj_val_dual if reply.r_dual < 1e-5 else -np.inf
    return Answer("optimal" if word == "Solved" else "inaccurate", x, floor, program.diagonal @ reply.z)


@contextmanager
def _interruptible() -> Iterator[Callable[[Any], bool]]:
    """Clarabel swallows what its callback raises, so Ctrl-C is noted, and raised once it has stopped."""
    interrupted = threading.Event()
    in_main_thread = threading.current_thread() is threading.main_thread()
    takes_over = in_main_thread and signal.getsignal(signal.SIGINT) is signal.default_int_handler

    def should_stop(info: Any) -> bool:
        log.debug("iteration %d", info.iterations)
        return interrupted.is_set()

    if takes_over:
        signal.signal(signal.SIGINT, lambda *_: interrupted.set())
    try:
        yield should_stop
    finally:
        if takes_over:
            signal.signal(signal.SIGINT, signal.default_int_handler)
    if interrupted.is_set():
        raise KeyboardInterrupt
