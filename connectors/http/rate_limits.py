"""Each service's limits, for commands, the daemon and replay alike, and the count of calls that keeps within them."""

import math
from collections import deque
from dataclasses import dataclass, field
from datetime import timedelta
from typing import NamedTuple

_MARGIN_SECONDS = 1
"""The service's clock is not ours."""


class RateLimit(NamedTuple):
    calls: int
    seconds: int
    word: str = ""
    """How a refusal names this limit, if the service refuses without `Retry-After`."""


@dataclass(frozen=True)
class Service:
    name: str
    limits: tuple[RateLimit, ...]
    """Of its public server, the shortest first."""
    days_per_request: int
    """Within its limits on the range and the size of a reply."""

    def poll_gap(self, calls: int = 1) -> timedelta:
        """The least time between polls of so many calls that can be kept up for ever."""
        return timedelta(seconds=max(calls * limit.seconds / limit.calls for limit in self.limits))


ENTSOE = Service("ENTSO-E", (RateLimit(400, 60),), 92)
ENERGY_CHARTS = Service("Energy-Charts", (RateLimit(2, 60),), 366)
OPEN_METEO = Service(
    "Open-Meteo",
    # Each place is a call, and more than one past 14 days; 12 local days can touch 14 in UTC.
    (RateLimit(600, 60, "minutely"), RateLimit(5_000, 3600, "hourly"), RateLimit(10_000, 86_400, "daily")),
    12,
)
SERVICES = {"entsoe": ENTSOE, "energy-charts": ENERGY_CHARTS, "open-meteo": OPEN_METEO}
"""By their `source` in `site.toml`."""


class Cost(NamedTuple):
    service: Service
    calls: int = 1
    is_public: bool = True
    """Another server, such as a paid one or one's own, is held to the limits only once it has refused."""


@dataclass
class Pace:
    """The calls made to one service. Times are Unix seconds on a clock that never goes back."""

    service: Service
    is_limited: bool = False
    barred_until: float = 0
    _made: deque[tuple[float, int]] = field(default_factory=deque)

    def note(self, calls: int, now: float) -> None:
        self._made.append((now, calls))
        while self._made[0][0] < now - self.service.limits[-1].seconds - _MARGIN_SECONDS:
            self._made.popleft()

    def wait_seconds(self, calls: int, now: float) -> float:
        """Until so many more fit every limit, in any window of its length."""
        free_at = self.barred_until
        for limit in self.service.limits if self.is_limited else ():
            room = limit.calls - calls
            for moment, made in reversed(self._made):
                if (room := room - made) < 0:
                    free_at = max(free_at, moment + limit.seconds + _MARGIN_SECONDS)
                    break
        return max(0, free_at - now)

    def bar(self, reason: bytes, now: float) -> RateLimit:
        """After a refusal that our own calls do not explain. Counts start afresh on the hour, or at midnight UTC."""
        shortest, *longer = self.service.limits
        limit = next((limit for limit in longer if limit.word.encode() in reason.lower()), shortest)
        self.barred_until = math.floor(now + max(shortest.seconds, -now % limit.seconds)) + _MARGIN_SECONDS
        return limit
