"""Asking every source, once for a command or run after run for the daemon."""

import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from typing import NamedTuple

import numpy as np

from config.errors import FeedError, InputError, Problem
from connectors.http import HttpClient, RetryLater, summary
from connectors.series.columns import LOAD_SCALE, LOAD_TABLES
from connectors.series.values import Series
from scheduler.domain.horizon import Horizon
from scheduler.domain.inputs import Inputs
from scheduler.domain.site import Site
from scheduler.intake.feeds.align import Received, align
from scheduler.intake.feeds.resample import laid_over, of_steps
from scheduler.intake.feeds.sources import Feed, Period, poll_gap, receive, sources_of

COMMAND_PATIENCE_SECONDS = 35
"""Long enough for Energy-Charts' rate limit."""
DAEMON_PATIENCE_SECONDS = 10
LONGEST_GAP_AFTER_FAILURE = timedelta(minutes=1)
DAYS_AHEAD: Mapping[Feed, int] = {"prices": 0, "generation": 1, "load": 7, "capacity": 7}
"""How far past the horizon the daemon reads, to have something for later runs that cannot ask or get no answer."""


@dataclass(frozen=True)
class FeedState:
    source: str
    """Its kind, as in `site.toml`."""
    last_success: datetime | None = None
    """When it last gave what was asked, or at least a part of it."""
    errors: int = 0
    """Polls since start-up that failed or left something missing."""
    last_error: str | None = None
    """What was wrong with the latest poll, if anything."""


class _Pause(NamedTuple):
    """A time in which a server must be left alone, and its last answer stands."""

    start: datetime
    end: datetime
    answer: Received


def gather_inputs(site: Site, horizon: Horizon, now: datetime) -> Inputs:
    """For a command: a malformed file is an InputError, and an outage a marked fallback."""
    http = HttpClient(COMMAND_PATIENCE_SECONDS)
    received = {}
    problems: list[Problem] = []
    for feed in sources_of(site.settings):
        try:
            received[feed] = Received(receive(site, feed, (horizon.start, horizon.end), http, now))
        except FeedError as error:
            received[feed] = Received(error=str(error))
        except InputError as error:
            problems += error.problems
    if problems:
        raise InputError(*problems)
    return align(site, horizon, received, now)


class Feeds:
    """For the daemon: remembers what was received, keeps to rate limits and tells how each feed is doing.

    One thread gathers; any thread may read `states`.
    """

    def __init__(self, sleep: Callable[[float], object] = time.sleep) -> None:
        self.states: Mapping[str, FeedState] = {}
        self._http = HttpClient(DAEMON_PATIENCE_SECONDS, sleep)
        self._kept: dict[Feed, Series] = {}
        self._pauses: dict[Feed, _Pause] = {}

    def remember(self, inputs: Inputs) -> None:
        """After a restart, take the load forecast of a stored run as the last one received."""
        demand = inputs.demand
        values = np.where(demand.known[:, None], np.column_stack([demand.values, demand.scale]), np.nan)
        self._kept["load"] = of_steps("the last run", inputs.horizon, (*map(str, demand.columns), LOAD_SCALE), values)

    def gather(self, site: Site, horizon: Horizon, now: datetime, *, strict: bool = False) -> Inputs:
        """A malformed file counts as an outage, unless `strict`: then it is an InputError."""
        sources = sources_of(site.settings)
        if "load" in self._kept and not _fits(self._kept["load"], site):
            del self._kept["load"]
        paused = {feed: pause.answer for feed, pause in self._pauses.items() if pause.start <= now < pause.end}
        answers = {feed: paused.get(feed) or self._poll(site, feed, horizon, now, strict) for feed in sources}
        received = {feed: answer._replace(earlier=self._kept.get(feed)) for feed, answer in answers.items()}
        inputs = align(site, horizon, received, now)
        states = {feed: self.states.get(feed, FeedState(source)) for feed, source in sources.items()}
        for feed, answer in answers.items():
            if feed not in paused:
                states[feed] = _after(states[feed], feed, answer, inputs, now)
                self._keep(site, feed, answer.series, horizon)
        self.states = dict(states.items())  # replaced whole, for the readers
        return inputs

    def _poll(self, site: Site, feed: Feed, horizon: Horizon, now: datetime, strict: bool) -> Received:
        pause = poll_gap(site, feed)
        try:
            answer = Received(receive(site, feed, _period(feed, horizon), self._http, now))
        except InputError as error:
            if strict:
                raise
            return Received(error=summary(error))
        except FeedError as error:
            answer = Received(error=str(error))
            asked = timedelta(seconds=error.seconds if isinstance(error, RetryLater) else 0)
            pause = max(min(pause, LONGEST_GAP_AFTER_FAILURE), asked)
        if pause:
            self._pauses[feed] = _Pause(now, now + pause, answer)
        return answer

    def _keep(self, site: Site, feed: Feed, series: Series | None, horizon: Horizon) -> None:
        """An auction's result stays true. Any other price, like a generation forecast, may be out of date."""
        if series is None or feed == "generation" or (feed == "prices" and not site.settings.prices.from_market):
            return
        start, end = _period(feed, horizon)
        old = self._kept.get(feed)
        if not series.daily:  # a wide forecast of one day should not take the memory of eight
            last = max((one.ends[-1] for one in (series, old) if one and len(one.ends)), default=0)
            end = max(horizon.end, min(end, datetime.fromtimestamp(last, end.tzinfo)))
        step_minutes = min(horizon.step_minutes, 15) if feed == "prices" else horizon.step_minutes  # for the peak
        zone = site.settings.zone
        self._kept[feed] = laid_over(series, old, Horizon.covering(start, end, zone, step_minutes), zone)


def _period(feed: Feed, horizon: Horizon) -> Period:
    return horizon.start, horizon.end + timedelta(days=DAYS_AHEAD[feed])


def _fits(load: Series, site: Site) -> bool:
    """An edit of the network may have taken away or renumbered the elements that a forecast was for."""
    elements = {f"{table}.{index}" for table in LOAD_TABLES for index in site.net[table].index.tolist()}
    return all(column == LOAD_SCALE or column.rpartition(".")[0] in elements for column in load.columns)


def _after(state: FeedState, feed: Feed, answer: Received, inputs: Inputs, now: datetime) -> FeedState:
    fallbacks = [fallback for fallback in inputs.fallbacks if fallback.source == feed]
    error = answer.error or " ".join(fallback.message for fallback in fallbacks) or None
    part = answer.series and answer.series.between(inputs.horizon.start, inputs.horizon.end)
    succeeded = error is None or (part is not None and not np.isnan(part.values).all())
    last_success = now if succeeded else state.last_success
    return replace(state, last_success=last_success, errors=state.errors + bool(error), last_error=error)
