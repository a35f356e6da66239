"""A period's series, each read or fetched once and handed out a day at a time."""

from collections.abc import Callable
from contextlib import ExitStack
from datetime import UTC, datetime, timedelta
from pathlib import Path

from config.errors import FeedError
from connectors.http import HttpClient
from connectors.replies import saved_reply
from connectors.series.reader import open_series
from scheduler.domain.horizon import Horizon
from scheduler.domain.site import Site
from scheduler.intake.feeds.align import Received
from scheduler.intake.feeds.gathering import COMMAND_PATIENCE_SECONDS
from scheduler.intake.feeds.sources import Feed, Period, columns_of, read_file, receive, sources_of

Supply = Callable[[Horizon], Received]
"""Gives one day of a series. Days are asked for in their order."""

DAYS_PER_REQUEST = {"entsoe": 92, "energy-charts": 366, "open-meteo": 7}
"""Within each service's limits on the range, the size of a reply and the rate of requests."""


def open_supply(site: Site, feed: Feed, period: Period, stack: ExitStack) -> Supply:
    """A file is checked whole now, and its values wait on disk until `stack` closes."""
    source = sources_of(site.settings)[feed]
    if source != "file":
        return _Requests(site, feed, period[1], DAYS_PER_REQUEST.get(source))
    settings = site.settings
    path = settings.grid.capacity_mw if feed == "capacity" else getattr(settings, feed).path
    assert isinstance(path, Path)
    # Prices are one column, and a saved reply is small by its limit.
    if feed == "prices" or (feed == "generation" and saved_reply(path, str(path)) is not None):
        between = read_file(site, feed, period).between
    else:
        file = open_series(path, settings.zone, settings.files, pick=columns_of(site, feed))
        between = stack.enter_context(file).between
    return lambda horizon: Received(between(horizon.start, horizon.end))


class _Requests:
    """Holds one reply at a time. A series at a URL takes no range, so one reply serves the whole period."""

    def __init__(self, site: Site, feed: Feed, end: datetime, days: int | None) -> None:
        self._site, self._feed, self._end, self._days = site, feed, end, days
        self._http = HttpClient(COMMAND_PATIENCE_SECONDS)
        self._reply, self._until = Received(), datetime.min.replace(tzinfo=UTC)

    def __call__(self, horizon: Horizon) -> Received:
        if horizon.end > self._until:
            self._until = min(self._end, horizon.start + timedelta(self._days)) if self._days else self._end
            self._reply = self._request((horizon.start, self._until))
        series = self._reply.series
        return Received(series and series.between(horizon.start, horizon.end), self._reply.error)

    def _request(self, period: Period) -> Received:
        try:
            return Received(receive(self._site, self._feed, period, self._http, datetime.now(UTC)))
        except FeedError as error:
            return Received(error=str(error))
