"""What commands ask of the daemon: a run, or another mode of live control."""

import json
from dataclasses import dataclass
from datetime import datetime
from typing import Literal, cast

from config.live import Mode
from scheduler.daemon.store.database import Database
from scheduler.domain.horizon import iso

COLUMNS = "kind, value, reason, created, user, configured"


@dataclass(frozen=True)
class Request:
    kind: Literal["replan", "mode"]
    value: str
    """The mode; empty for a run."""
    reason: str
    created: datetime
    user: str
    configured: str = ""
    """The mode that the site's file had when another was asked for."""


def add_request(database: Database, request: Request) -> None:
    row = request.kind, request.value, request.reason, iso(request.created), request.user, request.configured
    database.rows(f"INSERT INTO requests ({COLUMNS}) VALUES (?, ?, ?, ?, ?, ?)", *row)


def last_request_id(database: Database) -> int:
    return database.rows("SELECT max(id) FROM requests")[0][0] or 0


def requests_after(database: Database, last: int) -> dict[int, Request]:
    """By id."""
    return _read(database, "id > ?", last)


def run_after(database: Database, last_run: int, asked: datetime) -> tuple[str, str | None, list[str]] | None:
    """The outcome, plan and notes of the first run that answers a request, if it is stored yet."""
    query = "SELECT outcome, plan, notes FROM runs WHERE id > ? AND started >= ? AND instr(reasons, ?) ORDER BY id"
    rows = database.rows(query, last_run, iso(asked), "request")
    return next(((outcome, plan, json.loads(notes)) for outcome, plan, notes in rows), None)


def last_mode_request(database: Database) -> Request | None:
    return next(iter(_read(database, "id = (SELECT max(id) FROM requests WHERE kind = 'mode')").values()), None)


def mode_at_start(asked: Request | None, configured: Mode, at_last_start: str | None) -> Mode:
    """The mode that was last asked for, unless the site's file has been given another since."""
    if asked is None or (at_last_start not in (None, configured) and asked.configured != configured):
        return configured
    return cast(Mode, asked.value)


def prune_requests(database: Database, before: datetime) -> None:
    """The mode in force stays."""
    query = "DELETE FROM requests WHERE created < ? AND id IS NOT (SELECT max(id) FROM requests WHERE kind = 'mode')"
    database.rows(query, iso(before))


def _read(database: Database, condition: str, *parameters: object) -> dict[int, Request]:
    rows = database.rows(f"SELECT id, {COLUMNS} FROM requests WHERE {condition} ORDER BY id", *parameters)
    return {
        number: Request(kind, value, reason, datetime.fromisoformat(created), *rest)
        for number, kind, value, reason, created, *rest in rows
    }
