"""What holds for all day-ahead prices: the market's day, and the form in which they are handed on."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import UTC, date, datetime, time, timedelta
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import ArrayLike

from config.units import in_euros, unit_of
from connectors.http import excerpt
from connectors.replies import BadReply
from connectors.series.columns import PRICE
from connectors.series.values import Series

MARKET_ZONE = ZoneInfo("Europe/Brussels")
"""A market day is the Central European day, in Finland and Portugal too."""
_HALF_A_DAY_SECONDS = 12 * 3600


def market_day(moment: datetime) -> date:
    return moment.astimezone(MARKET_ZONE).date()


def whole_market_days(start: datetime, end: datetime) -> tuple[datetime, datetime]:
    """The period widened to market midnights, in UTC."""
    last_day = market_day(end - timedelta(seconds=1))
    return _midnight(market_day(start)), _midnight(last_day + timedelta(days=1))


def rows_by_market_day(starts: np.ndarray) -> Iterator[tuple[date, slice]]:
    """`starts` are sorted Unix times."""
    first = 0
    while first < len(starts):
        day = market_day(datetime.fromtimestamp(starts[first], UTC))
        end = int(np.searchsorted(starts, int(_midnight(day + timedelta(days=1)).timestamp())))
        yield day, slice(first, end)
        first = end


def price_series(name: str, starts: ArrayLike, ends: ArrayLike, prices: ArrayLike, notes: Sequence[str] = ()) -> Series:
    values = np.asarray(prices, dtype=float).reshape(-1, 1)
    starts, ends = np.asarray(starts, dtype=np.int64), np.asarray(ends, dtype=np.int64)
    return without_zero_days(Series(name, starts, ends, (PRICE,), values, warnings=tuple(notes)))


def euros_per_mwh(unit_text: str, rate_to_eur: float | None) -> float:
    """The factor for prices in a service's reply."""
    unit = unit_of(unit_text)
    if unit is None or not unit.currency or not unit_text.upper().endswith("MWH"):
        raise BadReply(f"prices are in {excerpt(unit_text)}, not EUR/MWh")
    try:
        return unit.factor * in_euros(unit.currency, rate_to_eur)
    except ValueError as error:
        raise BadReply(str(error)) from None


def without_zero_days(series: Series) -> Series:
    """Platforms have served zeros for days that were not published. A few hours at zero are real."""
    if series.daily:
        return series
    values, warnings = series.values.copy(), list(series.warnings)
    for day, rows in rows_by_market_day(series.starts):
        given = ~np.isnan(values[rows, 0])
        if (series.ends[rows] - series.starts[rows])[given].sum() > _HALF_A_DAY_SECONDS and not values[rows][
            given
        ].any():
            values[rows] = np.nan
            warnings.append(f"{series.name}: every price of {day} is zero, so the day counts as not published.")
    return replace(series, values=values, warnings=tuple(warnings))


def _midnight(day: date) -> datetime:
    return datetime.combine(day, time(), MARKET_ZONE).astimezone(UTC)
