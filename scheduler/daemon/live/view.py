"""Live control as people see it."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import datetime

from config.live import Mode
from scheduler.domain.live import Lease, Outcome, Trim
from scheduler.domain.points import Point

CYCLE_OUTCOMES = ("ok", "outdated", "failed")
MEASUREMENT_DROPS = ("malformed", "oversized", "flooding", "unknown_point", "future", "repeated", "late")


@dataclass(frozen=True, eq=False)
class LiveView:
    mode: Mode
    points: tuple[Point, ...] = ()
    """Empty until the site's files are read."""
    last: Outcome | None = None
    """The last cycle that was taken: each point's health, breaches, DERs that ignore a cut, and what shadow shows."""
    trims: tuple[Trim, ...] = ()
    leases: tuple[Lease, ...] = ()
    """Those in force. A lease may still be waiting for cuts."""
    fallbacks: tuple[str, ...] = ()
    """What marks the limits degraded. Empty in shadow mode."""
    error: str | None = None
    """Why the last cycle gave nothing, until one does."""
    cycles: Mapping[str, int] = field(default_factory=lambda: dict.fromkeys(CYCLE_OUTCOMES, 0))
    """Since start-up. An outdated one was overtaken by events, and not applied."""
    last_seconds: float | None = None
    last_heard: datetime | None = None
    """When a measurement was last taken in."""
    dropped: Mapping[str, int] = field(default_factory=lambda: dict.fromkeys(MEASUREMENT_DROPS, 0))
    """Measurement messages that were dropped, whole or in part, since start-up, by reason."""
