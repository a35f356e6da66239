"""What was in force for each DER over a stretch of time, as spans."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from itertools import pairwise
from zoneinfo import ZoneInfo

import numpy as np

from scheduler.daemon.limits.availability import Availability
from scheduler.daemon.limits.grounds import Grounds
from scheduler.daemon.limits.timetable import Timetable
from scheduler.domain.arrays import Floats
from scheduler.domain.caps import Counters, Direction, count, directions, supplied_in
from scheduler.domain.horizon import midnight
from scheduler.domain.plan import CURTAILED_MW, Plan
from scheduler.domain.spans import Span, Why

FREE, OFFLINE, UNSUPPLIED = Why("free"), Why("offline"), Why("unsupplied")


@dataclass(frozen=True, eq=False)
class InForce:
    plan: Plan
    sent: Timetable
    grounds: Grounds
    online: bool
    """Otherwise gateways follow the secure tier."""
    availability: Availability

    def spans(self, first: datetime, last: datetime, zone: ZoneInfo) -> Iterator[Span]:
        """In the order of time, cut at each step, interval and local midnight. Both times are whole seconds."""
        day, days = first.astimezone(zone).date(), range((last - first).days + 3)
        midnights = (int(midnight(day + timedelta(later), zone).timestamp()) for later in days)
        begin, end = int(first.timestamp()), int(last.timestamp())
        edges = {*self.plan.horizon.edges.tolist(), *self.sent.edges.tolist(), *midnights}
        for piece in pairwise(sorted({begin, end, *(edge for edge in edges if begin < edge < end)})):
            yield from self._piece(*piece)

    def _piece(self, begin: int, end: int) -> Iterator[Span]:
        plan, register = self.plan, self.plan.register
        start, stop = datetime.fromtimestamp(begin, UTC), datetime.fromtimestamp(end, UTC)
        step = plan.horizon.index_of(start)
        scheduled = None if self.sent.index_of(start) is None else step
        supplied = True if step is None else supplied_in(plan, step)
        limit_mw, secure_mw, import_mw = self.sent.tiers_at(start)[
            :, [self.sent.column.get(der, 0) for der in register.ids]
        ]
        hours, reported_mw = self.availability.during(begin, end, register)
        reported = ~np.isnan(reported_mw)
        available_mw = np.where(reported, reported_mw, 0 if step is None else plan.available_mw[step])

        def of(
            direction: Direction, sent_mw: Floats, held_mw: Floats, asked_mw: Floats, reported_hours: Floats
        ) -> Iterator[Span]:
            rates = count(register, direction, 1, np.broadcast_to(asked_mw, reported.shape), held_mw, supplied)
            columns = (np.tensordot(hours, rates, 1), sent_mw, held_mw, reported_hours)
            for column, (der, row, sent, held, told) in enumerate(zip(register, *(one.tolist() for one in columns))):  # noqa: B905
                if der.id not in self.sent.column or direction not in directions(der):
                    continue
                counters = Counters(*row)
                if not counters.limited_hours:
                    why = UNSUPPLIED if counters.unsupplied_hours else FREE
                elif held < sent - CURTAILED_MW:
                    why = OFFLINE
                else:
                    why = self.grounds.why(plan, scheduled, column, direction, sent)
                yield Span(start, der.id, direction, why, stop, held, held, told, counters)

        yield from of("export", limit_mw, limit_mw if self.online else secure_mw, available_mw, hours @ reported)
        if register.import_capacity_mw.any():
            yield from of("import", import_mw, import_mw, register.import_capacity_mw, np.zeros(len(register)))
