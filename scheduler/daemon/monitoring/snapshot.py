"""One immutable view of the daemon, for the metrics, the probes and the status page."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from typing import TYPE_CHECKING

from config.settings import Settings
from scheduler.daemon.delivery.inbox import DROP_REASONS
from scheduler.daemon.delivery.outbox import BrokerState
from scheduler.daemon.delivery.stations import StationState
from scheduler.daemon.delivery.telemetry import DerState, GuardState, HandoverState
from scheduler.daemon.limits.guard import FRESH
from scheduler.daemon.limits.overrides import Override
from scheduler.daemon.limits.timetable import Timetable
from scheduler.daemon.live.view import LiveView
from scheduler.daemon.planning.job_queue import RunState
from scheduler.domain.caps import Allowance
from scheduler.domain.horizon import midnight
from scheduler.domain.plan import Plan
from scheduler.domain.standing import Outage

if TYPE_CHECKING:
    from scheduler.intake.feeds.gathering import FeedState

SCHEDULER_EVENTS = ("error", "missed", "max_instances")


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
    outages: tuple[Outage, ...] | None = ()
    """The list that the plan rests on, with measured switch positions. None if it could never be read."""
    allowances: tuple[Allowance, ...] = ()
    """The contract year so far, of the DERs with a cap on curtailment."""
    live: LiveView | None = None
    """None on a site without points."""
    stations: tuple[StationState, ...] = ()
    """Of IEC 60870-5-104."""

    def export_mw(self, der: str) -> float | None:
        """What the DER reported, unless that is a minute old."""
        reading = self.ders[der].telemetry if der in self.ders else None
        return reading.export_mw if reading and self.now - reading.time < FRESH else None

    @property
    def degraded(self) -> bool:
        """Whether the limits in force are a fallback."""
        fallbacks = self.handover.fallbacks or (self.live and self.live.fallbacks)
        return self.guard.tripped or bool(fallbacks or (self.plan and self.plan.degraded))

    @property
    def outages_in_force(self) -> tuple[Outage, ...]:
        return tuple(
            row for row in self.outages or () if row.start <= self.now and not (row.end and row.end <= self.now)
        )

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
