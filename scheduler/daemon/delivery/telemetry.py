"""Taking in telemetry, and keeping the account of the guard, the handover and each DER that people see."""

import logging
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime, timedelta
from functools import lru_cache
from typing import Any

import numpy as np

from scheduler.daemon.limits.guard import FRESH, Suspicion, imports_above, is_above
from scheduler.daemon.limits.situation import Move
from scheduler.daemon.limits.timetable import Timetable
from scheduler.daemon.logs import log_event
from scheduler.daemon.store.memory import Memory, Report
from scheduler.domain.horizon import iso
from scheduler.domain.register import Der, Register
from scheduler.gateway.contract import Telemetry

REACTION = timedelta(seconds=5)
"""How long after a cut a DER may still report its old limit."""


@dataclass(frozen=True)
class HandoverState:
    since: datetime | None = None
    """When the cuts went out that raises are now waiting for."""
    waiting_for: tuple[str, ...] = ()
    """The DERs that may still follow a higher limit than the plan's."""
    silent: Mapping[str, datetime] = field(default_factory=dict)
    """Since when each acknowledgement is overdue, with `require_ack`, and each RTU is stuck above the plan."""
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
class DerState:
    revision: int | None = None
    """The last one sent."""
    acknowledged: int | None = None
    telemetry: Telemetry | None = None
    exceeding: bool = False
    """Whether telemetry under a minute old is above the limit, or below the import limit."""
    exceedances: int = 0
    """Readings above the limit in the local year to date. Like the next two, it survives restarts."""
    curtailed_hours: float = 0.0
    curtailed_mwh: float = 0.0


class Observer:
    def __init__(self, memory: Memory) -> None:
        self.guard, self.handover = GuardState(), HandoverState()
        self._memory = memory
        self._exceeding: set[str] = set()
        self._planned = lru_cache(maxsize=1)(Timetable.of_plan)

    def hear(self, der_id: str, reading: Telemetry, now: datetime) -> str | None:
        """Returns the reason, if the reading is dropped."""
        memory, plan = self._memory, self._memory.plan
        if abs(now - reading.time) >= FRESH:
            return "stale"
        reading = replace(reading, time=min(reading.time.astimezone(UTC), now))
        previous = memory.guard.readings.get(der_id)
        if previous and reading.time < previous.time <= now:
            return "stale"
        if plan and der_id in plan.register.column and reading != previous:  # QoS 1 may deliver twice
            der = plan.register.ders[plan.register.column[der_id]]
            memory.guard.hear(der, reading, [self._planned(plan), memory.ledger.sent])
            self._compare_with_limit(der, reading)
        return None

    def distrusted(self, now: datetime) -> dict[str, Suspicion]:
        plan = self._memory.plan
        return self._memory.guard.distrusted(plan.register if plan else Register(()), now)

    def follow(
        self, move: Move | None, distrusted: Mapping[str, Suspicion], silent: Mapping[str, datetime], now: datetime
    ) -> None:
        if move is None:
            return
        old = self.guard
        suspects = {der: distrusted[der] for der in sorted(move.suspects)}
        if suspects and not old.tripped:
            log_event("guard_tripped", logging.WARNING, ders=suspects)
        elif old.tripped and not suspects:
            log_event("guard_released")
        trips = old.trips + (bool(suspects) and not old.tripped)
        self.guard = GuardState(suspects, (old.since or now) if suspects else None, tuple(distrusted), trips)

        if newly := silent.keys() - self.handover.silent.keys():
            log_event("gateways_silent", logging.WARNING, ders=sorted(newly))
        if move.fallbacks and not self.handover.fallbacks:
            log_event("handover_degraded", logging.WARNING, causes=move.fallbacks)
        since = (self.handover.since or now) if move.waiting_for else None
        self.handover = HandoverState(since, move.waiting_for, silent, move.fallbacks)

    def ders(self, now: datetime) -> dict[str, DerState]:
        memory, states = self._memory, {}
        for der, account in memory.ledger.accounts.items():
            hours, mwh, exceedances = memory.tally.of(der, now)
            exceeding = der in self._exceeding and memory.guard.fresh(der, now) is not None
            reading = memory.guard.readings.get(der)
            states[der] = DerState(account.latest, account.acknowledged, reading, exceeding, exceedances, hours, mwh)
        return states

    def report(self, broker_error: str | None, run_error: str | None, site_error: str | None) -> Report:
        return Report(
            broker_error,
            run_error,
            site_error,
            guard=dict(self.guard.suspects),
            treated_as_running=list(self.guard.running),
            waiting_for=list(self.handover.waiting_for),
            silent={der: iso(since) for der, since in self.handover.silent.items()},
            handover_fallbacks=list(self.handover.fallbacks),
        )

    def _compare_with_limit(self, der: Der, reading: Telemetry) -> None:
        ledger = self._memory.ledger
        if der.id not in ledger.accounts or reading.time < (latest := ledger.latest(der.id)).issued:
            return
        revisions = ledger.accounts[der.id].may_hold if reading.time < latest.issued + REACTION else [latest.revision]
        held = (ledger.issues[revision].limits for revision in revisions)
        columns = [limits.tiers_at(reading.time)[:, limits.column[der.id]] for limits in held]
        limit_mw, _, import_mw = np.max(columns, axis=0).tolist()
        if not is_above(reading, limit_mw, der) and not imports_above(reading, import_mw, der):
            self._exceeding.discard(der.id)
            return
        if der.id not in self._exceeding:
            bound: Any = {"limit_mw": limit_mw} if reading.export_mw > 0 else {"import_limit_mw": import_mw}
            log_event("limit_exceeded", logging.WARNING, der=der.id, export_mw=reading.export_mw, **bound)
        self._exceeding.add(der.id)
        self._memory.tally.count_exceedance(der.id, reading.time)
