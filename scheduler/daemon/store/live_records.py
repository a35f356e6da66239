"""What live control did, or in a lower mode would have done, with the readings behind it."""

import json
import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import datetime

from scheduler.daemon.store.database import Database
from scheduler.daemon.store.packing import pack
from scheduler.domain.horizon import iso

PRUNE_BATCH = 100


@dataclass(frozen=True)
class LiveRecord:
    time: datetime
    mode: str
    """`shadow` for what was not sent."""
    kind: str
    """`trim`, `lift`, `lease`, `lease-end`, `ignored` or `switch`."""
    ders: Mapping[str, Mapping[str, float]]
    """By DER, its new `limit_mw`, `secure_mw` or `import_limit_mw`."""
    cause: str
    readings: Mapping[str, float | None] = field(default_factory=dict)


def add_live_record(database: Database, record: LiveRecord) -> None:
    """The same limits again only extend the last record."""
    what = record.mode, record.kind, json.dumps({der: dict(record.ders[der]) for der in sorted(record.ders)})
    if any(record.ders.values()) and database.rows(
        """UPDATE live_records SET last = ? WHERE id = (SELECT max(id) FROM live_records)
        AND (mode, kind, ders) = (?, ?, ?) RETURNING id""",
        iso(record.time),
        *what,
    ):
        return
    readings = {
        point: None if value is None or not math.isfinite(value) else value for point, value in record.readings.items()
    }
    database.rows(
        "INSERT INTO live_records VALUES (NULL, ?1, ?1, ?2, ?3, ?4, ?5, ?6)",
        iso(record.time),
        *what,
        record.cause,
        pack(json.dumps(readings)),
    )


def prune_live_records(database: Database, before: datetime) -> None:
    query = "DELETE FROM live_records WHERE id IN (SELECT id FROM live_records ORDER BY id LIMIT ?) AND last < ?"
    database.rows(query, PRUNE_BATCH, iso(before))
