"""SCADA's messages on their way from the network thread to the control loop, and each point's newest value."""

import re
import threading
from collections import Counter
from collections.abc import Sequence
from datetime import UTC, datetime

from scheduler.daemon.live.backlog import Backlog
from scheduler.daemon.live.view import MEASUREMENT_DROPS
from scheduler.domain.points import Measurement, Point, hear
from scheduler.gateway.contract import MAX_MEASUREMENTS_BYTES, BadMessage, Measurements, decode

MAX_PER_SECOND = 10
"""Of one point's values. More are a flood, of which the newest still counts."""

_LIKE_AN_OBJECT = re.compile(rb"\s*\{")


class MeasurementInbox:
    """For one thread; only `put` may be called from others."""

    def __init__(self, now: datetime) -> None:
        self.latest: dict[str, Measurement] = {}
        self.last_heard: datetime | None = None
        self._points: dict[str, Point] | None = None
        self._backlog = Backlog()
        self._dropped = dict.fromkeys(MEASUREMENT_DROPS, 0)
        self._second = now.replace(microsecond=0)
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
        elif not _LIKE_AN_OBJECT.match(payload):
            self._drop("malformed")
        else:
            with self._lock:
                self._dropped["flooding"] += self._backlog.put(payload, self._second)

    def read(self, now: datetime) -> bool:
        """Take in a turn's worth. Returns whether a switch has moved."""
        if self._second != (second := now.replace(microsecond=0)):
            self._second, self._heard_in_second = second, Counter()
        if self._points is None:
            return False
        with self._lock:
            waiting = self._backlog.take()
        moved = False
        for _, payload, copies in waiting:
            try:
                moved |= self._hear(decode(Measurements, payload), self._points, now)
                self._drop("repeated", copies - 1)
            except BadMessage as error:
                self._drop(error.kind, copies)
        return moved

    def _hear(self, message: Measurements, points: dict[str, Point], now: datetime) -> bool:
        reasons: set[str] = set()
        moved, time = False, message.time.astimezone(UTC)
        for name, value in message.values.items():
            if (point := points.get(name)) is None:
                reasons.add("unknown_point")
                continue
            before = self.latest.get(name)
            if reason := hear(self.latest, name, Measurement(time, value), now):
                reasons.add(reason)
                continue
            self.last_heard = now
            moved |= point.quantity == "closed" and (before is None or before.value != value)
            self._heard_in_second[name] += 1
            if self._heard_in_second[name] > MAX_PER_SECOND:
                reasons.add("flooding")
        for dropped in reasons:
            self._drop(dropped)
        return moved

    def _drop(self, reason: str, count: int = 1) -> None:
        with self._lock:
            self._dropped[reason] += count
