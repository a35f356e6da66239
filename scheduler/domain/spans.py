"""The record of what was in force for a DER: spans of time, each with one cause. They name no other DER."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import date, datetime
from typing import Literal, NamedTuple, Self
from zoneinfo import ZoneInfo

from scheduler.domain.caps import Counters, Direction
from scheduler.domain.horizon import midnight
from scheduler.domain.plan import Cause, CauseKind

Kind = (
    CauseKind
    | Literal[
        "free",  # no limit under the capacity
        "forecast",  # the plan gave it all that was forecast, and had no room to spare
        "override",
        "trim",
        "guard",
        "offline",  # the daemon was away, so the secure tier held
        "secure-only",  # its plant's set point never expires, so it is given the secure tier
        "handover",  # a raise was waiting for others' cuts
        "expired",  # the schedule had run out, so the firm power held
        "unsupplied",
        "carried",  # a total from before spans were kept
    ]
)
_ELEMENT = re.compile(r"\b(?:line|trafo|trafo3w|bus) \d+\b")


class Why(NamedTuple):
    kind: Kind
    element: str = ""
    """By table and index only: the network's own name for it may be an owner's."""
    quantity: str = ""
    lost: str = ""
    """The element whose loss was allowed for."""
    works: bool = False

    @classmethod
    def of(cls, cause: Cause | None) -> Self:
        if cause is None:
            return cls("forecast")
        if (reading := cause.reading) is None:
            return cls(cause.kind)
        lost, works = (reading.case.lost or "", bool(reading.case.works)) if reading.case else ("", False)
        return cls(cause.kind, reading.element, reading.quantity, lost, works)

    @classmethod
    def of_trim(cls, reason: str) -> Self:
        """Nothing of the reason is kept but its first element."""
        found = _ELEMENT.search(reason)
        return cls("trim", found[0] if found else "")


@dataclass(frozen=True)
class Span:
    """It lies within one local day, unless it was carried over."""

    start: datetime
    der: str
    direction: Direction
    why: Why
    end: datetime
    lowest_mw: float | None
    highest_mw: float | None
    """The range of the limit in force; None if it is not known."""
    reported_hours: float
    """For how long the available power came from the DER's telemetry, and not from the forecast."""
    counters: Counters

    def joined(self, later: "Span") -> "Span":
        limits_mw = [mw for one in (self, later) for mw in (one.lowest_mw, one.highest_mw) if mw is not None]
        extent = later.end, min(limits_mw, default=None), max(limits_mw, default=None)
        sums = self.reported_hours + later.reported_hours, self.counters.plus(later.counters)
        return Span(self.start, self.der, self.direction, self.why, *extent, *sums)


def within_year(spans: Iterable[Span], year: tuple[date, date], zone: ZoneInfo) -> list[Span]:
    """A total that was carried over across the year's start or end cannot be divided, and counts for neither year."""
    first, end = (midnight(day, zone) for day in year)
    return [span for span in spans if first <= span.start and span.end <= end]
