"""Measurement messages that wait to be read. In a flood, each pushes out only those of its own kind."""

import re
from collections import OrderedDict, defaultdict
from datetime import datetime
from itertools import count
from typing import NamedTuple

from scheduler.domain.points import CLOCK_SKEW

LANE_BYTES = 2**20
TURN_BYTES = 2**17
"""About as much is read in one turn, which takes milliseconds."""
OVERHEAD_BYTES = 64
"""Counted for every message, or tiny ones could pile up."""

_STAMP = re.compile(rb'"time"\s*:\s*"([ -!#-~]{1,40})"')


class Waiting(NamedTuple):
    arrival: int
    payload: bytes
    copies: int


class Backlog:
    """A lane for each size, by powers of two, and another for those whose time is not the present."""

    def __init__(self) -> None:
        self._lanes: defaultdict[tuple[int, bool], _Lane] = defaultdict(_Lane)
        self._arrivals = count()

    def put(self, payload: bytes, now: datetime) -> int:
        """Returns how many older ones had to go."""
        return self._lanes[len(payload).bit_length(), _is_timely(payload, now)].put(payload, next(self._arrivals))

    def take(self) -> list[Waiting]:
        """A turn's worth, with some of every lane, in the order in which they came."""
        busy = [lane for lane in self._lanes.values() if lane.size_bytes]
        return sorted(each for lane in busy for each in lane.take(TURN_BYTES // len(busy)))


class _Lane:
    """Copies of a waiting message are only counted, so a sender that is caught in a loop pushes out nothing."""

    def __init__(self) -> None:
        self.size_bytes = 0
        self._waiting: OrderedDict[bytes, Waiting] = OrderedDict()

    def put(self, payload: bytes, arrival: int) -> int:
        same = self._waiting.pop(payload, None)
        self._waiting[payload] = Waiting(arrival, payload, same.copies + 1 if same else 1)
        self.size_bytes += 0 if same else len(payload) + OVERHEAD_BYTES
        return sum(each.copies for each in self.take(self.size_bytes - LANE_BYTES))

    def take(self, size_bytes: int) -> list[Waiting]:
        taken, left = [], max(self.size_bytes - size_bytes, 0)
        while self.size_bytes > left:
            taken.append(self._waiting.popitem(last=False)[1])
            self.size_bytes -= len(taken[-1].payload) + OVERHEAD_BYTES
        return taken


def _is_timely(payload: bytes, now: datetime) -> bool:
    """At a glance: decoding a message takes many times as long."""
    stamp = _STAMP.search(payload)
    try:
        return bool(stamp and abs(datetime.fromisoformat(stamp[1].decode()) - now) <= CLOCK_SKEW)
    except (ValueError, TypeError):  # the second for a time without an offset
        return False
