"""The planner in a process of its own.

In a thread, a solve would hold the interpreter's lock against the guard and the network, and could not be ended.
"""

import logging
import os
import pickle
import queue
import signal
import subprocess
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from typing import IO, Any

from config.errors import NonfirmError
from config.settings import Settings
from scheduler.daemon.logs import structured_logs
from scheduler.daemon.planning.jobs import Job, Result

DEADLINE_SECONDS = 3600
NICENESS = 5
"""Where cores are short, the guard's messages go before a solve."""


class PlannerProcess:
    """`deliver` gets one result for every job, on a thread of the worker's. A process that dies is started again."""

    def __init__(self, settings: Settings, deliver: Callable[[Result], object]) -> None:
        self._settings, self._deliver = settings, deliver
        self._process: subprocess.Popen[bytes] | None = None
        self._lock = threading.Lock()
        self._closed = False

    def submit(self, job: Job) -> None:
        threading.Thread(target=lambda: self._deliver(self._do(job)), name="planner", daemon=True).start()

    def close(self) -> None:
        """Ends a job in mid-solve. Nothing is lost: the process writes nothing."""
        self._closed = True
        self._end()

    def _do(self, job: Job) -> Result:
        deadline = threading.Timer(DEADLINE_SECONDS, self._end)
        deadline.daemon = True
        deadline.start()
        try:
            process = self._running()
            assert process.stdin and process.stdout
            _send(process.stdin, job)
            return pickle.load(process.stdout)
        except Exception:  # a pipe that breaks off can raise anything in pickle
            self._end()
            return NonfirmError(
                "The planner's process ended before its answer: out of memory, killed, or an hour over."
            )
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
                assert self._process.stdin
                _send(self._process.stdin, (self._settings, logging.getLogger("nonfirm").level))
            return self._process

    def _end(self) -> None:
        with self._lock:
            process, self._process = self._process, None
        if process:
            with suppress(OSError), process:
                process.kill()


def _send(pipe: IO[bytes], message: object) -> None:
    pickle.dump(message, pipe)
    pipe.flush()


def _read_until_the_daemon_ends(messages: "queue.SimpleQueue[Any]") -> None:
    try:
        while True:
            messages.put(pickle.load(sys.stdin.buffer))
    finally:
        os._exit(0)  # also in mid-solve, after the daemon was killed


def _serve() -> None:
    signal.signal(signal.SIGTERM, signal.SIG_IGN)  # a service manager signals both processes; the daemon ends this one
    with suppress(OSError):  # a sandbox may forbid it
        os.nice(NICENESS)
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)  # solvers print banners
    messages: queue.SimpleQueue[Any] = queue.SimpleQueue()
    settings, level = pickle.load(sys.stdin.buffer)
    with structured_logs(settings, level or logging.CRITICAL):
        from scheduler.daemon.planning.planner import Planner

        planner = Planner(settings)
        threading.Thread(target=_read_until_the_daemon_ends, args=(messages,), daemon=True).start()
        while True:
            _send(answers, planner.do(messages.get()))


if __name__ == "__main__":
    try:
        _serve()
    except (EOFError, BrokenPipeError):
        os._exit(0)
