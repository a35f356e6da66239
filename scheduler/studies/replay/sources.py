"""A period's series, each read or fetched once and handed out a day at a time."""

import math
from collections.abc import Callable
from contextlib import ExitStack, closing
from datetime import UTC, datetime, timedelta

from config.errors import FeedError
from connectors.http import HttpClient, Waiting
from connectors.http.rate_limits import SERVICES
from scheduler.domain.horizon import Horizon, midnight
from scheduler.domain.inputs import Inputs
from scheduler.domain.site import Site
from scheduler.intake.feeds.gathering import COMMAND_PATIENCE_SECONDS
from scheduler.intake.feeds.history import PastFiles, history_of, open_past, past_horizon, with_history
from scheduler.intake.feeds.outages import receive_outages, touching, with_outages
from scheduler.intake.feeds.sources import Feed, Period, Received, Receiver, sources_of

Supply = Callable[[Horizon], Received]
"""Gives one day of a series. Days are asked for in their order."""

_WAITING = Waiting(math.inf, on_refusal=True)
"""A day that is lost is worse than a study that takes longer."""


class Sources:
    """All that a site names. Files are checked whole now, and their values wait on disk until `stack` closes.

    No day could count without the outage list or the past load, so a failure of either is raised.
    """

    def __init__(self, site: Site, period: Period, stack: ExitStack) -> None:
        self._site, self._receiver = site, _receiver(stack)
        self.series = {feed: _supply(site, feed, period, self._receiver) for feed in sources_of(site.settings)}
        now = datetime.now(UTC)
        self._outages = receive_outages(site, self._receiver.locations, now)
        self._past = open_past(site, self._receiver, now) if site.settings.risk.actual else None

    def completed(self, inputs: Inputs) -> Inputs:
        """A day's aligned series, with its outages and the history before it."""
        inputs = with_outages(inputs, touching(self._outages, inputs.horizon))
        if self._past is None:
            return inputs
        # A load forecast at a URL is first fetched for the first day.
        files = PastFiles(self._past.actual, self._past.forecast or self._receiver.last_load(self._site))
        history = history_of(self._site, files, past_horizon(self._site, files, inputs.horizon))
        return with_history(inputs, self._site, history, files)


def open_supply(site: Site, feed: Feed, period: Period, stack: ExitStack) -> Supply:
    """One series by itself, such as actual values."""
    return _supply(site, feed, period, _receiver(stack))


def _receiver(stack: ExitStack) -> Receiver:
    return stack.enter_context(closing(Receiver(HttpClient(COMMAND_PATIENCE_SECONDS, waiting=_WAITING))))


def _supply(site: Site, feed: Feed, period: Period, receiver: Receiver) -> Supply:
    source = sources_of(site.settings)[feed]
    if source != "file":
        days = SERVICES[source].days_per_request if source in SERVICES else None
        return _Requests(site, feed, period[1], days, receiver)
    file = receiver.open_file(site, feed, period)
    return lambda horizon: Received(file.between(horizon.start, horizon.end))


class _Requests:
    """Holds one reply at a time. A series at a URL takes no range, so one reply serves the whole period."""

    def __init__(self, site: Site, feed: Feed, end: datetime, days: int | None, receiver: Receiver) -> None:
        self._site, self._feed, self._end, self._days, self._receiver = site, feed, end, days, receiver
        self._reply, self._until = Received(), datetime.min.replace(tzinfo=UTC)

    def __call__(self, horizon: Horizon) -> Received:
        if horizon.end > self._until:
            zone, days = self._site.settings.zone, timedelta(self._days or 0)
            self._until = (
                min(self._end, midnight(horizon.start.astimezone(zone).date() + days, zone)) if days else self._end
            )
            self._reply = self._request((horizon.start, self._until))
        series = self._reply.series
        return Received(series and series.between(horizon.start, horizon.end), self._reply.error)

    def _request(self, period: Period) -> Received:
        try:
            return self._receiver.receive(self._site, self._feed, period, datetime.now(UTC))
        except FeedError as error:
            return Received(error=str(error))
