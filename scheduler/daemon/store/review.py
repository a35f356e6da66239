"""The store as plain data for `nonfirm history`: what was sent and why, and what a plan was made from."""

import csv
import io
import json
import math
from collections.abc import Iterator
from datetime import datetime
from itertools import islice
from typing import Any

from config.errors import InputError, Problem
from config.findings import quoted
from scheduler.daemon.limits.overrides import Override
from scheduler.daemon.store.counts import stored_contracts
from scheduler.daemon.store.database import Database
from scheduler.daemon.store.overrides import COLUMNS
from scheduler.daemon.store.packing import PER_STEP, Documents, inputs_table, unpack
from scheduler.daemon.store.records import documents_of, last_planned_run, read_issue
from scheduler.domain.horizon import iso
from scheduler.domain.plan_file import spreadsheet_text

FORMAT = 1
Record = dict[str, Any]


def history_of(database: Database, site: str, *, der: str | None, since: datetime | None, last: int | None) -> Record:
    """Requests, runs, overrides, live control's records and revisions, oldest first."""
    cutoff = iso(since) if since else ""
    with database.transaction(write=False):
        sources = (
            _requests(database, cutoff),
            _runs(database, cutoff),
            _overrides(database, cutoff, der),
            _live_records(database, cutoff, der, last),
            _revisions(database, cutoff, site, der),
        )
        events = [event for source in sources for event in reversed(list(islice(source, last)))]
    events.sort(key=lambda event: event["time"])  # within a second, the cause stays before the revision
    return {"format": FORMAT, "site": site, "events": events[-last:] if last else events}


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
        **({"outages.json": unpack(documents["outages"])} if "outages" in documents else {}),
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


def _runs(database: Database, cutoff: str) -> Iterator[Record]:
    query = "SELECT started, seconds, reasons, outcome, plan, notes FROM runs WHERE started >= ? ORDER BY id DESC"
    for time, seconds, reasons, outcome, plan, notes in database.rows(query, cutoff):
        facts = {"reasons": json.loads(reasons), "outcome": outcome, "seconds": seconds, "notes": json.loads(notes)}
        yield {"time": time, "event": "run", "plan": plan, **facts}


def _requests(database: Database, cutoff: str) -> Iterator[Record]:
    query = "SELECT created, kind, value, reason, user FROM requests WHERE created >= ? ORDER BY id DESC"
    for time, kind, mode, reason, user in database.rows(query, cutoff):
        yield {"time": time, "event": kind, "reason": reason, "user": user} | ({"mode": mode} if mode else {})


def _overrides(database: Database, cutoff: str, der: str | None) -> Iterator[Record]:
    """For one DER, also those on its group and on the site."""
    contract = stored_contracts(database).get(der) if der else None
    query = f"SELECT {COLUMNS} FROM overrides WHERE created >= ? ORDER BY id DESC"
    for row in database.rows(query, cutoff):
        override, facts = Override(*row), dict(zip(COLUMNS.split(", "), row, strict=True))
        if der is None or (override.covers(contract) if contract else override.target in (der, "the site")):
            yield {"time": facts.pop("created"), "event": "override", **facts, "target": override.target}


def _live_records(database: Database, cutoff: str, der: str | None, last: int | None) -> Iterator[Record]:
    query = """SELECT time, last, mode, kind, ders, cause, readings FROM live_records
        WHERE last >= ? AND instr(ders, ?) ORDER BY id DESC LIMIT ?"""
    rows = database.rows(query, cutoff, f"{json.dumps(der)}: {{" if der else "{", last or -1)
    for time, until, mode, kind, ders, cause, readings in rows:
        limits = {name: values for name, values in json.loads(ders).items() if der in (None, name)}
        facts = {"mode": mode, "ders": limits, "reason": cause, "readings": json.loads(unpack(readings))}
        yield {"time": time, "event": kind, "last": until, **facts}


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
