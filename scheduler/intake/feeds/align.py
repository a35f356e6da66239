"""From the series received to the inputs of a plan, with a marked fallback for all that is missing. Pure."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from itertools import compress
from pathlib import Path

import numpy as np

from config.findings import listing
from connectors.prices.market import market_day
from connectors.register.kinds import UNFORECAST_KINDS
from connectors.series.columns import CAPACITY, LOAD_SCALE, PRICE
from connectors.series.values import Series
from scheduler.domain.arrays import Floats, Mask
from scheduler.domain.horizon import Horizon, iso
from scheduler.domain.inputs import Demand, Fallback, Inputs
from scheduler.domain.site import Site
from scheduler.intake.feeds.demand import demand_of, unforecast_demand
from scheduler.intake.feeds.resample import in_order, on_steps
from scheduler.intake.feeds.sources import Feed, Received

OWN_USE_SHARE = 0.05
"""A plant at rest draws a little. A forecast further below zero than this share of its capacity is no forecast."""
_WRONG_UNIT_FACTOR = 10
_SPANS_NAMED = 3


def align(site: Site, horizon: Horizon, received: Mapping[Feed, Received], now: datetime | None = None) -> Inputs:
    """An input that is not in `received` has no source. Without `now`, all prices are due."""
    work = _Alignment(site, horizon, received)
    price, peak_price = work.prices(now)
    forecast_mw, demand, capacity_mw = work.generation(), work.demand(), work.capacity()
    warnings = [warning for one in received.values() if one.series for warning in one.series.warnings] + work.warnings
    return Inputs(horizon, price, peak_price, forecast_mw, demand, capacity_mw, tuple(work.fallbacks), tuple(warnings))


@dataclass
class _Alignment:
    site: Site
    horizon: Horizon
    received: Mapping[Feed, Received]
    fallbacks: list[Fallback] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def prices(self, now: datetime | None) -> tuple[Floats, Floats]:
        if "prices" not in self.received:
            return self._everywhere(np.nan), self._everywhere(np.nan)
        mean, held = self._values("prices", (PRICE,))
        peak, _ = self._values("prices", (PRICE,), peak=True)
        missing = np.isnan(mean[:, 0])
        # A hole before a known price is a hole, however early it is.
        pending = self._not_due(now) & np.logical_and.accumulate(missing[::-1])[::-1]
        self._mark("prices", held, "No new prices", "the last ones received for those steps stand in")
        self._mark("prices", missing & ~pending, "No prices", "nobody counts as idle then")
        if pending.any():
            error = self.received["prices"].error
            also = f" Asking for them failed: {error}" if error and not self.fallbacks else ""
            self.warnings.append(f"Prices {self._when(pending)} are not due yet; nobody counts as idle then.{also}")
        return mean[:, 0], peak[:, 0]

    def generation(self) -> Floats:
        ids, capacity_mw = self.site.register.ids, self.site.register.capacity_mw
        if "generation" not in self.received:
            return np.tile(capacity_mw, (self.horizon.count, 1))
        forecast_mw, _ = self._values("generation", ids)
        missing, negative = np.isnan(forecast_mw), forecast_mw < -OWN_USE_SHARE * capacity_mw
        series = self.received["generation"].series
        given = set(series.columns if series else ())
        unforecast = np.array([der.kind in UNFORECAST_KINDS for der in self.site.register], dtype=bool)
        negative &= ~unforecast  # a battery that charges asks for no export
        due = ~unforecast | (np.array([der_id in given for der_id in ids], dtype=bool) & (capacity_mw > 0))
        for cells, what in ((missing[:, due], "No generation forecast"), (negative[:, due], "Negative generation")):
            which = _which(cells, tuple(compress(ids, due)))
            self._mark("generation", _steps_with(cells), what + which, "those DERs ask for their capacity")
        if (huge := (forecast_mw > _WRONG_UNIT_FACTOR * capacity_mw) & (capacity_mw > 0)).any():
            doubt = f"is over {_WRONG_UNIT_FACTOR} times the capacity. Is it in kW?"
            self.warnings.append(f"The forecast{_which(huge, ids)} {doubt}")
        return np.where(missing | negative, capacity_mw, forecast_mw.clip(0, capacity_mw))

    def demand(self) -> Demand:
        if "load" not in self.received:
            return unforecast_demand(self.horizon.count)
        series = self.received["load"].series or self.received["load"].earlier
        names = series.columns if series else (LOAD_SCALE,)
        values, held = self._values("load", names)
        blank = np.isnan(values)
        known = ~_steps_with(blank)
        self._mark("load", held & known, "No new load forecast", "the last one received for those steps stands in")
        self._mark("load", ~known, f"No load forecast{_which(blank, names)}", "every DER gets its floor then")
        return demand_of(names, values)

    def capacity(self) -> Floats:
        if "capacity" not in self.received:
            fixed_mw = self.site.settings.grid.capacity_mw
            assert not isinstance(fixed_mw, Path), "a site with a capacity series needs it among those received"
            return self._everywhere(np.inf if fixed_mw is None else fixed_mw)
        values, held = self._values("capacity", (CAPACITY,))
        valid = values[:, 0] >= 0
        self._mark("capacity", held & valid, "No new site capacity", "the last one received for those steps stands in")
        self._mark("capacity", ~valid, "No valid site capacity", "it counts as zero, so every DER gets its floor then")
        return np.where(valid, values[:, 0], 0)

    def _values(self, feed: Feed, columns: tuple[str, ...], *, peak: bool = False) -> tuple[Floats, Mask]:
        """Steps × columns, and the steps in which something received earlier stands in."""

        def placed(series: Series | None) -> Floats:
            if series is None:
                return np.full((self.horizon.count, len(columns)), np.nan)
            return in_order(on_steps(series, self.horizon, self.site.settings.zone, peak=peak), series.columns, columns)

        new, old = placed(self.received[feed].series), placed(self.received[feed].earlier)
        held = np.isnan(new) & ~np.isnan(old)
        return np.where(held, old, new), _steps_with(held)

    def _not_due(self, now: datetime | None) -> Mask:
        """A market day's prices are due at `day_ahead`, on the site's clock, on the day before."""
        if now is None:
            return np.zeros(self.horizon.count, dtype=bool)
        settings = self.site.settings
        eves = (market_day(step) - timedelta(days=1) for step in self.horizon.steps)
        return np.array([now < datetime.combine(eve, settings.schedule.day_ahead, settings.zone) for eve in eves])

    def _mark(self, feed: Feed, steps: Mask, what: str, instead: str) -> None:
        if steps.any():
            series, error, _ = self.received[feed]
            origin = f" in {series.name}" if series else ""
            message = f"{what}{origin} {self._when(steps)}; {instead}.{f' Cause: {error}' if error else ''}"
            self.fallbacks.append(Fallback(feed, tuple(np.flatnonzero(steps).tolist()), message))

    def _when(self, steps: Mask) -> str:
        edges = np.flatnonzero(np.diff(steps, prepend=False, append=False)).tolist()
        times = [iso(self.horizon.start + edge * self.horizon.step) for edge in edges]
        spans = [f"from {start} to {end}" for start, end in zip(times[::2], times[1::2], strict=True)]
        return listing(spans, _SPANS_NAMED)

    def _everywhere(self, value: float) -> Floats:
        return np.full(self.horizon.count, value, dtype=float)


def _which(cells: Mask, names: tuple[str, ...]) -> str:
    """The columns concerned, unless it is always all of them."""
    return "" if cells[_steps_with(cells)].all() else f" for {listing(np.compress(cells.any(axis=0), names))}"


def _steps_with(cells: Mask) -> Mask:
    return np.asarray(cells.any(axis=1))
