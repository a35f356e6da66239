"""Spans for the time that a daemon of schema 1 ran, from the plans, revisions and overrides that it left.

Each day is a transaction of its own, so that a kill loses little and an override never waits long.
"""

import json
import sys
from collections.abc import Callable, Iterator
from datetime import date, datetime, timedelta
from pathlib import Path
from typing import TypeVar
from zoneinfo import ZoneInfo

import numpy as np

from config.errors import InputError
from scheduler.daemon.limits.grounds import Grounds
from scheduler.daemon.limits.revision import Issue
from scheduler.daemon.limits.timetable import Timetable, highest
from scheduler.daemon.limits.year_counts import YearCounts
from scheduler.daemon.store.counts import add_spans, save_contracts, stored_contracts
from scheduler.daemon.store.database import UNREADABLE, Database
from scheduler.daemon.store.overrides import overrides_in_force
from scheduler.daemon.store.packing import unpack_plan
from scheduler.daemon.store.records import document_of, read_issue
from scheduler.daemon.store.upgrade import Past, take_over
from scheduler.domain.caps import Counters
from scheduler.domain.horizon import iso, midnight
from scheduler.domain.plan import Plan
from scheduler.domain.spans import Span, Why

T = TypeVar("T")
CARRIED = Why("carried")
ROUNDING_HOURS = 2 / 3600
"""The records keep whole seconds, and the totals did not."""
RUN, REVISION, END = range(3)
"""The order of events within a second."""


def backfill(database: Database, zone: ZoneInfo) -> None:
    take_over(database)
    while (past := Past.of(database)).pending:
        _reconstruct(database, zone, past)


def _reconstruct(database: Database, zone: ZoneInfo, past: Past) -> None:
    """It gives up as soon as another process has got further."""
    reached, last = past
    assert last
    tally, sent, guard = YearCounts(zone, reached, online=True), Timetable.empty(), False
    plans, run = _Plans(database), None
    for moment, kind, number in _events(database, last):
        if not (reached and moment <= reached):
            tally.count_up_to(moment, plans.of(run), sent)
        if kind == RUN:
            run = number
        elif kind == REVISION and (issue := _readable(read_issue, database, number)):
            sent, causes = _after(sent, issue), issue.reason.split("; ")
            tripped = any(cause.startswith("guard tripped") for cause in causes)
            guard = tripped or (guard and not {"guard released", "start-up"} & set(causes))
            tally.grounds = Grounds(guard, overrides=overrides_in_force(database, moment, as_then=True))
        if kind == END or (reached or tally.complete_from or moment) + timedelta(days=1) <= moment:
            with database.transaction():
                if Past.of(database) != (reached, last):
                    return
                add_spans(database, tally.unsaved_spans.values())
                if plan := plans.of(run):
                    save_contracts(database, plan.register, replacing=False)
                if kind == END:
                    _carry_over(database, zone, last)
                Past(moment, last).save(database)
            reached = moment
            tally.unsaved_spans.clear()


class _Plans:
    """Reads a plan only when time is counted under it."""

    def __init__(self, database: Database) -> None:
        self._database = database
        self._last: tuple[int | None, Plan | None] = None, None

    def of(self, run: int | None) -> Plan | None:
        if run is not None and run != self._last[0]:
            self._last = run, _readable(_read_plan, self._database, run)
        return self._last[1]


def _read_plan(database: Database, run: int) -> Plan:
    return unpack_plan({"plan": document_of(database, run, "plan")})


def _readable(read: Callable[[Database, int], T], database: Database, number: int) -> T | None:
    """None for a record that is damaged or has just been pruned. The yearly totals make up for it."""
    try:
        return read(database, number)
    except (*UNREADABLE, InputError):
        return None


def _events(database: Database, last: datetime) -> Iterator[tuple[datetime, int, int]]:
    """A plan came into force when its run ended, and no later than its first revision."""
    events, first_sent = [], {}
    for revision, issued, plan in database.rows("SELECT revision, issued, plan FROM revisions ORDER BY revision DESC"):
        first_sent[plan] = datetime.fromisoformat(issued)
        events.append((first_sent[plan], REVISION, revision))
    for run, started, seconds, plan in database.rows("SELECT id, started, seconds, plan FROM runs WHERE plan NOT NULL"):
        start = datetime.fromisoformat(started)
        ended = start + timedelta(seconds=int(seconds) + 1)
        events.append((max(start, min(ended, first_sent.get(plan, ended))), RUN, run))
    yield from sorted(event for event in events if event[0] < last)
    yield last, END, 0


def _after(sent: Timetable, issue: Issue) -> Timetable:
    """Every DER's latest schedule."""
    others = [der for der in sent.ders if der not in issue.limits.column]
    parts = [part.since(issue.issued) for part in (sent.for_ders(others), issue.limits) if part.ders]
    edges = np.unique(np.concatenate([part.edges for part in parts]))
    return highest(parts, [*others, *issue.limits.ders], edges, issue.issued)


def _carry_over(database: Database, zone: ZoneInfo, last: datetime) -> None:
    """What the yearly totals hold beyond the spans: time that was pruned, and the secure tier while it was down."""
    database.rows("DELETE FROM spans WHERE why = ?", json.dumps(CARRIED))
    [(oldest, first_run)] = database.rows("SELECT (SELECT min(start) FROM spans), (SELECT min(id) FROM runs)")
    shown_from, contracts = min(datetime.fromisoformat(oldest or iso(last)), last), stored_contracts(database)
    for (year,) in database.rows("SELECT DISTINCT year FROM tallies"):
        begins, ends = (midnight(date(each, 1, 1), zone) for each in (year, year + 1))
        start, end = max(begins, shown_from), min(ends, last)
        if first_run != 1 and begins < shown_from:  # pruned, so nearly all of it is from before the oldest record
            start, end = begins, min(ends, shown_from)
        rows = database.rows(
            """SELECT der, curtailed_hours - coalesce(hours, 0), curtailed_mwh - coalesce(mwh, 0) FROM tallies
            LEFT JOIN (SELECT der, sum(curtailed_hours) AS hours, sum(curtailed_mwh) AS mwh FROM spans
                WHERE direction = 'export' AND start >= ? AND start < ? GROUP BY der) USING (der) WHERE year = ?""",
            iso(begins),
            iso(ends),
            year,
        )
        spans = []
        for der, hours, mwh in rows:
            contract, hours = contracts.get(der), max(hours, 0)
            if mwh > (contract.capacity_mw if contract else 0) * ROUNDING_HOURS:
                non_firm_mw = contract.capacity_mw - contract.firm_mw if contract else 0
                weighted_hours = min(hours, mwh / non_firm_mw) if non_firm_mw > 0 else 0  # the least it can have been
                counters = Counters(0, mwh, hours, hours, weighted_hours, 0, mwh)
                spans.append(Span(start, der, "export", CARRIED, end, None, None, 0, counters))
        add_spans(database, spans)


if __name__ == "__main__":
    with Database(Path(sys.argv[1]), sys.argv[2], write=True) as store:
        backfill(store, ZoneInfo(sys.argv[3]))
