"""The control loop's use of the store, which has to go on while the store fails."""

import logging
from collections.abc import Sequence
from dataclasses import asdict
from datetime import datetime, timedelta

from config.settings import Settings
from scheduler.daemon.limits.ledger import Ledger
from scheduler.daemon.limits.revision import Issue
from scheduler.daemon.logs import log_event
from scheduler.daemon.store.database import Database, StoreError
from scheduler.daemon.store.memory import Memory, Report
from scheduler.daemon.store.overrides import Override, last_override_id, overrides_in_force
from scheduler.daemon.store.records import RunRecord

RETRY_PAUSE = timedelta(seconds=3)
BATCH_PAUSE = timedelta(seconds=1)
"""How long acknowledgements and counts may wait, so that a thousand gateways cost one write."""


class Writer:
    def __init__(self, settings: Settings, database: Database, memory: Memory, now: datetime) -> None:
        self.error: str | None = None
        """Why the last write failed, until one succeeds."""
        self.overrides: tuple[Override, ...] = ()
        self._database, self._memory = database, memory
        self._keep = timedelta(days=settings.store.keep_days)
        self._last_override: int | None = None
        self._last_attempt = now

    def read_overrides(self, now: datetime) -> None:
        before = self.overrides
        try:
            if (last := last_override_id(self._database)) != self._last_override:
                self.overrides, self._last_override = overrides_in_force(self._database, now), last
        except StoreError as error:
            self._fail(error)
        self.overrides = tuple(override for override in self.overrides if now < override.until)
        for new in set(self.overrides) - set(before):
            log_event("override_applied", **asdict(new))
        for der in {override.der for override in before} - {override.der for override in self.overrides}:
            log_event("override_ended", der=der)

    def save(
        self,
        now: datetime,
        *,
        runs: Sequence[RunRecord] = (),
        issues: Sequence[Issue] = (),
        ledger: Ledger | None = None,
    ) -> bool:
        """After a failure, one attempt every few seconds. The first to ask for it is the write that failed."""
        if self.error and self._within(RETRY_PAUSE, now):
            return False
        self._last_attempt, memory = now, self._memory
        memory.tally.count_up_to(now, memory.plan, memory.ledger.sent)
        try:
            memory.save(self._database, runs=runs, issues=issues, ledger=ledger)
        except StoreError as error:
            self._fail(error)
            return False
        if self.error:
            log_event("store_recovered")
        self.error = None
        return True

    def keep_up(self, now: datetime, report: Report, *, beat: bool) -> None:
        """Save what has gathered and, on the heartbeat, delete what is old."""
        memory = self._memory
        if beat:
            try:
                memory.prune(self._database, now, self._keep)
            except StoreError as error:
                self._fail(error)
        gathered = memory.confirmations or memory.tally.unsaved or report != memory.report
        if beat or self.error or (gathered and not self._within(BATCH_PAUSE, now)):
            memory.report = report
            self.save(now)

    def _within(self, pause: timedelta, now: datetime) -> bool:
        return self._last_attempt <= now < self._last_attempt + pause

    def _fail(self, error: StoreError) -> None:
        if not self.error:
            log_event("store_failed", logging.ERROR, error=error)
        self.error = str(error)
