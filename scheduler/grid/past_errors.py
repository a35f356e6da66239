"""The forecast errors of past days, at about the time of day of each planned step."""

from datetime import datetime
from functools import cached_property
from hashlib import blake2b

import numpy as np

from scheduler.domain.arrays import Ints
from scheduler.domain.horizon import midnight
from scheduler.domain.inputs import History
from scheduler.domain.site import Site
from scheduler.grid.loads import TABLES, LoadForecast, Loads

FEWEST_DAYS = 7
_WINDOW_MINUTES, _SPACING_MINUTES = 60, 30  # rows that are closer together say much the same


class PastErrors:
    def __init__(self, site: Site, history: History, first_step: datetime) -> None:
        """Only rows that end before the day of `first_step` count."""
        zone, horizon = site.settings.zone, history.horizon
        self._zone, self._history = zone, history
        self._forecast, self._actual = (LoadForecast(site.net, each) for each in (history.forecast, history.actual))
        local = [start.astimezone(zone) for start in horizon.steps]
        first_day = first_step.astimezone(zone).date()
        self._minute = np.array([60 * each.hour + each.minute for each in local], int)
        self._days_back = np.array([(first_day - each.date()).days for each in local], int)
        self._usable = history.forecast.known & history.actual.known & (self._days_back <= site.settings.risk.days)
        self._usable &= horizon.edges[1:] <= midnight(first_day, zone).timestamp()
        self._fewest_days = min(FEWEST_DAYS, site.settings.risk.days)

    def rows_for(self, step: datetime) -> Ints | None:
        """None where they come from too few days."""
        local = step.astimezone(self._zone)
        apart = (self._minute - 60 * local.hour - local.minute + 720) % 1440 - 720
        rows = np.flatnonzero(self._usable & (np.abs(apart) <= _WINDOW_MINUTES) & (apart % _SPACING_MINUTES == 0))
        return rows if len(set(self._days_back[rows].tolist())) >= self._fewest_days else None

    def errors(self, rows: Ints) -> Loads:
        """Per table, rows × elements: what came, less what was forecast."""
        forecast, actual = self._forecast.during(rows), self._actual.during(rows)
        return {table: np.nan_to_num(actual[table] - forecast[table]) for table in TABLES}

    @cached_property
    def digest(self) -> bytes:
        digest = blake2b()
        for demand in (self._history.forecast, self._history.actual):
            digest.update(repr(demand.columns).encode())
            digest.update(np.ascontiguousarray(demand.values).data)
            digest.update(demand.scale.tobytes())
        return digest.digest()
