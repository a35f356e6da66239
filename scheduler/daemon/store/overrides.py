"""Operators' caps. The command writes them here and the daemon reads them, so neither needs the other running."""

from datetime import datetime

from scheduler.daemon.limits.overrides import Override
from scheduler.daemon.store.database import Database
from scheduler.domain.horizon import iso

INSERT = "INSERT INTO overrides (der, limit_mw, until, reason, created, user) VALUES (?, ?, ?, ?, ?, ?)"


def add_override(database: Database, override: Override) -> None:
    """It supersedes the DER's earlier ones."""
    until, created = iso(override.until), iso(override.created)
    database.rows(INSERT, override.der, override.limit_mw, until, override.reason, created, override.user)


def clear_override(database: Database, der: str, reason: str, now: datetime, user: str) -> None:
    database.rows(INSERT, der, None, iso(now), reason, iso(now), user)


def last_override_id(database: Database) -> int | None:
    return database.rows("SELECT max(id) FROM overrides")[0][0]


def overrides_in_force(database: Database, now: datetime) -> tuple[Override, ...]:
    rows = database.rows(
        """SELECT der, limit_mw, until, reason, created, user FROM overrides
        WHERE id IN (SELECT max(id) FROM overrides GROUP BY der) AND limit_mw IS NOT NULL AND until > ? ORDER BY der""",
        iso(now),
    )
    return tuple(
        Override(der, limit_mw, datetime.fromisoformat(until), reason, datetime.fromisoformat(created), user)
        for der, limit_mw, until, reason, created, user in rows
    )
