"""Curtailment and exports above the limit, per DER and local year."""

from dataclasses import dataclass, field
from datetime import datetime
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np

from scheduler.daemon.limits.timetable import Timetable
from scheduler.domain.plan import CURTAILED_MW, Plan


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
    """By year and DER."""
    unsaved: set[tuple[int, str]] = field(default_factory=set)

    def of(self, der: str, now: datetime) -> Counts:
        return self.counts.get((now.astimezone(self.zone).year, der), Counts())

    def count_exceedance(self, der: str, moment: datetime) -> None:
        self._add(der, moment, 0.0, 0.0, 1)

    def count_up_to(self, now: datetime, plan: Plan | None, sent: Timetable) -> None:
        """Add what `sent` has held back of the plan's forecast since the last call. Call it before either changes."""
        first = self.counted_until or now
        self.counted_until = max(first, now)
        if plan is None or not sent.ders:
            return
        horizon, columns = plan.horizon, np.array([sent.column.get(der, -1) for der in plan.register.ids])
        for step, start in enumerate(horizon.steps):
            begin, end = max(first, start), min(now, start + horizon.step)
            if begin < end:
                hours = (end - begin).total_seconds() / 3600
                short_mw = plan.available_mw[step] - sent.at(begin).limit_mw[columns]
                for column in np.flatnonzero((short_mw > CURTAILED_MW) & (columns >= 0)):
                    self._add(plan.register.ids[column], begin, hours, hours * float(short_mw[column]), 0)

    def _add(self, der: str, moment: datetime, hours: float, mwh: float, exceedances: int) -> None:
        key, old = (moment.astimezone(self.zone).year, der), self.of(der, moment)
        self.counts[key] = Counts(old.curtailed_hours + hours, old.curtailed_mwh + mwh, old.exceedances + exceedances)
        self.unsaved.add(key)
