"""From a move to the revisions that carry it."""

from dataclasses import replace
from datetime import datetime

import numpy as np

from scheduler.daemon.limits.ledger import Ledger
from scheduler.daemon.limits.reasons import reason_for
from scheduler.daemon.limits.revision import Issue
from scheduler.daemon.limits.situation import Decision, Move
from scheduler.daemon.limits.splits import by_splits
from scheduler.domain.arrays import Ints


def issues_for(decision: Decision, before: Decision | None, ledger: Ledger, now: datetime) -> list[Issue]:
    """One for all whose limits change, or several where trims and leases split their steps differently."""
    situation, move = decision
    step_edges = situation.plan.horizon.edges
    changed = {*_changed_ders(ledger, move, step_edges, now), *situation.ahead}
    if not (ders := [der for der in move.limits.ders if der in changed]):
        return []
    facts = now.replace(microsecond=0), situation.plan.id, move.degraded, reason_for(decision, before)
    parts = enumerate(by_splits(move.limits.for_ders(ders), step_edges), ledger.next_revision(now))
    return [Issue(revision, *facts, replace(limits, idle=None)) for revision, limits in parts]


def counts_others_idle(ledger: Ledger, move: Move, now: datetime) -> bool:
    """That is to be stored, though no gateway hears of it."""
    new = move.limits.since(now)
    old = ledger.sent.on(new.edges, np.minimum, now).for_ders(new.ders)
    return not np.array_equal(old.counted_idle, new.counted_idle)


def _changed_ders(ledger: Ledger, move: Move, step_edges: Ints, now: datetime) -> list[str]:
    """Who needs a new revision. Time that has passed is no change; steps added at the end are."""
    new = move.limits.since(now)
    old = ledger.sent.since(now).for_ders(new.ders)
    starts_alike = max(old.edges[0], now.timestamp()) == max(new.edges[0], now.timestamp())
    steps = step_edges[step_edges > now.timestamp()]
    if old.edges[-1] != new.edges[-1] or not starts_alike or not np.isin(steps, old.edges).all():
        return list(new.ders)
    edges = np.union1d(new.edges, old.edges[1:])
    differs = (old.on(edges, np.minimum, now).tiers != new.on(edges, np.minimum, now).tiers).any(axis=(0, 1))
    return [
        der
        for der, other_limits in zip(new.ders, differs, strict=True)
        if other_limits
        or der not in ledger.accounts
        or ledger.latest(der).adopted
        or ledger.latest(der).degraded != move.degraded
    ]
