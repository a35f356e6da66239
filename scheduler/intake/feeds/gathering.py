"""Asking every source, once for a command or run after run for the daemon."""

from collections.abc import Callable, Mapping
from contextlib import closing
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from typing import NamedTuple

import numpy as np

from config.errors import FeedError, InputError, Problem
from config.locations import Location
from connectors.http import HttpClient, RetryLater, Waiting, summary
from connectors.series.values import Series
from scheduler.domain.horizon import Horizon
from scheduler.domain.inputs import Inputs
from scheduler.domain.site import Site
from scheduler.intake.feeds.align import align
from scheduler.intake.feeds.demand import columns_fit, table_of
from scheduler.intake.feeds.history import PastForecast
from scheduler.intake.feeds.last_good import LastHistory, LastOutages
from scheduler.intake.feeds.locations import kind_of
from scheduler.intake.feeds.outages import receive_outages, touching, with_outages
from scheduler.intake.feeds.resample import laid_over, of_steps
from scheduler.intake.feeds.sources import Feed, Period, Received, Receiver, sources_of

COMMAND_PATIENCE_SECONDS = 35
"""Long enough for Energy-Charts' rate limit."""
DAEMON_PATIENCE_SECONDS = 10
COMMAND_WAITING = Waiting(600, on_refusal=True)
"""Enough for an hour's allowance of Open-Meteo."""
DAEMON_WAITING = Waiting(130)
"""A run is held up no longer; what is left is asked for at the next one."""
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
    """For a command: a malformed file is an InputError, but for `[risk]`'s. Any other failure is a fallback."""
    received = {}
    problems: list[Problem] = []
    outages, outages_error = None, None
    with closing(Receiver(HttpClient(COMMAND_PATIENCE_SECONDS, waiting=COMMAND_WAITING))) as receiver:
        for feed in sources_of(site.settings):
            try:
                received[feed] = receiver.receive(site, feed, (horizon.start, horizon.end), now)
            except FeedError as error:
                received[feed] = Received(error=str(error))
            except InputError as error:
                problems += error.problems
        try:
            outages = touching(receive_outages(site, receiver.locations, now), horizon)
        except FeedError as error:
            outages_error = str(error)
        except InputError as error:
            problems += error.problems
        if problems:
            raise InputError(*problems)
        inputs = with_outages(align(site, horizon, received, now), outages, outages_error)
        return LastHistory(receiver, None).add_to(inputs, site, now)[0] if site.settings.risk.actual else inputs


class Feeds:
    """For the daemon: remembers what was received, keeps to rate limits and tells how each feed is doing.

    One thread gathers; any thread may read `states`.
    """

    def __init__(
        self, sleep: Callable[[float], object] | None = None, *, past_forecast: PastForecast | None = None
    ) -> None:
        self.states: Mapping[str, FeedState] = {}
        self._receiver = Receiver(HttpClient(DAEMON_PATIENCE_SECONDS, sleep, DAEMON_WAITING))
        self._outages, self._history = LastOutages(self._receiver), LastHistory(self._receiver, past_forecast)
        self._kept: dict[Feed, Series] = {}
        self._pauses: dict[Feed, _Pause] = {}

    def remember(self, inputs: Inputs) -> None:
        """After a restart, take a stored run's load forecast and outages as the last ones received."""
        self._kept["load"] = of_steps("the last run", inputs.horizon, *table_of(inputs.demand))
        self._outages.rows = inputs.outages

    def gather(self, site: Site, horizon: Horizon, now: datetime, *, strict: bool = False) -> Inputs:
        """A malformed file counts as an outage, unless `strict`: then it is an InputError."""
        sources = sources_of(site.settings)
        if "load" in self._kept and not columns_fit(self._kept["load"].columns, site):
            del self._kept["load"]
        paused = {feed: pause.answer for feed, pause in self._pauses.items() if pause.start <= now < pause.end}
        answers = {feed: paused.get(feed) or self._poll(site, feed, horizon, now, strict) for feed in sources}
        received = {feed: answer._replace(earlier=self._kept.get(feed)) for feed, answer in answers.items()}
        inputs = align(site, horizon, received, now)
        states: dict[str, FeedState] = {
            feed: self.states.get(feed, FeedState(source)) for feed, source in sources.items()
        }
        for feed, answer in answers.items():
            if feed not in paused:
                states[feed] = _after(states[feed], feed, answer, inputs, now)
                self._keep(site, feed, answer.series, horizon)
        if location := site.settings.grid.outages:
            inputs, error = self._outages.add_to(inputs, site, now, strict=strict)
            states["outages"] = self._after_reading("outages", location, error, now)
        if location := site.settings.risk.actual:
            inputs, error = self._history.add_to(inputs, site, now)
            states["risk"] = self._after_reading("risk", location, error, now)
        self.states = states  # replaced whole, for the readers
        return inputs

    def _after_reading(self, name: str, location: Location, error: str | None, now: datetime) -> FeedState:
        state = self.states.get(name, FeedState(kind_of(location)))
        last_success = state.last_success if error else now
        return replace(state, last_success=last_success, errors=state.errors + bool(error), last_error=error)

    def _poll(self, site: Site, feed: Feed, horizon: Horizon, now: datetime, strict: bool) -> Received:
        asked = timedelta()
        try:
            answer = self._receiver.receive(site, feed, _period(feed, horizon), now)
        except InputError as error:
            if strict:
                raise
            return Received(error=summary(error))
        except FeedError as error:
            answer = Received(error=str(error))
            asked = timedelta(seconds=error.seconds if isinstance(error, RetryLater) else 0)
        pause = self._receiver.poll_gap(site, feed)
        if answer.error:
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


def _after(state: FeedState, feed: Feed, answer: Received, inputs: Inputs, now: datetime) -> FeedState:
    fallbacks = [fallback for fallback in inputs.fallbacks if fallback.source == feed]
    error = answer.error or " ".join(fallback.message for fallback in fallbacks) or None
    part = answer.series and answer.series.between(inputs.horizon.start, inputs.horizon.end)
    succeeded = error is None or (part is not None and not np.isnan(part.values).all())
    last_success = now if succeeded else state.last_success
    return replace(state, last_success=last_success, errors=state.errors + bool(error), last_error=error)
