"""Reading the schedules that the broker retains, before sending any, and taking them into the ledger."""

import logging
import threading
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from datetime import datetime

import numpy as np

from config.mqtt import MqttSettings
from connectors.mqtt import Connection, Message
from connectors.mqtt.connection import SAFE_TOPIC
from scheduler.daemon.limits.ledger import Ledger
from scheduler.daemon.limits.revision import Issue
from scheduler.daemon.limits.timetable import Timetable, highest
from scheduler.daemon.logs import log_event
from scheduler.gateway.contract import BadMessage, Schedule, Topics, decode

QUIET_SECONDS = 0.75
"""MQTT marks no end of the retained messages. They follow the subscription at once."""
SURE_COUNT = 1000
"""Mosquitto drops what a subscription brings beyond about this many, under MQTT 3.1.1 or once the socket is full."""
MAX_REVISION = 2**62


class Survey:
    """Its connections come one after another, because a broker may allow an account only one."""

    def __init__(
        self,
        settings: MqttSettings,
        client_id: str,
        topics: Topics,
        stopping: threading.Event,
        on_problem: Callable[[str], object],
    ) -> None:
        self._settings, self._client_id, self._topics = settings, client_id, topics
        self._stopping, self._on_problem = stopping, on_problem
        self._found: dict[str, Schedule] = {}

    def schedules(self, known_ders: Callable[[], Iterable[str]]) -> list[Schedule]:
        """Waits for the broker for as long as it takes. `known_ders` is asked only for a very large site."""
        self._listen([self._topics.of("+", "schedule")])
        if len(self._found) >= SURE_COUNT:
            missing = [self._topics.of(der, "schedule") for der in known_ders() if der not in self._found]
            for first in range(0, len(missing), SURE_COUNT):
                self._listen(missing[first : first + SURE_COUNT])
        return list(self._found.values())

    def _listen(self, subscriptions: Sequence[str]) -> None:
        activity, refused = threading.Event(), threading.Event()

        def receive(message: Message) -> None:
            if message.retained:
                self._note(message)
                activity.set()

        def lost(reason: str) -> None:
            activity.set()
            if "subscription to" in reason:
                log_event("retained_schedules_unreadable", logging.WARNING, reason=reason)
                refused.set()
            else:
                self._on_problem(reason)

        callbacks = {"on_connect": activity.set, "on_message": receive, "on_disconnect": lost}
        with Connection(self._settings, self._client_id, subscriptions=subscriptions, **callbacks) as connection:  # type: ignore[arg-type]
            while not refused.is_set():
                activity.clear()
                listening = connection.connected
                if self._stopping.wait(QUIET_SECONDS if listening else 0.02) or (listening and not activity.is_set()):
                    return

    def _note(self, message: Message) -> None:
        with suppress(BadMessage):  # no gateway would follow it either
            schedule = decode(Schedule, message.payload)
            ours = self._topics.parse(message.topic) == (schedule.der, "schedule")
            if ours and SAFE_TOPIC.fullmatch(message.topic) and schedule.revision < MAX_REVISION:
                self._found[schedule.der] = schedule


def adopting(ledger: Ledger, schedules: Iterable[Schedule], now: datetime) -> tuple[Ledger, list[Issue]]:
    """Count as held the retained schedules that are newer than the store: it is empty, or from a backup."""
    by_revision = defaultdict(list)
    for schedule in schedules:
        if schedule.revision > ledger.revision:
            by_revision[schedule.revision].append(schedule)
    issues = []
    for revision, found in sorted(by_revision.items()):
        limits = _side_by_side([_timetable_of(schedule) for schedule in found], now)
        first = found[0]
        issues.append(Issue(revision, first.issued, first.plan, first.degraded, "found at the broker", limits, True))
    if not issues:
        return ledger, []
    newer = {der for issue in issues for der in issue.limits.ders}
    rest = ledger.sent.for_ders([der for der in ledger.sent.ders if der not in newer])
    return ledger.after(issues, _side_by_side([rest, *(issue.limits for issue in issues)], now)), issues


def _timetable_of(schedule: Schedule) -> Timetable:
    intervals = schedule.intervals
    times = [*(interval.start for interval in intervals), intervals[-1].end if intervals else schedule.issued]
    rows = [(interval.limit_mw, interval.secure_mw, interval.import_limit_mw or 0) for interval in intervals]
    tiers = np.array([*rows, (schedule.firm_mw, schedule.firm_mw, schedule.firm_import_mw or 0)], dtype=float)
    return Timetable.of_tiers([schedule.der], np.array([int(time.timestamp()) for time in times]), tiers.T[..., None])


def _side_by_side(parts: Sequence[Timetable], now: datetime) -> Timetable:
    edges = np.unique(np.concatenate([part.since(now).edges for part in parts if part.ders]))
    edges = edges[max(np.count_nonzero(edges <= now.timestamp()) - 1, 0) :]
    return highest(parts, [der for part in parts for der in part.ders], edges, now)
