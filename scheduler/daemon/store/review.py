"""The store as plain data for `nonfirm status` and `nonfirm history`: what is in force, and what was sent and why."""

import csv
import io
import json
import math
from collections.abc import Iterator
from dataclasses import asdict
from datetime import datetime
from itertools import islice
from typing import Any

from config.errors import InputError, Problem
from config.findings import quoted
from config.settings import Settings
from scheduler.daemon.store.database import Database, daemon_is_running
from scheduler.daemon.store.memory import Memory, Report
from scheduler.daemon.store.overrides import Override, overrides_in_force
from scheduler.daemon.store.packing import PER_STEP, Documents, inputs_table, unpack
from scheduler.daemon.store.records import documents_of, last_planned_run, read_issue
from scheduler.domain.horizon import iso
from scheduler.domain.plan import Plan
from scheduler.domain.plan_file import spreadsheet_text
from scheduler.gateway.contract import HEARTBEAT_SECONDS

FORMAT = 1
Record = dict[str, Any]


def status_of(database: Database, settings: Settings, now: datetime) -> Record:
    memory = Memory.restore(database, settings)
    running, last_seen = daemon_is_running(database.path), memory.tally.counted_until
    stalled = running and last_seen is not None and (now - last_seen).total_seconds() > 2 * HEARTBEAT_SECONDS
    return {
        "format": FORMAT,
        "site": settings.name,
        "time": iso(now),
        "daemon": {"running": running, "stalled": stalled, "last_seen": last_seen and iso(last_seen)},
        "plan": memory.plan and _plan(memory.plan),
        "revision": memory.ledger.revision or None,
        **asdict(memory.report),
        "overrides": [_override(override) for override in overrides_in_force(database, now)],
        "ders": {der: _der(memory, der, now) for der in memory.ledger.accounts},
    }


def history_of(database: Database, site: str, *, der: str | None, since: datetime | None, last: int | None) -> Record:
    """Runs, overrides and revisions, oldest first."""
    cutoff = iso(since) if since else ""
    with database.transaction(write=False):
        sources = _runs(database, cutoff), _overrides(database, cutoff, der), _revisions(database, cutoff, site, der)
        events = [event for source in sources for event in reversed(list(islice(source, last)))]
    events.sort(key=lambda event: event["time"])  # within a second, the cause stays before the revision
    return {"format": FORMAT, "site": site, "events": events[-last:] if last else events}


def known_ders(database: Database) -> set[str]:
    return set(database.json_state("control").get("accounts", ()))


def last_report(database: Database) -> Report:
    return Report(**database.json_state("control").get("report", {}))


def stored_run(database: Database, plan: str) -> Documents:
    """The documents of the run that made a plan, given by its id, the start of that, or `latest`."""
    with database.transaction(write=False):
        if plan == "latest":
            found = [run_id] if (run_id := last_planned_run(database)) else []
        else:
            query = "SELECT max(id) FROM runs WHERE substr(plan, 1, ?) = ? GROUP BY plan"
            found = [run_id for (run_id,) in database.rows(query, len(plan), plan)]
        if len(found) != 1:
            cause = "has several plans that begin with" if found else "has no plan"
            raise InputError(Problem(str(database.path), f"{cause} {quoted(plan)}; `nonfirm history` lists them"))
        return documents_of(database, found[0])


def run_files(documents: Documents) -> dict[str, bytes]:
    """A run's documents as files, by name."""
    settings = unpack(documents["settings"])
    suffixes = {name: json.loads(settings)["grid"][name].rpartition(".")[2] for name in ("network", "ders")}
    return {
        "plan.json": unpack(documents["plan"]),
        "inputs.csv": _inputs_csv(documents).encode(),
        "settings.json": settings,
        "versions.json": unpack(documents["versions"]),
        **{f"{name}.{end}" if end.isalnum() else name: unpack(documents[name]) for name, end in suffixes.items()},
    }


def _inputs_csv(documents: Documents) -> str:
    horizon, columns, rows = inputs_table(documents)
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(["time", *PER_STEP, *map(spreadsheet_text, columns["ders"]), *columns["load"]])
    for step, row in zip(horizon.steps, rows.tolist(), strict=True):
        writer.writerow([iso(step), *(value if math.isfinite(value) else "" for value in row)])
    return text.getvalue()


def _plan(plan: Plan) -> Record:
    return {
        "id": plan.id,
        "created": iso(plan.created),
        "start": iso(plan.horizon.start),
        "end": iso(plan.horizon.end),
        "degraded": plan.degraded,
        "fallbacks": [fallback.message for fallback in plan.fallbacks],
    }


def _override(override: Override) -> Record:
    return asdict(override) | {"until": iso(override.until), "created": iso(override.created)}


def _der(memory: Memory, der: str, now: datetime) -> Record:
    account, limits = memory.ledger.accounts[der], memory.ledger.latest(der).limits
    column, index, present = limits.column[der], limits.index_of(now), limits.at(now)
    return {
        "limit_mw": float(present.limit_mw[column]),
        "secure_mw": float(present.secure_mw[column]),
        "firm_mw": float(limits.firm_mw[column]),
        "valid_until": None if index is None else iso(limits.times[index + 1]),
        "revision": account.latest,
        "acknowledged": account.acknowledged,
        **memory.tally.of(der, now)._asdict(),
    }


def _runs(database: Database, cutoff: str) -> Iterator[Record]:
    query = "SELECT started, seconds, reasons, outcome, plan, notes FROM runs WHERE started >= ? ORDER BY id DESC"
    for time, seconds, reasons, outcome, plan, notes in database.rows(query, cutoff):
        facts = {"reasons": json.loads(reasons), "outcome": outcome, "seconds": seconds, "notes": json.loads(notes)}
        yield {"time": time, "event": "run", "plan": plan, **facts}


def _overrides(database: Database, cutoff: str, der: str | None) -> Iterator[Record]:
    names = "time", "der", "limit_mw", "until", "reason", "user"
    query = """SELECT created, der, limit_mw, until, reason, user FROM overrides
        WHERE created >= ? AND der = coalesce(?, der) ORDER BY id DESC"""
    for row in database.rows(query, cutoff, der):
        yield {"time": row[0], "event": "override"} | dict(zip(names, row, strict=True))


def _revisions(database: Database, cutoff: str, site: str, der: str | None) -> Iterator[Record]:
    """For one DER, with its whole schedule."""
    query = "SELECT revision FROM revisions WHERE issued >= ? AND instr(ders, ?) ORDER BY revision DESC"
    for (revision,) in database.rows(query, cutoff, json.dumps(der) if der else "["):
        issue = read_issue(database, revision)
        confirmations = database.rows(
            "SELECT der, time FROM confirmations WHERE revision = ? AND how = 'ack' AND der = coalesce(?, der)",
            revision,
            der,
        )
        record = {
            "time": iso(issue.issued),
            "event": "revision",
            "revision": revision,
            "plan": issue.plan,
            "degraded": issue.degraded,
            "reason": issue.reason,
            "ders": [der] if der else list(issue.limits.ders),
            "acknowledged": dict(confirmations),
        }
        yield record | ({"schedule": json.loads(issue.schedule_payload(site, der))} if der else {})
