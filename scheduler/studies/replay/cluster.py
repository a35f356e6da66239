"""Planning days on a Dask cluster. Each task carries all it needs, so workers share no disk."""

import logging
import pickle
import threading
import time
import zlib
from concurrent.futures import CancelledError
from functools import lru_cache
from typing import Any

from config.errors import InputError, NonfirmError, Problem
from config.findings import printable
from scheduler.domain.site import Site
from scheduler.studies.replay.day import DayReplayer
from scheduler.studies.replay.fingerprint import code_digest
from scheduler.studies.replay.job import Job, Outcome

_LEAST_SLOTS = 8
"""Leaves work for workers that join later."""
_POLL_SECONDS = 1.0
_RESUME = "Run the same command again to go on with the days that are left."
_one_day_at_a_time = threading.Lock()


class ClusterError(NonfirmError):
    """The cluster cannot be used, or no longer."""


class Cluster:
    def __init__(self, site: Site, address: str) -> None:
        self._site, self._address, self._dask = _packed(site), printable(address), _distributed()
        self._patience_seconds = _patience_seconds()
        self._closed = False
        self._client = self._connect(address)
        try:
            self.slots = max(_LEAST_SLOTS, 2 * self._await_workers())
        except BaseException:
            self.close()
            raise

    def plan(self, job: Job) -> Outcome:
        """Dask gives the day of a worker that dies to another one."""
        parcel = _packed(job)
        try:
            task = self._client.submit(_plan_parcel, code_digest(), self._site, parcel, pure=False)
            while True:
                try:  # never without an end: a finished day is lost again if its worker dies before it is fetched
                    return task.result(self._patience_seconds if task.done() else _POLL_SECONDS)
                except TimeoutError:
                    if task.status == "error":
                        raise task.exception() from None
                    self._await_workers()
        except self._dask.KilledWorker:
            return "Every worker that took it died; they may have too little memory."
        except ClusterError as error:
            return error
        except (Exception, CancelledError) as error:
            if self._client.status != "running" or isinstance(error, CancelledError | OSError):
                return ClusterError(f"The Dask scheduler at {self._address} was lost. {_RESUME}")
            return ClusterError(
                f"The cluster cannot run a day ({printable(f'{type(error).__name__}: {error}', 200)}). "
                "Install the same nonfirm on its scheduler and workers as here."
            )

    def close(self) -> None:
        self._closed = True
        self._client.close(timeout=self._patience_seconds)

    def _connect(self, address: str) -> Any:
        try:
            self._dask.comm.get_address_host_port(address, strict=True)
        except (ValueError, NotImplementedError):
            cause = f'"{self._address}" is not the address of a Dask scheduler, such as tcp://10.0.0.5:8786'
            raise InputError(Problem("--cluster", cause)) from None
        try:
            return self._dask.Client(address, set_as_default=False)
        except (OSError, TypeError) as error:  # the latter for a tls:// address without certificates
            raise ClusterError(
                f"No Dask scheduler can be reached at {self._address} ({printable(str(error), 200)})."
            ) from None

    def _await_workers(self) -> int:
        deadline = time.monotonic() + self._patience_seconds
        while not (workers := self._client.nthreads()):
            if self._closed or time.monotonic() > deadline:
                raise ClusterError(
                    f"The Dask scheduler at {self._address} has had no worker for {self._patience_seconds:g} s. "
                    + _RESUME
                )
            time.sleep(_POLL_SECONDS)
        return len(workers)


def _distributed() -> Any:
    try:
        import distributed
    except ImportError:
        raise ClusterError(
            '--cluster needs Dask: install nonfirm with its extra, as in pip install ".[cluster]".'
        ) from None
    logging.getLogger("distributed").setLevel(logging.CRITICAL)  # it logs tracebacks for what is reported here
    return distributed


def _patience_seconds() -> float:
    import dask

    return float(dask.utils.parse_timedelta(dask.config.get("distributed.comm.timeouts.connect")))


def _packed(value: object) -> bytes:
    """By hand, or Dask would search the network's tables for tasks."""
    return zlib.compress(pickle.dumps(value), 1)


def _plan_parcel(client_code: str, site: bytes, job: bytes) -> Outcome:
    if client_code != code_digest():
        return ClusterError("A worker of the cluster has another version of nonfirm; install the same one as here.")
    with _one_day_at_a_time:  # Pyomo's solvers redirect the whole process's output, and threads would gain nothing
        return _replayer(site).replay(pickle.loads(zlib.decompress(job)))


@lru_cache(maxsize=1)
def _replayer(site: bytes) -> DayReplayer:
    return DayReplayer(pickle.loads(zlib.decompress(site)))
