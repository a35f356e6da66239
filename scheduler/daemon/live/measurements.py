"""SCADA's messages on their way from the network thread to the control loop, and each point's newest value."""

import threading
from collections import Counter, deque
from collections.abc import Iterator, Sequence
from datetime import UTC, datetime

from scheduler.daemon.live.view import MEASUREMENT_DROPS
from scheduler.domain.points import Measurement, Point, hear
from scheduler.gateway.contract import MAX_MEASUREMENTS_BYTES, BadMessage, Measurements, decode

LARGE_BYTES = 2**14
WAITING_BYTES = 2**20
"""For small and for large messages each, so that a flood of large ones pushes out no small one."""
TURN_BYTES = 2**17
"""About as much of each is read in one turn, which takes milliseconds."""
OVERHEAD_BYTES = 64
"""Counted for every message, or empty ones could pile up."""
MAX_PER_SECOND = 10
"""Of one point's values. More are a flood, of which the newest still counts."""


class _Queue:
    def __init__(self) -> None:
        self._payloads: deque[bytes] = deque()
        self._bytes = 0

    def put(self, payload: bytes) -> int:
        """Returns how many older ones had to go."""
        self._payloads.append(payload)
        self._bytes += len(payload) + OVERHEAD_BYTES
        return len(self.take(self._bytes - WAITING_BYTES))

    def take(self, size_bytes: int) -> list[bytes]:
        taken, left = [], max(self._bytes - size_bytes, 0)
        while self._bytes > left:
            taken.append(self._payloads.popleft())
            self._bytes -= len(taken[-1]) + OVERHEAD_BYTES
        return taken


class MeasurementInbox:
    """For one thread; only `put` and `flooded` may be called from others."""

    def __init__(self) -> None:
        self.latest: dict[str, Measurement] = {}
        self.last_heard: datetime | None = None
        self._points: dict[str, Point] | None = None
        self._small, self._large = _Queue(), _Queue()
        self._dropped = dict.fromkeys(MEASUREMENT_DROPS, 0)
        self._second = 0
        self._heard_in_second: Counter[str] = Counter()
        self._lock = threading.RLock()

    @property
    def dropped(self) -> dict[str, int]:
        return dict(self._dropped)

    @property
    def expected(self) -> bool:
        return self._points is not None

    def expect(self, points: Sequence[Point]) -> None:
        """Until this is called, messages wait. The value of a point that has been edited means something else."""
        old, self._points = self._points or {}, {point.id: point for point in points}
        self.latest = {name: value for name, value in self.latest.items() if self._points.get(name) == old[name]}

    def put(self, payload: bytes) -> None:
        if len(payload) > MAX_MEASUREMENTS_BYTES:
            self._drop("oversized")
            return
        with self._lock:
            self._drop("flooding", (self._large if len(payload) > LARGE_BYTES else self._small).put(payload))

    def flooded(self) -> None:
        """The connection has left the topic for a moment. How many messages it missed is not known."""
        self._drop("flooding")

    def read(self, now: datetime) -> bool:
        """Take in a turn's worth. Returns whether a switch has moved."""
        if self._points is None:
            return False
        if self._second != int(now.timestamp()):
            self._second, self._heard_in_second = int(now.timestamp()), Counter()
        moved = False
        for message in self._messages():
            reasons: set[str] = set()
            for name, value in message.values.items():
                if (point := self._points.get(name)) is None:
                    reasons.add("unknown_point")
                    continue
                before = self.latest.get(name)
                if reason := hear(self.latest, name, Measurement(message.time.astimezone(UTC), value), now):
                    reasons.add(reason)
                else:
                    self.last_heard = now
                    moved |= point.quantity == "closed" and (before is None or before.value != value)
                self._heard_in_second[name] += 1
                if self._heard_in_second[name] > MAX_PER_SECOND:
                    reasons.add("flooding")
            for dropped in reasons:
                self._drop(dropped)
        return moved

    def _messages(self) -> Iterator[Measurements]:
        with self._lock:
            payloads = self._small.take(TURN_BYTES) + self._large.take(TURN_BYTES)
        for payload in payloads:
            try:
                yield decode(Measurements, payload)
            except BadMessage as error:
                self._drop(error.kind)

    def _drop(self, reason: str, count: int = 1) -> None:
        with self._lock:
            self._dropped[reason] += count
