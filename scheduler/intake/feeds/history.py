"""Past forecasts of the load and the load that came, from which planning takes its margins."""

from collections.abc import Callable
from dataclasses import replace
from datetime import datetime, timedelta
from typing import NamedTuple

import numpy as np

from connectors.series.columns import LOAD_SCALE
from connectors.series.reader import SeriesFile
from connectors.tables.limits import MAX_VALUES_IN_MEMORY
from scheduler.domain.arrays import Floats
from scheduler.domain.horizon import Horizon, midnight
from scheduler.domain.inputs import Demand, Fallback, History, Inputs
from scheduler.domain.site import Site
from scheduler.intake.feeds.demand import columns_fit, demand_of, table_of, unforecast_demand
from scheduler.intake.feeds.resample import in_order, on_steps
from scheduler.intake.feeds.sources import Receiver

PastForecast = Callable[[Horizon], Demand]
"""What the daemon's own runs had been told about past steps."""

MAX_VALUES = MAX_VALUES_IN_MEMORY // 2
"""Of the forecast, and of the actual load."""


class PastFiles(NamedTuple):
    actual: SeriesFile
    forecast: SeriesFile | None


def open_past(site: Site, receiver: Receiver, now: datetime) -> PastFiles:
    """After the load forecast has been received. A file's fault is an InputError, and a server's a FeedError."""
    actual = receiver.past_load(site, "actual", now)
    named = site.settings.risk.forecast
    return PastFiles(actual, receiver.past_load(site, "forecast", now) if named else receiver.last_load(site))


def past_horizon(site: Site, files: PastFiles, planned: Horizon) -> Horizon:
    """`risk.days` whole local days, or as many as fit in memory, up to the day on which `planned` starts."""
    settings, zone = site.settings, site.settings.zone
    values_a_day = max(len(file.columns) for file in files if file) * 1440 // settings.step_minutes
    days = max(1, min(settings.risk.days, MAX_VALUES // values_a_day))
    first_day = planned.start.astimezone(zone).date()
    start, end = midnight(first_day - timedelta(days), zone), midnight(first_day, zone)
    step = timedelta(minutes=settings.step_minutes)
    count = (end - start) // step  # rounded down where a clock changes by less than a step
    return Horizon(end - count * step, count, settings.step_minutes)


def history_of(site: Site, files: PastFiles, past: Horizon, stored: PastForecast | None = None) -> History:
    forecast = unforecast_demand(past.count, known=site.settings.load.source == "network")
    if files.forecast:
        forecast = _demand_in(files.forecast, site, past)
    if stored and not site.settings.risk.forecast and not forecast.known.all():
        earlier = stored(past)
        if columns_fit(tuple(map(str, earlier.columns)), site):
            forecast = _filled(forecast, earlier)
    return History(past, forecast, _demand_in(files.actual, site, past))


def with_history(inputs: Inputs, site: Site, history: History | None, files: PastFiles | str) -> Inputs:
    """In place of `files` comes the reason why there are none; `history` is then the last good one, if any."""
    if isinstance(files, str):
        instead = "the margins rest on what was last read" if history else "only load.margin_pct allows for error"
        message = f"The past load cannot be read; {instead}. Cause: {files}"
        fallback = Fallback("risk", tuple(range(inputs.horizon.count)), message)
        return replace(inputs, history=history, fallbacks=(*inputs.fallbacks, fallback))
    assert history
    warnings = [warning for file in files if file for warning in file.findings.short_warnings()]
    if (days := round(history.horizon.count * history.horizon.step_hours / 24)) < site.settings.risk.days:
        warnings.append(f"The past load is so wide that only {days} of risk.days fit in memory.")
    return replace(inputs, history=history, warnings=tuple(dict.fromkeys((*inputs.warnings, *warnings))))


def _demand_in(file: SeriesFile, site: Site, past: Horizon) -> Demand:
    """A day at a time, since the file may be much finer than the steps."""
    values: Floats = np.empty((past.count, len(file.columns)))
    size = 1440 // past.step_minutes
    for first in range(0, past.count, size):
        part = Horizon(past.start + first * past.step, min(size, past.count - first), past.step_minutes)
        values[first : first + size] = on_steps(file.between(part.start, part.end), part, site.settings.zone)
    return demand_of(file.columns, values)


def _filled(forecast: Demand, stored: Demand) -> Demand:
    """A file that is replaced at each new forecast has lost the past, which the store still has."""
    if not forecast.known.any():
        return stored
    (names, values), (stored_names, stored_values) = table_of(forecast), table_of(stored)
    if set(stored_names) - {LOAD_SCALE, *names}:
        return forecast
    return demand_of(names, np.where(forecast.known[:, None], values, in_order(stored_values, stored_names, names)))
