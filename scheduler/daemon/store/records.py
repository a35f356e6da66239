"""Writing runs and revisions, and deleting them when they are old. Call these within a transaction."""

import json
from collections.abc import Collection, Iterable
from dataclasses import dataclass, field
from datetime import datetime
from hashlib import sha256

from config.errors import NonfirmError
from scheduler.daemon.limits.ledger import Confirmation
from scheduler.daemon.limits.revision import RENEWAL, Issue
from scheduler.daemon.store.database import Database
from scheduler.daemon.store.live_records import prune_live_records
from scheduler.daemon.store.overrides import prune_overrides
from scheduler.daemon.store.packing import Documents, pack_limits, unpack_limits
from scheduler.daemon.store.requests import prune_requests
from scheduler.domain.horizon import iso
from scheduler.domain.plan import Plan
from scheduler.domain.words import listed

MAX_NOTES = 20
PRUNE_BATCH = 10
"""Runs and revisions deleted at a time, so that the guard never waits for it."""


@dataclass(frozen=True, eq=False)
class RunRecord:
    started: datetime
    reasons: tuple[str, ...]
    seconds: float = 0.0
    plan: Plan | None = None
    documents: Documents = field(default_factory=dict)
    error: NonfirmError | None = None
    site_error: str | None = None

    @property
    def outcome(self) -> str:
        return "failed" if self.plan is None else "degraded" if self.plan.degraded else "ok"


def add_run(database: Database, run: RunRecord) -> None:
    [(run_id,)] = database.rows(
        "INSERT INTO runs (started, seconds, reasons, outcome, plan, notes) VALUES (?, ?, ?, ?, ?, ?) RETURNING id",
        iso(run.started),
        run.seconds,
        json.dumps(run.reasons),
        run.outcome,
        run.plan and run.plan.id,
        json.dumps(_notes(run)),
    )
    for name, body in run.documents.items():
        digest = sha256(body).digest()[:16]
        database.rows("INSERT OR IGNORE INTO documents VALUES (?, ?)", digest, body)
        database.rows("INSERT INTO run_documents VALUES (?, ?, ?)", run_id, name, digest)


def add_issue(database: Database, issue: Issue) -> None:
    facts = issue.revision, iso(issue.issued), issue.plan, issue.degraded, issue.reason, issue.adopted
    limits = json.dumps(issue.limits.ders), pack_limits(issue.limits)
    database.rows("INSERT INTO revisions VALUES (?, ?, ?, ?, ?, ?, ?, ?)", *facts, *limits)


def read_issue(database: Database, revision: int) -> Issue:
    [(issued, plan, degraded, reason, adopted, limits)] = database.rows(
        "SELECT issued, plan, degraded, reason, adopted, limits FROM revisions WHERE revision = ?", revision
    )
    issued = datetime.fromisoformat(issued)
    return Issue(revision, issued, plan, bool(degraded), reason, unpack_limits(limits), bool(adopted))


def add_confirmations(database: Database, confirmations: Iterable[Confirmation]) -> None:
    rows = ((der, revision, iso(time), how) for der, revision, time, how in confirmations)
    database.run_many("INSERT INTO confirmations VALUES (?, ?, ?, ?)", rows)


def last_planned_run(database: Database) -> int | None:
    return next(iter(database.rows("SELECT id FROM runs WHERE plan NOT NULL ORDER BY id DESC LIMIT 1")), [None])[0]


def documents_of(database: Database, run_id: int | None) -> Documents:
    return dict(database.rows("SELECT name, body FROM run_documents JOIN documents USING (digest) WHERE run=?", run_id))


def document_of(database: Database, run_id: int, name: str) -> bytes:
    query = "SELECT body FROM run_documents JOIN documents USING (digest) WHERE run = ? AND name = ?"
    return database.rows(query, run_id, name)[0][0]


def prune(database: Database, before: datetime, held_revisions: Collection[int]) -> None:
    """Whatever its age, the last plan stays, and so does every revision that a gateway may hold.

    A lease's renewal stays no longer than that. Spans are never deleted.
    """
    cutoff, last = iso(before), last_planned_run(database)
    oldest = database.rows("SELECT id, started FROM runs WHERE id IS NOT ? ORDER BY id LIMIT ?", last, PRUNE_BATCH)
    for run_id in (run_id for run_id, started in oldest if started < cutoff):
        digests = database.rows("SELECT digest FROM run_documents WHERE run = ?", run_id)
        database.rows("DELETE FROM runs WHERE id = ?", run_id)
        database.run_many(
            "DELETE FROM documents WHERE digest = ?1 AND NOT EXISTS (SELECT 1 FROM run_documents WHERE digest = ?1)",
            digests,
        )
    oldest = database.rows("SELECT revision, issued FROM revisions LIMIT ?", PRUNE_BATCH + len(held_revisions))
    expired = [(revision,) for revision, issued in oldest if issued < cutoff and revision not in held_revisions]
    renewals = database.rows("SELECT revision FROM revisions WHERE reason = ?", RENEWAL)
    expired += [(revision,) for (revision,) in renewals if revision not in held_revisions]
    database.run_many("DELETE FROM revisions WHERE revision = ?", expired)
    database.run_many("DELETE FROM confirmations WHERE revision = ?", expired)
    for prune_table in (prune_overrides, prune_requests, prune_live_records):
        prune_table(database, before)


def _notes(run: RunRecord) -> list[str]:
    """What `history` says about a run. The plan itself has all of it."""
    notes = [line for trouble in (run.error, run.site_error) if trouble for line in str(trouble).splitlines()]
    if plan := run.plan:
        notes += [fallback.message for fallback in plan.fallbacks]
        if works := list(dict.fromkeys(change for verdict in plan.verdicts for change in verdict.works)):
            notes.append(f"Planned with works: {listed(works)}.")
        if failed := list(dict.fromkeys(str(case) for verdict in plan.verdicts for case in verdict.failed_cases)):
            notes.append(f"In some steps there is no power flow {listed(failed)}.")
        notes += [
            f"{broken.der}'s promised {broken.tier} at {iso(plan.horizon.steps[broken.step])} fell from "
            f"{broken.promised_mw:g} to {broken.now_mw:g} MW: {broken.reason}"
            for broken in plan.broken_promises
        ]
    return notes if len(notes) <= MAX_NOTES else [*notes[:MAX_NOTES], f"{len(notes) - MAX_NOTES} more are in the plan."]
