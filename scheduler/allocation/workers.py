"""Sharing independent work out over the cores.

Workers are forks of this process, so they start with its imports and its grids, in milliseconds. Whatever a worker
does not deliver, because it was killed, raised or hangs, is done here afterwards.
"""

import ctypes
import io
import os
import pickle
import select
import signal
import struct
import sys
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, suppress
from functools import partial
from pathlib import Path
from time import perf_counter
from typing import BinaryIO, NoReturn, TypeVar

Result = TypeVar("Result")

_WORTH_A_WORKER_SECONDS, _WORTH_TIDYING_SECONDS = 0.1, 0.25
_TICKET = struct.Struct("H")
_MOST_TICKETS = 2048  # they must all fit in a pipe, which holds at least a page
_POLL_SECONDS, _PATIENCE_SECONDS = 0.1, 30


def usable_cores() -> int:
    """Within this process's affinity and its container's quota. One where forking is not safe."""
    if sys.platform != "linux":
        return 1
    cores = len(os.sched_getaffinity(0))
    with suppress(OSError, ValueError):
        quota, period = Path("/sys/fs/cgroup/cpu.max").read_text().split()
        cores = min(cores, -(-int(quota) // int(period)))
    return cores


def share_out(
    work: Callable[[int], Result], tasks: Sequence[int], workers: int, report: Callable[[int], None]
) -> dict[int, Result]:
    """`report(done)` is called often in this process, and may raise to end the work."""
    results: dict[int, Result] = {}
    work = partial(_tidily, work)
    pending = list(tasks)
    while pending:
        started = perf_counter()
        results[pending[0]] = work(pending[0])  # what it builds on its way, the workers inherit
        report(len(results))
        del pending[0]
        worthwhile = int((perf_counter() - started) * len(pending) / _WORTH_A_WORKER_SECONDS)
        if (forks := min(workers, worthwhile + 1, len(pending)) - 1) > 0:
            _together(work, pending[:_MOST_TICKETS], forks, results, report)
            pending, workers = (
                [task for task in pending if task not in results],
                workers if pending[_MOST_TICKETS:] else 1,
            )
    return results


def _tidily(work: Callable[[int], Result], task: int) -> Result:
    """SuperLU reserves far more than it uses, and the C library would keep all that it has ever touched."""
    started, result = perf_counter(), work(task)
    if sys.platform == "linux" and perf_counter() - started > _WORTH_TIDYING_SECONDS:
        with suppress(AttributeError):  # only glibc has it
            ctypes.CDLL(None).malloc_trim(0)
    return result


def _together(
    work: Callable[[int], Result],
    tasks: list[int],
    forks: int,
    results: dict[int, Result],
    report: Callable[[int], None],
) -> None:
    before, started = len(results), perf_counter()
    with ExitStack() as stack:
        tickets, printer = os.pipe()
        stack.callback(os.close, tickets)
        os.write(printer, b"".join(map(_TICKET.pack, range(len(tasks)))))
        os.close(printer)
        ended, running = os.pipe()  # reads as closed once the last worker is gone
        stack.callback(os.close, ended)
        outputs = []
        with suppress(OSError):  # without room for another process, fewer do the work
            for _ in range(forks):
                output = stack.enter_context(os.fdopen(os.memfd_create("steps"), "w+b"))
                stack.callback(_end, _fork(work, tasks, tickets, output))
                outputs.append(output)
        os.close(running)
        for ticket in _drawn(tickets):
            results[tasks[ticket]] = work(tasks[ticket])
            report(before + max(ticket + 1 - forks, 0))
        deadline = 2 * perf_counter() - started + _PATIENCE_SECONDS
        waiting = select.poll()
        waiting.register(ended)
        while not waiting.poll(1000 * _POLL_SECONDS) and perf_counter() < deadline:
            report(before + max(len(tasks) - forks, 0))
        for output in outputs:
            written = io.BytesIO(os.pread(output.fileno(), os.fstat(output.fileno()).st_size, 0))
            with suppress(EOFError, pickle.UnpicklingError):  # the end, or as far as it got
                while True:
                    task, results[task] = pickle.load(written)
    report(len(results))


def _fork(work: Callable[[int], object], tasks: list[int], tickets: int, output: BinaryIO) -> int:
    parent = os.getpid()
    with warnings.catch_warnings(action="ignore", category=DeprecationWarning):  # a worker takes no thread's lock
        return os.fork() or _serve(work, tasks, tickets, output, parent)


def _serve(work: Callable[[int], object], tasks: list[int], tickets: int, output: BinaryIO, parent: int) -> NoReturn:
    try:
        for ticket in _drawn(tickets):
            if os.getppid() != parent:
                break
            pickle.dump((tasks[ticket], work(tasks[ticket])), output, pickle.HIGHEST_PROTOCOL)
            output.flush()
    finally:
        os._exit(0)


def _drawn(tickets: int) -> Iterator[int]:
    while ticket := os.read(tickets, _TICKET.size):
        yield _TICKET.unpack(ticket)[0]


def _end(worker: int) -> None:
    with suppress(ProcessLookupError, ChildProcessError):
        os.kill(worker, signal.SIGKILL)
        os.waitpid(worker, 0)
