"""Keeping the broker in step with the ledger, and the ledger in step with the gateways' answers."""

import logging
from collections.abc import Iterable, Mapping, Sequence
from datetime import datetime, timedelta

import numpy as np

from config.settings import Settings
from scheduler.daemon.delivery.outbox import CLEARED, Outbox
from scheduler.daemon.limits.ledger import Account, Confirmation
from scheduler.daemon.limits.revision import RENEWAL, Issue
from scheduler.daemon.limits.timetable import IMPORT, LIMIT, Timetable
from scheduler.daemon.logs import log_event
from scheduler.daemon.store.memory import Memory
from scheduler.domain.horizon import Horizon

CLOCK_SKEW_SECONDS = 60


class Dispatcher:
    def __init__(self, settings: Settings, memory: Memory, outbox: Outbox) -> None:
        self.silent: Mapping[str, datetime] = {}
        """With `require_ack`, since when each overdue acknowledgement is owed."""
        self.ahead: set[str] = set()
        """Gateways that hold a revision above their latest, and would ignore that."""
        self.confirmations = 0
        self._settings, self._memory, self._outbox = settings, memory, outbox
        self._valid_until: dict[str, datetime] = {}
        """Of each DER's last `limit` message."""

    def send(self, ders: Iterable[str], now: datetime) -> None:
        """Publish these DERs' latest schedules and limits. What was found at the broker is not ours to repeat."""
        step_end = self._step_end(now)
        for der in ders:
            if not (issue := self._memory.ledger.latest(der)).adopted:
                self._valid_until[der] = issue.valid_until(now, step_end)
                self._outbox.send(issue, der, now, step_end)
                self._memory.to_clear.discard(der)

    def publish(self, issues: Sequence[Issue], old: Timetable, now: datetime) -> None:
        """The deepest cuts to the present limits go first."""
        rise_mw: dict[str, float] = {}
        for issue in issues:
            ders = issue.limits.ders
            rises = issue.limits.tiers_at(now) - old.for_ders(ders).tiers_at(now)
            rise_mw.update(zip(ders, rises[[LIMIT, IMPORT]].min(axis=0).tolist(), strict=True))
        self.send(sorted(rise_mw, key=rise_mw.__getitem__), now)
        for issue in issues:
            log_event(
                "revision_sent",
                logging.DEBUG if issue.reason == RENEWAL else logging.INFO,
                revision=issue.revision,
                plan=issue.plan,
                ders=len(issue.limits.ders),
                reason=issue.reason,
                degraded=issue.degraded,
            )

    def send_all(self, now: datetime) -> None:
        self.send(self._memory.ledger.accounts, now)
        self._clear(self._memory.to_clear)

    def send_again(self, now: datetime) -> None:
        """Repeat what the broker denied, and what a silent gateway may have missed."""
        denied = self._outbox.denied_ders
        self.send((denied | self.silent.keys()) & self._memory.ledger.accounts.keys(), now)
        self._clear(denied & self._memory.to_clear)

    def renew_limits(self, now: datetime) -> None:
        """Where an interval has ended, publish `limit` again."""
        if self._outbox.connected and (due := [der for der, until in self._valid_until.items() if until <= now]):
            step_end = self._step_end(now)
            for der in due:
                issue = self._memory.ledger.latest(der)
                self._valid_until[der] = issue.valid_until(now, step_end)
                if not issue.adopted:
                    self._outbox.send_limit(issue, der, now, step_end)

    def acknowledge(self, der: str, revision: int, now: datetime) -> str | None:
        """Returns the reason, if the acknowledgement is dropped."""
        ledger = self._memory.ledger
        account = ledger.accounts.get(der, Account())
        if revision in account.may_hold:
            if revision != account.acknowledged:
                self._confirm(Confirmation(der, revision, now, "ack"))
            return None
        if revision < account.confirmed:
            return "stale"
        # Revisions follow the clock. One from the past that we never sent comes from a store that was lost.
        if max(account.may_hold, default=0) < revision <= now.timestamp() + CLOCK_SKEW_SECONDS:
            ledger.revision = max(ledger.revision, revision)
            self.ahead.add(der)
        return "unknown_revision"

    def run_timers(self, now: datetime) -> None:
        """A revision's time starts when the broker accepts it."""
        ledger, mqtt = self._memory.ledger, self._settings.mqtt
        for der, revision in self._outbox.accepted():
            if revision == CLEARED:
                self._memory.to_clear.discard(der)
            else:
                ledger.start_timer(der, revision, now)
        overdue = ledger.overdue(timedelta(seconds=mqtt.handover_seconds), now)
        if mqtt.require_ack:
            self.silent = {der: owed[0][1] for der, owed in overdue.items()}
        else:
            for der, owed in overdue.items():
                self._confirm(Confirmation(der, owed[-1][0], now, "timeout"))

    def release_removed(self, held: Timetable, registered: Mapping[str, int]) -> bool:
        """Clear the topics of removed DERs whose handover is over, and that can hold nothing but zero."""
        ledger, before = self._memory.ledger, len(self._memory.ledger.accounts)
        for der in [der for der in ledger.accounts if der not in registered]:
            if (ledger.accounts[der].settled or der in self.silent) and not np.any(held.for_ders([der]).tiers):
                ledger.forget(der)
                self._valid_until.pop(der, None)
                self._memory.to_clear.add(der)
                self._clear([der])
                log_event("der_removed", der=der)
        return len(ledger.accounts) < before

    def _clear(self, ders: Iterable[str]) -> None:
        for der in ders:
            self._outbox.clear(der)

    def _confirm(self, confirmation: Confirmation) -> None:
        self._memory.ledger.confirm(confirmation)
        self._memory.confirmations.append(confirmation)
        self.confirmations += 1

    def _step_end(self, now: datetime) -> datetime:
        settings = self._settings
        return Horizon.covering(now, now + timedelta(microseconds=1), settings.zone, settings.step_minutes).end
