"""One revision, and the messages that carry it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from functools import cached_property
from itertools import pairwise
from typing import Self

import numpy as np

from scheduler.daemon.limits.timetable import Timetable
from scheduler.domain.horizon import iso
from scheduler.gateway.contract import Limit, Schedule, encode

RENEWAL = "lease renewed"
"""The reason of a revision that only makes leases last longer. The store keeps it while a gateway may hold it."""


@dataclass(frozen=True, eq=False)
class Issue:
    """New schedules for the DERs whose limits changed."""

    revision: int
    issued: datetime
    plan: str
    degraded: bool
    reason: str
    limits: Timetable
    adopted: bool = False
    """Found at the broker rather than sent from this store."""

    def for_ders(self, ders: Sequence[str]) -> Self:
        return replace(self, limits=self.limits.for_ders(ders))

    def schedule_payload(self, site: str, der: str) -> bytes:
        """The intervals are filled into a template, because the guard may owe a thousand schedules at once."""
        limits, column = self.limits, self.limits.column[der]
        schedule = Schedule(
            site=site,
            der=der,
            revision=self.revision,
            plan=self.plan,
            issued=self.issued,
            degraded=self.degraded,
            firm_mw=float(limits.firm_mw[column]),
            firm_import_mw=float(limits.firm_import_mw[column]),
            intervals=(),
        )
        columns = [tier[:, column] for tier in (limits.limit_mw, limits.secure_mw, limits.import_limit_mw)]
        tiers = np.column_stack(columns).ravel().tolist()
        return encode(schedule).replace(b'"intervals":[]', b'"intervals":[%b]' % (self._template % tuple(tiers)))

    def limit_payload(self, der: str, now: datetime, step_end: datetime) -> bytes:
        """Where the schedule has run out, the firm powers until the end of the present step."""
        limits, column = self.limits, self.limits.column[der]
        limit_mw, secure_mw, import_limit_mw = limits.tiers_at(now)[:, column].tolist()
        limit = Limit(
            revision=self.revision,
            limit_mw=limit_mw,
            secure_mw=secure_mw,
            firm_mw=float(limits.firm_mw[column]),
            import_limit_mw=import_limit_mw,
            firm_import_mw=float(limits.firm_import_mw[column]),
            valid_until=self.valid_until(now, step_end),
        )
        return encode(limit)

    def valid_until(self, now: datetime, step_end: datetime) -> datetime:
        index = self.limits.index_of(now)
        return step_end if index is None else self.limits.times[index + 1]

    @cached_property
    def _template(self) -> bytes:
        return ",".join(
            f'{{"start":"{start}","end":"{end}","limit_mw":%r,"secure_mw":%r,"import_limit_mw":%r}}'
            for start, end in pairwise(map(iso, self.limits.times))
        ).encode()
