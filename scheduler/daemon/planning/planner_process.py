"""The planner, or live control's cycles, in a process of its own.

In a thread, a solve would hold the interpreter's lock against the guard and the network, and could not be ended.
"""

import logging
import os
import pickle
import pkgutil
import queue
import signal
import subprocess
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from typing import IO, Any, NamedTuple

from config.errors import NonfirmError
from config.settings import Settings
from scheduler.daemon.logs import structured_logs


class Role(NamedTuple):
    name: str
    worker: str
    """A class that takes the settings and has `do(job)`. By name, so that only the new process loads pandapower."""
    deadline_minutes: float
    niceness: int
    """Where cores are short, the guard's messages go first, then a cycle, then a plan."""


PLANS = Role("The planner's", "scheduler.daemon.planning.planner:Planner", deadline_minutes=60, niceness=5)
CYCLES = Role("Live control's", "scheduler.daemon.live.cycles:Cycles", deadline_minutes=5, niceness=1)


class PlannerProcess:
    """`deliver` gets one result for every job, on a thread of the worker's. A process that dies is started again."""

    def __init__(self, settings: Settings, role: Role, deliver: Callable[[Any], object]) -> None:
        self._settings, self._role, self._deliver = settings, role, deliver
        self._process: subprocess.Popen[bytes] | None = None
        self._lock = threading.Lock()
        self._closed = False

    def submit(self, job: object) -> None:
        threading.Thread(target=lambda: self._deliver(self._do(job)), name="planner", daemon=True).start()

    def close(self) -> None:
        """Ends a job in mid-solve. Nothing is lost: the process writes nothing."""
        self._closed = True
        self._end()

    def _do(self, job: object) -> object:
        role = self._role
        deadline = threading.Timer(60 * role.deadline_minutes, self._end)
        deadline.daemon = True
        deadline.start()
        try:
            process = self._running()
            assert process.stdin and process.stdout
            _send(process.stdin, job)
            return pickle.load(process.stdout)
        except Exception:  # a pipe that breaks off can raise anything in pickle
            self._end()
            causes = f"out of memory, killed, or {role.deadline_minutes:g} minutes over"
            return NonfirmError(f"{role.name} process ended before its answer: {causes}.")
        finally:
            deadline.cancel()

    def _running(self) -> "subprocess.Popen[bytes]":
        if self._process and self._process.poll() is not None:
            self._end()
        with self._lock:
            if self._closed:
                raise EOFError
            if self._process is None:
                # -P: the working folder may have a `config` of its own. A group of its own: Ctrl-C is ours to handle.
                command, pipe = [sys.executable, "-P", "-m", __name__], subprocess.PIPE
                self._process = subprocess.Popen(command, stdin=pipe, stdout=pipe, process_group=0)
                threading.Thread(target=_end_workers_with, args=(self._process,), daemon=True).start()
                assert self._process.stdin
                _send(self._process.stdin, (self._settings, self._role, logging.getLogger("nonfirm").level))
            return self._process

    def _end(self) -> None:
        with self._lock:
            process, self._process = self._process, None
        if process:
            with suppress(OSError), process:
                if process.returncode is None:
                    os.killpg(process.pid, signal.SIGKILL)


def _end_workers_with(process: "subprocess.Popen[bytes]") -> None:
    """They are in its group. Left alone they would keep their memory, and perhaps the pipe open."""
    process.wait()
    with suppress(OSError):
        os.killpg(process.pid, signal.SIGKILL)


def _send(pipe: IO[bytes], message: object) -> None:
    pickle.dump(message, pipe)
    pipe.flush()


def _read_until_the_daemon_ends(pipe: IO[bytes], jobs: "queue.SimpleQueue[Any]") -> None:
    try:
        while True:
            jobs.put(pickle.load(pipe))
    finally:
        _end_with_workers()  # also in mid-solve, after the daemon was killed


def _end_with_workers() -> None:
    if os.getpgrp() == os.getpid():
        os.killpg(0, signal.SIGKILL)
    os._exit(0)


def _serve() -> None:
    signal.signal(signal.SIGTERM, lambda *_: None)  # a service manager signals every process; the daemon ends this one
    questions, answers = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    nowhere = os.open(os.devnull, os.O_RDWR)
    os.dup2(nowhere, 0)  # workers inherit both, and solvers print banners
    os.dup2(nowhere, 1)
    settings, role, level = pickle.load(questions)
    with suppress(OSError):  # a sandbox may forbid it
        os.nice(role.niceness)
    jobs: queue.SimpleQueue[Any] = queue.SimpleQueue()
    with structured_logs(settings, level or logging.CRITICAL):
        from scheduler.grid.start_up import quick_imports

        with quick_imports():
            worker = pkgutil.resolve_name(role.worker)(settings)
        threading.Thread(target=_read_until_the_daemon_ends, args=(questions, jobs), daemon=True).start()
        while True:
            _send(answers, worker.do(jobs.get()))


if __name__ == "__main__":
    try:
        _serve()
    except (EOFError, BrokenPipeError):
        _end_with_workers()
