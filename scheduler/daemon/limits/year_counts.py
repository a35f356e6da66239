"""The counts as time passes: spans of what was in force, their totals per local year, and the contracts' caps."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from datetime import datetime, timedelta
from typing import NamedTuple
from zoneinfo import ZoneInfo

from scheduler.daemon.limits.availability import Availability
from scheduler.daemon.limits.grounds import Grounds
from scheduler.daemon.limits.in_force import InForce
from scheduler.daemon.limits.timetable import Timetable
from scheduler.domain.caps import Allowance, Counters, Direction
from scheduler.domain.horizon import midnight
from scheduler.domain.plan import Plan
from scheduler.domain.spans import Span

Key = tuple[str, Direction]
LONGEST_GAP = timedelta(days=366)
"""A longer one is taken for a clock that was set wrong."""


class Counts(NamedTuple):
    curtailed_hours: float = 0.0
    curtailed_mwh: float = 0.0
    exceedances: int = 0


@dataclass
class YearCounts:
    zone: ZoneInfo
    counted_until: datetime | None = None
    """Stored together with the counts, so that no time counts twice."""
    counts: dict[tuple[int, str], Counts] = field(default_factory=dict)
    """Of exports, by year and DER."""
    unsaved: set[tuple[int, str]] = field(default_factory=set)
    complete_from: datetime | None = None
    """Since when everything has been counted as it happened."""
    past_pending: bool = False
    """The spans of the time before that are still being worked out, so `capped` lacks them."""
    grounds: Grounds = field(default_factory=Grounds)
    """Those of the limits last sent."""
    online: bool = False
    """Otherwise gateways follow the secure tier."""
    availability: Availability = field(default_factory=Availability)
    unsaved_spans: dict[tuple[datetime, str, Direction], Span] = field(default_factory=dict)
    capped: dict[Key, Allowance] = field(default_factory=dict)
    """The contract year so far of each DER that has a cap."""
    spent_at: dict[str, datetime] = field(default_factory=dict)
    _open: dict[Key, Span] = field(default_factory=dict)

    def of(self, der: str, now: datetime) -> Counts:
        return self.counts.get((now.astimezone(self.zone).year, der), Counts())

    def allowances(self, now: datetime) -> tuple[Allowance, ...]:
        day = now.astimezone(self.zone).date()
        return tuple(allowance.on(day) for allowance in self.capped.values())

    def spent(self, now: datetime) -> Mapping[str, tuple[datetime, datetime]]:
        """By DER: when a cap of its was spent, and when that contract year ends."""
        ends = {der: midnight(one.year[1], self.zone) for (der, _), one in self.capped.items() if der in self.spent_at}
        return {der: (self.spent_at[der], end) for der, end in ends.items() if now < end}

    def count_exceedance(self, der: str, moment: datetime) -> None:
        self._add(der, moment, 0.0, 0.0, 1)

    def count_up_to(self, now: datetime, plan: Plan | None, sent: Timetable) -> None:
        """Add what was in force since the last call. Call it before the plan, `sent`, `grounds` or `online` changes."""
        now = now.replace(microsecond=0)
        first = max((self.counted_until or now).replace(microsecond=0), now - LONGEST_GAP)
        self.counted_until, self.complete_from = max(first, now), self.complete_from or first
        if plan and sent.ders and first < now:
            in_force = InForce(plan, sent, self.grounds, self.online, self.availability)
            for span in in_force.spans(first, now, self.zone):
                self._count(span)
        self.availability.forget_before(int(now.timestamp()))

    def take_caps(self, capped: dict[Key, Allowance], now: datetime) -> None:
        """After a change to the contracts."""
        self.capped = capped
        spent = {der for (der, _), allowance in capped.items() if allowance.spent}
        self.spent_at = {der: self.spent_at.get(der, now) for der in spent}

    def _count(self, span: Span) -> None:
        key, counters = (span.der, span.direction), span.counters
        if span.direction == "export" and counters.curtailed_hours:
            self._add(span.der, span.start, counters.curtailed_hours, counters.curtailed_mwh, 0)
        if key not in self.capped:
            self._record(key, span)
            return
        day = span.start.astimezone(self.zone).date()
        if day >= self.capped[key].year[1]:
            self.capped |= {
                other: allowance.on(day) for other, allowance in self.capped.items() if other[0] == span.der
            }
            self.spent_at.pop(span.der, None)
        for part in _cut_at_cap(span, self.capped[key]):
            before = self.capped[key]
            self.capped[key] = after = before.after(part.counters)
            self._record(key, part)
            if after.mwh_within_hours != before.mwh_within_hours:
                del self._open[key]
            if not (part.counters.limited_hours or span.der in self.spent_at):
                continue
            if after.spent:
                self.spent_at.setdefault(span.der, part.end)
            elif span.der in self.spent_at and not any(one.spent for one in self._both(span.der)):
                del self.spent_at[span.der]  # a share can fall again

    def _both(self, der: str) -> Iterator[Allowance]:
        keys: tuple[Key, Key] = (der, "export"), (der, "import")
        return (self.capped[key] for key in keys if key in self.capped)

    def _record(self, key: Key, span: Span) -> None:
        last, zone = self._open.get(key), self.zone
        if last and (last.end, last.why) == (span.start, span.why):
            span = last.joined(span) if last.start.astimezone(zone).day == span.start.astimezone(zone).day else span
        self._open[key] = self.unsaved_spans[span.start, *key] = span

    def _add(self, der: str, moment: datetime, hours: float, mwh: float, exceedances: int) -> None:
        key, old = (moment.astimezone(self.zone).year, der), self.of(der, moment)
        self.counts[key] = Counts(old.curtailed_hours + hours, old.curtailed_mwh + mwh, old.exceedances + exceedances)
        self.unsaved.add(key)


def _cut_at_cap(span: Span, allowance: Allowance) -> Iterator[Span]:
    """In two at the second in which `cap_hours` runs out, so that the record shows which energy lies beyond it."""
    counter, seconds = allowance.hours_counter, (span.end - span.start).total_seconds()
    left = (allowance.der.cap_hours or 0) - allowance.counters.hours(counter)
    within = (
        math.ceil(seconds * left / span.counters.hours(counter) - 1e-4)
        if 0 < left < span.counters.hours(counter)
        else 0
    )
    if not 0 < within < seconds:
        yield span
        return
    cut = span.start + timedelta(seconds=within)
    for start, end in ((span.start, cut), (cut, span.end)):
        part = (end - start).total_seconds() / seconds
        counters = Counters(*(part * value for value in span.counters))
        yield replace(span, start=start, end=end, reported_hours=part * span.reported_hours, counters=counters)
