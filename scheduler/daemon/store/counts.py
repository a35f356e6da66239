"""The counts in the store: spans, their totals, and the contracts that they are held against. None of it is pruned."""

import json
from collections import defaultdict
from collections.abc import Collection, Iterable
from dataclasses import replace
from datetime import date, datetime
from functools import cache, lru_cache
from typing import Any

from pydantic import TypeAdapter

from config.settings import Settings
from scheduler.daemon.limits.grounds import Grounds
from scheduler.daemon.limits.year_counts import Counts, Key, YearCounts
from scheduler.daemon.store.database import Database
from scheduler.daemon.store.overrides import overrides_in_force
from scheduler.daemon.store.packing import contract_fields, contract_of
from scheduler.daemon.store.upgrade import Past
from scheduler.domain.caps import Allowance, Counters, HoursCounter, directions, has_cap
from scheduler.domain.horizon import iso, midnight
from scheduler.domain.register import Der, Register
from scheduler.domain.spans import Span, Why, within_year

STATE = "counting"
"""Apart from the state `control`, which a daemon of schema 1 would overwrite."""


def add_spans(database: Database, spans: Iterable[Span]) -> None:
    """One that has grown replaces its earlier self."""
    stamp, why = lru_cache(iso), lru_cache(json.dumps)
    rows = (
        (stamp(one.start), one.der, one.direction, why(one.why), stamp(one.end))  # noqa: RUF005
        + (one.lowest_mw, one.highest_mw, one.reported_hours, *one.counters)
        for one in spans
    )
    database.run_many(f"INSERT OR REPLACE INTO spans VALUES ({', '.join('?' * (8 + len(Counters._fields)))})", rows)


def read_spans(database: Database, ders: Collection[str], first: datetime, end: datetime) -> dict[Key, list[Span]]:
    """Those that start in that time, in its order."""
    rows = database.rows(
        """SELECT * FROM spans WHERE start >= ? AND start < ? AND der IN (SELECT value FROM json_each(?))
        ORDER BY start""",
        iso(first),
        iso(end),
        json.dumps(list(ders)),
    )
    moment, why_of = cache(datetime.fromisoformat), cache(lambda text: Why(*json.loads(text)))
    spans = defaultdict(list)
    for start, der, direction, why, until, lowest_mw, highest_mw, reported_hours, *counters in rows:
        extent = moment(until), lowest_mw, highest_mw, reported_hours
        spans[der, direction].append(Span(moment(start), der, direction, why_of(why), *extent, Counters(*counters)))
    return spans


def save_contracts(database: Database, register: Register, *, replacing: bool = True) -> None:
    """So that a DER that has left the register still gets its statement."""
    rows = ((der.id, json.dumps(contract_fields(der))) for der in register)
    database.run_many(f"INSERT OR {'REPLACE' if replacing else 'IGNORE'} INTO contracts VALUES (?, ?)", rows)


def stored_contracts(database: Database) -> dict[str, Der]:
    return {der: contract_of(json.loads(terms)) for der, terms in database.rows("SELECT * FROM contracts")}


def bring_up_to_date(database: Database, register: Register, counter: HoursCounter, tally: YearCounts) -> None:
    """Hold the counts against this register's caps.

    The spans are added up again only where the year or the way to count hours has changed, or the past has come in.
    """
    if (now := tally.counted_until) is None:
        return
    was_pending, tally.past_pending = tally.past_pending, Past.of(database).pending
    earlier = {} if was_pending and not tally.past_pending else tally.capped
    day, zone, allowances, stale = now.astimezone(tally.zone).date(), tally.zone, {}, []
    for der in filter(has_cap, register):
        for direction in directions(der):
            fresh, known = Allowance.start(der, direction, counter, day), earlier.get((der.id, direction))
            if known and _terms(known) == _terms(fresh):
                allowances[der.id, direction] = replace(known, der=der)
            else:
                allowances[der.id, direction] = fresh
                stale.append(fresh)
    if stale:
        first, end = min(one.year[0] for one in stale), max(one.year[1] for one in stale)
        spans = read_spans(database, {one.der.id for one in stale}, midnight(first, zone), midnight(end, zone))
        for one in stale:
            rows = [span.counters for span in within_year(spans[one.der.id, one.direction], one.year, zone)]
            allowances[one.der.id, one.direction] = one.after(rows)
    tally.take_caps(allowances, now)


def save_counts(database: Database, tally: YearCounts) -> None:
    database.run_many(
        "INSERT OR REPLACE INTO tallies VALUES (?, ?, ?, ?, ?)", ((*key, *tally.counts[key]) for key in tally.unsaved)
    )
    add_spans(database, tally.unsaved_spans.values())


def save_counting(database: Database, tally: YearCounts) -> None:
    """Where counting stands."""
    state = {
        "until": tally.counted_until,
        "complete_from": tally.complete_from,
        "grounds": _grounds().dump_python(tally.grounds, mode="json"),
        "past_pending": tally.past_pending,
        "spent_at": tally.spent_at,
        "capped": [[*key, *_terms(one), one.counters, one.mwh_within_hours] for key, one in tally.capped.items()],
    }
    database.set_state(STATE, json.dumps(state, default=iso))


def restore_counts(database: Database, settings: Settings, register: Register, until: datetime | None) -> YearCounts:
    state, zone = database.json_state(STATE), settings.zone
    tally = YearCounts(
        zone,
        until,
        {(year, der): Counts(*values) for year, der, *values in database.rows("SELECT * FROM tallies")},
        complete_from=state.get("complete_from") and datetime.fromisoformat(state["complete_from"]),
        grounds=_grounds().validate_python(state["grounds"]) if "grounds" in state else _old_grounds(database, until),
        spent_at={der: datetime.fromisoformat(moment) for der, moment in state.get("spent_at", {}).items()},
        past_pending=state.get("past_pending", True),
    )
    for name, direction, first, end, counter, cap_hours, counters, within_mwh in state.get("capped", ()):
        if name in register.column:
            der, year = replace(register.ders[register.column[name]], cap_hours=cap_hours), _year(first, end)
            tally.capped[name, direction] = Allowance(der, direction, counter, year, Counters(*counters), within_mwh)
    bring_up_to_date(database, register, settings.allocation.hours_counter, tally)
    return tally


def _old_grounds(database: Database, until: datetime | None) -> Grounds:
    """Those of the limits that a daemon of schema 1 last sent."""
    guard = bool(database.json_state("control").get("report", {}).get("guard"))
    return Grounds(guard, overrides=overrides_in_force(database, until, as_then=True) if until else ())


def _terms(allowance: Allowance) -> tuple[Any, ...]:
    """What its counters depend on, besides the spans."""
    return *map(str, allowance.year), allowance.hours_counter, allowance.der.cap_hours


def _year(first: str, end: str) -> tuple[date, date]:
    return date.fromisoformat(first), date.fromisoformat(end)


@cache
def _grounds() -> TypeAdapter[Grounds]:
    return TypeAdapter(Grounds)
