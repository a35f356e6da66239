"""The shell around the core: threads, the broker, the HTTP port, the two processes that solve, and APScheduler."""

import logging
import queue
import threading
import time
from collections.abc import Callable, Iterable
from concurrent.futures import Future
from contextlib import ExitStack, closing
from dataclasses import replace
from datetime import UTC, datetime
from typing import Any, Self

from apscheduler.events import EVENT_JOB_ERROR, EVENT_JOB_MAX_INSTANCES, EVENT_JOB_MISSED
from apscheduler.schedulers.background import BackgroundScheduler

from config.errors import InputError, NonfirmError, SolverError
from config.settings import Settings
from connectors.mqtt import Answer, Connection, Message
from scheduler.daemon.control import Controller
from scheduler.daemon.delivery.retained import Survey
from scheduler.daemon.delivery.stations import Stations
from scheduler.daemon.live.jobs import CycleResult
from scheduler.daemon.logs import log_event
from scheduler.daemon.monitoring.server import WebServer
from scheduler.daemon.monitoring.snapshot import SCHEDULER_EVENTS, Snapshot
from scheduler.daemon.planning.agenda import OUTAGES, triggers
from scheduler.daemon.planning.jobs import Result, Run
from scheduler.daemon.planning.planner_process import CYCLES, PLANS, PlannerProcess
from scheduler.daemon.store.database import Database, sole_daemon
from scheduler.daemon.store.memory import Memory
from scheduler.daemon.store.upgrade import counting_the_past
from scheduler.gateway.contract import Status, Topics, encode

SHORTEST_TURN_SECONDS, LONGEST_TURN_SECONDS = 0.03, 0.25
"""Events within the first are taken together. The second bounds how late an override or a boundary is noticed."""
REST_PER_WORK = 4
"""After a long turn the loop rests longer, which leaves the interpreter to the thread that sends the cuts."""
PULSE_SECONDS, STALLED_SECONDS = 5, 60
STORE_WAIT_SECONDS = 1
"""A store that another program has locked must not hold up the guard."""
EVENT_NAMES = dict(zip((EVENT_JOB_ERROR, EVENT_JOB_MISSED, EVENT_JOB_MAX_INSTANCES), SCHEDULER_EVENTS, strict=True))

Event = Callable[[datetime], object]


def _now() -> datetime:
    return datetime.now(UTC)


