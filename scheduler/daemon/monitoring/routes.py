"""What each HTTP path answers."""

import gzip
import threading
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from http import HTTPStatus
from typing import Generic, Self, TypeVar

from scheduler.daemon.monitoring.metrics.exposition import CONTENT_TYPE, exposition
from scheduler.daemon.monitoring.metrics.grid import grid_metrics
from scheduler.daemon.monitoring.metrics.live import live_metrics
from scheduler.daemon.monitoring.metrics.planned import plan_metrics
from scheduler.daemon.monitoring.metrics.service import service_metrics
from scheduler.daemon.monitoring.snapshot import Snapshot
from scheduler.daemon.monitoring.status_page.page import CONTENT_SECURITY_POLICY, status_page
from scheduler.domain.plan import Plan
from scheduler.domain.plan_file import to_json

T = TypeVar("T")


@dataclass
class Reply:
    status: HTTPStatus
    body: bytes
    content_type: str = "text/plain; charset=utf-8"
    headers: Mapping[str, str] = field(default_factory=dict)

    @classmethod
    def text(cls, status: HTTPStatus, sentence: str) -> Self:
        return cls(status, f"{sentence}\n".encode(errors="replace"))

    @cached_property
    def gzipped(self) -> bytes:
        return gzip.compress(self.body, compresslevel=3)


class Routes:
    def __init__(self, snapshot: Callable[[], Snapshot]) -> None:
        self._snapshot = snapshot
        self._plan_metrics = _OncePerPlan(lambda plan: exposition(plan.site, plan_metrics(plan)))
        self._plan_json = _OncePerPlan(lambda plan: Reply(HTTPStatus.OK, to_json(plan).encode(), "application/json"))

    def get(self, path: str, query: Mapping[str, str]) -> Reply:
        snapshot = self._snapshot()
        match path:
            case "/":
                page = status_page(snapshot, query).encode(errors="replace")
                headers = {"Content-Security-Policy": CONTENT_SECURITY_POLICY}
                return Reply(HTTPStatus.OK, page, "text/html; charset=utf-8", headers)
            case "/metrics":
                metrics = (*service_metrics(snapshot), *grid_metrics(snapshot), *live_metrics(snapshot))
                now = exposition(snapshot.settings.name, metrics)
                return Reply(HTTPStatus.OK, now + (self._plan_metrics(snapshot.plan) or b""), CONTENT_TYPE)
            case "/healthz":
                return _probe(None if snapshot.alive else "The scheduler has stalled.")
            case "/readyz":
                return _probe(snapshot.unready)
            case "/plan.json":
                return self._plan_json(snapshot.plan) or _probe("There is no plan yet.")
        return Reply.text(HTTPStatus.NOT_FOUND, "Not found. Try /, /metrics, /healthz, /readyz or /plan.json.")


def _probe(problem: str | None) -> Reply:
    return Reply.text(HTTPStatus.SERVICE_UNAVAILABLE if problem else HTTPStatus.OK, problem or "ok")


class _OncePerPlan(Generic[T]):
    """Remembers what was derived from the latest plan. Callers that come meanwhile wait rather than repeat the work."""

    def __init__(self, derive: Callable[[Plan], T]) -> None:
        self._derive = derive
        self._lock = threading.Lock()
        self._latest: tuple[Plan, T] | None = None

    def __call__(self, plan: Plan | None) -> T | None:
        if plan is None:
            return None
        with self._lock:
            if self._latest is None or self._latest[0] is not plan:
                self._latest = plan, self._derive(plan)
            return self._latest[1]
