"""Moving from the limits that gateways hold to a plan's, such that every mix on the way is safe.

One rule does it. In each interval, all that the gateways may hold stays at or below one set of limits that
pandapower has checked. Cuts keep that true, so they go out at once. An interval's raises go out once nobody may hold
more there than the new set allows. A set is checked as a whole box, so a cut of an import goes before a raise of an
export, and the other way round.
"""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from typing import NamedTuple

import numpy as np

from scheduler.daemon.limits.ledger import Ledger
from scheduler.daemon.limits.overrides import Override, within_caps
from scheduler.daemon.limits.timetable import IMPORT, Timetable
from scheduler.domain.plan import Plan

GUARD_AHEAD = timedelta(minutes=2)
"""A suspect that is about to be counted idle trips the guard early, so that the cuts arrive before its step."""


@dataclass(frozen=True, eq=False)
class Detour:
    """A plan's limits, lowered until they are safe beside what silent gateways may hold."""

    held: Timetable
    """For the silent ones only."""
    limits: Timetable
    fallbacks: tuple[str, ...] = ()
    """What went wrong beyond the plan's own fallbacks, such as a held limit that is unsafe by itself."""


class Goal(NamedTuple):
    limits: Timetable
    checked: Timetable
    """What these limits were checked with, and so the most that may be held when they go out."""


@dataclass(frozen=True, eq=False)
class Move:
    limits: Timetable
    """What to send now."""
    degraded: bool
    fallbacks: tuple[str, ...]
    """The detour's. They stand until the next one is known, or else each replan would lift the mark for a moment."""
    suspects: frozenset[str]
    """The distrusted DERs that the plan, or limits still held, count on being idle. Any trips the guard."""
    waiting_for: tuple[str, ...]
    """The gateways that may hold more than the plan allows."""
    detour_around: Timetable | None
    """What silent gateways may hold, if that calls for a new detour."""
    held: Timetable


def suspects_in(timetables: Sequence[Timetable], distrusted: Collection[str], now: datetime) -> frozenset[str]:
    return frozenset(
        der for limits in timetables for der in limits.idle_during(now, now + GUARD_AHEAD) if der in distrusted
    )


def next_move(
    ledger: Ledger,
    plan: Plan,
    now: datetime,
    *,
    detour: Detour | None,
    detour_error: str | None,
    silent: Collection[str],
    distrusted: Collection[str],
    overrides: Collection[Override],
    require_ack: bool,
    last: Move | None,
) -> Move:
    """A DER that is in the ledger but not in the plan has been removed, and is cut to zero."""
    ders = tuple(dict.fromkeys([*plan.register.ids, *ledger.accounts]))
    planned = Timetable.of_plan(plan).since(now).for_ders(ders)
    held = ledger.held(ders, planned.edges, now)
    sent = ledger.sent.on(planned.edges, np.minimum, now).for_ders(ders)

    goals = [Goal(planned, planned)]
    beyond_plan = held.above(planned)
    waiting_for = tuple(ders[column] for column in np.flatnonzero(beyond_plan.any(axis=0)))
    stuck = any(der in silent for der in waiting_for)
    detour = detour if stuck else None
    if detour:
        lowered, around = (part.since(now).for_ders(ders) for part in (detour.limits, detour.held))
        goals.append(Goal(lowered, lowered.with_tiers(np.maximum(lowered.tiers, around.tiers))))
    quiet = np.array([der in silent for der in ders])
    unmet = (held.above(goals[-1].checked) & quiet)[beyond_plan.any(axis=1)].any()
    outdated = not detour or unmet or any(der not in silent for der in detour.held.ders)

    cuts = _cuts(sent, goals[-1].limits, plan, require_ack)
    if suspects_in([sent], distrusted, now):
        cuts = cuts.secured()
    if suspects_in([planned], distrusted, now):
        cuts = cuts.secured()
        goals = [Goal(*[replace(goal.limits.secured(), idle=None)] * 2) for goal in goals]
    limits = within_caps(_raised(cuts, held, goals), goals[-1].limits, sent, held, overrides, plan)

    suspects = suspects_in([planned, limits], distrusted, now)
    fallbacks = detour.fallbacks if detour else last.fallbacks if last and stuck else ()
    if stuck and outdated and detour_error and detour_error not in fallbacks:
        fallbacks = (*fallbacks, detour_error)
    degraded = plan.degraded or bool(suspects or fallbacks)
    around_silent = held.for_ders([der for der in ders if der in silent]) if stuck and outdated else None
    return Move(limits, degraded, fallbacks, suspects, waiting_for, around_silent, held)


def changed_ders(ledger: Ledger, move: Move, now: datetime) -> list[str]:
    """Who needs a new revision. Steps that have passed are no change; steps added at the end are."""
    new = move.limits
    old = ledger.sent.since(now).for_ders(new.ders)
    if not np.array_equal(old.edges, new.edges):
        return list(new.ders)
    differs = (old.tiers != new.tiers).any(axis=(0, 1))
    return [
        der
        for der, other_limits in zip(new.ders, differs, strict=True)
        if other_limits
        or der not in ledger.accounts
        or ledger.latest(der).adopted
        or ledger.latest(der).degraded != move.degraded
    ]


def _cuts(sent: Timetable, goal: Timetable, plan: Plan, require_ack: bool) -> Timetable:
    """The lower of old and new. These still count on the DERs that the old limits counted idle."""
    tiers = np.minimum(sent.tiers, goal.tiers)
    if require_ack:
        # To run where the old limits counted on idleness is a raise too. Without acknowledgements that would stop
        # a plant for the whole of `handover_seconds`, so there it is left to the guard.
        floor_mw = np.zeros(len(sent.ders))
        floor_mw[: len(plan.register)] = plan.register.floor_mw
        exports = tiers[:IMPORT, :-1]
        np.minimum(exports, floor_mw, out=exports, where=sent.counted_idle & ~goal.counted_idle)
    return sent.with_tiers(tiers)


def _raised(cuts: Timetable, held: Timetable, goals: Sequence[Goal]) -> Timetable:
    """Per interval, the first goal that nobody stands in the way of; else the cuts."""
    tiers, idle = cuts.tiers, cuts.counted_idle.copy()
    for goal in reversed(goals):
        clear = ~np.logical_or.reduce(held.above(goal.checked), axis=1)
        tiers[:, clear] = goal.limits.tiers[:, clear]
        idle[clear[:-1]] = goal.limits.counted_idle[clear[:-1]]
    return replace(cuts.with_tiers(tiers), idle=idle)