class Daemon:
    """`with Daemon(settings) as daemon: daemon.wait()`. Starting returns before the broker or a plan is there."""

    def __init__(self, settings: Settings) -> None:
        self.web = WebServer(settings.http, self.snapshot)
        self._settings, self._topics = settings, Topics(settings.mqtt.prefix, settings.name)
        self._client_id = f"nonfirm-daemon-{settings.mqtt.prefix}-{settings.name}".replace("/", "-")
        self._events: queue.SimpleQueue[Event] = queue.SimpleQueue()
        self._wake, self._stopping, self._ended = threading.Event(), threading.Event(), threading.Event()
        self._failure: BaseException | None = None
        self._scheduler_events = dict.fromkeys(SCHEDULER_EVENTS, 0)
        self._last_pulse = time.monotonic()
        self._resources = ExitStack()

    def start(self) -> None:
        """Raises NonfirmError for the store, the HTTP port, a TLS file or a missing extra."""
        settings, now = self._settings, _now()
        with ExitStack() as stack:
            stack.enter_context(sole_daemon(settings.store.path))
            database = stack.enter_context(
                Database(settings.store.path, settings.name, write=True, thorough=True, wait_seconds=STORE_WAIT_SECONDS)
            )
            memory = Memory.restore(database, settings)
            self._core = Controller(settings, database, memory, self._publish, now)
            self._stations = Stations(settings, self._receive)
            self._stations.resume(memory.ledger)
            self._snapshot = self._core.snapshot(now)
            stack.enter_context(counting_the_past(database, settings.name, settings.zone))
            self._connection = self._connection_to_broker()
            stack.enter_context(self.web)
            stack.callback(self._connection.stop)
            self._worker = stack.enter_context(closing(PlannerProcess(settings, PLANS, self._deliver)))
            self._cycles = stack.enter_context(closing(PlannerProcess(settings, CYCLES, self._deliver_cycle)))
            stack.callback(self._start_scheduler(now).shutdown, wait=False)
            for work in (self._control, self._connect, self._serve_stations):
                thread = threading.Thread(target=self._guarded, args=(work,), name=work.__name__, daemon=True)
                thread.start()
                stack.callback(thread.join)
            stack.callback(self._stopping.set)
            if settings.grid.outages:  # not joined: a dead server must not hold up the end
                threading.Thread(target=self._guarded, args=(self._watch_outages,), daemon=True).start()
            self._resources = stack.pop_all()
        log_event("daemon_started", url=self.web.url, store=settings.store.path)

    def wait(self, seconds: float | None = None) -> None:
        """Block while the daemon runs, or for `seconds`. Raises what ended it, such as InputError for a bad site."""
        self._ended.wait(seconds)
        if self._failure:
            raise self._failure

    def stop(self) -> None:
        self._resources.close()
        self._ended.set()
        log_event("daemon_stopped")

    def replan(self, reason: str = "request") -> None:
        """Ask for a run, from any thread."""
        self._post(lambda _: self._core.runs.agenda.wish(reason))

    def snapshot(self) -> Snapshot:
        alive = not self._ended.is_set() and time.monotonic() - self._last_pulse < STALLED_SECONDS
        events, stations = dict(self._scheduler_events), self._stations.states
        return replace(self._snapshot, now=_now(), alive=alive, scheduler_events=events, stations=stations)

    def __enter__(self) -> Self:
        self.start()
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()

    def _control(self) -> None:
        rest_seconds = SHORTEST_TURN_SECONDS
        try:
            while not self._stopping.wait(rest_seconds):
                self._wake.clear()
                began = time.thread_time()
                while not self._events.empty():
                    self._events.get()(_now())
                self._core.stuck = self._stations.stuck
                if job := self._core.turn(_now()):
                    self._worker.submit(job)
                if cycle := self._core.next_cycle(_now()):
                    self._cycles.submit(cycle)
                self._snapshot = self._core.snapshot(_now())
                self._stations.points = self._snapshot.live.points if self._snapshot.live else ()
                earned_seconds = REST_PER_WORK * (time.thread_time() - began)
                rest_seconds = min(max(earned_seconds, SHORTEST_TURN_SECONDS), LONGEST_TURN_SECONDS)
                self._wake.wait(LONGEST_TURN_SECONDS - rest_seconds)
        finally:
            self._core.stop(_now())

    def _connect(self) -> None:
        survey = Survey(self._settings.mqtt, self._client_id, self._topics, self._stopping, self._lost)
        retained = survey.schedules(self._registered)
        if not self._stopping.is_set():
            self._post(lambda _: self._core.adopt(retained))
            self._connection.start()

    def _serve_stations(self) -> None:
        self._stations.run(self._stopping)

    def _watch_outages(self) -> None:
        from scheduler.daemon.planning.outage_watch import OutageWatch

        assert self._settings.grid.outages
        watch = OutageWatch(self._settings.grid.outages)
        while not self._stopping.is_set():
            if watch.changed(_now()):
                self.replan(OUTAGES)
            self._stopping.wait(watch.pause_seconds)

    def _guarded(self, work: Callable[[], None]) -> None:
        """A daemon that has lost a thread must end, so that it is restarted and gateways hear `offline`."""
        try:
            work()
        except Exception as error:
            if not isinstance(error, NonfirmError):
                log_event("daemon_crashed", logging.CRITICAL, exc_info=error)
                error = NonfirmError(f"The daemon failed with {type(error).__name__}; the log has the details.")
            self._failure = error
            self._ended.set()

    def _registered(self) -> Iterable[str]:
        while not (plan := self._snapshot.plan) and not self._stopping.wait(LONGEST_TURN_SECONDS):
            pass
        return plan.register.ids if plan else ()

    def _connection_to_broker(self) -> Connection:
        return Connection(
            self._settings.mqtt,
            self._client_id,
            subscriptions=self._core.inbox.subscriptions,
            bulk_topic=self._topics.measurements if self._core.live else None,
            will=lambda: Message(self._topics.status, encode(Status("offline", _now())), retained=True),
            on_connect=lambda: self._post(self._core.connect),
            on_message=self._receive,
            on_disconnect=self._lost,
        )

    def _start_scheduler(self, now: datetime) -> BackgroundScheduler:
        """Its jobs only post a wish, so none runs long, overlaps another or calls back into the scheduler."""
        scheduler = BackgroundScheduler(timezone=UTC, job_defaults={"misfire_grace_time": None, "coalesce": True})
        for reason, trigger in triggers(self._settings, now).items():
            scheduler.add_job(self.replan, trigger, args=(reason,), id=reason)
        scheduler.add_job(self._post, "interval", args=(self._feel_pulse,), seconds=PULSE_SECONDS, id="pulse")
        scheduler.add_listener(self._count, sum(EVENT_NAMES))
        scheduler.start()
        return scheduler

    def _feel_pulse(self, _: datetime) -> None:
        """It comes from the scheduler through the control loop, so it proves both."""
        self._last_pulse = time.monotonic()

    def _count(self, event: Any) -> None:
        self._scheduler_events[EVENT_NAMES[event.code]] += 1

    def _post(self, event: Event) -> None:
        self._events.put(event)
        self._wake.set()

    def _publish(self, topic: str, payload: bytes) -> Future[Answer]:
        self._stations.overhear(topic, payload)
        answer = self._connection.publish(topic, payload, retain=True)
        answer.add_done_callback(lambda _: self._wake.set())
        return answer

    def _receive(self, message: Message) -> None:
        self._core.inbox.put(message.topic, message.payload)
        if not self._wake.is_set():  # setting it takes a lock, which adds up in a flood
            self._wake.set()

    def _lost(self, reason: str) -> None:
        self._stations.overhear(self._topics.status, encode(Status("offline", _now())))  # as the last will does
        self._post(lambda now: self._core.disconnect(reason, now))

    def _deliver(self, result: Result) -> None:
        self._post(lambda now: self._finish(result, now))

    def _deliver_cycle(self, result: CycleResult) -> None:
        if live := self._core.live:
            self._post(lambda now: live.finish(result, now))

    def _finish(self, result: Result, now: datetime) -> None:
        """What is wrong with the site itself ends start-up. Later it only fails a run."""
        if isinstance(result, Run) and self._core.runs.last is None:
            unusable_solver = isinstance(result.error, SolverError) and self._snapshot.plan is None
            if result.error and (isinstance(result.error, InputError) or unusable_solver):
                raise result.error
        self._core.runs.finish(result, now)
