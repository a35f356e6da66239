"""All that the daemon must know again after a restart, saved in one transaction."""

import json
import zlib
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field
from datetime import datetime, timedelta
from typing import Any, Self

from config.errors import InputError
from config.settings import Settings
from scheduler.daemon.limits.guard import Guard
from scheduler.daemon.limits.ledger import Account, Confirmation, Ledger
from scheduler.daemon.limits.revision import Issue
from scheduler.daemon.limits.year_counts import Counts, YearCounts
from scheduler.daemon.store import records
from scheduler.daemon.store.database import Database, damaged
from scheduler.daemon.store.packing import Documents, pack_limits, unpack_limits, unpack_plan
from scheduler.daemon.store.records import RunRecord
from scheduler.domain.plan import Plan
from scheduler.domain.register import Der

UNREADABLE = (zlib.error, ValueError, LookupError, TypeError)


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

    @classmethod
    def restore(cls, database: Database, settings: Settings) -> Self:
        try:
            with database.transaction(write=False):
                return cls._restore(database, settings)
        except (*UNREADABLE, InputError) as error:
            raise damaged(database.path, f"a record cannot be read: {error}") from None

    @classmethod
    def _restore(cls, database: Database, settings: Settings) -> Self:
        state = control_state(database)
        counts = {(year, der): Counts(*values) for year, der, *values in database.rows("SELECT * FROM tallies")}
        until = state.get("counted_until")
        documents = records.documents_of(database, records.last_planned_run(database))
        return cls(
            Guard(settings.guard.require_telemetry, state.get("caught", ())),
            YearCounts(settings.zone, until and datetime.fromisoformat(until), counts),
            _restore_ledger(database, state),
            unpack_plan(documents) if documents else None,
            documents,
            {fields["id"]: Der(**fields) for fields in state.get("removed", ())},
            set(state.get("to_clear", ())),
            report=Report(**state.get("report", {})),
        )

    def save(
        self,
        database: Database,
        *,
        runs: Sequence[RunRecord] = (),
        issues: Sequence[Issue] = (),
        ledger: Ledger | None = None,
    ) -> None:
        """Store, and only then take on, new runs and a new ledger with its issues. Raises StoreError."""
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
            tallies = ((*key, *self.tally.counts[key]) for key in self.tally.unsaved)
            database.run_many("INSERT OR REPLACE INTO tallies VALUES (?, ?, ?, ?, ?)", tallies)
            database.set_state("control", json.dumps(self._state(ledger or self.ledger, removed)))
        self.plan, self.documents, self.removed, self.ledger = plan, documents, removed, ledger or self.ledger
        self.confirmations.clear()
        self.tally.unsaved.clear()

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
            "removed": [asdict(der) for der in removed.values()],
            "to_clear": sorted(self.to_clear),
            "report": asdict(self.report),
        }


def control_state(database: Database) -> dict[str, Any]:
    return json.loads(database.state("control") or "{}")


def read_issue(database: Database, revision: int) -> Issue:
    [(issued, plan, degraded, reason, adopted, limits)] = database.rows(
        "SELECT issued, plan, degraded, reason, adopted, limits FROM revisions WHERE revision = ?", revision
    )
    issued = datetime.fromisoformat(issued)
    return Issue(revision, issued, plan, bool(degraded), reason, unpack_limits(limits), bool(adopted))


def _restore_ledger(database: Database, state: dict[str, Any]) -> Ledger:
    accounts = {der: Account(tuple(held), *rest) for der, (held, *rest) in state.get("accounts", {}).items()}
    ledger = Ledger(accounts, revision=state.get("revision", 0))
    if accounts:
        ledger.sent = unpack_limits(database.state("sent")).for_ders(list(accounts))
        for revision, holders in ledger.holders().items():
            ledger.issues[revision] = read_issue(database, revision).for_ders(holders)
    return ledger
