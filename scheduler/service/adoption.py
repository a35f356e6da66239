"""Taking the broker's retained schedules into the ledger."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from datetime import datetime

import numpy as np

from scheduler.service.issue import Issue
from scheduler.service.ledger import Ledger
from scheduler.service.messages import Schedule
from scheduler.service.timetable import Timetable, highest


def adopting(ledger: Ledger, schedules: Iterable[Schedule], now: datetime) -> tuple[Ledger, list[Issue]]:
    """Count as held the retained schedules that are newer than the store: it is empty, or from a backup."""
    by_revision = defaultdict(list)
    for schedule in schedules:
        if schedule.revision > ledger.revision:
            by_revision[schedule.revision].append(schedule)
    issues = []
    for revision, found in sorted(by_revision.items()):
        limits = _side_by_side([_timetable_of(schedule) for schedule in found], now)
        first = found[0]
        issues.append(Issue(revision, first.issued, first.plan, first.degraded, "found at the broker", limits, True))
    if not issues:
        return ledger, []
    newer = {der for issue in issues for der in issue.limits.ders}
    rest = ledger.sent.for_ders([der for der in ledger.sent.ders if der not in newer])
    return ledger.after(issues, _side_by_side([rest, *(issue.limits for issue in issues)], now)), issues


def _timetable_of(schedule: Schedule) -> Timetable:
    intervals = schedule.intervals
    times = [*(interval.start for interval in intervals), intervals[-1].end if intervals else schedule.issued]
    tiers = np.array([(interval.limit_mw, interval.secure_mw) for interval in intervals], dtype=float).reshape(-1, 2)
    edges = np.array([int(time.timestamp()) for time in times])
    return Timetable((schedule.der,), edges, tiers[:, :1], tiers[:, 1:], np.array([schedule.firm_mw]))


def _side_by_side(parts: Sequence[Timetable], now: datetime) -> Timetable:
    edges = np.unique(np.concatenate([part.since(now).edges for part in parts if part.ders]))
    edges = edges[max(np.count_nonzero(edges <= now.timestamp()) - 1, 0) :]
    return highest(parts, [der for part in parts for der in part.ders], edges, now)
