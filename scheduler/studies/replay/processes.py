"""Planning days in worker processes on this machine."""

import multiprocessing
import os
import signal
import threading
from multiprocessing.connection import Connection
from queue import LifoQueue
from typing import TYPE_CHECKING

from scheduler.grid.start_up import quick_imports

if TYPE_CHECKING:  # a new worker imports this module before it can shield itself from Ctrl-C, so keep that short
    from scheduler.domain.site import Site
    from scheduler.studies.replay.job import Job, Outcome

ATTEMPTS = 2
_THREAD_COUNTS = ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")


def core_count() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class Processes:
    """Unlike in the standard pools, a process that dies takes no other day with it. Each starts when first needed."""

    def __init__(self, site: "Site", count: int) -> None:
        os.environ.update(dict.fromkeys(_THREAD_COUNTS, "1"))  # for the workers, which fill the cores between them
        self.slots, self._site = count, site
        self._workers = [_Worker() for _ in range(count)]
        self._free: LifoQueue[_Worker] = LifoQueue()
        for worker in self._workers:
            self._free.put(worker)

    def plan(self, job: "Job") -> "Outcome":
        worker = self._free.get()
        try:
            for _ in range(ATTEMPTS):
                try:
                    return worker.plan(self._site, job)
                except (EOFError, OSError) as error:
                    code = worker.stop()
                    cause = error if code is None else f"signal {-code}" if code < 0 else f"exit code {code}"
            return f"Its worker process died {ATTEMPTS} times ({cause}); if memory ran out, lower --workers."
        finally:
            self._free.put(worker)

    def close(self) -> None:
        for worker in self._workers:
            worker.stop(for_good=True)


class _Worker:
    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._running: tuple[multiprocessing.process.BaseProcess, Connection] | None = None
        self._retired = False

    def plan(self, site: "Site", job: "Job") -> "Outcome":
        with self._lock:
            if self._retired:
                raise EOFError
            is_new = self._running is None
            _, pipe = self._running = self._running or _start()
        if is_new:
            pipe.send(site)
        pipe.send(job)
        return pipe.recv()

    def stop(self, *, for_good: bool = False) -> int | None:
        """The exit code, if a process was running."""
        with self._lock:
            self._retired |= for_good
            if self._running is None:
                return None
            (process, _), self._running = self._running, None
            process.kill()
            process.join()
            return process.exitcode


def _start() -> tuple[multiprocessing.process.BaseProcess, Connection]:
    context = multiprocessing.get_context("spawn")  # forking a process with threads can deadlock
    ours, theirs = context.Pipe()
    process = context.Process(target=_serve, args=(theirs,), daemon=True)
    with theirs:
        process.start()
    return process, ours


def _serve(pipe: Connection) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C reaches the whole group; the parent decides
    if "fork" in multiprocessing.get_all_start_methods():
        # Nothing is forked. But Pyomo makes a lock, which under "spawn" has a name and would outlive a killed worker.
        multiprocessing.set_start_method("fork", force=True)
    threading.Thread(target=_end_with_parent, daemon=True).start()
    with quick_imports():
        from scheduler.studies.replay.day import DayReplayer

    try:
        replayer = DayReplayer(pipe.recv())
        while True:
            pipe.send(replayer.replay(pipe.recv()))
    except (EOFError, OSError):
        return


def _end_with_parent() -> None:
    """After `kill -9` of the command, nobody is left to stop its workers."""
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(0)
