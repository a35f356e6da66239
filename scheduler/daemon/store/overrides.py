"""Operators' caps. The command writes them here and the daemon reads them, so neither needs the other running.

A row caps one direction of its target and supersedes the earlier rows for that direction. One with no cap lifts both.
"""

from dataclasses import replace
from datetime import datetime

from scheduler.daemon.limits.overrides import Override, Scope
from scheduler.daemon.store.database import Database
from scheduler.domain.horizon import iso

COLUMNS = "der, limit_mw, until, reason, created, user, import_limit_mw, scope"
LATEST = """SELECT max(id) FROM overrides WHERE import_limit_mw IS NULL AND created <= ?2 GROUP BY scope, der
    UNION SELECT max(id) FROM overrides WHERE limit_mw IS NULL AND created <= ?2 GROUP BY scope, der"""
END_OF_TIME = "9"


def add_override(database: Database, override: Override) -> None:
    """Call it within a transaction if it caps both directions."""
    if override.limit_mw is not None:
        _insert(database, replace(override, import_limit_mw=None))
    if override.import_limit_mw is not None:
        _insert(database, replace(override, limit_mw=None))


def clear_override(database: Database, der: str, reason: str, now: datetime, user: str, scope: Scope = "der") -> None:
    _insert(database, Override(der, None, now, reason, now, user, None, scope))


def last_override_id(database: Database) -> int | None:
    return database.rows("SELECT max(id) FROM overrides")[0][0]


def overrides_in_force(database: Database, now: datetime, *, as_then: bool = False) -> tuple[Override, ...]:
    """With `as_then`, later records are ignored. Caps that were given together are one Override."""
    rows = database.rows(
        f"""SELECT der, max(limit_mw), until, reason, created, user, max(import_limit_mw), scope FROM overrides
        WHERE id IN ({LATEST}) AND coalesce(limit_mw, import_limit_mw) NOT NULL AND until > ?1
        GROUP BY scope, der, until, reason, created, user ORDER BY scope, der, min(id)""",
        iso(now),
        iso(now) if as_then else END_OF_TIME,
    )
    return tuple(
        Override(der, limit_mw, datetime.fromisoformat(until), reason, datetime.fromisoformat(created), *rest)
        for der, limit_mw, until, reason, created, *rest in rows
    )


def prune_overrides(database: Database, before: datetime) -> None:
    """A record that supersedes a cap must outlast it, or the cap would come back."""
    query = f"DELETE FROM overrides WHERE created < ?1 AND (until < ?1 OR id NOT IN ({LATEST}))"
    database.rows(query, iso(before), END_OF_TIME)


def _insert(database: Database, one: Override) -> None:
    row = one.der, one.limit_mw, iso(one.until), one.reason, iso(one.created), one.user, one.import_limit_mw, one.scope
    database.rows(f"INSERT INTO overrides ({COLUMNS}) VALUES (?, ?, ?, ?, ?, ?, ?, ?)", *row)
