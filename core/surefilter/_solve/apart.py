"""A solve in a process of its own. Nothing else can stop a solver while it is inside one long native call."""

import os
import pickle
import signal
import subprocess
import sys
import tempfile
import threading
import time

from surefilter._numerics.quiet import numerics
from surefilter._solve.answer import Answer, Backend, Effort
from surefilter._solve.program import Program

POLL = 0.05  # seconds between looks at the clock and at Ctrl-C
PATIENCE = 0.5  # seconds past its time in which the solver may still hand back its point

# The child finds its modules where the parent does, and nowhere else.
_START = "import sys; sys.path[:] = sys.argv[2:]; from surefilter._solve.apart import serve; serve(int(sys.argv[1]))"


def solve_apart(backend: Backend, program: Program, effort: Effort) -> Answer:
    """As `backend(program, effort)`, but it ends on time and on Ctrl-C."""
    deadline = time.monotonic() + effort.seconds + PATIENCE
    command = [sys.executable, "-P", "-c", _START, str(os.getpid()), *sys.path]
    with tempfile.TemporaryFile() as request, tempfile.TemporaryFile() as reply:
        pickle.dump((backend, program, effort), request)
        request.flush()
        request.seek(0)
        try:
            child = subprocess.Popen(command, stdin=request, stdout=reply, stderr=subprocess.DEVNULL)
        except OSError:  # an embedded Python may have no interpreter to start
            return backend(program, effort)
        try:
            while child.poll() is None and time.monotonic() < deadline:
                time.sleep(POLL)
        finally:
            child.kill()
            child.wait()
        if child.returncode != 0:
            return Answer("failed")
        reply.seek(0)
        answer: Answer = pickle.load(reply)
        return answer


def serve(parent: int) -> None:
    """The child's side: one request from its parent, and one reply."""
    threading.Thread(target=_end_with, args=(parent,), daemon=True).start()
    backend, program, effort = pickle.load(sys.stdin.buffer)
    with numerics():
        sys.stdout.buffer.write(pickle.dumps(backend(program, effort)))


def _end_with(parent: int) -> None:
    while sys.platform == "win32" or os.getppid() == parent:  # Windows does not tell when a parent ends
        time.sleep(POLL)
    os.kill(os.getpid(), signal.SIGTERM)
