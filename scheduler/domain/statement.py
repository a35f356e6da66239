"""An owner's statement: a period's spans as rows, their totals, and each contract year's caps."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import date, datetime, timedelta
from typing import NamedTuple, Self
from zoneinfo import ZoneInfo

import numpy as np

from scheduler.domain.arrays import Floats
from scheduler.domain.caps import Allowance, Counters, Direction, HoursCounter
from scheduler.domain.horizon import midnight
from scheduler.domain.register import Der
from scheduler.domain.spans import Span, within_year

HOUR_DECIMALS, EUR_DECIMALS = 3, 2
HALF_UP = 1e-9
"""Makes every half round upwards, so that a row between two of them keeps its exact value."""


class Figures(NamedTuple):
    """Rounded as they are shown, in such a way that rows add up to their total to the last digit."""

    curtailed_mwh: float = 0.0
    curtailed_hours: float = 0.0
    limited_hours: float = 0.0
    weighted_hours: float = 0.0
    unsupplied_hours: float = 0.0
    excess_mwh: float = 0.0
    compensation_eur: float = 0.0


class Row(NamedTuple):
    span: Span
    figures: Figures


@dataclass(frozen=True)
class Year:
    """The part of a contract year that ends with the period, or with the year if that is sooner."""

    allowance: Allowance
    until: date
    """The first day that is left out."""
    before: Figures
    """From the year's start to the period's."""
    to_date: Figures
    left_out_mwh: float
    """A total that was carried over across the year's start or end, and so counts for neither year."""

    @property
    def in_period(self) -> Figures:
        return _rounded(np.subtract(self.to_date, self.before).tolist(), self.allowance.der)


@dataclass(frozen=True)
class Account:
    """One DER in one direction."""

    der: Der
    direction: Direction
    rows: tuple[Row, ...]
    available_mwh: float
    """Over the whole period, not only in the rows."""
    years: tuple[Year, ...]

    @classmethod
    def of(
        cls,
        der: Der,
        direction: Direction,
        spans: Sequence[Span],
        period: tuple[date, date],
        counter: HoursCounter,
        zone: ZoneInfo,
    ) -> Self:
        """`period` ends before its second day. `spans` reach back to the start of its first contract year."""
        rows: list[Row] = []
        years, available_mwh, first = [], 0.0, midnight(period[0], zone)
        for fresh in _years(der, direction, counter, period):
            until = min(fresh.year[1], period[1])
            begins, ends = midnight(fresh.year[0], zone), midnight(until, zone)
            touching = [span for span in spans if span.start < ends and begins < span.end]
            counted = within_year(touching, fresh.year, zone)
            allowance = fresh.after([span.counters for span in counted])
            running = _running_totals(counted, allowance)
            earlier = sum(span.start < first for span in counted)
            each = (np.diff(running, axis=0)[earlier:]).tolist()
            rows += [
                Row(span, _rounded(row, der))
                for span, row in zip(counted[earlier:], each, strict=True)
                if span.why.kind != "free"
            ]
            available_mwh += sum(span.counters.available_mwh for span in counted[earlier:])
            left_out_mwh = sum(span.counters.carried_mwh for span in touching) - allowance.counters.carried_mwh
            totals = Figures(*running[earlier].tolist()), Figures(*running[-1].tolist())
            years.append(Year(allowance, until, *totals, round(left_out_mwh, mwh_decimals(der))))
        return cls(der, direction, tuple(rows), available_mwh, tuple(years))

    @property
    def total(self) -> Figures:
        return _rounded(np.sum([Figures(), *(row.figures for row in self.rows)], axis=0).tolist(), self.der)


@dataclass(frozen=True)
class Statement:
    site: str
    zone: ZoneInfo
    first: date
    last: date
    """Both are included."""
    hours_counter: HoursCounter
    accounts: tuple[Account, ...]
    complete_from: datetime | None
    counted_until: datetime | None
    """None if nothing has been counted."""

    @property
    def end(self) -> datetime:
        return midnight(self.last + timedelta(days=1), self.zone)


def mwh_decimals(der: Der) -> int:
    return 4 if max(der.capacity_mw, der.import_capacity_mw) >= 0.1 else 6


def decimals(der: Der) -> list[int]:
    """Of each of the figures."""
    by_unit = {"mwh": mwh_decimals(der), "hours": HOUR_DECIMALS, "eur": EUR_DECIMALS}
    return [by_unit[name.rpartition("_")[2]] for name in Figures._fields]


def _years(der: Der, direction: Direction, counter: HoursCounter, period: tuple[date, date]) -> Iterator[Allowance]:
    day = period[0]
    while day < period[1]:
        yield (allowance := Allowance.start(der, direction, counter, day))
        day = allowance.year[1]


def _running_totals(spans: Sequence[Span], allowance: Allowance) -> Floats:
    """Before the first span and after each. Rounding these, and not the spans, lets no error build up."""
    sums = dict(
        zip(Counters._fields, np.cumsum([Counters(), *(span.counters for span in spans)], axis=0).T, strict=True)
    )
    # The excess is the energy that was curtailed last.
    sums["excess_mwh"] = np.maximum(sums["curtailed_mwh"] - (sums["curtailed_mwh"][-1] - allowance.excess_mwh), 0)
    sums["compensation_eur"] = sums["excess_mwh"] * (allowance.der.excess_eur_per_mwh or 0)
    places = zip(Figures._fields, decimals(allowance.der), strict=True)
    return np.column_stack([(sums[name] + HALF_UP).round(digits) for name, digits in places])


def _rounded(values: Sequence[float], der: Der) -> Figures:
    return Figures(*map(round, values, decimals(der)))
