"""One immutable view of the daemon, for the metrics, the probes and the status page."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from typing import TYPE_CHECKING, Literal

from config.settings import Settings
from scheduler.horizon import midnight
from scheduler.plan import Plan
from scheduler.service.messages import Telemetry
from scheduler.service.timetable import Timetable

if TYPE_CHECKING:
    from scheduler.service.feeds import FeedState

FRESH = timedelta(seconds=60)
"""How old telemetry may be."""
RUN_OUTCOMES = ("ok", "degraded", "failed")
SCHEDULER_EVENTS = ("error", "missed", "max_instances")
DROP_REASONS = ("malformed", "oversized", "stale", "flooding", "unknown_der", "unknown_revision")

Suspicion = Literal["running", "no_telemetry"]


@dataclass(frozen=True)
class RunState:
    counts: Mapping[str, int] = field(default_factory=lambda: dict.fromkeys(RUN_OUTCOMES, 0))
    """Since start-up, by outcome."""
    last_success: datetime | None = None
    """When a run last gave a plan, degraded or not. It survives a restart."""
    last_seconds: float | None = None
    """How long the last run took, feeds included."""
    error: str | None = None
    """Why the last run failed, until one succeeds."""
    site_error: str | None = None
    """What is wrong with the edited register or network, while the last good site stays in force."""
    running_since: datetime | None = None


@dataclass(frozen=True)
class BrokerState:
    connected: bool = False
    since: datetime | None = None
    """When `connected` last changed."""
    error: str | None = None
    """Why it is not connected, or what it denied, for as long as that lasts."""
    connects: int = 0
    denied: int = 0
    """Messages refused since start-up."""
    undelivered: int = 0
    """Schedules and limits whose latest version the broker has not accepted yet."""


@dataclass(frozen=True)
class HandoverState:
    since: datetime | None = None
    """When the cuts went out that raises are now waiting for."""
    waiting_for: tuple[str, ...] = ()
    """The DERs that may still follow a higher limit than the plan's."""
    silent: Mapping[str, datetime] = field(default_factory=dict)
    """With `require_ack`, the gateways whose acknowledgement is overdue, and since when it is owed."""
    fallbacks: tuple[str, ...] = ()
    """What went wrong in planning around the limits that silent gateways may still follow."""


@dataclass(frozen=True)
class GuardState:
    suspects: Mapping[str, Suspicion] = field(default_factory=dict)
    """The DERs that the plan in force counts on being idle, and that may not be."""
    since: datetime | None = None
    """When every limit dropped to `secure_mw`; None once a replan has taken over."""
    running: tuple[str, ...] = ()
    """The DERs that plans treat as running whatever the price."""
    trips: int = 0
    """Since start-up."""

    @property
    def tripped(self) -> bool:
        return self.since is not None


@dataclass(frozen=True)
class Override:
    """An operator's cap."""

    der: str
    limit_mw: float
    until: datetime
    reason: str
    created: datetime
    user: str
    """The account that ran the command."""


@dataclass(frozen=True)
class DerState:
    revision: int | None = None
    """The last one sent."""
    acknowledged: int | None = None
    telemetry: Telemetry | None = None
    exceeding: bool = False
    """Whether telemetry under a minute old is above the limit."""
    exceedances: int = 0
    """Readings above the limit in the local year to date. Like the next two, it survives restarts."""
    curtailed_hours: float = 0.0
    curtailed_mwh: float = 0.0


@dataclass(frozen=True, eq=False)
class Snapshot:
    now: datetime
    started: datetime
    settings: Settings
    alive: bool = True
    """Whether the scheduler and the control loop are turning."""
    plan: Plan | None = None
    """The latest stored plan; the same object until a run replaces it."""
    sent: Timetable = field(default_factory=Timetable.empty)
    """The limits last sent: the plan's, after the handover, the guard and overrides. It lists removed DERs too."""
    revision: int | None = None
    """The highest sent."""
    runs: RunState = field(default_factory=RunState)
    scheduler_events: Mapping[str, int] = field(default_factory=lambda: dict.fromkeys(SCHEDULER_EVENTS, 0))
    feeds: Mapping[str, FeedState] = field(default_factory=dict)
    broker: BrokerState = field(default_factory=BrokerState)
    store_error: str | None = None
    """Why nothing can be stored. The daemon then reports `offline` and sends no new limits."""
    handover: HandoverState = field(default_factory=HandoverState)
    guard: GuardState = field(default_factory=GuardState)
    overrides: tuple[Override, ...] = ()
    """Those in force."""
    ders: Mapping[str, DerState] = field(default_factory=dict)
    dropped: Mapping[str, int] = field(default_factory=lambda: dict.fromkeys(DROP_REASONS, 0))
    """Gateways' messages since start-up, by reason."""

    def export_mw(self, der: str) -> float | None:
        """What the DER reported, unless that is a minute old."""
        reading = self.ders[der].telemetry if der in self.ders else None
        return reading.export_mw if reading and self.now - reading.time < FRESH else None

    @property
    def degraded(self) -> bool:
        """Whether the limits in force are a fallback."""
        return self.guard.tripped or bool(self.handover.fallbacks or (self.plan and self.plan.degraded))

    @property
    def tomorrow_due(self) -> bool:
        return self.now.astimezone(self.settings.zone).time() >= self.settings.schedule.day_ahead

    @property
    def tomorrow_covered(self) -> bool:
        zone = self.settings.zone
        end = midnight(self.now.astimezone(zone).date() + timedelta(days=2), zone)
        return self.plan is not None and self.plan.horizon.end >= end

    @property
    def unready(self) -> str | None:
        """Why `/readyz` fails, if it does."""
        if self.store_error:
            return self.store_error
        if self.broker.error:
            return self.broker.error
        if self.plan is None or self.plan.horizon.index_of(self.now) is None:
            return "No plan covers the present."
        if not self.broker.connected:
            return "The broker is not connected yet."
        if self.sent.index_of(self.now) is None:
            return "The plan has not been sent yet."
        if self.broker.undelivered:
            return f"The broker has not accepted {self.broker.undelivered} messages yet."
        return None

    @property
    def ready(self) -> bool:
        return self.unready is None
