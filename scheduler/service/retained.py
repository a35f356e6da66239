"""Reading the schedules that the broker retains, before sending any."""

import logging
import threading
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress

from config.mqtt import MqttSettings
from connectors.mqtt import Connection, Message
from connectors.mqtt.connection import SAFE_TOPIC
from scheduler.service.logs import log_event
from scheduler.service.messages import BadMessage, Schedule, Topics, decode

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
