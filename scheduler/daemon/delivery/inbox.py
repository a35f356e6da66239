"""Gateways' messages on their way from the network thread, which must stay light, to the control loop."""

import threading
from collections import deque
from collections.abc import Callable, Iterator, Set

from scheduler.gateway.contract import Ack, BadMessage, Telemetry, Topics, decode

DROP_REASONS = ("malformed", "oversized", "stale", "flooding", "unknown_der", "unknown_revision")
MAX_BYTES = 4096
MAX_WAITING = 4
"""Per topic. A flood pushes out its own older messages, never the newest and never another gateway's."""


class Inbox:
    def __init__(self, topics: Topics, measured: Callable[[bytes], object] | None = None) -> None:
        """`measured` takes SCADA's messages, on a site with live control."""
        self.ders: Set[str] = frozenset()
        """Whose messages to take."""
        self._topics, self._measured = topics, measured
        self._waiting: dict[tuple[str, str], deque[bytes]] = {}
        self._dropped = dict.fromkeys(DROP_REASONS, 0)
        self._lock = threading.RLock()

    @property
    def subscriptions(self) -> tuple[str, ...]:
        return self._topics.of("+", "ack"), self._topics.of("+", "telemetry")

    @property
    def dropped(self) -> dict[str, int]:
        return dict(self._dropped)

    def put(self, topic: str, payload: bytes) -> None:
        """From any thread."""
        if self._measured and topic == self._topics.measurements:
            self._measured(payload)
            return
        address = self._topics.parse(topic)
        if address is None or address[1] not in ("ack", "telemetry"):
            return  # some brokers deliver what nobody subscribed to
        if not self.ders:
            return  # before the first plan, no id is known or unknown
        if address[0] not in self.ders:
            self.drop("unknown_der")
        elif len(payload) > MAX_BYTES:
            self.drop("oversized")
        else:
            with self._lock:
                waiting = self._waiting.setdefault(address, deque(maxlen=MAX_WAITING))
                if len(waiting) == MAX_WAITING:
                    self.drop("flooding")
                waiting.append(payload)

    def take(self) -> Iterator[tuple[str, Ack | Telemetry]]:
        with self._lock:
            taken, self._waiting = self._waiting, {}
        for (der, channel), payloads in taken.items():
            for payload in payloads:
                try:
                    yield der, decode(Ack, payload) if channel == "ack" else decode(Telemetry, payload)
                except BadMessage as error:
                    self.drop(error.kind)

    def drop(self, reason: str) -> None:
        with self._lock:
            self._dropped[reason] += 1
