"""All that the daemon must know again after a restart, saved in one transaction."""

import json
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field, replace
from datetime import datetime, timedelta
from typing import Any, Self

from config.errors import InputError
from config.settings import Settings
from scheduler.daemon.limits.grounds import Grounds
from scheduler.daemon.limits.guard import Guard
from scheduler.daemon.limits.ledger import Account, Confirmation, Ledger
from scheduler.daemon.limits.revision import Issue
from scheduler.daemon.limits.year_counts import YearCounts
from scheduler.daemon.store import counts, records
from scheduler.daemon.store.database import UNREADABLE, Database, damaged
from scheduler.daemon.store.live_records import LiveRecord, add_live_record
from scheduler.daemon.store.packing import (
    Documents,
    contract_fields,
    contract_of,
    pack_limits,
    unpack_limits,
    unpack_plan,
)
from scheduler.daemon.store.records import RunRecord
from scheduler.daemon.store.requests import Request, add_request
from scheduler.daemon.store.upgrade import Past, take_over
from scheduler.domain.caps import HoursCounter
from scheduler.domain.plan import Plan
from scheduler.domain.register import Der, Register


@dataclass(frozen=True)
class Report:
    """What `nonfirm status` cannot work out from the records."""

    broker_error: str | None = None
    run_error: str | None = None
    site_error: str | None = None
    guard: dict[str, str] = field(default_factory=dict)
    treated_as_running: list[str] = field(default_factory=list)
    waiting_for: list[str] = field(default_factory=list)
    silent: dict[str, str] = field(default_factory=dict)
    handover_fallbacks: list[str] = field(default_factory=list)
    outages_error: str | None = None
    live: dict[str, Any] = field(default_factory=dict)


@dataclass
class Memory:
    guard: Guard
    tally: YearCounts
    ledger: Ledger = field(default_factory=Ledger)
    plan: Plan | None = None
    documents: Documents = field(default_factory=dict)
    """Those of the plan's run."""
    removed: dict[str, Der] = field(default_factory=dict)
    """DERs that have left the register, until their gateways are known to be at zero."""
    to_clear: set[str] = field(default_factory=set)
    """Removed DERs whose topics the broker has yet to empty."""
    confirmations: list[Confirmation] = field(default_factory=list)
    """Not stored yet. Losing them only makes a handover wait again."""
    report: Report = field(default_factory=Report)
    live: dict[str, Any] = field(default_factory=dict)
    """Live control's own state, as JSON."""
    live_records: list[LiveRecord] = field(default_factory=list)
    requests: list[Request] = field(default_factory=list)
    """Neither is stored yet."""
    configured_mode: str | None = None
    """The mode of live control in the site's file when the daemon started."""
    hours_counter: HoursCounter = "curtailed"

    @classmethod
    def restore(cls, database: Database, settings: Settings) -> Self:
        try:
            if database.writes:
                take_over(database)
            with database.transaction(write=False):
                return cls._restore(database, settings)
        except (*UNREADABLE, InputError) as error:
            raise damaged(database.path, f"a record cannot be read: {error}") from None

    @classmethod
    def _restore(cls, database: Database, settings: Settings) -> Self:
        state = database.json_state("control")
        until = state.get("counted_until") and datetime.fromisoformat(state["counted_until"])
        documents = records.documents_of(database, records.last_planned_run(database))
        plan = unpack_plan(documents) if documents else None
        if database.writes and (live_state := state.get("live", {}).get("state")):
            from scheduler.domain.live import LiveState

            LiveState.from_json(live_state)  # damage shows here, where it is named, and not in the first cycle
        return cls(
            Guard(settings.guard.require_telemetry, state.get("caught", ())),
            counts.restore_counts(database, settings, plan.register if plan else Register(()), until),
            _restore_ledger(database, state),
            plan,
            documents,
            {fields["id"]: contract_of(fields) for fields in state.get("removed", ())},
            set(state.get("to_clear", ())),
            report=Report(**state.get("report", {})),
            live=state.get("live", {}),
            configured_mode=state.get("configured_mode"),
            hours_counter=settings.allocation.hours_counter,
        )

    def save(
        self,
        database: Database,
        *,
        runs: Sequence[RunRecord] = (),
        issues: Sequence[Issue] = (),
        ledger: Ledger | None = None,
        grounds: Grounds | None = None,
    ) -> None:
        """Store, and only then take on, new runs and a new ledger with its issues and grounds. Raises StoreError."""
        plan, documents, removed = self.plan, self.documents, self.removed
        for run in runs:
            if run.plan:
                known = removed | {der.id: der for der in (plan.register if plan else ())}
                plan, documents = run.plan, run.documents
                removed = {name: der for name, der in known.items() if name not in plan.register.column}
        removed = {name: der for name, der in removed.items() if name in self.ledger.accounts}
        with database.transaction():
            for run in runs:
                records.add_run(database, run)
            for issue in issues:
                records.add_issue(database, issue)
            if ledger:
                database.set_state("sent", pack_limits(ledger.sent))
            records.add_confirmations(database, self.confirmations)
            for record in self.live_records:
                add_live_record(database, record)
            for request in self.requests:
                add_request(database, request)
            tally = self._save_counts(database, plan, grounds or self.tally.grounds)
            database.set_state("control", json.dumps(self._state(ledger or self.ledger, removed)))
        self.plan, self.documents, self.removed, self.ledger = plan, documents, removed, ledger or self.ledger
        self.tally = tally
        for unsaved in (self.confirmations, self.live_records, self.requests, tally.unsaved, tally.unsaved_spans):
            unsaved.clear()

    def _save_counts(self, database: Database, plan: Plan | None, grounds: Grounds) -> YearCounts:
        """Returns the counts as they go on under this plan's contracts."""
        tally = replace(self.tally, grounds=grounds)
        counts.save_counts(database, tally)
        if plan and (
            plan.register != (self.plan and self.plan.register) or tally.past_pending != Past.of(database).pending
        ):
            counts.save_contracts(database, plan.register)
            counts.bring_up_to_date(database, plan.register, self.hours_counter, tally)
        counts.save_counting(database, tally)
        return tally

    def prune(self, database: Database, now: datetime, keep: timedelta) -> None:
        self.ledger.compact(now)
        with database.transaction():
            records.prune(database, now - keep, self.ledger.issues.keys())

    def _state(self, ledger: Ledger, removed: dict[str, Der]) -> dict[str, Any]:
        return {
            "revision": ledger.revision,
            "accounts": {der: [one.may_hold, one.confirmed, one.acknowledged] for der, one in ledger.accounts.items()},
            "caught": list(self.guard.caught),
            "counted_until": self.tally.counted_until and self.tally.counted_until.isoformat(),
            "removed": [contract_fields(der) for der in removed.values()],
            "to_clear": sorted(self.to_clear),
            "report": asdict(self.report),
            "live": self.live,
            "configured_mode": self.configured_mode,
        }


def _restore_ledger(database: Database, state: dict[str, Any]) -> Ledger:
    accounts = {der: Account(tuple(held), *rest) for der, (held, *rest) in state.get("accounts", {}).items()}
    ledger = Ledger(accounts, revision=state.get("revision", 0))
    if accounts:
        ledger.sent = unpack_limits(database.state("sent")).for_ders(list(accounts))
        for revision, holders in ledger.holders().items():
            ledger.issues[revision] = records.read_issue(database, revision).for_ders(holders)
    return ledger
