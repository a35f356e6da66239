"""Moving from the limits that gateways hold to a plan's, such that every mix on the way is safe.

One rule does it. In each interval, all that the gateways may hold stays at or below one set of limits that
pandapower has checked. Cuts keep that true, so they go out at once. An interval's raises go out once nobody may hold
more there than the new set allows. A set is checked as a whole box, so a cut of an import goes before a raise of an
export, and the other way round.
"""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from datetime import datetime, timedelta
from typing import NamedTuple

import numpy as np

from config.settings import Settings
from scheduler.daemon.limits.adjustments import Adjustments, Basis
from scheduler.daemon.limits.ledger import Ledger
from scheduler.daemon.limits.overrides import ceilings, ceilings_for_now
from scheduler.daemon.limits.situation import Move, Situation
from scheduler.daemon.limits.splits import without_needless_splits
from scheduler.daemon.limits.timetable import IMPORT, LIMIT, SECURE, Timetable
from scheduler.domain.plan import Plan

GUARD_AHEAD = timedelta(minutes=2)
"""A suspect that is about to be counted idle trips the guard early, so that the cuts arrive before its step."""


class Goal(NamedTuple):
    limits: Timetable
    checked: Timetable
    """What these limits were checked with, and so the most that may be held when they go out."""


def suspects_in(timetables: Sequence[Timetable], distrusted: Collection[str], now: datetime) -> frozenset[str]:
    return frozenset(
        der for limits in timetables for der in limits.idle_during(now, now + GUARD_AHEAD) if der in distrusted
    )


def next_move(ledger: Ledger, situation: Situation, now: datetime, settings: Settings, last: Move | None) -> Move:
    """A DER that is in the ledger but not in the plan has been removed, and is cut to zero."""
    plan, live, silent, distrusted = situation.plan, situation.live, situation.silent, situation.distrusted
    ders = tuple(dict.fromkeys([*plan.register.ids, *ledger.accounts]))
    planned = Timetable.of_plan(plan).since(now).for_ders(ders)
    step_edges, splits = planned.edges, live.splits(ledger.sent, now)
    edges = np.union1d(step_edges, splits[(step_edges[0] < splits) & (splits < step_edges[-1])])
    planned = planned.on(edges, np.minimum, now)
    held = _with_stuck(ledger.held(ders, edges, now), situation.stuck, plan)
    sent = ledger.sent.on(edges, np.minimum, now).for_ders(ders)

    # A lease lapses by itself, so nobody plans around one.
    lasting = held.with_tiers(np.where(live.on_loan(held), np.minimum(held.tiers, planned.tiers), held.tiers))
    goals = [Goal(planned, planned)]
    beyond_plan = lasting.above(planned)
    waiting_for = tuple(ders[column] for column in np.flatnonzero(beyond_plan.any(axis=0)))
    stuck = any(der in silent for der in waiting_for)
    detour = situation.detour if stuck else None
    if detour:
        lowered, around = (part.on(edges, np.minimum, now).for_ders(ders) for part in (detour.limits, detour.held))
        goals.append(Goal(lowered, lowered.with_tiers(np.maximum(lowered.tiers, around.tiers))))
    quiet = np.array([der in silent for der in ders])
    unmet = (lasting.above(goals[-1].checked) & quiet)[beyond_plan.any(axis=1)].any()
    outdated = not detour or unmet or any(der not in silent for der in detour.held.ders)

    idle, tripped = goals[-1].limits.counted_idle, bool(suspects_in([planned], distrusted, now))
    if tripped:
        goals = [Goal(*[replace(goal.limits.secured(), idle=None)] * 2) for goal in goals]
    base = goals[-1].limits
    most = ceilings(base.on(step_edges, np.minimum, now), situation.overrides, plan).on(edges, np.minimum, now)
    goals = _adjusted(goals, replace(live, leases=()) if tripped else live, most, plan, now)
    cuts = _cuts(sent, replace(goals[-1].limits, idle=idle), plan, settings.mqtt.require_ack)
    if tripped or suspects_in([sent], distrusted, now):
        cuts = cuts.secured()
    limits = _raised(cuts, held, goals)
    tiers = np.minimum(limits.tiers, ceilings_for_now(most, sent, held, situation.overrides, plan))
    secure_only = np.isin(ders, list(situation.secure_only))
    tiers[LIMIT][:, secure_only] = tiers[SECURE][:, secure_only]
    limits = without_needless_splits(limits.with_tiers(tiers), step_edges)

    suspects = suspects_in([planned, limits], distrusted, now)
    fallbacks = detour.fallbacks if detour else last.fallbacks if last and stuck else ()
    if stuck and outdated and situation.detour_error and situation.detour_error not in fallbacks:
        fallbacks = (*fallbacks, situation.detour_error)
    degraded = plan.degraded or live.degraded or bool(suspects or fallbacks)
    around_silent = None
    if stuck and outdated:
        around_silent = lasting.for_ders([der for der in ders if der in silent]).on(step_edges, np.maximum, now)
    return Move(limits, degraded, fallbacks, suspects, waiting_for, around_silent, held, base, most)


def _with_stuck(held: Timetable, stuck: Mapping[str, tuple[float, float]], plan: Plan) -> Timetable:
    tiers = held.tiers
    for der in (der for der in plan.register if der.id in stuck):
        limit_mw, import_mw = np.minimum(stuck[der.id], [der.capacity_mw, der.import_capacity_mw])
        values = tiers[:, :, held.column[der.id]]
        np.maximum(values, [[limit_mw], [limit_mw], [import_mw]], out=values)
    return held.with_tiers(tiers)


def _adjusted(goals: list[Goal], live: Adjustments, most: Timetable, plan: Plan, now: datetime) -> list[Goal]:
    """With trims and leases. Until the step or a trim ends, the checked set is the last cycle's."""
    base, step = goals[-1].limits, plan.horizon.index_of(now)
    if step is None or not (live.trims or live.leases):
        return goals
    step_end = plan.horizon.steps[step] + plan.horizon.step
    if live.basis != Basis.of(base, plan.register, step_end, now):
        live = replace(live, leases=(), silent_mw={})
    present = np.append(base.before(min([step_end, *(trim.until for trim in live.trims)]))[:-1], False)[:, None]
    wanted_mw = live.trimmed(live.leased(base), plan.register).tiers
    checked_mw = live.beside_silent(np.minimum(wanted_mw, most.tiers), base)
    return [
        Goal(
            limits.with_tiers(np.where(present, wanted_mw, live.trimmed(limits, plan.register).tiers)),
            checked.with_tiers(np.where(present, checked_mw, checked.tiers)),
        )
        for limits, checked in goals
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
