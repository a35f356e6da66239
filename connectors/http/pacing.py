"""Waiting for a service's limits, on the clock that the caller keeps."""

import logging
import math
from collections.abc import Callable
from datetime import datetime
from typing import NamedTuple

from connectors.http.messages import RetryLater
from connectors.http.rate_limits import Cost, Pace, RateLimit, Service

LONGEST_PAUSE_SECONDS = 3600.0
_WORTH_TELLING_SECONDS = 10
_log = logging.getLogger(__name__)


class Waiting(NamedTuple):
    """How long a caller will wait for limits."""

    seconds: float = 0
    """In all, over the requests that it makes at one `now`."""
    on_refusal: bool = False
    """Whether it also waits, once, for a limit that others on its address have used up."""


class Pacer:
    def __init__(self, waiting: Waiting, sleep: Callable[[float], object]) -> None:
        self._waiting, self._sleep = waiting, sleep
        self._paces: dict[Service, Pace] = {}
        self._now: datetime | None = None
        self._time = self._slept = 0.0
        self._waited_out: set[RateLimit] = set()

    def is_limited(self, service: Service) -> bool:
        return service in self._paces and self._paces[service].is_limited

    def set_clock(self, now: datetime) -> None:
        """Time passes as `now` does, or by our own pauses if those are longer."""
        if self._now is None:
            self._time = now.timestamp()
        elif now != self._now:
            self._time += max(0, (now - self._now).total_seconds() - self._slept)
            self._slept = 0
        self._now = now

    def pause(self, seconds: float) -> None:
        self._sleep(seconds)
        self._time, self._slept = self._time + seconds, self._slept + seconds

    def wait_for(self, cost: Cost) -> None:
        """Raises RetryLater if that takes longer than the caller will wait, or the service has just refused."""
        pace = self._pace(cost)
        seconds = pace.wait_seconds(cost.calls, self._time)
        if seconds and (pace.barred_until > self._time or not self._wait(cost.service, seconds)):
            cause = f"its limit on calls is used up for another {seconds:.0f} s"
            raise RetryLater(cause, self._slept + min(seconds, LONGEST_PAUSE_SECONDS))

    def note_answer(self, cost: Cost) -> None:
        self._pace(cost).note(cost.calls, self._time)
        self._waited_out.clear()

    def is_worth_repeating(self, cost: Cost, reason: bytes) -> bool:
        """After a refusal that does not say for how long."""
        pace = self._pace(cost)
        pace.is_limited = True
        if pace.wait_seconds(cost.calls, self._time):
            return True
        limit = pace.bar(reason, self._time)
        if not self._waiting.on_refusal or limit in self._waited_out or limit.seconds > LONGEST_PAUSE_SECONDS:
            return False
        self._waited_out.add(limit)
        return self._wait(cost.service, math.ceil(pace.barred_until - self._time))

    def _wait(self, service: Service, seconds: float) -> bool:
        if self._slept + seconds > self._waiting.seconds:
            return False
        if seconds > _WORTH_TELLING_SECONDS:
            _log.warning("Waiting %.0f s for %s's limit on calls.", seconds, service.name)
        self.pause(seconds)
        return True

    def _pace(self, cost: Cost) -> Pace:
        return self._paces.setdefault(cost.service, Pace(cost.service, cost.is_public))
