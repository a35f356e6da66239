"""The daemon's outage list and past load: read at each run, and kept for the runs that cannot read them."""

from datetime import datetime

import numpy as np

from config.errors import FeedError, InputError
from connectors.http import cause_of
from scheduler.domain.inputs import History, Inputs
from scheduler.domain.site import Site
from scheduler.intake.feeds.demand import columns_fit, table_of
from scheduler.intake.feeds.history import PastFiles, PastForecast, history_of, open_past, past_horizon, with_history
from scheduler.intake.feeds.outages import Outages, fit, not_over, receive_outages, with_outages
from scheduler.intake.feeds.sources import Receiver


class LastOutages:
    def __init__(self, receiver: Receiver) -> None:
        self.rows: Outages | None = None
        self._receiver = receiver

    def add_to(self, inputs: Inputs, site: Site, now: datetime, *, strict: bool) -> tuple[Inputs, str | None]:
        """Also the error, if any. Rows past the horizon go in too, so that a stored run holds the whole list."""
        error = None
        try:
            self.rows = receive_outages(site, self._receiver.locations, now)
        except (InputError, FeedError) as failure:
            if strict and self.rows is None and isinstance(failure, InputError):
                raise
            error = cause_of(failure)
        rows = None if self.rows is None else not_over(self.rows, inputs.horizon.start)
        return with_outages(inputs, None if error and rows and not fit(rows, site) else rows, error), error


class LastHistory:
    def __init__(self, receiver: Receiver, stored: PastForecast | None) -> None:
        self._receiver, self._stored = receiver, stored
        self._history: History | None = None
        self._files: PastFiles | None = None

    def add_to(self, inputs: Inputs, site: Site, now: datetime) -> tuple[Inputs, str | None]:
        """Also the error, if any. While nothing changes it is the same history, so its margins can be kept."""
        history = self._history
        try:
            files = open_past(site, self._receiver, now)
            past = past_horizon(site, files, inputs.horizon)
            if not (history and history.horizon == past and files == self._files and history.forecast.known.any()):
                fresh = history_of(site, files, past, self._stored)
                history = history if history and _are_alike(history, fresh) else fresh
        except (InputError, FeedError) as failure:
            usable = history and history.horizon.end <= inputs.horizon.start and _fits(history, site)
            return with_history(inputs, site, history if usable else None, cause_of(failure)), cause_of(failure)
        self._history, self._files = history, files
        return with_history(inputs, site, history, files), None


def _are_alike(one: History, other: History) -> bool:
    """A new load forecast usually leaves the past as it was."""
    pairs = ((table_of(one.forecast), table_of(other.forecast)), (table_of(one.actual), table_of(other.actual)))
    return one.horizon == other.horizon and all(
        ours[0] == theirs[0] and np.array_equal(ours[1], theirs[1], equal_nan=True) for ours, theirs in pairs
    )


def _fits(history: History, site: Site) -> bool:
    return columns_fit(tuple(map(str, (*history.forecast.columns, *history.actual.columns))), site)
