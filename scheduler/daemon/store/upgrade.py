"""Taking over the counts from a daemon of schema 1, which kept yearly totals and no spans."""

import json
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import datetime
from typing import NamedTuple, Self
from zoneinfo import ZoneInfo

from scheduler.daemon.logs import log_event
from scheduler.daemon.store.database import Database
from scheduler.domain.horizon import iso


class Past(NamedTuple):
    """The time that a daemon of schema 1 ran."""

    reached: datetime | None
    """How far its spans have been worked out."""
    last: datetime | None
    """None if there was no such daemon."""

    @classmethod
    def of(cls, database: Database) -> Self:
        state = database.json_state("past")
        return cls(*(state.get(name) and datetime.fromisoformat(state[name]) for name in cls._fields))

    @property
    def pending(self) -> bool:
        return self.reached != self.last

    def save(self, database: Database) -> None:
        database.set_state("past", json.dumps(self._asdict(), default=iso))


def last_written_by_schema_1(database: Database) -> bool:
    control = database.json_state("control")
    return bool(control) and "configured_mode" not in control


def take_over(database: Database) -> None:
    """Mark where that daemon's counting has got to. From there on the counts are complete."""
    if not last_written_by_schema_1(database):
        return
    with database.transaction():
        until = database.json_state("control").get("counted_until")
        if until and last_written_by_schema_1(database):
            last = datetime.fromisoformat(until).replace(microsecond=0)
            Past.of(database)._replace(last=last).save(database)
            database.set_state("counting", json.dumps({"until": iso(last), "complete_from": iso(last)}))


@contextmanager
def counting_the_past(database: Database, site: str, zone: ZoneInfo) -> Iterator[None]:
    """In a process of its own, because on a large site it takes many minutes. Ending it loses a day's work at most.

    If it fails, `nonfirm status` goes on saying that it is pending, and `nonfirm statement` tries again and says why.
    """
    if not Past.of(database).pending:
        yield
        return
    log_event("counting_the_past")
    command = [sys.executable, "-P", "-m", "scheduler.daemon.store.backfill", str(database.path), site, zone.key]
    with subprocess.Popen(command, stdin=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as process:
        try:
            yield
        finally:
            process.kill()
