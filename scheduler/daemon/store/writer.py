"""The control loop's use of the store, which has to go on while the store fails."""

import logging
from collections.abc import Sequence
from dataclasses import asdict, replace
from datetime import datetime, timedelta
from typing import cast, get_args

from config.live import Mode
from config.settings import Settings
from scheduler.daemon.limits.grounds import Grounds
from scheduler.daemon.limits.ledger import Ledger
from scheduler.daemon.limits.overrides import Override
from scheduler.daemon.limits.revision import Issue
from scheduler.daemon.logs import log_event
from scheduler.daemon.store.database import Database, StoreError
from scheduler.daemon.store.memory import Memory, Report
from scheduler.daemon.store.overrides import last_override_id, overrides_in_force
from scheduler.daemon.store.records import RunRecord
from scheduler.daemon.store.requests import Request, last_mode_request, last_request_id, mode_at_start, requests_after

RETRY_PAUSE = timedelta(seconds=3)
BATCH_PAUSE = timedelta(seconds=1)
"""How long acknowledgements and counts may wait, so that a thousand gateways cost one write."""
MAX_UNSAVED = 1000
"""Live records that wait while the store fails."""
SETTINGS = "the site's file"


class Writer:
    def __init__(self, settings: Settings, database: Database, memory: Memory, now: datetime) -> None:
        self.error: str | None = None
        """Why the last write failed, until one succeeds."""
        self.overrides: tuple[Override, ...] = ()
        self._database, self._memory = database, memory
        self._keep = timedelta(days=settings.store.keep_days)
        self._secure_only = settings.iec104.secure_only
        self._last_override: int | None = None
        self._last_attempt, self._saved_live = now, memory.live
        self._last_request = last_request_id(database)
        memory.tally.count_up_to(now, memory.plan, memory.ledger.sent)  # the time without a daemon
        self.mode = self._starting_mode(settings.live.mode, now)
        """Of live control."""

    def read_commands(self, now: datetime) -> tuple[Request, ...]:
        """Bring `overrides` and `mode` up to date. Returns the requests that are new."""
        before, requests = self.overrides, {}
        try:
            if (last := last_override_id(self._database)) != self._last_override:
                self.overrides, self._last_override = overrides_in_force(self._database, now), last
            requests = requests_after(self._database, self._last_request)
        except StoreError as error:
            self._fail(error)
        self.overrides = tuple(override for override in self.overrides if now < override.until)
        for new in set(self.overrides) - set(before):
            log_event("override_applied", **asdict(new))
        for scope, der in {(one.scope, one.der) for one in before} - {(one.scope, one.der) for one in self.overrides}:
            log_event("override_ended", der=der, scope=scope)
        for self._last_request, request in requests.items():
            log_event(f"{request.kind}_requested", mode=request.value or None, user=request.user, reason=request.reason)
            if request.kind == "mode" and request.value in get_args(Mode):
                self.mode = cast(Mode, request.value)
        return tuple(requests.values())

    def follow(self, now: datetime, online: bool) -> None:
        """Unless gateways hear that the daemon is online, they follow the secure tier, and that is what counts."""
        memory = self._memory
        if online != memory.tally.online:
            memory.tally.count_up_to(now, memory.plan, memory.ledger.sent)
            memory.tally.online = online

    def hear_available(self, der: str, available_mw: float, now: datetime) -> None:
        self._memory.tally.availability.hear(der, available_mw, now)

    def save(
        self,
        now: datetime,
        *,
        runs: Sequence[RunRecord] = (),
        issues: Sequence[Issue] = (),
        ledger: Ledger | None = None,
        grounds: Grounds | None = None,
    ) -> bool:
        """After a failure, one attempt every few seconds. The first to ask for it is the write that failed."""
        if self.error and self._within(RETRY_PAUSE, now):
            return False
        self._last_attempt, memory = now, self._memory
        memory.tally.count_up_to(now, memory.plan, memory.ledger.sent)
        grounds = grounds and replace(grounds, overrides=self.overrides, secure_only=self._secure_only)
        try:
            memory.save(self._database, runs=runs, issues=issues, ledger=ledger, grounds=grounds)
        except StoreError as error:
            self._fail(error)
            del memory.live_records[:-MAX_UNSAVED]
            return False
        if self.error:
            log_event("store_recovered")
        self.error, self._saved_live = None, memory.live
        return True

    def keep_up(self, now: datetime, report: Report, *, beat: bool) -> None:
        """Save what has gathered and, on the heartbeat, delete what is old."""
        memory = self._memory
        if beat:
            try:
                memory.prune(self._database, now, self._keep)
            except StoreError as error:
                self._fail(error)
        unsaved = memory.confirmations or memory.tally.unsaved or memory.live_records or memory.requests
        gathered = unsaved or report != memory.report or memory.live != self._saved_live
        if beat or self.error or (gathered and not self._within(BATCH_PAUSE, now)):
            memory.report = report
            self.save(now)

    def _starting_mode(self, configured: Mode, now: datetime) -> Mode:
        """A change in the site's file is recorded like a command's."""
        memory, asked = self._memory, last_mode_request(self._database)
        mode = mode_at_start(asked, configured, memory.configured_mode)
        if mode != (asked.value if asked else memory.configured_mode or mode):
            memory.requests.append(Request("mode", mode, "", now, SETTINGS, configured))
        memory.configured_mode = configured
        return mode

    def _within(self, pause: timedelta, now: datetime) -> bool:
        return self._last_attempt <= now < self._last_attempt + pause

    def _fail(self, error: StoreError) -> None:
        if not self.error:
            log_event("store_failed", logging.ERROR, error=error)
        self.error = str(error)
